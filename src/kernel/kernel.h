/*
 * kernel.h
 *	  Arithmetic inner loops, one implementation per instruction set.
 *
 * Nothing here includes a PostgreSQL header, allocates or fails.  No pointer
 * needs more than the natural alignment of its element type, and no function
 * reads or writes past the lengths given.
 */
#ifndef VECX_KERNEL_H
#define VECX_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Rows that the fast scan scores at once. */
#define VECX_BLOCK_ROWS 32

/* Bytes of one group of four dimensions, in a code block or a lookup table. */
#define VECX_GROUP_BYTES 16

/* Dimensions in a group of one-bit codes. */
#define VECX_GROUP_DIMS 4

/* Groups are padded to a multiple of this, which fills a 512-bit register. */
#define VECX_GROUP_ALIGN 4

/* One-bit codes are thus padded to a multiple of this many dimensions. */
#define VECX_SIGN_ALIGN 16

/* The entry that stands for zero in a table from sign_table. */
#define VECX_TABLE_ZERO 128

/* Codewords that a one-byte code chooses from. */
#define VECX_CODEWORDS 256

#define VECX_CACHE_LINE 64

/* The standard deviation of an error spread evenly over one step. */
#define VECX_ROUNDING_DEVIATION 0.2887F

/*
 * A gauge is a row's scale and error in the space of one float: the first 20
 * bits of the one, then the 12 that follow the sign of the other.
 */
#define VECX_GAUGE_ERROR_MASK 0xFFFU
#define VECX_GAUGE_ERROR_SHIFT 19

static inline uint32_t
vecx_float_bits(float x)
{
	uint32_t bits;

	memcpy(&bits, &x, sizeof(bits));
	return bits;
}

static inline float
vecx_bits_float(uint32_t bits)
{
	float x;

	memcpy(&x, &bits, sizeof(x));
	return x;
}

/* Rounds both to nearest. */
static inline float
vecx_gauge(float scale, float error)
{
	uint32_t high = vecx_float_bits(scale) + VECX_GAUGE_ERROR_MASK / 2;
	uint32_t low = vecx_float_bits(error) + (1U << VECX_GAUGE_ERROR_SHIFT) / 2;

	return vecx_bits_float(
		(high & ~VECX_GAUGE_ERROR_MASK) |
		(low >> VECX_GAUGE_ERROR_SHIFT & VECX_GAUGE_ERROR_MASK));
}

static inline float
vecx_gauge_scale(float gauge)
{
	return vecx_bits_float(vecx_float_bits(gauge) & ~VECX_GAUGE_ERROR_MASK);
}

static inline float
vecx_gauge_error(float gauge)
{
	return vecx_bits_float((vecx_float_bits(gauge) & VECX_GAUGE_ERROR_MASK)
						   << VECX_GAUGE_ERROR_SHIFT);
}

/* Starts to load memory into the CPU's cache.  It need not be readable. */
static inline void
vecx_prefetch(const void *start, size_t bytes)
{
#ifdef __GNUC__
	for (size_t at = 0; at < bytes; at += VECX_CACHE_LINE)
		__builtin_prefetch((const char *) start + at, 0, 2);
#endif
}

/* What the estimates of a block's rows have in common. */
typedef struct VecxEstimate
{
	float base;
	float weight;
	float step;
	float offset;
	float spread;
} VecxEstimate;

/* Every level gives the same bits, except in dot_matrix and within a NaN. */
typedef struct VecxKernels
{
	const char *name; /* "scalar", "avx2", "avx512" or "neon" */

	/*
	 * Sums in float, in one fixed order and without fused multiply-add, so
	 * that every level returns the same bits.  The SQL operators use these.
	 */
	float (*l2_squared)(const float *a, const float *b, int dim);
	float (*dot)(const float *a, const float *b, int dim);
	float (*l1)(const float *a, const float *b, int dim);
	/* sums[] = {<a,b>, <a,a>, <b,b>} */
	void (*cosine_sums)(const float *a, const float *b, int dim,
						float sums[3]);

	/*
	 * Walsh-Hadamard transform of n = 2^k values in place.  Each is multiplied
	 * beforehand by its sign, unless signs is NULL, and afterwards by scale.
	 */
	void (*hadamard)(float *x, const float *signs, int n, float scale);

	/* low, high = (low + high) * scale, (low - high) * scale */
	void (*butterflies)(float *low, float *high, int n, float scale);

	/*
	 * out[i * nb + j] = <row i of a, row j of b>, both row-major with dim
	 * columns.  Tuned for speed: the last bits may differ between levels.
	 */
	void (*dot_matrix)(const float *a, int na, const float *b, int nb, int dim,
					   float *out);

	/*
	 * out[i] = <query, row i>, exactly, for n rows of dim signed bytes that
	 * start stride bytes apart.  |query[j]| <= 1023 and |row[j]| <= 127, so
	 * that 16,000 dimensions fit in 32 bits.  Rows of the same shape at ahead
	 * may be prefetched meanwhile; if there are none, pass rows again.
	 */
	void (*dot_int8)(const int16_t *query, const int8_t *rows, size_t stride,
					 int n, int dim, const int8_t *ahead, int32_t *out);

	/*
	 * Adds to sums[r], for each of the 32 rows of a block, the table entries
	 * that its 4-bit codes select in ngroups groups (a multiple of
	 * VECX_GROUP_ALIGN, up to 4000).  In group g, byte j of codes + 16 g holds
	 * row j in its low half and row j + 16 in its high half; code v selects
	 * lut[16 g + v].  As many bytes at ahead are prefetched meanwhile.
	 */
	void (*fast_scan)(const uint8_t *codes, const uint8_t *lut, int ngroups,
					  const uint8_t *ahead, int32_t sums[VECX_BLOCK_ROWS]);

	/*
	 * The sum of those of n values, a multiple of 16, whose bit is set: bit
	 * i % 8 of byte i / 8 for values[i].
	 */
	int32_t (*masked_sum)(const int8_t *values, const uint8_t *bits, int n);

	/*
	 * Turns the sums of one block into lower bounds, and returns the least.
	 * factors is 32 biases, then 32 gauges.
	 *
	 *	 lower[r] = base + weight * bias + scale * (sums[r] * step + offset)
	 *				- error * spread
	 *
	 * NaN and +inf become -inf, so that +inf is left to mean that the row's
	 * bit in mask is clear.
	 */
	float (*estimate)(const int32_t *sums, const float *factors,
					  const VecxEstimate *terms, uint32_t mask, float *lower);

	/*
	 * Returns the first position of the least of 32 values, none of them NaN,
	 * and puts +inf there.  *next is the least that remains.
	 */
	int (*take_least)(float *lower, float *next);

	/*
	 * Return scale = max |x| / 127 or / 1023, and set out[i] to x[i] / scale,
	 * rounded to nearest even.  A denormal scale is rounded up, to keep out in
	 * range.  out is all zeros if x is, with scale 0, or if x is not finite,
	 * with scale +inf.
	 */
	float (*quantize_int8)(const float *x, int n, int8_t *out);
	float (*quantize_int11)(const float *x, int n, int16_t *out);

	/*
	 * If x[i] > 0, sets bit i % 8 of bits[i / 8] and makes signs[i] +1; if
	 * not, clears it and makes it -1.  Clear bits pad to VECX_SIGN_ALIGN.
	 */
	void (*sign_bits)(const float *x, int n, uint8_t *bits, float *signs);

	/*
	 * Makes the table with which fast_scan multiplies such signs by x, padded
	 * likewise with zeros, and returns its step.  lut[16 g + v] is
	 * VECX_TABLE_ZERO plus the nearest number of steps to the sum of the
	 * +-x[4 g + i], with + where v has bit i.  If a sum is not finite, the
	 * step is +inf and every entry is VECX_TABLE_ZERO.
	 */
	float (*sign_table)(const float *x, int n, uint8_t *lut);

	/* out = x * factor, rounded to nearest even, which must fit. */
	void (*round_int16)(const float *x, float factor, int n, int16_t *out);
	/* out = x * step + offset */
	void (*widen_int8)(const int8_t *x, float step, float offset, int n,
					   float *out);
	/* From half precision; see half.h. */
	void (*widen_half)(const uint16_t *x, int n, float *out);

	/*
	 * The next four read rows of bytes that are stored by pairs: bytes 0 and 1
	 * of every row, then bytes 2 and 3 of every row, and so on, for at most
	 * 8,000 pairs.  They are exact.
	 *
	 * Adds <x, row r> to sums[r], for the 32 rows of a block.  |x[i]| <= 1023.
	 */
	void (*pair_scan)(const int8_t *rows, const int16_t *x, int pairs,
					  int32_t sums[VECX_BLOCK_ROWS]);

	/* Adds table[256 i + byte i of row r], for every i, to sums[r]. */
	void (*lookup_scan)(const uint8_t *rows, const int16_t *table, int pairs,
						int32_t sums[VECX_BLOCK_ROWS]);

	/* The first of the 256 rows that are nearest to x, for |x| < 16384. */
	int (*nearest_codeword)(const int8_t *rows, const int16_t *x, int pairs);

	/*
	 * table[r] = <x, row r> / 2^shift for 256 rows, rounded with halves going
	 * up, which must fit.  |x[i]| <= 1023 and shift <= 16.
	 */
	void (*codeword_table)(const int8_t *rows, const int16_t *x, int pairs,
						   int shift, int16_t table[VECX_CODEWORDS]);

	/* out = a - b, where out may be a or b */
	void (*subtract)(const float *a, const float *b, int n, float *out);
	/* sum += x * factor */
	void (*add_scaled)(float *sum, const float *x, float factor, int n);
	/* x *= factor */
	void (*scale)(float *x, float factor, int n);

	/* Bit r is set if low <= values[r] <= high, for one block's 32 values. */
	uint32_t (*range_int16)(const int16_t *values, int16_t low, int16_t high);
	uint32_t (*range_int32)(const int32_t *values, int32_t low, int32_t high);
	uint32_t (*range_int64)(const int64_t *values, int64_t low, int64_t high);
} VecxKernels;

/* The level in use: the scalar one until vecx_kernels_use() is called. */
extern const VecxKernels *vecx_kernels;

/*
 * The i-th level that this CPU can run, best first and scalar last; NULL past
 * the end.
 */
extern const VecxKernels *vecx_kernels_available(int i);

/*
 * Finds the level called name, or the best one for "auto".  NULL if this CPU
 * cannot run it.
 */
extern const VecxKernels *vecx_kernels_find(const char *name);

extern void vecx_kernels_use(const VecxKernels *kernels);

#endif /* VECX_KERNEL_H */
