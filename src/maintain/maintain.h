/*
 * maintain.h
 *	  Keeping segments in shape: packing tails, splitting, sealing and merging.
 *
 * To pack a segment is to write a new run with the live rows of its run and
 * tail.  A segment is overfull if it has too many rows, and is then split, or
 * sealed if it cannot be.  It is thin if it has too few, and is then merged
 * with others.  index/sizing.h has the limits.
 *
 * There is no background process.  Inserts and VACUUM do this work, under the
 * maintenance lock.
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

/* maintain.c */
extern bool ivf_segment_is_due(const IvfIndex *index,
							   const IvfSegment *segment,
							   const IvfRowCounts *counts);
extern int64 ivf_maintain_segment(IvfIndex *index, IvfSegment *segment,
								  bool may_merge);
extern void ivf_reencode_segments(IvfRewrite *rewrite,
								  const IvfSegment *segments, int count);
extern void ivf_reencode_all(IvfIndex *index);
extern void ivf_train_and_reencode(IvfIndex *index);
extern void ivf_create_first_segments(IvfIndex *index, int dim);

/* split_merge.c */
extern bool ivf_split_list(IvfRewrite *rewrite, const IvfSegment *segment,
						   IvfAddresses *rows, int parts);
extern bool ivf_merge_list(IvfIndex *index, const IvfSegment *segment,
						   int64 rows, bool *alone, int64 *changed);

/* residuals.c */
extern uint64 ivf_count_residuals(const IvfSegmentList *segments);
extern int ivf_sample_residuals(IvfIndex *index,
								const IvfSegmentList *segments, int wanted,
								float *residuals);

/* stretch_train.c */
extern void ivf_stretch_train(IvfIndex *index);

/* codebook_train.c */
extern bool ivf_codebook_train(IvfIndex *index, bool full_sample);

/* calibrate.c */
extern void ivf_renew_calibration(IvfIndex *index, int64 changed,
								  IvfCalibrationMode mode);
extern void ivf_calibrate_build(IvfIndex *index, struct IvfTasks *tasks);

#endif /* IVF_MAINTAIN_H */
