/*
 * stretch.h
 *	  Fitting codes to queries that share a few large directions.
 *
 * A code estimates <r,v>, where r is a row's residual and v the query's offset
 * from the centroid, with an error proportional to |r| |v| (quantizer.h).  If
 * most of v lies along directions in which the rows hardly differ, as with a
 * language model's hidden states, that error drowns the rows' differences.
 *
 * A *stretch* is a linear map A that multiplies a vector's component along
 * each of a few orthogonal directions by a factor of at least 1.  As A is
 * symmetric, <r,v> = <A r, A^-1 v>.  So rows are encoded from A r, and scored
 * with A^-1 v, which is v *shrunk*.  The error is then proportional to
 * |A r| |A^-1 v|, and the codes are no larger.
 *
 * Once q is shrunk, the centroid c may be most of what is left of q - c.  So
 * v is q - w c for a *weight* w, and the rest of <r,c> is in the code's bias,
 * exactly.  For the inner product, a search chooses w for each list, as it
 * does without a stretch.  In Euclidean space the bias has no room for that,
 * so w is part of the stretch.  So is the *pivot*, a point from which q and c
 * are measured, since with w below 1 it matters where zero is.
 *
 * Vectors here are not rotated.  No PostgreSQL header is included, and nothing
 * is allocated.
 */
#ifndef VECX_STRETCH_H
#define VECX_STRETCH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Every list that a search opens costs two passes over each direction. */
#define VECX_STRETCH_MAX_DIRECTIONS 16

/* Keeps |A r|^2 finite for any point that can have a code. */
#define VECX_STRETCH_MAX_FACTOR 256.0F

/* Stored in indexes, as its first vecx_stretch_size() bytes. */
typedef struct VecxStretch
{
	int32_t count;	 /* of directions; at least 1 */
	float weight;	 /* w, from 0 to 1; unused for the inner product */
	float shrinkage; /* how many times shorter it makes a typical query */
	float factors[VECX_STRETCH_MAX_DIRECTIONS];
	float vectors[]; /* the pivot, then count directions of length 1 */
} VecxStretch;

/* The v = q - w c of one query and one centroid. */
typedef struct VecxRemainder
{
	float bias_weight; /* VecxEstimate.weight: w, or 1 in Euclidean space */
	double norm;	   /* |v|^2, after shrinking if there is a stretch */
} VecxRemainder;

/* Returns the bytes in a stretch of count directions. */
static inline size_t
vecx_stretch_size(int count, int dim)
{
	return sizeof(VecxStretch) + sizeof(float) * (count + 1) * dim;
}

/* Returns the pivot, which is zero for the inner product. */
static inline const float *
vecx_stretch_pivot(const VecxStretch *stretch)
{
	return stretch->vectors;
}

static inline const float *
vecx_stretch_direction(const VecxStretch *stretch, int dim, int i)
{
	return stretch->vectors + (size_t) (i + 1) * dim;
}

extern bool vecx_stretch_is_valid(const VecxStretch *stretch, size_t size,
								  int dim);
extern void vecx_stretch(const VecxStretch *stretch, int dim, float *x);
extern void vecx_stretch_query(const VecxStretch *stretch, int dim,
							   float *query);
extern void vecx_stretch_centroid(const VecxStretch *stretch, int dim,
								  bool inner_product, float *centroid);
extern float vecx_stretch_residual(const VecxStretch *stretch, int dim,
								   bool inner_product, const float *centroid,
								   float *residual);
extern void vecx_stretch_add_noise(const VecxStretch *stretch,
								   bool inner_product, float noise,
								   float *scale_error);
extern VecxRemainder vecx_remainder(const float *query, int dim,
									bool inner_product, float *centroid);

#endif /* VECX_STRETCH_H */
