/*
 * generic.h
 *	  The kernels that read the same at every SIMD level.
 *
 * A level defines WIDTH, KERNEL and HELPER, includes this file, and then
 * defines the few operations that C has no vector operator for.
 */
#ifndef VECX_GENERIC_H
#define VECX_GENERIC_H

#include "kernel/levels.h"

#define BLOCK_REGISTERS (VECX_BLOCK_ROWS / WIDTH)

typedef float Floats __attribute__((vector_size(WIDTH * sizeof(float))));
typedef int32_t Ints __attribute__((vector_size(WIDTH * sizeof(int32_t))));

HELPER Floats splat(float x);
HELPER Floats to_floats(Ints x);
HELPER Floats lesser(Floats a, Floats b);
HELPER Ints greater(Ints a, Ints b);
HELPER float least_element(Floats x);
HELPER int32_t greatest_element(Ints x);

/* Bit i is set if a[i] == b[i]. */
HELPER uint32_t equal_bits(Floats a, Floats b);

/* Element i is a[i] if bit i is set, else b[i]. */
HELPER Floats choose_by_bits(uint32_t bits, Floats a, Floats b);

/* Element i is x[i] if that is below +inf, else -inf. */
HELPER Floats below_infinity(Floats x);

/* Every element must fit the narrower type. */
HELPER void store_int8(int8_t *to, Ints x);
HELPER void store_int16(int16_t *to, Ints x);

HELPER Floats
load(const void *from)
{
	Floats x;

	memcpy(&x, from, sizeof(x));
	return x;
}

HELPER void
store(float *to, Floats x)
{
	memcpy(to, &x, sizeof(x));
}

HELPER float
least_of_block(const Floats *values)
{
	Floats least = values[0];

	UNROLL
	for (int i = 1; i < BLOCK_REGISTERS; i++)
		least = lesser(least, values[i]);
	return without_negative_zero(least_element(least));
}

KERNEL float
generic_estimate(const int32_t *sums, const float *factors,
				 const VecxEstimate *terms, uint32_t mask, float *lower)
{
	const float *bias = factors;
	const float *scale = bias + VECX_BLOCK_ROWS;
	const float *error = scale + VECX_BLOCK_ROWS;
	VecxEstimate t = *terms;
	Floats bounds[BLOCK_REGISTERS];

	UNROLL
	for (int i = 0; i < BLOCK_REGISTERS; i++)
	{
		int r = i * WIDTH;
		Floats product = to_floats((Ints) load(sums + r)) * t.step + t.offset;
		Floats bound = t.base + t.weight * load(bias + r) +
					   load(scale + r) * product - load(error + r) * t.spread;

		bounds[i] =
			choose_by_bits(mask >> r, below_infinity(bound), splat(INFINITY));
		store(lower + r, bounds[i]);
	}
	return least_of_block(bounds);
}

KERNEL int
generic_take_least(float *lower, float *next)
{
	Floats values[BLOCK_REGISTERS];
	Floats least;
	uint32_t ties = 0;
	uint32_t first;

	UNROLL
	for (int r = 0; r < VECX_BLOCK_ROWS; r += WIDTH)
		values[r / WIDTH] = load(lower + r);
	least = splat(least_of_block(values));
	UNROLL
	for (int r = 0; r < VECX_BLOCK_ROWS; r += WIDTH)
		ties |= equal_bits(values[r / WIDTH], least) << r;
	first = ties & -ties;

	/* Storing the one float would stall the next call's loads. */
	UNROLL
	for (int r = 0; r < VECX_BLOCK_ROWS; r += WIDTH)
	{
		values[r / WIDTH] =
			choose_by_bits(first >> r, splat(INFINITY), values[r / WIDTH]);
		store(lower + r, values[r / WIDTH]);
	}
	*next = least_of_block(values);
	return __builtin_ctz(ties);
}

HELPER float
find_scale(const float *x, int n, float limit)
{
	Ints widest = {0};
	int i = 0;

	for (; i + WIDTH <= n; i += WIDTH)
		widest = greater(widest, (Ints) load(x + i) & INT32_MAX);
	return quantization_scale(
		widest_magnitude(x + i, n - i, greatest_element(widest)), limit);
}

HELPER Ints
round_to_ints(Floats x)
{
	return (Ints) (x + ROUNDER) - (Ints) splat(ROUNDER);
}

KERNEL float
generic_quantize_int8(const float *x, int n, int8_t *out)
{
	float scale = find_scale(x, n, INT8_MAX);
	int i = 0;

	if (can_divide_by(scale))
		for (; i + WIDTH <= n; i += WIDTH)
			store_int8(out + i, round_to_ints(load(x + i) / scale));
	for (; i < n; i++)
		out[i] = (int8_t) quantize_one(x[i], scale);
	return scale;
}

KERNEL float
generic_quantize_int11(const float *x, int n, int16_t *out)
{
	float scale = find_scale(x, n, INT11_MAX);
	int i = 0;

	if (can_divide_by(scale))
		for (; i + WIDTH <= n; i += WIDTH)
			store_int16(out + i, round_to_ints(load(x + i) / scale));
	for (; i < n; i++)
		out[i] = (int16_t) quantize_one(x[i], scale);
	return scale;
}

KERNEL void
generic_subtract(const float *a, const float *b, int n, float *out)
{
	int i = 0;

	for (; i + WIDTH <= n; i += WIDTH)
		store(out + i, load(a + i) - load(b + i));
	for (; i < n; i++)
		out[i] = a[i] - b[i];
}

KERNEL void
generic_add_scaled(float *sum, const float *x, float factor, int n)
{
	int i = 0;

	for (; i + WIDTH <= n; i += WIDTH)
		store(sum + i, load(sum + i) + load(x + i) * factor);
	for (; i < n; i++)
		sum[i] += x[i] * factor;
}

KERNEL void
generic_scale(float *x, float factor, int n)
{
	int i = 0;

	for (; i + WIDTH <= n; i += WIDTH)
		store(x + i, load(x + i) * factor);
	for (; i < n; i++)
		x[i] *= factor;
}

#endif /* VECX_GENERIC_H */
