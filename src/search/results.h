/*
 * results.h
 *	  The re-ranked rows of a search, which wait to be given out.
 */
#ifndef IVF_RESULTS_H
#define IVF_RESULTS_H

#include "search/request.h"

/* A row that a search gives out. */
typedef struct IvfHit
{
	ItemPointerData address; /* in the row store */
	ItemPointerData heap;	 /* in the table */

	/* These are set only if the search has a query. */
	bool late;
	double distance;
	IvfPosition position;
} IvfHit;

typedef struct IvfResults IvfResults;

/* The outcome of ivf_results_take(). */
typedef enum IvfTakeOutcome
{
	IVF_TAKE_HIT,
	IVF_TAKE_AGAIN, /* the demand has changed, and must be met again */
	IVF_TAKE_END
} IvfTakeOutcome;

struct IvfDemand;

extern IvfResults *ivf_results_create(IvfIndex *index,
									  const IvfRequest *request);
extern void ivf_results_advance(IvfResults *results, double score);
extern IvfPosition ivf_results_frontier(const IvfResults *results);
extern void ivf_results_add(IvfResults *results, ItemPointerData address,
							ItemPointerData heap, double distance);
extern double ivf_results_add_record(IvfResults *results,
									 ItemPointerData address,
									 const IvfRecord *record);
extern void ivf_results_demand(IvfResults *results, struct IvfDemand *demand);
extern bool ivf_results_take_late(IvfResults *results, IvfHit *hit);
extern IvfTakeOutcome ivf_results_take(IvfResults *results, IvfPosition end,
									   IvfHit *hit);

#endif /* IVF_RESULTS_H */
