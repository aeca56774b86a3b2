/*
 * metric.h
 *	  The distances that an index can order by, as a table of operations.
 *
 * The index never computes a row's distance itself: it calls the SQL operator.
 * It works with *points*, dense vectors of floats that stand for the indexed
 * values, and with *scores*, which are what centroids and codes estimate.  A
 * metric ties the two to its operator.
 *
 * To add a metric, give it a number, a row in vecx_metrics[], and a support
 * function in index/opclass.c.  No other code tests which metric it has.
 */
#ifndef VECX_METRIC_H
#define VECX_METRIC_H

#include <stdbool.h>

#include "quant/exact_bounds.h"
#include "quant/sq8.h"

/* Stored in indexes; never reuse a number. */
typedef enum VecxMetricId
{
	VECX_METRIC_L2 = 1,		/* <-> */
	VECX_METRIC_COSINE = 2, /* <=> */
	VECX_METRIC_IP = 3,		/* <#> */
	VECX_METRIC_IDS
} VecxMetricId;

/* What the score of a point x is, for a query q.  Less is nearer. */
typedef enum VecxSpace
{
	VECX_SPACE_EUCLIDEAN,	  /* |q - x|^2 */
	VECX_SPACE_INNER_PRODUCT, /* -<q,x> */
	VECX_SPACES
} VecxSpace;

typedef struct VecxMetric
{
	VecxMetricId id;
	const char *name; /* as ivf_info() shows it */
	VecxSpace space;

	/*
	 * If true, only a value's direction counts, so points are scaled to length
	 * 1, and the operator gives NaN for a zero vector.
	 */
	bool on_sphere;

	bool may_be_nan;		/* the operator can give NaN */
	VecxInterval distances; /* and these numbers */

	/* Turns a result of the operator into a score.  It keeps their order. */
	double (*score)(double distance);

	/*
	 * Prepares exact bounds for the rows around a centroid; see
	 * exact_bounds.h.  If NULL, an exact search re-ranks every row.
	 */
	VecxExactTerms (*exact_terms)(const float *query, const float *centroid,
								  int dim, float *direction);

	/* Bounds the operator's result from an SQ8 copy of the row; see sq8.h. */
	VecxInterval (*sq8_interval)(const void *copy, const float *query, int dim,
								 float *decoded);
} VecxMetric;

/* Indexed by VecxMetricId. */
extern const VecxMetric vecx_metrics[VECX_METRIC_IDS];

#endif /* VECX_METRIC_H */
