/*
 * test_stretch.c
 *	  Fitting a stretch, and the estimates of codes that are made under one.
 */
#include <math.h>

#include "kernel/rotate.h"
#include "quant/quantizer.h"
#include "quant/stretch_fit.h"
#include "unit.h"

#define DIM 128
#define QUERIES 64
#define ROWS 400

/* Large components of the queries, and small ones of the residuals. */
#define SHARED 3

typedef struct Data
{
	float pivot[DIM];
	float queries[QUERIES][DIM];
	float centroids[QUERIES][DIM];
	float residuals[ROWS][DIM];
	float scratch[QUERIES + 1][DIM];
} Data;

static Data data;

/*
 * Makes queries that are pull times their centroid, plus noise that is size
 * times as large in the first SHARED dimensions.  There the rows are flat.
 */
static VecxStretchSample
make_sample(bool inner_product, float size, float pull)
{
	unit_fill_normal(data.queries[0], (size_t) QUERIES * DIM);
	unit_fill_normal(data.centroids[0], (size_t) QUERIES * DIM);
	unit_fill_normal(data.residuals[0], (size_t) ROWS * DIM);
	unit_fill_normal(data.pivot, DIM);
	vecx_kernels->scale(data.pivot, inner_product ? 0 : 50, DIM);
	for (int i = 0; i < QUERIES; i++)
	{
		vecx_kernels->scale(data.centroids[i], 3, DIM);
		vecx_kernels->scale(data.queries[i], size, SHARED);
		vecx_kernels->add_scaled(data.queries[i], data.centroids[i], pull,
								 DIM);
		vecx_kernels->add_scaled(data.queries[i], data.pivot, 1, DIM);
		vecx_kernels->add_scaled(data.centroids[i], data.pivot, 1, DIM);
	}
	for (int i = 0; i < ROWS; i++)
		vecx_kernels->scale(data.residuals[i], 1 / size, SHARED);
	return (VecxStretchSample){.dim = DIM,
							   .inner_product = inner_product,
							   .pivot = data.pivot,
							   .nqueries = QUERIES,
							   .queries = data.queries[0],
							   .centroids = data.centroids[0],
							   .nresiduals = ROWS,
							   .residuals = data.residuals[0],
							   .scratch = data.scratch[0]};
}

static double
gain(const VecxStretchSample *sample, VecxStretch *stretch)
{
	if (!vecx_stretch_fit(sample, stretch))
		return 1;
	return vecx_stretch_error(sample, NULL) /
		   vecx_stretch_error(sample, stretch);
}

static double
true_score(bool inner_product, const float *query, const float *centroid,
		   const float *residual)
{
	double score = 0;

	for (int i = 0; i < DIM; i++)
	{
		double x = (double) centroid[i] + (residual != NULL ? residual[i] : 0);

		score +=
			inner_product ? -x * query[i] : (x - query[i]) * (x - query[i]);
	}
	return score;
}

/*
 * Encodes a row and scores it for query number i, by the formulas of
 * vecx_encode().  Returns the estimate's error, in its stated deviations.
 */
static double
estimate_error(const VecxStretch *stretch, const VecxRotation *rotation,
			   bool inner_product, int i, const float *row)
{
	VecxCodec codec = vecx_codec(&vecx_quantizer_binary, DIM);
	float query[DIM], center[DIM], residual[DIM], direction[DIM], copy[DIM];
	float factors[VECX_FACTORS];
	uint8_t code[DIM / 8];
	VecxRemainder remainder;
	double estimate;
	float correction;

	memcpy(query, data.queries[i], sizeof(query));
	memcpy(center, data.centroids[i], sizeof(center));
	memcpy(residual, row, sizeof(residual));
	vecx_stretch_query(stretch, DIM, query);
	vecx_stretch_centroid(stretch, DIM, inner_product, center);
	vecx_kernels->subtract(data.centroids[i], data.pivot, DIM, copy);
	correction =
		vecx_stretch_residual(stretch, DIM, inner_product, copy, residual);
	memcpy(copy, center, sizeof(copy));
	remainder = vecx_remainder(query, DIM, inner_product, copy);

	vecx_rotate(rotation, query);
	vecx_rotate(rotation, center);
	vecx_rotate(rotation, residual);
	vecx_encode(&codec, inner_product, residual, center, direction, code,
				factors);
	estimate =
		true_score(inner_product, data.queries[i], data.centroids[i], NULL) +
		remainder.bias_weight * (factors[VECX_FACTOR_BIAS] + correction) +
		vecx_unpack_scale(factors[VECX_FACTOR_SCALE_ERROR]) *
			vecx_kernels->dot(direction, query, DIM);
	return (estimate - true_score(inner_product, data.queries[i],
								  data.centroids[i], row)) /
		   (vecx_unpack_error(factors[VECX_FACTOR_SCALE_ERROR]) *
			sqrt(remainder.norm));
}

static void
test_fit(VecxStretch *stretch, bool inner_product, float pull)
{
	const char *name = inner_product ? "inner product" : "Euclidean";
	VecxStretchSample sample = make_sample(inner_product, 100, pull);
	void *memory = unit_alloc(vecx_rotation_size(DIM));
	const VecxRotation *rotation = vecx_rotation_init(memory, DIM, 1);
	double gained = gain(&sample, stretch);
	double sum = 0;
	double squares = 0;

	unit_ok(gained > 8, "%s, pull %g: the error falls %.1f times", name, pull,
			gained);
	unit_ok(stretch->count >= SHARED && stretch->count <= SHARED + 1,
			"with %d directions", stretch->count);
	if (!inner_product)
		unit_ok(fabsf(stretch->weight - pull) < 0.1F, "and a weight of %.2f",
				stretch->weight);

	for (int i = 0; i < 10 * ROWS; i++)
	{
		double error = estimate_error(stretch, rotation, inner_product,
									  i % QUERIES, data.residuals[i % ROWS]);

		sum += error / (10 * ROWS);
		squares += error * error / (10 * ROWS);
	}
	unit_ok(fabs(sum) < 0.1 && fabs(sqrt(squares) - 1) < 0.15,
			"estimates are off by %.2f, give or take %.2f stated deviations",
			sum, sqrt(squares));
	unit_free(memory);
}

static void
test_no_gain(VecxStretch *stretch, bool inner_product)
{
	VecxStretchSample sample = make_sample(inner_product, 1, 1);

	unit_ok(gain(&sample, stretch) < 1.1, "ordinary queries gain nothing");

	/* So few queries lie wholly along their own directions. */
	sample.nqueries = 8;
	unit_ok(gain(&sample, stretch) < 1.1, "nor do a few of them");

	sample = make_sample(inner_product, 100, 1);
	for (int i = 0; i < ROWS; i++)
		vecx_kernels->scale(data.residuals[i], 100 * 100, SHARED);
	unit_ok(gain(&sample, stretch) < 1.2,
			"nor do directions in which the rows differ as much");

	for (int i = 0; i < QUERIES; i++)
		memcpy(data.queries[i], data.pivot, sizeof(data.pivot));
	unit_ok(!vecx_stretch_fit(&sample, stretch),
			"queries at the pivot give no direction");
}

static void
test_validity(VecxStretch *stretch)
{
	VecxStretchSample sample = make_sample(false, 100, 1);
	float *fields[] = {&stretch->weight, &stretch->shrinkage, stretch->factors,
					   stretch->vectors + DIM};
	const float wrong[] = {NAN, INFINITY, -2, 1000};
	bool refused = true;
	size_t size;

	vecx_stretch_fit(&sample, stretch);
	size = vecx_stretch_size(stretch->count, DIM);
	for (int i = 0; i < lengthof(fields); i++)
	{
		float right = *fields[i];

		for (int j = 0; j < lengthof(wrong); j++)
		{
			*fields[i] = wrong[j];
			refused &= !vecx_stretch_is_valid(stretch, size, DIM);
		}
		*fields[i] = right;
	}
	unit_ok(vecx_stretch_is_valid(stretch, size, DIM), "a fit is valid");
	unit_ok(refused, "a number out of range is not");
	unit_ok(!vecx_stretch_is_valid(stretch, size - 1, DIM) &&
				!vecx_stretch_is_valid(stretch, 0, DIM),
			"nor is another size");
}

/* Stored codes must not depend on the processor. */
static void
test_levels(VecxStretch *stretch)
{
	VecxStretchSample sample = make_sample(false, 100, 0.5F);
	const VecxKernels *level;
	float first[DIM + 1];
	float other[DIM + 1];

	vecx_stretch_fit(&sample, stretch);
	for (int i = 0; (level = vecx_kernels_available(i)) != NULL; i++)
	{
		float *x = i == 0 ? first : other;

		vecx_kernels_use(level);
		memcpy(x, data.residuals[0], DIM * sizeof(float));
		x[DIM] =
			vecx_stretch_residual(stretch, DIM, false, data.centroids[0], x);
		unit_ok(unit_same_bits(first, x, DIM + 1), "%s gives the same bits",
				level->name);
	}
}

int
main(void)
{
	VecxStretch *stretch =
		unit_alloc(vecx_stretch_size(VECX_STRETCH_MAX_DIRECTIONS, DIM));

	test_fit(stretch, false, 1);
	test_fit(stretch, false, 0.2F);
	test_fit(stretch, true, 1);
	test_fit(stretch, true, -2);
	test_no_gain(stretch, false);
	test_no_gain(stretch, true);
	test_validity(stretch);
	test_levels(stretch);
	unit_free(stretch);
	return unit_done();
}
