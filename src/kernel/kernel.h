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

/* Rows that the fast scan scores at once. */
#define VECX_BLOCK_ROWS 32

/* Bytes of one group of four dimensions, in a code block or a lookup table. */
#define VECX_GROUP_BYTES 16

/* Groups are padded to a multiple of this, which fills a 512-bit register. */
#define VECX_GROUP_ALIGN 4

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
	 * Walsh-Hadamard transform of n = 2^k values in place, each result times
	 * scale.  The same bits at every level.
	 */
	void (*hadamard)(float *x, int n, float scale);

	/*
	 * out[i * nb + j] = <row i of a, row j of b>, both row-major with dim
	 * columns.  Tuned for speed: the last bits may differ between levels.
	 */
	void (*dot_matrix)(const float *a, int na, const float *b, int nb, int dim,
					   float *out);

	/*
	 * out[i] = <query, row i>, exactly, for n rows of dim signed bytes that
	 * start stride bytes apart.  |query[j]| <= 1023 and |row[j]| <= 127, so
	 * that 16,000 dimensions fit in 32 bits.
	 */
	void (*dot_int8)(const int16_t *query, const int8_t *rows, size_t stride,
					 int n, int dim, int32_t *out);

	/*
	 * Adds to sums[r], for each of the 32 rows of a block, the table entries
	 * that its 4-bit codes select in ngroups groups (a multiple of
	 * VECX_GROUP_ALIGN, up to 4000).  In group g, byte j of codes + 16 g holds
	 * row j in its low half and row j + 16 in its high half; code v selects
	 * lut[16 g + v].  Exact at every level.
	 */
	void (*fast_scan)(const uint8_t *codes, const uint8_t *lut, int ngroups,
					  uint32_t sums[VECX_BLOCK_ROWS]);

	/*
	 * Turns the sums of one block into estimates:
	 *	 estimate[r] = bias[r] + base + scale[r] * (sums[r] * step + offset)
	 *	 lower[r] = estimate[r] - error[r] * spread
	 * with params = {base, step, offset, spread}.  Returns a mask with bit r
	 * set unless lower[r] > limit (so also for NaN).  The same bits at every
	 * level.
	 */
	uint32_t (*estimate)(const uint32_t *sums, const float *bias,
						 const float *scale, const float *error,
						 const float params[4], float limit, float *estimate,
						 float *lower);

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
