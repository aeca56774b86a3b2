/*
 * maintain.h
 *	  Keeping segments in shape: packing tails, splitting, sealing and merging.
 *
 * To pack a segment is to write a new run with the live rows of its run and
 * tail.  A segment is overfull if it has too many rows, and is then split, or
 * sealed if it cannot be.  It is thin if it has too few, and is then merged
 * with others.  index/sizing.h has the limits.
 *
 * There is no background process.  An insert does a bounded share of this work
 * (in_insert.c), and VACUUM or ivf_maintain() does the rest (upkeep.c), all
 * under the maintenance lock.
 */
#ifndef IVF_MAINTAIN_H
#define IVF_MAINTAIN_H

#include "index/recall_constants.h"
#include "write/rewrite.h"

/* How calibration goes about its work. */
typedef enum IvfCalibrationMode
{
	IVF_CALIBRATE_IN_INSERT, /* runs at most one batch of trials */
	IVF_CALIBRATE_IN_VACUUM, /* unlocks between trials, and may sleep */
	IVF_CALIBRATE_AT_ONCE	 /* runs all that are due, without a pause */
} IvfCalibrationMode;

/* Which thin segments ivf_maintain_segment() merges. */
typedef enum IvfMergeRule
{
	IVF_MERGE_NONE,
	IVF_MERGE_THINNED, /* those with dead entries */
	IVF_MERGE_THIN	   /* all */
} IvfMergeRule;

/* Limits on the rewrite of one segment. */
typedef struct IvfRewriteLimits
{
	int64 rows;	 /* neighbours take part only within this total */
	int64 moved; /* give up if more rows than this are inserted meanwhile */
	bool has_versions; /* so a list may be twice as large before it splits */
} IvfRewriteLimits;

#define IVF_NO_LIMITS \
	((IvfRewriteLimits){.rows = PG_INT64_MAX, .moved = PG_INT64_MAX})

/*
 * What came of an attempt to maintain a segment.  Zeros if it was left alone.
 */
typedef struct IvfOutcome
{
	bool rewritten;
	int64 rows;	   /* in the segments that were replaced */
	int64 changed; /* see IvfRewrite */
} IvfOutcome;

/* Limits on the pages that the trials of IVF_CALIBRATE_IN_INSERT read. */
typedef struct IvfTrialPages
{
	int64 begin; /* no trial begins after so many */
	int64 most;	 /* and one is given up after so many */
} IvfTrialPages;

/* maintain.c */
extern bool ivf_segment_is_overfull(const IvfIndex *index,
									const IvfSegment *segment, int64 rows);
extern bool ivf_segment_is_due(const IvfIndex *index,
							   const IvfSegment *segment,
							   const IvfRowCounts *counts);
extern bool ivf_segment_needs_rewrite(const IvfIndex *index,
									  const IvfSegment *segment,
									  const IvfRowCounts *counts);
extern IvfOutcome ivf_maintain_segment(IvfIndex *index, IvfSegment *segment,
									   IvfMergeRule merge,
									   IvfRewriteLimits limits);
extern IvfOutcome ivf_finish_within(IvfRewrite *rewrite, int64 rows,
									IvfRewriteLimits limits);
extern void ivf_reencode_segments(IvfRewrite *rewrite,
								  const IvfSegment *segments, int count);
extern void ivf_reencode_all(IvfIndex *index);
extern void ivf_train_and_reencode(IvfIndex *index);
extern void ivf_create_first_segments(IvfIndex *index, int dim);

/* split_merge.c */
extern bool ivf_split_list(IvfRewrite *rewrite, const IvfSegment *segment,
						   IvfAddresses *rows, int parts,
						   IvfRewriteLimits limits);
extern IvfOutcome ivf_merge_list(IvfIndex *index, const IvfSegment *segment,
								 int64 rows, IvfRewriteLimits limits,
								 bool *alone);

/* residuals.c */
extern uint64 ivf_count_residuals(const IvfSegmentList *segments);
extern int ivf_sample_residuals(IvfIndex *index,
								const IvfSegmentList *segments, int wanted,
								float *residuals);

/* stretch_train.c */
extern void ivf_stretch_train(IvfIndex *index);

/* codebook_train.c */
extern bool ivf_codebook_is_due(const IvfIndex *index);
extern bool ivf_codebook_train(IvfIndex *index, bool full_sample);

/* calibrate.c */
extern void ivf_renew_calibration(IvfIndex *index, int64 changed,
								  IvfCalibrationMode mode);
extern void ivf_calibrate_in_insert(IvfIndex *index, int64 changed,
									IvfTrialPages pages);
extern void ivf_calibrate_build(IvfIndex *index, struct IvfTasks *tasks);

/* upkeep.c */
extern int64 ivf_upkeep(IvfIndex *index, bool thorough,
						IvfCalibrationMode mode);

#endif /* IVF_MAINTAIN_H */
