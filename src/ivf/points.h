/*
 * points.h
 *	  The vectors of coded rows in memory, and arithmetic on sets of them.
 *
 * Whoever reads rows here holds the maintenance lock.
 */
#ifndef IVF_POINTS_H
#define IVF_POINTS_H

#include "ivf/record.h"

/* Packed row addresses.  It starts out as zeros. */
typedef struct IvfAddresses
{
	uint64 *items;
	int count;
	int capacity;
} IvfAddresses;

extern void ivf_addresses_add(IvfAddresses *addresses, uint64 address);
extern void ivf_addresses_sort(uint64 *addresses, int count);
extern int ivf_sample_position(int number, int samples, int count);

extern void ivf_points_load(IvfIndex *index, const uint64 *addresses,
							int count, float *points);
extern int ivf_points_train(const float *points, int count, int dim, int k,
							uint64 seed, float *centroids, int32 *labels);
extern void ivf_points_refine(const float *points, int count, int dim, int k,
							  float *centroids, int32 *labels);
extern void ivf_points_center(const float *points, int count, int dim,
							  float *center);
extern void ivf_points_norms(const float *points, int count, int dim,
							 float *norms);
extern float ivf_quantile(const float *values, int count, double share);
extern void ivf_sort_floats(float *values, int count);
extern void ivf_group_by_label(const int32 *labels, int count, int k,
							   int32 *starts, int32 *order);

#endif /* IVF_POINTS_H */
