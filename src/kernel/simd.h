/*
 * simd.h
 *	  The operations from which kernels are written once for all SIMD levels.
 *
 * A level defines WIDTH, TILE_ROWS, KERNEL and HELPER, includes the simd_*.h
 * files, and then defines the functions that are declared here.
 *
 * Indexes in hot loops are size_t: under -fwrapv, gcc widens an int again in
 * every iteration.
 */
#ifndef VECX_SIMD_H
#define VECX_SIMD_H

#include "kernel/levels.h"

#define SUM_REGISTERS (SUM_LANES / WIDTH)

/* What every SIMD level takes from simd_codes.h and simd_float.h. */
#define SIMD_KERNELS \
	.l2_squared = simd_l2_squared, .dot = simd_dot, .l1 = simd_l1, \
	.cosine_sums = simd_cosine_sums, .hadamard = simd_hadamard, \
	.butterflies = simd_butterflies, .dot_matrix = simd_dot_matrix, \
	.estimate = simd_estimate, .take_least = simd_take_least, \
	.quantize_int8 = simd_quantize_int8, \
	.quantize_int11 = simd_quantize_int11, .sign_bits = simd_sign_bits, \
	.sign_table = simd_sign_table, .subtract = simd_subtract, \
	.add_scaled = simd_add_scaled, .scale = simd_scale, \
	.widen_half = simd_widen_half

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

/* Stores the low bits of each element. */
HELPER void store_int8(void *to, Ints x);
HELPER void store_int16(void *to, Ints x);

/* Loads WIDTH bytes. */
HELPER Ints load_int8(const int8_t *from);

/* Loads WIDTH 16-bit numbers, extending their signs. */
HELPER Ints load_int16(const void *from);

/* Loads 2 WIDTH bytes, as two 16-bit numbers in each element. */
HELPER Ints load_pairs(const int8_t *from);

/* For elements that hold two such numbers: a.0 * b.0 + a.1 * b.1 */
HELPER Ints multiply_pairs(Ints a, Ints b);

/* Bit i is set if x[i] > 0. */
HELPER uint32_t positive_bits(Floats x);

/* Each four elements a, b, c, d all become (a + b) + (c + d). */
HELPER Floats sum_fours(Floats x);

/* Loads at most n >= 1 floats, padded with zeros. */
HELPER Floats load_floats(const float *x, size_t n);

/* Adds up SUM_REGISTERS registers; see SUM_LANES. */
HELPER float fold_lanes(const Floats *sums);

/* The Walsh-Hadamard transform of one register, unscaled. */
HELPER Floats hadamard_register(Floats x);

/* dot_matrix for rows <= TILE_ROWS of a and columns <= TILE_COLUMNS of b. */
HELPER void tile(int rows, int columns, const float *a, const float *b,
				 size_t dim, float *out, size_t stride);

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

HELPER Floats
absolute(Floats x)
{
	return (Floats) ((Ints) x & INT32_MAX);
}

/*
 * Called for every 16th dimension i of up to four rows, fetches all their lines.
 * Spread out like this, fetching hides behind the arithmetic.
 */
static inline void
prefetch_in_turn(const int8_t *rows, size_t count, size_t stride, size_t i)
{
	vecx_prefetch(rows + i / 16 % count * stride + i, 1);
}

#endif /* VECX_SIMD_H */
