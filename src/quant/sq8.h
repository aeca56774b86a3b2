/*
 * sq8.h
 *	  SQ8 copies: a vector in a byte a dimension, with bounds on its distances.
 *
 * With store = int8, the row store keeps such a lossy copy in place of the
 * *original* vector.  The copy records how far off it is, so it gives an
 * interval that surely holds what an SQL operator would compute from the
 * original.  A search needs the original only where intervals leave the order
 * in doubt.
 *
 * A copy needs no alignment, and is the same on every CPU.  Vectors and
 * queries must be finite.  No PostgreSQL header is included, and nothing is
 * allocated.
 */
#ifndef VECX_SQ8_H
#define VECX_SQ8_H

#include <stdbool.h>
#include <stddef.h>

/*
 * low <= distance <= high, with two exceptions.  Both are NaN if the distance
 * surely is, and they are -inf and +inf if it might be.
 */
typedef struct VecxInterval
{
	double low;
	double high;
} VecxInterval;

extern size_t vecx_sq8_size(int dim);
extern void vecx_sq8_encode(const float *x, int dim, void *copy,
							float *decoded);
extern void vecx_sq8_decode(const void *copy, int dim, float *decoded);
extern bool vecx_sq8_is_exact(const void *copy);
extern float vecx_sq8_noise(const float *x, int dim);

/* Callers reach these three through VecxMetric.sq8_interval. */
extern VecxInterval vecx_sq8_interval_l2(const void *copy, const float *query,
										 int dim, float *decoded);
extern VecxInterval vecx_sq8_interval_cosine(const void *copy,
											 const float *query, int dim,
											 float *decoded);
extern VecxInterval vecx_sq8_interval_ip(const void *copy, const float *query,
										 int dim, float *decoded);

#endif /* VECX_SQ8_H */
