/*
 * prune.h
 *	  Marking the entries of dead rows, without waiting for VACUUM.
 *
 * Generic WAL allows no unlogged hints, so every mark reaches the standbys,
 * whose queries may still see a row that is dead here.  Hence there are two
 * marks, one for each fate of a dead row (search/fate.h):
 *
 * - The entry of a row that is gone is invalidated, just as VACUUM does it.
 *	 Nobody sees it again, and a rewrite drops it.
 * - The entry of a row that is only dead is "killed".  That is a hint, like
 *	 LP_DEAD in a B-tree.  Searches skip the entry, unless their transaction
 *	 began during recovery.  To all else it is valid, and a rewrite forgets the
 *	 hint.
 *
 * Either way the row stays in the row store until VACUUM.
 */
#ifndef IVF_PRUNE_H
#define IVF_PRUNE_H

#include "index/index.h"
#include "store/directory.h"

/* What pruning has done to a segment. */
typedef struct IvfPruned
{
	int64 invalidated;
	bool needs_rewrite; /* that has left it due for IVF_CHORE_REWRITE */
} IvfPruned;

extern IvfPruned ivf_prune_rows(IvfIndex *index, Relation heap,
								IvfStreamRef run, const uint64 *addresses,
								Size count);
extern int64 ivf_prune_segment(IvfIndex *index, Relation heap,
							   const IvfSegment *segment);

#endif /* IVF_PRUNE_H */
