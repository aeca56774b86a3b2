/*
 * top_k.c
 *	  Which queries may get an approximate scan: those that want only their
 *	  first rows.
 */
#include "postgres.h"

#include "optimizer/clauses.h"
#include "utils/fmgroids.h"

#include "plan/plan.h"

/* min() is planned as ORDER BY with LIMIT 1, but asks for an exact answer. */
static bool
is_min_max_subplan(PlannerInfo *root)
{
	List *targets = root->parse->targetList;
	const char *name;

	if (root->parent_root == NULL || !root->parent_root->parse->hasAggs ||
		list_length(targets) != 1)
		return false;
	name = linitial_node(TargetEntry, targets)->resname;
	return name != NULL && strcmp(name, "agg_target") == 0;
}

static bool
has_limit(const Query *query)
{
	const Node *count = query->limitCount;

	return count != NULL &&
		   !(IsA(count, Const) && ((const Const *) count)->constisnull);
}

/*
 * The planner also expects to read only a part of a subquery in IN or EXISTS,
 * but those ask for an exact answer.  Unlike one in FROM, they are planned
 * before their parent has any relations.
 */
static bool
is_cut_short(const PlannerInfo *root)
{
	if (root->tuple_fraction <= 0)
		return false;
	while (root->parent_root != NULL && !has_limit(root->parse))
	{
		root = root->parent_root;
		if (root->simple_rel_array == NULL)
			return false;
	}
	return true;
}

/* Does a window function need rows from far beyond the one that it is for? */
static bool
looks_ahead(const WindowFunc *function, const WindowClause *window)
{
	switch (function->winfnoid)
	{
		case F_ROW_NUMBER:
		case F_RANK_:
		case F_DENSE_RANK_:
			return false;
		case F_NTILE:
		case F_PERCENT_RANK_:
		case F_CUME_DIST_:
			return true;
		default:
			return (window->frameOptions &
					FRAMEOPTION_END_UNBOUNDED_FOLLOWING) != 0 ||
				   (window->orderClause == NIL &&
					(window->frameOptions & FRAMEOPTION_ROWS) == 0);
	}
}

/* Is some window computed over all rows, whatever the LIMIT? */
static bool
windows_need_all_rows(PlannerInfo *root)
{
	Query *query = root->parse;
	WindowFuncLists *lists = find_window_functions(
		(Node *) root->processed_tlist, list_length(query->windowClause));
	List *order = query->sortClause;
	ListCell *cell;

	foreach(cell, query->windowClause)
	{
		WindowClause *window = lfirst_node(WindowClause, cell);
		ListCell *function;

		order = order != NIL ? order : window->orderClause;
		foreach(function, lists->windowFuncs[window->winref])
		{
			if (window->partitionClause != NIL ||
				(window->orderClause != NIL &&
				 !equal(linitial(window->orderClause), linitial(order))) ||
				looks_ahead(lfirst_node(WindowFunc, function), window))
				return true;
		}
	}
	return false;
}

static bool
is_same_class(const EquivalenceClass *side, const EquivalenceClass *sorted)
{
	while (side != NULL && side->ec_merged != NULL)
		side = side->ec_merged;
	return side == sorted;
}

/* A merge join would fail on a late row. */
static bool
is_join_key(PlannerInfo *root, const EquivalenceClass *sorted)
{
	int number;
	ListCell *cell;

	if (bms_membership(sorted->ec_relids) == BMS_MULTIPLE)
		return true;

	/* The sides of an outer join's condition are in separate classes. */
	if (!bms_get_singleton_member(sorted->ec_relids, &number) ||
		root->simple_rel_array[number] == NULL)
		return false;
	foreach(cell, root->simple_rel_array[number]->joininfo)
	{
		RestrictInfo *rinfo = lfirst_node(RestrictInfo, cell);

		if (is_same_class(rinfo->left_ec, sorted) ||
			is_same_class(rinfo->right_ec, sorted))
			return true;
	}
	return false;
}

/* Does the query want just the first rows by the first of its pathkeys? */
bool
ivf_wants_top_k(PlannerInfo *root)
{
	Query *query = root->parse;
	PathKey *first;

	if (!is_cut_short(root) || root->query_pathkeys == NIL || query->hasAggs ||
		query->groupClause != NIL || is_min_max_subplan(root) ||
		(query->hasWindowFuncs && windows_need_all_rows(root)))
		return false;
	first = linitial(root->query_pathkeys);
	if (root->sort_pathkeys != NIL && linitial(root->sort_pathkeys) != first)
		return false;
	return !is_join_key(root, first->pk_eclass);
}
