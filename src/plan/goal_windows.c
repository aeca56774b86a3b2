/*
 * goal_windows.c
 *	  Top-k queries that number their rows.
 *
 * A window over the chosen rows is right only if its functions depend on
 * nothing but a row's place in the order of the top-k.
 */
#include "postgres.h"

#include <math.h>

#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/fmgroids.h"

#include "plan/goal.h"

static bool
is_ranking(const Node *node)
{
	const WindowFunc *function = (const WindowFunc *) node;

	return IsA(node, WindowFunc) && (function->winfnoid == F_ROW_NUMBER ||
									 function->winfnoid == F_RANK_ ||
									 function->winfnoid == F_DENSE_RANK_);
}

static bool
has_other_window_function(Node *node, void *context)
{
	if (node == NULL)
		return false;
	if (IsA(node, WindowFunc))
		return !is_ranking(node);
	return expression_tree_walker(node, has_other_window_function, context);
}

/*
 * Extends *order to imply a window's order too.  Returns false unless one of
 * them begins with the other.
 */
static bool
merge_window_order(PlannerInfo *root, const WindowClause *window, List **order)
{
	List *keys = ivf_make_order(root, window->orderClause);
	ListCell *lc;

	foreach(lc, keys)
	{
		if (foreach_current_index(lc) == list_length(*order))
			*order = lappend(*order, lfirst(lc));
		else if (!ivf_keys_equal(list_nth(*order, foreach_current_index(lc)),
								 lfirst(lc)))
			return false;
	}
	return true;
}

/*
 * Returns the ranking function in whose order a key sorts, or NULL.  A
 * function of a rank, such as 1 / (60 + rank), may make ties that the window
 * does not have, so it is accepted only if those do not matter.
 */
static const WindowFunc *
match_rank_key(const IvfKeyExpr *key, bool ties_matter)
{
	List *steps;
	Node *rank = ivf_strip_steps(key->expression, &steps);
	int direction =
		ivf_steps_direction(steps, (VecxInterval){1, INFINITY}) *
		ivf_sort_direction(exprType(key->expression), key->sort_operator);

	if (!is_ranking(rank) || direction <= 0 || (steps != NIL && ties_matter))
		return NULL;
	return (const WindowFunc *) rank;
}

static const WindowClause *
window_of(const WindowFunc *function, List *windows)
{
	ListCell *lc;

	foreach(lc, windows)
	{
		const WindowClause *window = ((WindowAggPath *) lfirst(lc))->winclause;

		if (window->winref == function->winref)
			return window;
	}
	elog(ERROR, "could not find window clause for winref %u",
		 function->winref);
}

/* Restates an order by ranks as one by their windows' keys. */
static bool
replace_ranks(PlannerInfo *root, List *windows, IvfGoal *goal)
{
	List *order = NIL;
	ListCell *lc;

	foreach(lc, goal->order)
	{
		const IvfKeyExpr *key = lfirst(lc);
		const WindowFunc *rank;

		if (!contain_window_function(key->expression))
		{
			order = lappend(order, lfirst(lc));
			continue;
		}
		rank = match_rank_key(key, goal->tie_keys > 0 ||
									   lnext(goal->order, lc) != NULL);
		if (rank == NULL ||
			!merge_window_order(root, window_of(rank, windows), &order))
			return false;

		/* Row numbers have no ties. */
		if (rank->winfnoid == F_ROW_NUMBER)
			break;
	}
	goal->order = order;
	if (goal->tie_keys > 0)
		goal->tie_keys = list_length(order);
	return true;
}

/*
 * Makes the goal's order one over the input of the query's windows, and one
 * that serves them all.  Returns false if there is none.
 */
bool
ivf_fit_windows(PlannerInfo *root, List *windows, IvfGoal *goal)
{
	ListCell *lc;

	if (windows == NIL)
		return !root->parse->hasWindowFuncs;
	if (has_other_window_function((Node *) root->processed_tlist, NULL) ||
		!replace_ranks(root, windows, goal))
		return false;
	foreach(lc, windows)
	{
		const WindowClause *window = ((WindowAggPath *) lfirst(lc))->winclause;

		if (window->partitionClause != NIL ||
			!merge_window_order(root, window, &goal->order))
			return false;
	}
	return true;
}
