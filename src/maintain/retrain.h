/*
 * retrain.h
 *	  Replacing all the centroids of an index that is in use.
 *
 * A "retraining" is one rewrite (write/rewrite.h) that replaces all coded
 * segments.  Searches and inserts go on meanwhile, and an error or a cancel
 * leaves either the old centroids or the new.  The stored rows stay where they
 * are.
 *
 * The caller holds the maintenance lock throughout, and no buffer lock, and
 * calibrates the index afterwards.  Memory is left for its context to free.
 */
#ifndef IVF_RETRAIN_H
#define IVF_RETRAIN_H

#include "write/key_ranges.h"

typedef struct IvfRetraining
{
	IvfRewrite rewrite;
	IvfSorter *rows;	  /* those of the old segments */
	double count;		  /* of rows */
	IvfAddresses samples; /* a few rows of each old segment */
} IvfRetraining;

extern void ivf_retraining_begin(IvfRetraining *self, IvfIndex *index);
extern void ivf_retraining_cluster(IvfRetraining *self);
extern void ivf_retraining_finish(IvfRetraining *self);

#endif /* IVF_RETRAIN_H */
