/*
 * proof.c
 *	  Lower bounds from binary codes that hold for certain.
 */
#include "quant/proof.h"

#include <float.h>
#include <math.h>

/* A vector that is shorter may have lost digits of its square to underflow. */
#define TINY 1e-14F

/* A gauge's parts are off by at most these shares. */
#define SCALE_ROUNDING (1.0F / 4096)
#define ERROR_ROUNDING (1.0F / 32)

/* Twice the worst relative error of a sum of products, or of a rotation. */
static float
rounding(int dim)
{
	return (float) (dim + 256) * FLT_EPSILON;
}

static double
dot(const float *a, const float *b, int dim)
{
	return vecx_kernels->dot(a, b, dim);
}

/*
 * Between unit vectors, 2 <c,r> = 1 - |c|^2 - |r|^2.  So any multiple of the
 * centroid can be taken off the lever, and we leave the shortest.
 */
static VecxProof
begin_on_sphere(const float *query, const float *centroid, int dim,
				float *lever)
{
	double product = dot(query, centroid, dim);
	double squared = dot(centroid, centroid, dim);
	float weight = (float) fmin(fmax(product / (squared + TINY), 0), 1);

	vecx_kernels->add_scaled(lever, centroid, -weight, dim);
	return (VecxProof){.base =
						   (float) (2 - 2 * product - weight * (1 - squared) -
									8 * rounding(dim) * (1 + squared)),
					   .weight = weight};
}

/*
 * Starts on the rows around a centroid.  The scorer must be prepared with the
 * lever, rotated as the residuals were.  For the cosine, the query and the rows
 * have length 1.
 */
VecxProof
vecx_proof_begin(VecxMetric metric, const float *query, const float *centroid,
				 int dim, float *lever)
{
	VecxProof proof = {0};
	double length;

	memcpy(lever, query, dim * sizeof(float));
	if (metric == VECX_METRIC_COSINE)
		proof = begin_on_sphere(query, centroid, dim, lever);
	else if (metric == VECX_METRIC_L2)
		vecx_kernels->subtract(query, centroid, dim, lever);
	length = sqrt(dot(lever, lever, dim));
	proof.lever_length = (float) length + TINY;

	if (metric == VECX_METRIC_L2)
	{
		proof.base = (float) (length * length * (1 - 2 * rounding(dim)));
		proof.weight = 1;
	}
	else if (metric == VECX_METRIC_IP)
		proof.base = (float) (-dot(query, centroid, dim) -
							  2 * rounding(dim) * proof.lever_length *
								  (sqrt(dot(centroid, centroid, dim)) + TINY));
	return proof;
}

/* As the kernel "estimate".  A row of which nothing is known gets -inf. */
float
vecx_proof_bounds(const VecxProof *proof, const VecxScorer *scorer,
				  const int32_t *sums, const float *factors, uint32_t mask,
				  float *lower)
{
	const float *gauges =
		factors + (size_t) VECX_FACTOR_GAUGE * VECX_BLOCK_ROWS;
	int dim = scorer->codec.dim;
	float slack = 4 * (rounding(dim) + SCALE_ROUNDING);
	float code_length = sqrtf((float) dim);
	float least_scale = 2 * TINY / code_length;
	float base = proof->base;
	float step = scorer->step / 2;
	float offset = (scorer->offset + scorer->worst_error +
					(1 + slack) * code_length * proof->lever_length) /
				   2;

	/* |r|^2 is the diameter's square, less that of the error in all dimensions. */
	float per_scale = proof->weight * (1 - 2 * slack) * (float) dim / 4;
	float per_error = proof->weight * (1 + slack) * (1 + ERROR_ROUNDING) *
					  (1 + ERROR_ROUNDING) * (float) dim / 4;
	float bounds[VECX_BLOCK_ROWS];
	float least = INFINITY;

	for (int row = 0; row < VECX_BLOCK_ROWS; row++)
	{
		float scale = -vecx_gauge_scale(gauges[row]);
		float error = vecx_gauge_error(gauges[row]);
		float bound = base + per_scale * scale * scale -
					  per_error * error * error -
					  scale * ((float) sums[row] * step + offset);

		bounds[row] =
			(scale > least_scale) & (bound < INFINITY) ? bound : -INFINITY;
	}
	for (int row = 0; row < VECX_BLOCK_ROWS; row++)
	{
		lower[row] = (mask >> row & 1) ? bounds[row] : INFINITY;
		least = lower[row] < least ? lower[row] : least;
	}
	return least;
}
