/*
 * notes.c
 *	  What the planner hooks remember about one query level.
 *
 * An extension has no place of its own in a PlannerInfo, so ours is the
 * fdw_private of an upper relation that has no paths.  No range table entry
 * has the number 0, so the server never asks for this one.
 */
#include "postgres.h"

#include "optimizer/pathnode.h"

#include "plan/notes.h"

#define NOTES_KIND UPPERREL_PARTIAL_DISTINCT
#define NOTES_RELID 0

/*
 * Returns a query's notes.  Returns NULL if no table of it, or of a subquery,
 * has an ivf index; the hooks then have nothing to do.
 */
IvfNotes *
ivf_find_notes(const PlannerInfo *root)
{
	ListCell *lc;

	foreach(lc, root->upper_rels[NOTES_KIND])
	{
		RelOptInfo *rel = lfirst_node(RelOptInfo, lc);

		if (bms_is_member(NOTES_RELID, rel->relids))
			return rel->fdw_private;
	}
	return NULL;
}

/*
 * Returns a query's notes, having made sure that it and its parents have some.
 */
IvfNotes *
ivf_make_notes(PlannerInfo *root)
{
	MemoryContext old = MemoryContextSwitchTo(root->planner_cxt);

	for (PlannerInfo *level = root;
		 level != NULL && ivf_find_notes(level) == NULL;
		 level = level->parent_root)
		fetch_upper_rel(level, NOTES_KIND, bms_make_singleton(NOTES_RELID))
			->fdw_private = palloc0(sizeof(IvfNotes));
	MemoryContextSwitchTo(old);
	return ivf_find_notes(root);
}
