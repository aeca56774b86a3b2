/*
 * metric.h
 *	  The SQL operators, for code that bounds their results.
 */
#ifndef VECX_METRIC_H
#define VECX_METRIC_H

typedef enum VecxMetric
{
	VECX_METRIC_L2,		/* <-> */
	VECX_METRIC_COSINE, /* <=> */
	VECX_METRIC_IP		/* <#> */
} VecxMetric;

#endif /* VECX_METRIC_H */
