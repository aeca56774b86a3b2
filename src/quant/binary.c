/*
 * binary.c
 *	  One bit a dimension: the signs of the residual, as in RaBitQ (Gao and
 *	  Long, 2024).
 *
 * Bit i % 8 of byte i / 8 is set if dimension i is positive.  A strip covers
 * 16 dimensions, as the four groups that the fast scan takes at a time.
 */
#include "quant/quantizer.h"

#include <math.h>
#include <string.h>

#define GROUP_DIMS 4
#define STRIP_DIMS (GROUP_DIMS * VECX_GROUP_ALIGN)
#define HALF_BLOCK (VECX_BLOCK_ROWS / 2)

/* Near 0.6 for any residual of many dimensions, but 0 for one of one. */
#define MIN_SINE 0.3F

/* The standard deviation of an error spread evenly over one step. */
#define ROUNDING_DEVIATION 0.2887F

static int
binary_strips(int dim)
{
	return (dim + STRIP_DIMS - 1) / STRIP_DIMS;
}

static void
binary_encode(const VecxCodec *codec, const float *residual, uint8_t *code,
			  float *direction)
{
	static const float signs[2] = {-1, 1};

	memset(code, 0, vecx_code_size(codec));
	for (int first = 0; first < codec->dim; first += 8)
	{
		int count = codec->dim - first < 8 ? codec->dim - first : 8;
		unsigned byte = 0;

		for (int i = 0; i < count; i++)
		{
			unsigned positive = residual[first + i] > 0;

			byte |= positive << i;
			direction[first + i] = signs[positive];
		}
		code[first / 8] = (uint8_t) byte;
	}
}

static void
binary_pack(const VecxCodec *codec, const uint8_t *code, int row,
			uint8_t *block)
{
	uint8_t *cell = block + row % HALF_BLOCK;
	int shift = row / HALF_BLOCK * GROUP_DIMS;
	size_t size = vecx_code_size(codec);

	for (size_t i = 0; i < size; i++)
	{
		*cell |= (uint8_t) ((code[i] & 0x0F) << shift);
		cell += VECX_GROUP_BYTES;
		*cell |= (uint8_t) ((code[i] >> GROUP_DIMS) << shift);
		cell += VECX_GROUP_BYTES;
	}
}

static size_t
binary_table_size(const VecxCodec *codec)
{
	return codec->strips * VECX_STRIP_BYTES;
}

/* Copies one group of the query, with zeros past its end; returns sum |q|. */
static float
load_group(const float *query, int dim, int group, float values[GROUP_DIMS])
{
	float total = 0;

	for (int i = 0; i < GROUP_DIMS; i++)
	{
		int at = group * GROUP_DIMS + i;

		values[i] = at < dim ? query[at] : 0;
		total += fabsf(values[i]);
	}
	return total;
}

/* Each entry is what its four signs make of the group, above the least. */
static void
binary_prepare(VecxScorer *scorer, const float *query)
{
	int dim = scorer->codec.dim;
	int groups = scorer->codec.strips * VECX_GROUP_ALIGN;
	uint8_t *table = scorer->table;
	float values[GROUP_DIMS];
	float widest = 0;
	double total = 0;
	double per_step;

	for (int g = 0; g < groups; g++)
	{
		float reach = load_group(query, dim, g, values);

		widest = reach > widest ? reach : widest;
		total += reach;
	}
	scorer->step = 2 * widest / UINT8_MAX;
	scorer->offset = (float) -total;
	scorer->blur = scorer->step * ROUNDING_DEVIATION *
				   sqrtf((float) dim / GROUP_DIMS + 1) / MIN_SINE;
	per_step = widest > 0 ? UINT8_MAX / (2.0 * widest) : 0;

	for (int g = 0; g < groups; g++)
	{
		float sums[VECX_GROUP_BYTES];
		float reach = load_group(query, dim, g, values);
		float all = values[0] + values[1] + values[2] + values[3];

		sums[0] = (float) ((reach - all) * per_step + 0.5);
		for (int bit = 0; bit < GROUP_DIMS; bit++)
		{
			float gain = (float) (2 * values[bit] * per_step);

			for (int v = 0; v < 1 << bit; v++)
				sums[(1 << bit) + v] = sums[v] + gain;
		}
		for (int v = 0; v < VECX_GROUP_BYTES; v++)
			*table++ = (uint8_t) (int) sums[v];
	}
}

static void
binary_accumulate(const VecxScorer *scorer, const uint8_t *strips, int first,
				  int count, int32_t sums[VECX_BLOCK_ROWS])
{
	const uint8_t *table = scorer->table;

	vecx_kernels->fast_scan(strips, table + first * VECX_STRIP_BYTES,
							count * VECX_GROUP_ALIGN, sums);
}

const VecxQuantizer vecx_quantizer_binary = {
	.id = VECX_QUANTIZER_BINARY,
	.name = "binary",
	.min_sine = MIN_SINE,
	.strips = binary_strips,
	.encode = binary_encode,
	.pack = binary_pack,
	.table_size = binary_table_size,
	.prepare = binary_prepare,
	.accumulate = binary_accumulate,
};

size_t
vecx_binary_row_table_size(const VecxCodec *codec)
{
	return (size_t) codec->strips * (size_t) STRIP_DIMS;
}

/* <y,q> is twice the sum of q over the set bits, less its sum over all. */
void
vecx_binary_row_prepare(VecxScorer *scorer, const float *query)
{
	int dim = scorer->codec.dim;
	int8_t *table = scorer->table;
	float widest = 0;
	double per_step;
	int32_t total = 0;

	for (int i = 0; i < dim; i++)
		widest = fabsf(query[i]) > widest ? fabsf(query[i]) : widest;
	per_step = widest > 0 ? INT8_MAX / (double) widest : 0;

	memset(table, 0, vecx_binary_row_table_size(&scorer->codec));
	for (int i = 0; i < dim; i++)
	{
		table[i] = (int8_t) ((int) (query[i] * per_step + 128.5) - 128);
		total += table[i];
	}
	scorer->step = 2 * widest / INT8_MAX;
	scorer->offset = (float) -total * (widest / INT8_MAX);
	scorer->blur =
		widest / INT8_MAX * ROUNDING_DEVIATION * sqrtf((float) dim) / MIN_SINE;
}

int32_t
vecx_binary_row_sum(const VecxScorer *scorer, const uint8_t *code)
{
	return vecx_kernels->masked_sum(scorer->table, code,
									scorer->codec.strips * STRIP_DIMS);
}
