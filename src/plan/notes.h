/*
 * notes.h
 *	  What the planner hooks remember about one query level.
 */
#ifndef IVF_NOTES_H
#define IVF_NOTES_H

#include "nodes/pathnodes.h"
#include "utils/hsearch.h"

typedef struct IvfNotes
{
	/*
	 * IndexOptInfos that were costed under enable_indexscan = off.  That is
	 * how pg_hint_plan forbids index scans of one table.
	 */
	List *forbidden;

	HTAB *joins; /* for stream_join.c; NULL until it has one */
} IvfNotes;

extern IvfNotes *ivf_find_notes(const PlannerInfo *root);
extern IvfNotes *ivf_make_notes(PlannerInfo *root);

#endif /* IVF_NOTES_H */
