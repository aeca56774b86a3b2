/*
 * metric.c
 *	  The distances that an index can order by, as a table of operations.
 */
#include "quant/metric.h"

#include <math.h>

/*
 * Squares a distance but keeps its sign, because a query's bound on the
 * distance may be negative, and must then stay below every score.
 */
static double
l2_score(double distance)
{
	return distance * fabs(distance);
}

/* Between unit vectors, |q - x|^2 = 2 (1 - <q,x>). */
static double
cosine_score(double distance)
{
	return 2 * distance;
}

/* The operator <#> already negates the inner product. */
static double
ip_score(double distance)
{
	return distance;
}

const VecxMetric vecx_metrics[VECX_METRIC_IDS] = {
	[VECX_METRIC_L2] =
		{
			.id = VECX_METRIC_L2,
			.name = "l2",
			.space = VECX_SPACE_EUCLIDEAN,
			.distances = {0, INFINITY},
			.score = l2_score,
			.exact_terms = vecx_exact_terms_l2,
			.sq8_interval = vecx_sq8_interval_l2,
		},
	[VECX_METRIC_COSINE] =
		{
			.id = VECX_METRIC_COSINE,
			.name = "cosine",
			.space = VECX_SPACE_EUCLIDEAN,
			.on_sphere = true,
			.distances = {0, 2},
			.may_be_nan = true,
			.score = cosine_score,
			.exact_terms = vecx_exact_terms_cosine,
			.sq8_interval = vecx_sq8_interval_cosine,
		},
	[VECX_METRIC_IP] =
		{
			.id = VECX_METRIC_IP,
			.name = "ip",
			.space = VECX_SPACE_INNER_PRODUCT,
			.distances = {-INFINITY, INFINITY},
			.may_be_nan = true,
			.score = ip_score,
			.exact_terms = vecx_exact_terms_ip,
			.sq8_interval = vecx_sq8_interval_ip,
		},
};
