/*
 * test_code_kernels.c
 *	  The kernels that turn floats into codes and tables, at every level.
 *
 * Each is compared with its definition in double and with the scalar level.
 */
#include <float.h>
#include <math.h>
#include <string.h>

#include "kernel/kernel.h"
#include "unit.h"

/* Down to where the scale, and then the values, are denormal or zero. */
static const float sizes[] = {1, 1e36f, 1e-36f, 1e-41f, 1e-44f, 0};

static const VecxKernels *scalar;

static float *
normals_times(int dim, float size)
{
	float *x = unit_normals(dim);

	for (int i = 0; i < dim; i++)
		x[i] *= size;
	return x;
}

static int
padded(int dim)
{
	return (dim + 15) / 16 * 16;
}

/* Calls whichever kernel has this limit, and widens its result. */
static float
quantize(const VecxKernels *level, int limit, const float *x, int dim,
		 int16_t *out)
{
	int8_t *bytes;
	float scale;

	if (limit == 1023)
		return level->quantize_int11(x, dim, out);
	bytes = unit_alloc(dim);
	scale = level->quantize_int8(x, dim, bytes);
	for (int i = 0; i < dim; i++)
		out[i] = (int16_t) bytes[i];
	unit_free(bytes);
	return scale;
}

static bool
scale_is_right(float scale, double widest, int limit)
{
	if (widest / limit >= FLT_MIN)
		return scale == (float) (widest / limit);
	return scale == ceil(widest / limit * 0x1p149) * 0x1p-149;
}

static bool
quantized_well(const VecxKernels *level, int limit, const float *x, int dim)
{
	int16_t *out = unit_alloc(sizeof(int16_t) * dim);
	float scale = quantize(level, limit, x, dim, out);
	double widest = 0;
	bool finite = true;
	bool good;

	for (int i = 0; i < dim; i++)
	{
		widest = fmax(widest, fabsf(x[i]));
		finite &= isfinite(x[i]) != 0;
	}
	good = finite ? scale_is_right(scale, widest, limit) : scale == INFINITY;
	for (int i = 0; i < dim; i++)
		good &= out[i] == (finite && widest > 0 ? rintf(x[i] / scale) : 0) &&
				out[i] >= -limit && out[i] <= limit;
	unit_free(out);
	return good;
}

static bool
both_quantized_well(const VecxKernels *level, const float *x, int dim)
{
	return quantized_well(level, 127, x, dim) &&
		   quantized_well(level, 1023, x, dim);
}

/* Entry v of group g, before rounding. */
static double
signed_sum(const float *x, int dim, int g, int v)
{
	double sum = 0;

	for (int i = 0; i < 4 && 4 * g + i < dim; i++)
		sum += v & 1 << i ? x[4 * g + i] : -x[4 * g + i];
	return sum;
}

static bool
table_is_right(const VecxKernels *level, const float *x, int dim)
{
	int size = 4 * padded(dim);
	uint8_t *lut = unit_alloc(size);
	uint8_t *expected = unit_alloc(size);
	float step = level->sign_table(x, dim, lut);
	double widest = 0;
	bool finite = true;
	bool good = step == scalar->sign_table(x, dim, expected) &&
				memcmp(lut, expected, size) == 0;

	for (int i = 0; i < size; i++)
	{
		double sum = signed_sum(x, dim, i / 16, i % 16);

		widest = fmax(widest, sum);
		finite &= fabs(sum) <= FLT_MAX;
	}
	if (!finite || widest == 0)
		good &= step == (finite ? 0 : INFINITY);
	else
		good &= fabs(step / fmax(widest / 127, FLT_MIN) - 1) < 1e-6;
	for (int i = 0; i < size; i++)
	{
		double steps = finite && widest > 0
						   ? signed_sum(x, dim, i / 16, i % 16) / step
						   : 0;

		good &= fabs(lut[i] - VECX_TABLE_ZERO - steps) < 0.5001;
	}
	unit_free(lut);
	unit_free(expected);
	return good;
}

static bool
signs_are_right(const VecxKernels *level, const float *x, int dim)
{
	uint8_t *bits = unit_alloc(padded(dim) / 8);
	float *signs = unit_alloc(sizeof(float) * dim);
	bool good = true;

	level->sign_bits(x, dim, bits, signs);
	for (int i = 0; i < padded(dim); i++)
		good &= (bits[i / 8] >> i % 8 & 1) == (i < dim && x[i] > 0);
	for (int i = 0; i < dim; i++)
		good &= signs[i] == (x[i] > 0 ? 1.0f : -1.0f);
	unit_free(bits);
	unit_free(signs);
	return good;
}

/* Runs check on vectors of every size, and on some with one odd value. */
static bool
for_all_vectors(bool (*check)(const VecxKernels *, const float *, int),
				const VecxKernels *level, int dim)
{
	static const float oddities[] = {-1000, 0, FLT_MAX, -INFINITY, NAN};
	bool good = true;

	for (int i = 0; i < lengthof(sizes); i++)
	{
		float *x = normals_times(dim, sizes[i]);

		good &= check(level, x, dim);
		unit_free(x);
	}
	for (int i = 0; i < lengthof(oddities); i++)
	{
		float *x = unit_normals(dim);

		x[unit_between(0, dim - 1)] = oddities[i];
		good &= check(level, x, dim);
		unit_free(x);
	}
	return good;
}

static bool
check_quantize(const VecxKernels *level, int dim)
{
	return for_all_vectors(both_quantized_well, level, dim);
}

static bool
check_table(const VecxKernels *level, int dim)
{
	return for_all_vectors(table_is_right, level, dim);
}

static bool
check_signs(const VecxKernels *level, int dim)
{
	return for_all_vectors(signs_are_right, level, dim);
}

static bool
halves_go_to_even(const VecxKernels *level, int limit)
{
	float x[41];
	int16_t out[lengthof(x)];
	bool good;

	x[0] = (float) limit;
	for (int i = 1; i < lengthof(x); i++)
		x[i] = (float) i - 20.5f;
	good = quantize(level, limit, x, lengthof(x), out) == 1;
	for (int i = 1; i < lengthof(x); i++)
		good &= out[i] == i / 2 * 2 - 20;
	return good;
}

int
main(void)
{
	const VecxKernels *level;

	scalar = vecx_kernels_find("scalar");
	for (int i = 0; (level = vecx_kernels_available(i)) != NULL; i++)
	{
		const char *name = level->name;

		unit_ok(unit_at_all_dims(check_quantize, level),
				"%s: quantize_int8 and quantize_int11", name);
		unit_ok(halves_go_to_even(level, 127) &&
					halves_go_to_even(level, 1023),
				"%s: halves round to even", name);
		unit_ok(unit_at_all_dims(check_signs, level), "%s: sign_bits", name);
		unit_ok(unit_at_all_dims(check_table, level), "%s: sign_table", name);
	}
	return unit_done();
}
