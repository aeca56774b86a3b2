/*
 * in_insert.h
 *	  The share of maintenance that an insert does.
 */
#ifndef IVF_IN_INSERT_H
#define IVF_IN_INSERT_H

#include "write/segment.h"

/* What maintenance needs to know of the insert that has just appended. */
typedef struct IvfInsertion
{
	Relation heap;
	ItemPointerData tid; /* of the new row */
	int64 rows;			 /* that the statement has inserted, with this one */
	bool is_update;		 /* the row is a new version of another */
	bool is_repeat;		 /* and an older entry has the same vector */

	IvfSegment segment;	 /* that took the row */
	IvfRowCounts counts; /* from ivf_segment_append() */
} IvfInsertion;

extern void ivf_maintain_in_insert(IvfIndex *index, IvfInsertion *insertion);

#endif /* IVF_IN_INSERT_H */
