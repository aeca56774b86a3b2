/*
 * quantizer.c
 *	  What all quantizers share: their list, and the factors beside a code.
 */
#include "quant/quantizer.h"

#include <math.h>

static int
no_strips(int dim)
{
	return 0;
}

const VecxQuantizer vecx_quantizer_none = {
	.id = VECX_QUANTIZER_NONE,
	.name = "none",
	.strips = no_strips,
};

static const VecxQuantizer *const quantizers[] = {
	&vecx_quantizer_none,
	&vecx_quantizer_binary,
	NULL,
};

const VecxQuantizer *
vecx_quantizer_find(int id)
{
	for (int i = 0; quantizers[i] != NULL; i++)
	{
		if ((int) quantizers[i]->id == id)
			return quantizers[i];
	}
	return NULL;
}

VecxCodec
vecx_codec(const VecxQuantizer *quantizer, int dim)
{
	VecxCodec codec = {
		.quantizer = quantizer,
		.dim = dim,
		.strips = quantizer->strips(dim),
	};

	return codec;
}

void
vecx_encode(const VecxCodec *codec, bool inner_product, const float *residual,
			const float *centroid, float *direction, uint8_t *code,
			float factors[VECX_FACTORS])
{
	const VecxQuantizer *quantizer = codec->quantizer;
	int dim = codec->dim;
	float sums[3];
	double ry, rr, yy, yc;
	double scale = 0;
	double error;

	quantizer->encode(codec, residual, code, direction);
	vecx_kernels->cosine_sums(residual, direction, dim, sums);
	ry = sums[0];
	rr = sums[1];
	yy = sums[2];
	yc = vecx_kernels->dot(direction, centroid, dim);

	/* A code that is nearly at right angles to its residual says nothing. */
	if (ry > 0 && 100 * ry * ry > rr * yy)
	{
		double cos2 = ry * ry / (rr * yy);
		double sin2 =
			fmax(1 - cos2, (double) quantizer->min_sine * quantizer->min_sine);

		scale = rr / ry;
		error = sqrt(rr * sin2 / cos2 / (dim > 1 ? dim - 1 : 1));
	}
	else
		error = sqrt(rr / dim);

	if (inner_product)
	{
		double rc = vecx_kernels->dot(residual, centroid, dim);

		factors[VECX_FACTOR_BIAS] = (float) (scale * yc - rc);
		factors[VECX_FACTOR_SCALE] = (float) -scale;
		factors[VECX_FACTOR_ERROR] = (float) error;
	}
	else
	{
		factors[VECX_FACTOR_BIAS] = (float) (rr + 2 * scale * yc);
		factors[VECX_FACTOR_SCALE] = (float) (-2 * scale);
		factors[VECX_FACTOR_ERROR] = (float) (2 * error);
	}
}
