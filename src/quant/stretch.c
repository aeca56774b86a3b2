/*
 * stretch.c
 *	  Applying a stretch to residuals, queries and centroids.
 *
 * Stored codes depend on these results, so only kernels that give the same
 * bits on every processor are used.
 */
#include "quant/stretch.h"

#include <math.h>

#include "kernel/kernel.h"

/* How far from 1 rounding may have left a direction's squared length. */
#define NORM_TOLERANCE 1e-3F

/*
 * Could size bytes that were read from an index be a stretch for dim
 * dimensions?  If so, they are safe to pass to the other functions.
 */
bool
vecx_stretch_is_valid(const VecxStretch *stretch, size_t size, int dim)
{
	if (size < sizeof(VecxStretch) || stretch->count < 1 ||
		stretch->count > VECX_STRETCH_MAX_DIRECTIONS ||
		size != vecx_stretch_size(stretch->count, dim) ||
		!(stretch->weight >= 0 && stretch->weight <= 1) ||
		!(stretch->shrinkage >= 0 &&
		  stretch->shrinkage <= VECX_STRETCH_MAX_FACTOR) ||
		!isfinite(vecx_kernels->dot(vecx_stretch_pivot(stretch),
									vecx_stretch_pivot(stretch), dim)))
		return false;
	for (int i = 0; i < stretch->count; i++)
	{
		const float *direction = vecx_stretch_direction(stretch, dim, i);
		float norm = vecx_kernels->dot(direction, direction, dim);

		if (!(stretch->factors[i] >= 1 &&
			  stretch->factors[i] <= VECX_STRETCH_MAX_FACTOR &&
			  fabsf(norm - 1) <= NORM_TOLERANCE))
			return false;
	}
	return true;
}

/*
 * Applies A or A^-1 to x, one direction after another.  Each such step and its
 * inverse cancel in <A r, A^-1 v>, so that product stays <r,v> even where
 * rounding has left the directions not quite orthogonal.
 */
static void
scale_components(const VecxStretch *stretch, int dim, bool inverse, float *x)
{
	for (int i = 0; i < stretch->count; i++)
	{
		const float *direction = vecx_stretch_direction(stretch, dim, i);
		float factor = inverse ? 1 / stretch->factors[i] : stretch->factors[i];

		vecx_kernels->add_scaled(
			x, direction, (factor - 1) * vecx_kernels->dot(x, direction, dim),
			dim);
	}
}

/* Replaces x by A x. */
void
vecx_stretch(const VecxStretch *stretch, int dim, float *x)
{
	scale_components(stretch, dim, false, x);
}

/* Replaces a query by A^-1 q, where q is measured from the pivot. */
void
vecx_stretch_query(const VecxStretch *stretch, int dim, float *query)
{
	vecx_kernels->subtract(query, vecx_stretch_pivot(stretch), dim, query);
	scale_components(stretch, dim, true, query);
}

/*
 * Replaces a centroid by what vecx_encode() and vecx_remainder() take in its
 * place: A^-1 c for the inner product, and otherwise w A^-1 c.
 */
void
vecx_stretch_centroid(const VecxStretch *stretch, int dim, bool inner_product,
					  float *centroid)
{
	vecx_stretch_query(stretch, dim, centroid);
	if (!inner_product)
		vecx_kernels->scale(centroid, stretch->weight, dim);
}

/*
 * Replaces a residual r by A r, and returns what must be added to the bias
 * that vecx_encode() makes of that.  centroid is c: less the pivot, but not
 * shrunk.
 *
 * For the inner product the bias has <A r, A^-1 c>, which is <r,c> as it
 * should be.  In Euclidean space,
 *
 *	  |q - x|^2 = |q - c|^2 + |r|^2 + 2 (1 - w) <r,c> - 2 <r, q - w c>
 *
 * and vecx_encode() has |A r|^2 in place of the two terms in the middle.
 */
float
vecx_stretch_residual(const VecxStretch *stretch, int dim, bool inner_product,
					  const float *centroid, float *residual)
{
	double wanted;

	if (inner_product)
	{
		vecx_stretch(stretch, dim, residual);
		return 0;
	}
	wanted = vecx_kernels->dot(residual, residual, dim) +
			 2.0 * (1 - stretch->weight) *
				 vecx_kernels->dot(residual, centroid, dim);
	vecx_stretch(stretch, dim, residual);
	return (float) (wanted - vecx_kernels->dot(residual, residual, dim));
}

/*
 * Widens the error in a code's packed scale and error, for a point whose
 * elements are off by a standard deviation of noise, as a lossy copy's are.
 * Without a stretch that is lost in the code's own error.  With one it may be
 * the greater, since it is multiplied by the query as it was before shrinking.
 */
void
vecx_stretch_add_noise(const VecxStretch *stretch, bool inner_product,
					   float noise, float *scale_error)
{
	double added = (inner_product ? 1.0 : 2.0) * noise * stretch->shrinkage;
	double error = vecx_unpack_error(*scale_error);

	*scale_error =
		vecx_pack_scale_error(vecx_unpack_scale(*scale_error),
							  (float) sqrt(error * error + added * added));
}

/*
 * Measures v for the results of vecx_stretch_query() and
 * vecx_stretch_centroid().  The centroid is overwritten.  For the inner
 * product, w is the one that makes v shortest.
 */
VecxRemainder
vecx_remainder(const float *query, int dim, bool inner_product,
			   float *centroid)
{
	VecxRemainder remainder = {.bias_weight = 1};

	if (inner_product)
	{
		float sums[3];

		vecx_kernels->cosine_sums(query, centroid, dim, sums);
		remainder.bias_weight = sums[2] > 0 ? sums[0] / sums[2] : 0;
		vecx_kernels->scale(centroid, remainder.bias_weight, dim);
	}
	remainder.norm = vecx_kernels->l2_squared(query, centroid, dim);
	return remainder;
}
