/*
 * iterator.h
 *	  Handing out the rows that are worth re-ranking.
 *
 * The iterator is the part of a search that works with centroids and codes.
 * It computes no true distance.  Its caller re-ranks the rows that it hands
 * out, and says in an IvfDemand what a further row would have to beat.  Both
 * index scans and calibration are such callers.
 */
#ifndef IVF_ITERATOR_H
#define IVF_ITERATOR_H

#include "search/candidates.h"
#include "search/request.h"

/* What the caller needs, and what it has. */
typedef struct IvfDemand
{
	/* A row matters if its score is below this.  Infinite if any row does. */
	double limit;

	/* Rows below this score will probably matter soon.  At least limit. */
	double horizon;

	/*
	 * The caller will never want a row at or beyond this score.  It may end
	 * the iterator's steps sooner, but must not change their sequence.
	 */
	double end;

	/* Numbers of re-ranked rows: */
	int64 matches;	 /* that were not dropped for their distance */
	int64 returned;	 /* that have been given out */
	int64 waiting;	 /* that are in line to be given out */
	int64 estimated; /* that came in a batch marked as estimated */
} IvfDemand;

/* Returns the demand of a caller that wants all the rows below a score. */
static inline IvfDemand
ivf_demand_below(double score)
{
	return (IvfDemand){.limit = score, .horizon = score, .end = INFINITY};
}

typedef struct IvfIterator IvfIterator;

extern IvfIterator *ivf_iterator_begin(IvfIndex *index,
									   const IvfRequest *request);
extern bool ivf_iterator_next(IvfIterator *iterator, const IvfDemand *demand,
							  IvfBatch *batch);
extern double ivf_iterator_reached(const IvfIterator *iterator);
extern void ivf_iterator_note_distance(IvfIterator *iterator,
									   const IvfBatch *batch, double distance);
extern void ivf_iterator_note_match(IvfIterator *iterator);

/* For calibration. */
extern IvfIterator *
ivf_iterator_begin_calibrating(IvfIndex *index, const IvfRequest *request,
							   const IvfTrialThresholds *thresholds);
extern IvfProbe ivf_iterator_source(const IvfIterator *iterator);
extern const IvfProbeRule *ivf_iterator_rule(const IvfIterator *iterator);
extern double ivf_iterator_far_threshold(const IvfIterator *iterator);

#endif /* IVF_ITERATOR_H */
