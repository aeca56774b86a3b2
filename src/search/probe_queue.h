/*
 * probe_queue.h
 *	  The order in which a search opens the segments that it has listed.
 *
 * The probe rule opens a segment either by its rank or through the guard; see
 * route/probe_rule.c.  So each segment is in two queues, and the next to be
 * opened is the first of whichever queue gives it the lower score.
 */
#ifndef IVF_PROBE_QUEUE_H
#define IVF_PROBE_QUEUE_H

#include "route/router.h"
#include "util/minheap.h"

/* The most segments that ivf_probe_queue_upcoming() can tell of. */
#define IVF_MAX_SEGMENTS_AHEAD 32

typedef enum IvfSegmentOrder
{
	IVF_SEGMENTS_AS_STORED,	  /* all score -infinity */
	IVF_SEGMENTS_BY_DISTANCE, /* a list scores as its centroid does */
	IVF_SEGMENTS_BY_RULE	  /* a list scores as the probe rule says */
} IvfSegmentOrder;

/* Segments by ascending key.  An item's value is the number of a probe. */
typedef struct IvfSegmentQueue
{
	float *keys;	   /* for each probe; infinite if it is not in groups */
	IvfMinHeap groups; /* a heap of groups of keys; see minheap.h */

	/* The first segments, taken early to prefetch their pages. */
	IvfMinHeapItem ahead[IVF_MAX_SEGMENTS_AHEAD];
	int nahead;
} IvfSegmentQueue;

typedef struct IvfProbeQueue
{
	/* The caller reads these. */
	IvfProbe *next; /* NULL if all have been opened */
	double next_score;
	BlockNumber after_next; /* head of the segment after next, at a guess */

	/* The rest is private to probe_queue.c. */
	IvfStore *store;
	IvfProbe *probes;
	int count;
	const IvfProbeRule *rule; /* NULL unless the order is by the rule */

	IvfSegmentQueue ranked;
	IvfSegmentQueue guarded; /* empty without a rule */
	int rank;				 /* of the first segment in ranked, from 1 */
	double ranked_score;	 /* and its score */

	/* For each probe, the lists left out of ranked just before it; or NULL. */
	int *left_out;
} IvfProbeQueue;

extern void ivf_probe_queue_begin(IvfProbeQueue *queue, IvfStore *store,
								  const IvfProbes *probes,
								  IvfSegmentOrder order, IvfProbeRule *rule);
extern void ivf_probe_queue_advance(IvfProbeQueue *queue);
extern IvfListPlace ivf_probe_queue_first_ranked(const IvfProbeQueue *queue);
extern void ivf_probe_queue_pass_guard(IvfProbeQueue *queue);
extern int ivf_probe_queue_upcoming(IvfProbeQueue *queue, double limit,
									IvfProbe **upcoming, int room);
extern void ivf_probe_queue_end(IvfProbeQueue *queue);

#endif /* IVF_PROBE_QUEUE_H */
