/*
 * probe.h
 *	  What a search keeps of a segment that it may open.
 */
#ifndef IVF_PROBE_H
#define IVF_PROBE_H

#include "index/query.h"

/* Where the probe rule puts a list among those of a search. */
typedef struct IvfListPlace
{
	int rank; /* from 1; 0 for a segment that is not clustered */
	float key;
} IvfListPlace;

typedef struct IvfProbe
{
	/* From the segment's slot. */
	uint64 stamp;
	BlockNumber head;

	/* These four are zero without a query, or without a centroid. */
	IvfOffset offset; /* of the query from the centroid's sketch */
	float radius; /* the slot's radius; for the inner product, max_radius */
	float length; /* as in the slot */
	float norm;	  /* likewise */

	IvfListPlace place; /* set when it is opened by the probe rule */

	uint8 row_class; /* as in the slot */
	uint8 flags;	 /* likewise */
	uint8 origin;	 /* likewise, but 0 without a query or a centroid */
	uint8 inward;	 /* as in the slot, but 0 on the sphere */
	bool coarse;	 /* see ivf_sketch_is_coarse() */
	bool pruned;	 /* its summary rules out every row */
	bool opened;	 /* it has been scanned, or need not be */
	bool read_ahead; /* its pages have been asked for */
} IvfProbe;

/*
 * Makes a probe for a segment, not yet compared with any query.  It is filled
 * in place, as a search does this for every segment: copying a struct that was
 * just written field by field would stall the CPU.
 */
static inline void
ivf_probe_init(IvfProbe *probe, const IvfSlot *slot)
{
	memset(probe, 0, sizeof(IvfProbe));
	probe->stamp = slot->stamp;
	probe->head = slot->head;
	probe->row_class = slot->row_class;
	probe->flags = slot->flags;
}

/*
 * Compares a coded segment with a query, where product is from
 * ivf_query_product().  The probe is complete only after ivf_probe_finish();
 * until then its offset has the slot's noise in place of a deviation.
 */
static inline void
ivf_probe_measure(IvfProbe *probe, const IvfQuery *query, const IvfSlot *slot,
				  int32 product)
{
	probe->offset.score = ivf_query_score(query, slot, product);
	probe->offset.deviation = slot->noise;
	probe->radius = query->space == VECX_SPACE_INNER_PRODUCT ? slot->max_radius
															 : slot->radius;
	probe->length = slot->length;
	probe->norm = slot->norm;
	probe->origin = slot->origin;

	/* On the sphere, a row is no nearer to a query for being near c. */
	probe->inward = query->on_sphere ? 0 : slot->inward;
}

/*
 * Completes ivf_probe_measure().  This takes a square root, and is a function
 * of its own so that a tight loop over many probes can overlap their roots.
 */
static inline void
ivf_probe_finish(IvfProbe *probe, const IvfQuery *query)
{
	probe->offset.deviation =
		ivf_query_deviation(query, probe->origin, probe->offset.score,
							probe->offset.deviation, probe->norm);

	/*
	 * Rows' distances from a query with huge directions differ so little that
	 * the median radius would drown them.  On the sphere, the mean square is
	 * known exactly.
	 */
	if (query->on_sphere && query->shrinkage > 1)
		probe->radius = sqrtf(Max(1 - probe->length, 0));
}

/*
 * Returns the number of the origin of the coded segment that scores best.  Its
 * population is where the search will stay, as a rule, so the scale and the
 * size of the others should not sway it.
 */
static inline int
ivf_home_origin(const IvfQuery *query, const IvfProbe *probes, int count)
{
	const IvfProbe *best = NULL;

	if (query->index->snapshot.norigins == 1)
		return 0;
	for (const IvfProbe *probe = probes; probe < probes + count; probe++)
	{
		if (probe->row_class == IVF_CLASS_CODED &&
			(best == NULL || probe->offset.score < best->offset.score))
			best = probe;
	}
	return best != NULL ? best->origin : 0;
}

/* Returns the reference by which the segment's run is opened. */
static inline IvfStreamRef
ivf_probe_run(const IvfProbe *probe)
{
	return (IvfStreamRef){.stamp = probe->stamp, .head = probe->head};
}

#endif /* IVF_PROBE_H */
