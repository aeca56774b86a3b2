/*
 * rewrite.h
 *	  Replacing some segments by others that hold the same rows.
 *
 * A rewrite is the one way in which segments come and go, be it to pack a tail
 * or to train all centroids afresh.  It is carried out as one step of the
 * directory (store/directory.h):
 *
 *	  ivf_rewrite_begin()
 *	  ivf_rewrite_take()	for each old segment
 *	  ivf_rewrite_put()		for each new list; or see key_ranges.h and train.h
 *	  ivf_rewrite_finish()
 *
 * Throughout, the caller holds the maintenance lock or is building the index,
 * and holds no buffer lock.  Searches and inserts go on meanwhile.  Memory is
 * left for the caller's memory context to free.  An error before the step
 * commits leaves the old segments in force, and VACUUM frees the new pages.
 */
#ifndef IVF_REWRITE_H
#define IVF_REWRITE_H

#include "index/sizing.h"
#include "store/tail.h"
#include "write/points.h"
#include "write/segment.h"

/* A segment that is being replaced. */
typedef struct IvfOldSegment
{
	IvfStreamRef run;
	IvfTailPlace rest; /* of its tail, which has yet to be dealt with */
} IvfOldSegment;

typedef struct IvfRewrite
{
	IvfIndex *index;
	IvfStep step;
	IvfSizing sizing;
	int nlist;				/* the reloption; 0 if automatic */
	struct IvfTasks *tasks; /* the workers of a build, or NULL */

	bool wants_origin; /* a new origin is yet to be chosen */
	bool routes_tails; /* see ivf_rewrite_take() */

	IvfOldSegment *old_segments;
	int nold;
	int max_old;
	IvfSegmentLocks locks; /* the locks of old_segments */

	/* Rows appended to old_segments or removed from their runs. */
	int64 changed;
} IvfRewrite;

/* rewrite.c */
extern void ivf_rewrite_adopt_meta(IvfRewrite *rewrite);
extern void ivf_rewrite_begin(IvfRewrite *rewrite, IvfIndex *index, bool bulk);
extern void ivf_rewrite_set_size(IvfRewrite *rewrite, int dim, double rows);
extern void ivf_rewrite_start_afresh(IvfRewrite *rewrite);
extern void ivf_rewrite_set_stretch(IvfRewrite *rewrite,
									const VecxStretch *stretch);
extern void ivf_rewrite_set_origins(IvfRewrite *rewrite, const float *origins,
									int count);
extern void ivf_rewrite_take(IvfRewrite *rewrite, const IvfSegment *segment,
							 IvfAddresses *addresses);
extern void ivf_rewrite_choose_origin(IvfRewrite *rewrite,
									  const uint64 *addresses, int count,
									  const float *fallback);
extern uint32 ivf_rewrite_new_lists(IvfRewrite *rewrite, int count);
extern void ivf_rewrite_add(IvfRewrite *rewrite, IvfSegment *segment,
							const int8 *sketch);
extern void ivf_rewrite_put(IvfRewrite *rewrite, const IvfSegmentPlan *plan,
							const uint64 *addresses, int count);

/* rewrite_finish.c */
extern bool ivf_rewrite_try_finish(IvfRewrite *rewrite, int64 most_rows);
extern void ivf_rewrite_finish(IvfRewrite *rewrite);

#endif /* IVF_REWRITE_H */
