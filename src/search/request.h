/*
 * request.h
 *	  What a search is asked for, and how it goes about that.
 */
#ifndef IVF_REQUEST_H
#define IVF_REQUEST_H

#include <math.h>

#include "access/xact.h"

#include "filter/filter.h"
#include "route/router.h"
#include "search/heap_fetch.h"
#include "search/position.h"
#include "search/suspects.h"

/*
 * What ivf_last_scan() and EXPLAIN report.  A search only ever adds to these.
 * Its caller may judge by them when to give up; see search/budget.h.
 */
typedef struct IvfCounters
{
	int64 lists_probed;
	int64 codes_scanned;
	int64 rows_filtered;
	int64 rows_reranked;
	int64 rows_late;
	int64 pages_read; /* filled in by the caller, from its IvfStore */
	int64 rows_confirmed;
	int64 pages_prefetched; /* likewise */
} IvfCounters;

/* Start from ivf_request(), and then set what differs. */
typedef struct IvfRequest
{
	IvfSelection selection; /* which segments to consider */
	IvfFilter *filter;		/* which of their rows match */
	IvfCounters *counters;

	/* Killed entries count as absent; see search/prune.h. */
	bool skips_killed;

	/* Is told of rows that may be dead, or is NULL. */
	IvfSuspects *suspects;

	/* The query, or NULL to get the matching rows in any order. */
	const IvfVector *vector;

	/* Without a query: how much of each row ivf_search_record() will have. */
	IvfRecordPart part;

	/* With a query: */
	FmgrInfo *distance; /* the function of the index's operator */
	IvfOptions options;
	double bound;	/* no row at a greater distance is wanted; or NaN */
	bool drops_nan; /* rows whose distance is NaN are not wanted */
	bool nan_first; /* such rows come first instead of last */

	/* What the query does beyond this search. */
	bool discards;	   /* it may reject rows that the search gives */
	double other_rows; /* about so many rows of other indexes compete */

	/*
	 * Tells the rows that the search must treat as absent, or is NULL.  To
	 * drop them afterwards is not the same, as they would sway the self-check.
	 */
	bool (*holds_out)(ItemPointerData address, const void *arg);
	const void *holds_out_arg;

	/* For store = int8.  If NULL, lossy copies are treated as true vectors. */
	IvfHeapFetch *heap_fetch;
} IvfRequest;

/* A search has one mode, which ivf_iterator_begin() chooses for good. */
typedef enum IvfSearchMode
{
	/* There is no query.  Segments are read one by one, in stored order. */
	IVF_MODE_UNORDERED,

	/*
	 * The probe rule decides which lists are opened, and the estimates from
	 * codes which rows are re-ranked.  The options nprobe and oversample each
	 * replace one of those decisions by a fixed number.
	 */
	IVF_MODE_APPROXIMATE,

	/*
	 * Approximate too, for calibration, which gives the probe rule's
	 * threshold.  Each segment is finished and forgotten before the next is
	 * opened, so that the caller knows where a row came from and memory stays
	 * small.
	 */
	IVF_MODE_CALIBRATING,

	/* Exact.  Every list is opened, and exact bounds rule out some rows. */
	IVF_MODE_EXACT_BY_BOUNDS,

	/* Exact.  Every matching row is re-ranked. */
	IVF_MODE_EXHAUSTIVE
} IvfSearchMode;

/* The probe rule's thresholds for a trial of calibration. */
typedef struct IvfTrialThresholds
{
	double generous; /* at which next to nothing is missed; may be infinite */
	double usual;	 /* about what a search has; at most generous */
} IvfTrialThresholds;

/* Returns a request for all the rows of some classes, in any order. */
static inline IvfRequest
ivf_request(IvfIndex *index, uint32 classes, IvfCounters *counters)
{
	return (IvfRequest){.selection = {.classes = classes},
						.filter = ivf_filter_create(index),
						.counters = counters,
						.skips_killed = !TransactionStartedDuringRecovery(),
						.part = IVF_RECORD_TID,
						.bound = NAN};
}

#endif /* IVF_REQUEST_H */
