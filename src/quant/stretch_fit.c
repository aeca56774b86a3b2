/*
 * stretch_fit.c
 *	  Choosing a stretch from samples of queries and residuals.
 *
 * The words are those of stretch.h.  The aim is the least product of the means
 * of |A r|^2 and |A^-1 v|^2.  The directions are the leading eigenvectors of
 * the second moment of the offsets v.  Let V and R be the mean squares of v
 * and r along one of them, and V' and R' those of what lies along none.  The
 * product is then least if that direction has the factor
 *
 *	  ((V / R) / (V' / R'))^(1/4)
 *
 * which is 1 if the queries spread as the rows do.  The offsets depend on the
 * weights w, and the best weights on the directions, so the two are found in
 * turns.
 *
 * Each query and each residual is divided by its length, so that a few long
 * ones do not decide for all.
 */
#include "quant/stretch_fit.h"

#include <float.h>
#include <math.h>

#include "kernel/kernel.h"

/* How often directions and weights are found in turns. */
#define ROUNDS 3

/*
 * Power iteration converges slowly only among directions of similar size, and
 * any mixture of those serves as well.
 */
#define POWER_ITERATIONS 8

/* Offsets with less than this share of their squares left are all rounding. */
#define NEGLIGIBLE_SHARE 1e-9

/* Directions are left out while the error stays within this of the least. */
#define ERROR_TOLERANCE 1.1

/* Sums of squares of offsets or of residuals, for each direction i. */
typedef struct Moments
{
	double along[VECX_STRETCH_MAX_DIRECTIONS];
	double rest[VECX_STRETCH_MAX_DIRECTIONS]; /* along none of 0 .. i */
} Moments;

static void
allow_interrupt(const VecxStretchSample *sample)
{
	if (sample->poll != NULL)
		sample->poll();
}

static double
norm_of(const float *x, int dim)
{
	return vecx_kernels->dot(x, x, dim);
}

/* Returns 1 / sqrt(norm), or 0 for a vector that is too short to count. */
static float
inverse_length(double norm)
{
	return norm >= FLT_MIN ? (float) (1 / sqrt(norm)) : 0;
}

/*
 * Copies query i and its centroid, and returns the factor that their offset is
 * to be multiplied by, so that all queries count alike.
 */
static float
load_pair(const VecxStretchSample *sample, int i, float *query,
		  float *centroid)
{
	int dim = sample->dim;
	double norm;

	allow_interrupt(sample);
	memcpy(query, sample->queries + (size_t) i * dim, dim * sizeof(float));
	memcpy(centroid, sample->centroids + (size_t) i * dim,
		   dim * sizeof(float));
	norm = vecx_kernels->l2_squared(query, sample->pivot, dim);

	/* In Euclidean space, a query at the pivot still has an offset. */
	if (!sample->inner_product)
		norm =
			fmax(norm, vecx_kernels->l2_squared(centroid, sample->pivot, dim));
	return inverse_length(norm);
}

/* Copies residual i, divided by its length. */
static void
load_residual(const VecxStretchSample *sample, int i, float *residual)
{
	int dim = sample->dim;

	allow_interrupt(sample);
	memcpy(residual, sample->residuals + (size_t) i * dim,
		   dim * sizeof(float));
	vecx_kernels->scale(residual, inverse_length(norm_of(residual, dim)), dim);
}

/*
 * Measures the offset of query i as a search would, under a stretch or NULL.
 * The norm is scaled as load_pair() says.  query and centroid are scratch
 * space.
 */
static VecxRemainder
measure_pair(const VecxStretchSample *sample, const VecxStretch *stretch,
			 int i, float *query, float *centroid)
{
	double factor = load_pair(sample, i, query, centroid);
	VecxRemainder remainder;

	if (stretch != NULL)
	{
		vecx_stretch_query(stretch, sample->dim, query);
		vecx_stretch_centroid(stretch, sample->dim, sample->inner_product,
							  centroid);
	}
	remainder =
		vecx_remainder(query, sample->dim, sample->inner_product, centroid);
	remainder.norm *= factor * factor;
	return remainder;
}

static float *
offset_of(const VecxStretchSample *sample, int i)
{
	return sample->scratch + (size_t) i * sample->dim;
}

/*
 * Writes each query's offset to the scratch space, with the weights of the
 * previous round's stretch, or with none if that is NULL.  The vector after
 * the last offset is overwritten.
 */
static void
make_offsets(const VecxStretchSample *sample, const VecxStretch *previous)
{
	int dim = sample->dim;
	float *centroid = offset_of(sample, sample->nqueries);

	for (int i = 0; i < sample->nqueries; i++)
	{
		float *offset = offset_of(sample, i);
		float weight = 0;
		float factor;

		if (previous != NULL && sample->inner_product)
			weight = measure_pair(sample, previous, i, offset, centroid)
						 .bias_weight;
		else if (previous != NULL)
			weight = previous->weight;
		factor = load_pair(sample, i, offset, centroid);
		vecx_kernels->subtract(offset, sample->pivot, dim, offset);
		vecx_kernels->subtract(centroid, sample->pivot, dim, centroid);
		vecx_kernels->add_scaled(offset, centroid, -weight, dim);
		vecx_kernels->scale(offset, factor, dim);
	}
}

/*
 * Finds the leading eigenvector of the even offsets, by power iteration from
 * the longest of them.  Returns false if they are all negligible.
 */
static bool
find_direction(const VecxStretchSample *sample, float *direction)
{
	int dim = sample->dim;
	float *sum = offset_of(sample, sample->nqueries);
	double longest = NEGLIGIBLE_SHARE;
	int start = -1;

	for (int i = 0; i < sample->nqueries; i += 2)
	{
		double norm = norm_of(offset_of(sample, i), dim);

		if (norm > longest)
		{
			longest = norm;
			start = i;
		}
	}
	if (start < 0)
		return false;

	memcpy(direction, offset_of(sample, start), dim * sizeof(float));
	for (int pass = 0; pass < POWER_ITERATIONS; pass++)
	{
		allow_interrupt(sample);
		memset(sum, 0, dim * sizeof(float));
		for (int i = 0; i < sample->nqueries; i += 2)
		{
			const float *offset = offset_of(sample, i);

			vecx_kernels->add_scaled(
				sum, offset, vecx_kernels->dot(offset, direction, dim), dim);
		}
		vecx_kernels->scale(sum, inverse_length(norm_of(sum, dim)), dim);
		memcpy(direction, sum, dim * sizeof(float));
	}
	return true;
}

/*
 * Sets a stretch's count and directions, and gives the moments of the held-out
 * offsets.  Each direction is removed from the offsets when it is found.
 */
static void
find_directions(const VecxStretchSample *sample, VecxStretch *stretch,
				Moments *moments)
{
	int dim = sample->dim;

	*moments = (Moments){0};
	stretch->count = 0;

	/* The factors are relative to the rest, so one dimension must be left. */
	for (int k = 0; k < VECX_STRETCH_MAX_DIRECTIONS && k < dim - 1; k++)
	{
		float *direction = (float *) vecx_stretch_direction(stretch, dim, k);

		if (!find_direction(sample, direction))
			return;
		for (int i = 0; i < sample->nqueries; i++)
		{
			float *offset = offset_of(sample, i);
			float along = vecx_kernels->dot(offset, direction, dim);

			vecx_kernels->add_scaled(offset, direction, -along, dim);
			if (i % 2 == 0)
				continue;
			moments->along[k] += (double) along * along;
			moments->rest[k] += norm_of(offset, dim);
		}
		stretch->count++;
	}
}

/* Gives the moments of the residuals, for a stretch's directions. */
static void
measure_residuals(const VecxStretchSample *sample, const VecxStretch *stretch,
				  Moments *moments)
{
	int dim = sample->dim;
	float *residual = sample->scratch;

	*moments = (Moments){0};
	for (int i = 0; i < sample->nresiduals; i++)
	{
		double rest;

		load_residual(sample, i, residual);
		rest = norm_of(residual, dim);
		for (int k = 0; k < stretch->count; k++)
		{
			double along = vecx_kernels->dot(
				residual, vecx_stretch_direction(stretch, dim, k), dim);

			rest -= along * along;
			moments->along[k] += along * along;
			moments->rest[k] += fmax(rest, 0);
		}
	}
}

/*
 * Sets the best factors for the first count directions, and returns a number
 * that is proportional to the error with them.
 */
static double
set_factors(const Moments *offsets, const Moments *residuals, int count,
			float *factors)
{
	double shrunk = offsets->rest[count - 1];
	double stretched = residuals->rest[count - 1];

	memset(factors, 0, VECX_STRETCH_MAX_DIRECTIONS * sizeof(float));
	for (int k = 0; k < count; k++)
	{
		double ratio = offsets->along[k] * residuals->rest[count - 1] /
					   (residuals->along[k] * offsets->rest[count - 1]);

		/* fmax() also turns the NaN of 0 / 0 into 1. */
		double factor =
			fmin(fmax(sqrt(sqrt(ratio)), 1), VECX_STRETCH_MAX_FACTOR);

		factors[k] = (float) factor;
		shrunk += offsets->along[k] / (factor * factor);
		stretched += residuals->along[k] * factor * factor;
	}
	return sqrt(shrunk * stretched);
}

/* Cuts a stretch to the fewest directions that will do, and sets factors. */
static void
choose_factors(const Moments *offsets, const Moments *residuals,
			   VecxStretch *stretch)
{
	double least = INFINITY;
	int count;

	for (count = 1; count <= stretch->count; count++)
		least = fmin(least,
					 set_factors(offsets, residuals, count, stretch->factors));
	for (count = 1; set_factors(offsets, residuals, count, stretch->factors) >
					ERROR_TOLERANCE * least;)
		count++;
	stretch->count = count;
}

/* Returns the w that makes the shrunk offsets shortest, in Euclidean space. */
static float
fit_weight(const VecxStretchSample *sample, const VecxStretch *stretch)
{
	int dim = sample->dim;
	float *query = sample->scratch;
	float *centroid = query + dim;
	double products = 0;
	double norms = 0;

	for (int i = 0; i < sample->nqueries; i += 2)
	{
		double factor = load_pair(sample, i, query, centroid);

		vecx_stretch_query(stretch, dim, query);
		vecx_stretch_query(stretch, dim, centroid);
		products += factor * factor * vecx_kernels->dot(query, centroid, dim);
		norms += factor * factor * norm_of(centroid, dim);
	}
	return norms > 0 ? (float) fmin(fmax(products / norms, 0), 1) : 1;
}

/*
 * Returns VecxStretch.shrinkage.  It compares the shrunk offsets with what
 * multiplies an error in a point: q for the inner product, or else q - c.
 */
static float
measure_shrinkage(const VecxStretchSample *sample, const VecxStretch *stretch)
{
	float *x = sample->scratch;
	float *y = x + sample->dim;
	double before = 0;
	double after = 0;

	for (int i = 1; i < sample->nqueries; i += 2)
	{
		before += sample->inner_product
					  ? 1
					  : measure_pair(sample, NULL, i, x, y).norm;
		after += measure_pair(sample, stretch, i, x, y).norm;
	}
	return (float) fmin(sqrt(before / after), VECX_STRETCH_MAX_FACTOR);
}

/*
 * Fits a stretch, for which there is room for VECX_STRETCH_MAX_DIRECTIONS.
 * Returns false if the sample gives no direction.  Otherwise the stretch is
 * valid, but only vecx_stretch_error() tells whether it is of any use.
 */
bool
vecx_stretch_fit(const VecxStretchSample *sample, VecxStretch *stretch)
{
	memcpy(stretch->vectors, sample->pivot, sample->dim * sizeof(float));
	for (int round = 0; round < ROUNDS; round++)
	{
		Moments offsets;
		Moments residuals;

		make_offsets(sample, round > 0 ? stretch : NULL);
		find_directions(sample, stretch, &offsets);
		if (stretch->count == 0)
			return false;
		measure_residuals(sample, stretch, &residuals);
		choose_factors(&offsets, &residuals, stretch);
		stretch->weight =
			sample->inner_product ? 1 : fit_weight(sample, stretch);
	}
	stretch->shrinkage = measure_shrinkage(sample, stretch);
	return vecx_stretch_is_valid(
		stretch, vecx_stretch_size(stretch->count, sample->dim), sample->dim);
}

/*
 * Returns a number that is proportional to the error of estimates for the
 * held-out queries, under a stretch, or under none if that is NULL.  Only
 * results for the same sample can be compared.
 */
double
vecx_stretch_error(const VecxStretchSample *sample, const VecxStretch *stretch)
{
	int dim = sample->dim;
	float *x = sample->scratch;
	double shrunk = 0;
	double stretched = 0;

	for (int i = 1; i < sample->nqueries; i += 2)
		shrunk += measure_pair(sample, stretch, i, x, x + dim).norm;
	for (int i = 0; i < sample->nresiduals; i++)
	{
		load_residual(sample, i, x);
		if (stretch != NULL)
			vecx_stretch(stretch, dim, x);
		stretched += norm_of(x, dim);
	}
	return sqrt(shrunk * stretched);
}
