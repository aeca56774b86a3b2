/*
 * populations.h
 *	  Finding the distant populations among a sample of an index's segments.
 *
 * A "population" is a set of segments that lie close together, beside their
 * distance from all the others.  Most indexes have just one.
 */
#ifndef IVF_POPULATIONS_H
#define IVF_POPULATIONS_H

#include "store/directory.h"

/* A population has at least this many segments. */
#define IVF_MIN_POPULATION_SEGMENTS 2

/* A coded segment, as a ball of rows. */
typedef struct IvfSite
{
	IvfSlot slot; /* its rows and radius are positive */
	float *centroid;
} IvfSite;

/* A sample of an index's coded segments. */
typedef struct IvfSites
{
	IvfSite *sites;
	int count;
	int dim;		 /* of their centroids */
	double min_rows; /* that a population must have in the sample */
} IvfSites;

/* Returns the squared distance of a slot's typical row from its centroid. */
static inline double
ivf_slot_square(const IvfSlot *slot)
{
	return (double) slot->radius * slot->radius;
}

extern int ivf_find_populations(IvfSites *sample, float *centers);

#endif /* IVF_POPULATIONS_H */
