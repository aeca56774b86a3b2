/*
 * segment_scan.h
 *	  Turning the rows of one segment into candidates.
 */
#ifndef IVF_SEGMENT_SCAN_H
#define IVF_SEGMENT_SCAN_H

#include "search/bounds.h"
#include "search/candidates.h"
#include "search/request.h"

/* What is the same for every segment that one search scans. */
typedef struct IvfSegmentScanner
{
	IvfIndex *index;
	IvfFilter *filter;
	IvfBounds *bounds; /* if NULL, every row must be re-ranked */
	IvfCandidates *candidates;
	IvfCounters *counters;
	bool skips_killed; /* as in IvfRequest */
} IvfSegmentScanner;

typedef enum IvfScanOutcome
{
	/*
	 * A step has replaced the segment, and its pages have been reused.  Some
	 * of its rows may have been added before that was noticed.
	 */
	IVF_SCAN_STALE,

	/* Its rows were scanned, and it counts as one list towards nprobe. */
	IVF_SCAN_LIST,

	/*
	 * It is done, but does not count: it is sealed or has no codes, or its
	 * columns' minima and maxima ruled out every row.
	 */
	IVF_SCAN_UNCOUNTED
} IvfScanOutcome;

/* A segment's entries, whether they match the filter or not. */
typedef struct IvfEntryCounts
{
	int64 total;
	int64 lost; /* invalid, or found to be killed */
} IvfEntryCounts;

extern IvfScanOutcome ivf_scan_segment(const IvfSegmentScanner *scanner,
									   const IvfProbe *probe,
									   BlockNumber following,
									   IvfEntryCounts *entries);
extern bool ivf_scan_deferred(const IvfSegmentScanner *scanner,
							  const IvfDeferral *deferral);

#endif /* IVF_SEGMENT_SCAN_H */
