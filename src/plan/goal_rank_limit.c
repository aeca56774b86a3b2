/*
 * goal_rank_limit.c
 *	  Subqueries whose parent wants only some range of their ranks.
 *
 * "rank <= k" is a LIMIT, and "rank > n" beside it is an OFFSET.  Treating it
 * as one makes pages by rank slices of one list, like other pages.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "parser/parse_coerce.h"
#include "parser/parsetree.h"
#include "utils/fmgroids.h"

#include "plan/goal.h"

/* "rank <operator> value", however the query has it. */
typedef struct RankTest
{
	Node *rank;
	Expr *value; /* of type bigint */
	bool passes_below;
	bool passes_equal;
} RankTest;

/* Fills *test if a clause compares a node of the given tag with an integer. */
static bool
match_rank_test(Node *clause, NodeTag tag, RankTest *test)
{
	const char *name = is_opclause(clause) ? ivf_builtin_name(clause) : NULL;
	bool on_left;
	Node *value;

	if (name == NULL)
		return false;
	on_left = nodeTag(get_leftop(clause)) == tag;
	test->rank = on_left ? get_leftop(clause) : get_rightop(clause);
	value = on_left ? get_rightop(clause) : get_leftop(clause);
	if (value == NULL || nodeTag(test->rank) != tag)
		return false;

	test->value = (Expr *) coerce_to_target_type(
		NULL, value, exprType(value), INT8OID, -1, COERCION_IMPLICIT,
		COERCE_IMPLICIT_CAST, -1);
	test->passes_below = strchr(name, on_left ? '<' : '>') != NULL;
	test->passes_equal = strchr(name, '=') != NULL;
	return test->value != NULL;
}

static Expr *
call_on_bigints(Oid function, Expr *first, Expr *second)
{
	return (Expr *) makeFuncExpr(function, INT8OID, list_make2(first, second),
								 InvalidOid, InvalidOid, COERCE_EXPLICIT_CALL);
}

/* Returns an expression for how many ranks are below a value, or not above. */
static Expr *
count_ranks(Expr *value, bool with_equal)
{
	Expr *less =
		(Expr *) makeConst(INT8OID, -1, InvalidOid, sizeof(int64),
						   Int64GetDatum(!with_equal), false, FLOAT8PASSBYVAL);

	return call_on_bigints(F_INT8MI,
						   call_on_bigints(F_INT8LARGER, value, less), less);
}

/*
 * Returns this query's relation in its parent, or NULL if that is in doubt.
 * The parent has yet to record which of its subqueries is being planned.
 */
static const RelOptInfo *
find_own_rel(const PlannerInfo *root)
{
	const PlannerInfo *parent = root->parent_root;
	const RelOptInfo *found = NULL;

	for (int i = 1; parent != NULL && i < parent->simple_rel_array_size; i++)
	{
		const RelOptInfo *rel = parent->simple_rel_array[i];

		if (rel == NULL || rel->rtekind != RTE_SUBQUERY ||
			rel->subroot != NULL)
			continue;
		if (found != NULL)
			return NULL;
		found = rel;
	}
	return found;
}

/*
 * Returns how many of a function's first ranks the parent discards, or NULL.
 */
static Expr *
find_rank_offset(PlannerInfo *root, const WindowFunc *function)
{
	const RelOptInfo *rel = find_own_rel(root);
	Expr *offset = NULL;
	ListCell *lc;

	if (rel == NULL)
		return NULL;
	foreach(lc, rel->baserestrictinfo)
	{
		RankTest test;
		const TargetEntry *column;
		const WindowFunc *tested;

		if (!match_rank_test((Node *) lfirst_node(RestrictInfo, lc)->clause,
							 T_Var, &test) ||
			test.passes_below)
			continue;
		column = get_tle_by_resno(root->processed_tlist,
								  ((Var *) test.rank)->varattno);
		tested = column != NULL ? (WindowFunc *) column->expr : NULL;

		/*
		 * The skipped rows are out of order, so the parent must get the very
		 * same value as the node.  A stable function might not give that.
		 */
		if (tested != NULL && IsA(tested, WindowFunc) &&
			tested->winfnoid == function->winfnoid &&
			tested->winref == function->winref &&
			!contain_var_clause((Node *) test.value) &&
			!contain_mutable_functions((Node *) test.value))
		{
			Expr *skipped = count_ranks(test.value, !test.passes_equal);

			offset = offset == NULL
						 ? skipped
						 : call_on_bigints(F_INT8LARGER, offset, skipped);
		}
	}
	return offset;
}

/* Returns the conditions at whose failure the server stops a window. */
static List *
run_conditions(const WindowAggPath *window)
{
#if PG_VERSION_NUM >= 170000
	return window->runCondition;
#else
	return window->winclause->runCondition;
#endif
}

static void
use_rank_limit(PlannerInfo *root, const WindowClause *window,
			   const RankTest *test, IvfGoal *goal)
{
	const WindowFunc *function = (const WindowFunc *) test->rank;
	Expr *offset = find_rank_offset(root, function);

	goal->is_rank_limit = true;
	goal->count = count_ranks(test->value, test->passes_equal);
	if (offset != NULL)
	{
		goal->offset = offset;
		goal->count = call_on_bigints(F_INT8MI, goal->count, offset);
	}
	goal->order = ivf_make_order(root, window->orderClause);
	goal->pathkeys = make_pathkeys_for_sortclauses(root, window->orderClause,
												   root->processed_tlist);
	if (function->winfnoid == F_RANK_)
		goal->tie_keys = list_length(goal->order);
}

/*
 * Does the parent want only the rows up to some rank?  If so, sets the goal's
 * count, offset, order and ties.  The server has turned "rank <= k" into a run
 * condition, and still tests that.
 */
bool
ivf_find_rank_limit(PlannerInfo *root, List *windows, IvfGoal *goal)
{
	ListCell *window;
	ListCell *lc;

	foreach(window, windows)
	{
		const WindowAggPath *path = lfirst(window);

		foreach(lc, run_conditions(path))
		{
			RankTest test;

			/* A dense rank does not tell how many rows come before it. */
			if (match_rank_test(lfirst(lc), T_WindowFunc, &test) &&
				path->winclause->orderClause != NIL &&
				(((WindowFunc *) test.rank)->winfnoid == F_ROW_NUMBER ||
				 ((WindowFunc *) test.rank)->winfnoid == F_RANK_))
			{
				use_rank_limit(root, path->winclause, &test, goal);
				return true;
			}
		}
	}
	return false;
}
