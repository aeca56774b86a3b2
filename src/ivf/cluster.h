/*
 * cluster.h
 *	  Sharing out the coded rows of one partition key among new lists.
 */
#ifndef IVF_CLUSTER_H
#define IVF_CLUSTER_H

#include "ivf/rewrite.h"
#include "ivf/sorter.h"

extern int ivf_cluster_capacity(const IvfRewrite *rewrite,
								double rows_per_list);
extern void ivf_cluster(IvfRewrite *rewrite, const IvfKey *key,
						const uint64 *addresses, int count, int k);
extern int ivf_train_sample(IvfIndex *index, const uint64 *addresses,
							int count, int k, Size memory, float *centroids);
extern IvfSorter *ivf_sort_by_centroid(IvfRewrite *rewrite, IvfSorter *rows,
									   const float *centroids, int k);

#endif /* IVF_CLUSTER_H */
