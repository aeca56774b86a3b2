/*
 * paths.c
 *	  Exact index paths that the server's planner does not find.
 *
 * No version of the server can use bounds on the distance, NOT IN, casts of a
 * column or other collations.  Before 18 it also keeps OR from an ordered
 * scan, before 17 IN lists, and before 16 booleans.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"

#include "plan/notes.h"
#include "plan/stream.h"

/*
 * Another plan computes a distance only for the rows that pass its cheaper
 * tests, though the server charges it for all.  If fewer than this share do, a
 * search for a ball cannot win.
 */
#define RARE_SELECTIVITY 0.1

static set_rel_pathlist_hook_type next_hook;

/*
 * Can an index-only scan give every column of its table that is in a list of
 * expressions or in a list of RestrictInfos?
 */
bool
ivf_index_covers(IndexOptInfo *index, List *expressions, List *restrictions)
{
	RelOptInfo *rel = index->rel;
	Bitmapset *missing = NULL;
	ListCell *lc;

	if (!enable_indexonlyscan)
		return false;
	pull_varattnos((Node *) expressions, rel->relid, &missing);
	foreach(lc, restrictions)
		pull_varattnos((Node *) lfirst_node(RestrictInfo, lc)->clause,
					   rel->relid, &missing);
	for (int i = 0; i < index->ncolumns; i++)
	{
		if (index->indexkeys[i] != 0 && index->canreturn[i])
			missing = bms_del_member(missing,
									 index->indexkeys[i] -
										 FirstLowInvalidHeapAttributeNumber);
	}
	return bms_is_empty(missing);
}

/* Adds a path for the clauses, in the order of another unless that is NULL. */
static void
add_index_path(PlannerInfo *root, IndexOptInfo *index, List *clauses,
			   const IndexPath *ordered)
{
	RelOptInfo *rel = index->rel;
	bool covers =
		ivf_index_covers(index, rel->reltarget->exprs, index->indrestrictinfo);

	add_path(rel,
			 (Path *) create_index_path(
				 root, index, clauses,
				 ordered != NULL ? ordered->indexorderbys : NIL,
				 ordered != NULL ? ordered->indexorderbycols : NIL,
				 ordered != NULL ? ordered->path.pathkeys : NIL,
				 ForwardScanDirection, covers, rel->lateral_relids, 1, false));
}

/* Returns the server's ordered path for the index, or NULL. */
static const IndexPath *
find_ordered_path(const IndexOptInfo *index)
{
	ListCell *lc;

	foreach(lc, index->rel->pathlist)
	{
		const IndexPath *path = lfirst(lc);

		if (IsA(path, IndexPath) && path->indexinfo == index &&
			path->indexorderbys != NIL && path->path.param_info == NULL)
			return path;
	}
	return NULL;
}

/* Returns the selectivity of the restrictions that no index clause is for. */
static Selectivity
selectivity_outside(PlannerInfo *root, const IndexOptInfo *index,
					List *clauses)
{
	List *others = list_copy(index->indrestrictinfo);
	ListCell *lc;

	foreach(lc, clauses)
		others = list_delete_ptr(others, lfirst_node(IndexClause, lc)->rinfo);
	return clauselist_selectivity(root, others, (int) index->rel->relid,
								  JOIN_INNER, NULL);
}

/* Adds paths for one ivf index, where the server's own may not be as good. */
static void
add_index_paths(PlannerInfo *root, IndexOptInfo *index)
{
	const IndexPath *ordered = find_ordered_path(index);
	IvfClauseMatch match = {.restrictions = index->indrestrictinfo};
	List *clauses;

	if (match.restrictions == NIL)
		return;

	/*
	 * The size of a ball is a guess.  A sorted query with a LIMIT often has a
	 * wide one, whose path would only displace the top-k's best fallback.
	 */
	match.bounds =
		root->parse->limitCount == NULL || root->parse->sortClause == NIL;
	clauses = ivf_match_clauses(root, index, &match);
	if (match.bounds && match.server_misses &&
		selectivity_outside(root, index, clauses) < RARE_SELECTIVITY)
	{
		match = (IvfClauseMatch){.restrictions = index->indrestrictinfo};
		clauses = ivf_match_clauses(root, index, &match);
	}

	/*
	 * If the index can give the query's order, the server makes no other path.
	 */
	if (clauses != NIL && (match.server_misses || root->query_pathkeys != NIL))
		add_index_path(root, index, clauses, NULL);

	/* add_path() never frees an IndexPath. */
	if (ordered == NULL)
		return;
	match.bounds = true;
	match.center = get_rightop(linitial(ordered->indexorderbys));
	clauses = ivf_match_clauses(root, index, &match);
	if (match.server_misses)
		add_index_path(root, index, clauses, ordered);
}

/* WHERE CURRENT OF works only with the TID scan that the server has made. */
static bool
has_current_of(const RelOptInfo *rel)
{
	ListCell *lc;

	foreach(lc, rel->baserestrictinfo)
	{
		if (IsA(lfirst_node(RestrictInfo, lc)->clause, CurrentOfExpr))
			return true;
	}
	return false;
}

/* The set_rel_pathlist_hook. */
static void
add_paths(PlannerInfo *root, RelOptInfo *rel, Index number,
		  RangeTblEntry *table)
{
	ListCell *lc;

	/* Other hooks go last, so that they see every path. */
	if (table->rtekind == RTE_RELATION && !table->inh &&
		table->tablesample == NULL && !IS_DUMMY_REL(rel) &&
		!has_current_of(rel))
	{
		foreach(lc, rel->indexlist)
		{
			IndexOptInfo *index = lfirst_node(IndexOptInfo, lc);

			if (!ivf_is_usable_index(index))
				continue;
			add_index_paths(root, index);
			ivf_make_notes(root);
		}
	}
	if (next_hook != NULL)
		next_hook(root, rel, number, table);
}

/* Installs the planner hooks, once, from _PG_init(). */
void
ivf_planner_init(void)
{
	next_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = add_paths;
	ivf_stream_join_init();
	ivf_top_k_init();
}
