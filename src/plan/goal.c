/*
 * goal.c
 *	  Recognizing a query that wants only its first rows in some order.
 *
 * Something must cut the result short in that very order: the query's LIMIT,
 * that of a parent that adds nothing else, or a limit on a rank.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "parser/parsetree.h"

#include "plan/goal.h"

/* Returns a palloc'd key that sorts an expression as the clause does. */
IvfKeyExpr *
ivf_make_key(Node *expression, const SortGroupClause *clause)
{
	IvfKeyExpr *key = palloc(sizeof(IvfKeyExpr));

	*key = (IvfKeyExpr){expression, clause->sortop, clause->nulls_first};
	return key;
}

/* Returns the keys for a list of the query's SortGroupClauses. */
List *
ivf_make_keys(PlannerInfo *root, List *clauses)
{
	List *keys = NIL;
	ListCell *lc;

	foreach(lc, clauses)
	{
		SortGroupClause *clause = lfirst_node(SortGroupClause, lc);

		keys = lappend(keys, ivf_make_key(get_sortgroupclause_expr(
											  clause, root->processed_tlist),
										  clause));
	}
	return keys;
}

/* Like ivf_make_keys(), without leading keys that WHERE makes constant. */
List *
ivf_make_order(PlannerInfo *root, List *clauses)
{
	while (list_length(clauses) > 1 &&
		   make_pathkeys_for_sortclauses(root, list_make1(linitial(clauses)),
										 root->processed_tlist) == NIL)
		clauses = list_copy_tail(clauses, 1);
	return ivf_make_keys(root, clauses);
}

/* Do two keys give the same order? */
bool
ivf_keys_equal(const IvfKeyExpr *a, const IvfKeyExpr *b)
{
	return a->sort_operator == b->sort_operator &&
		   a->nulls_first == b->nulls_first &&
		   equal(a->expression, b->expression);
}

static bool
has_limit(const Query *query)
{
	const Node *count = query->limitCount;

	return count != NULL &&
		   !(IsA(count, Const) && ((const Const *) count)->constisnull);
}

/* Takes the LIMIT of a query, once goal->order is set. */
static void
use_limit(IvfGoal *goal, const Query *query)
{
	goal->count = (Expr *) query->limitCount;
	if (query->limitOffset != NULL)
		goal->offset = (Expr *) query->limitOffset;
	if (query->limitOption == LIMIT_OPTION_WITH_TIES)
		goal->tie_keys = list_length(goal->order);
}

/* Is a query a SELECT each of whose rows counts once towards its LIMIT? */
static bool
is_plain_select(const Query *query)
{
	return query->commandType == CMD_SELECT && query->rowMarks == NIL &&
		   !query->hasTargetSRFs && query->setOperations == NULL &&
		   query->groupingSets == NIL && query->havingQual == NULL;
}

/*
 * If this is the only subquery of a parent that has a LIMIT, and that does not
 * otherwise change which rows there are, returns its number in there.
 * Otherwise returns 0.  Subqueries outside FROM are planned before their
 * parent has any relations.
 */
static int
number_in_limited_parent(const PlannerInfo *root)
{
	const PlannerInfo *parent = root->parent_root;
	const Query *query = parent != NULL ? parent->parse : NULL;
	const RelOptInfo *rel;
	int number;

	if (parent == NULL || !has_limit(query) || !is_plain_select(query) ||
		query->hasAggs || query->hasWindowFuncs || query->groupClause != NIL ||
		query->distinctClause != NIL || parent->simple_rel_array == NULL ||
		!bms_get_singleton_member(parent->all_baserels, &number))
		return 0;
	rel = parent->simple_rel_array[number];
	return rel->rtekind == RTE_SUBQUERY &&
				   !parent->simple_rte_array[number]->inh &&
				   rel->baserestrictinfo == NIL
			   ? number
			   : 0;
}

/*
 * Sets the goal's order and pathkeys from the parent's ORDER BY.  Returns
 * false unless that names just columns of this subquery.
 */
static bool
use_parent_order(PlannerInfo *root, int number, IvfGoal *goal)
{
	const PlannerInfo *parent = root->parent_root;
	List *clauses = parent->parse->sortClause;
	List *entries = NIL;
	ListCell *lc;

	goal->order = NIL;
	foreach(lc, clauses)
	{
		SortGroupClause *clause = lfirst_node(SortGroupClause, lc);
		Var *column =
			(Var *) get_sortgroupclause_expr(clause, parent->processed_tlist);
		TargetEntry *entry;

		if (!IsA(column, Var) || column->varno != number ||
			column->varattno < 1)
			return false;
		entry = flatCopyTargetEntry(
			get_tle_by_resno(root->processed_tlist, column->varattno));
		if (contain_volatile_functions((Node *) entry->expr))
			return false;
		entry->ressortgroupref = clause->tleSortGroupRef;
		entries = lappend(entries, entry);
		goal->order =
			lappend(goal->order, ivf_make_key((Node *) entry->expr, clause));
	}
	goal->pathkeys = make_pathkeys_for_sortclauses(root, clauses, entries);

	/*
	 * The rows that OFFSET skips are not in order.  If a pathkey has been left
	 * out as redundant, the parent will sort again, and must not see those.
	 */
	return parent->parse->limitOffset == NULL ||
		   list_length(goal->pathkeys) == list_length(clauses);
}

/* Finds what cuts the result short, and sets all of *goal but its groups. */
static bool
find_cut(PlannerInfo *root, List *windows, IvfGoal *goal)
{
	const Query *query = root->parse;
	int number;

	goal->order = ivf_make_order(root, query->sortClause);
	goal->pathkeys = root->sort_pathkeys;
	if (has_limit(query))
	{
		use_limit(goal, query);
		return true;
	}
	if (query->limitOffset != NULL)
		return false;
	if (ivf_find_rank_limit(root, windows, goal))
		return true;

	if ((number = number_in_limited_parent(root)) != 0)
	{
		const Query *parent = root->parent_root->parse;

		if (parent->sortClause != NIL && !use_parent_order(root, number, goal))
			return false;
		use_limit(goal, parent);
		return true;
	}

	/*
	 * At the top, only a cursor makes the planner expect a part of the rows.
	 */
	goal->is_cursor = ivf_relaxed_cursors && root->parent_root == NULL &&
					  root->tuple_fraction > 0 && windows == NIL &&
					  query->groupClause == NIL &&
					  query->distinctClause == NIL;
	return goal->is_cursor;
}

/* Must the query get the very value that the node got for an expression? */
static bool
cannot_repeat(Node *expression)
{
	return contain_volatile_functions(expression) ||
		   contain_subplans(expression);
}

static bool
are_usable_keys(List *keys)
{
	ListCell *lc;

	foreach(lc, keys)
	{
		const IvfKeyExpr *key = lfirst(lc);

		if (!OidIsValid(key->sort_operator) || cannot_repeat(key->expression))
			return false;
	}
	return true;
}

/*
 * Does a query want only its first rows by some order, which a top-k node
 * could give it?  If so, fills *goal.  windows is as in IvfInput.
 */
bool
ivf_find_goal(PlannerInfo *root, List *windows, IvfGoal *goal)
{
	Expr *none = (Expr *) makeNullConst(INT8OID, -1, InvalidOid);

	*goal = (IvfGoal){.count = none, .offset = none};
	if (!is_plain_select(root->parse) || !find_cut(root, windows, goal) ||
		cannot_repeat((Node *) goal->count) ||
		cannot_repeat((Node *) goal->offset))
		return false;

	/*
	 * Without ORDER BY, a LIMIT cuts the rows in the order of their windows.
	 */
	if (!ivf_fit_windows(root, windows, goal) || goal->order == NIL ||
		!ivf_find_groups(root, goal) || (windows != NIL && goal->group != NIL))
		return false;
	goal->breaks_ties |= list_length(goal->order) > 1;
	return are_usable_keys(goal->order) && are_usable_keys(goal->group) &&
		   are_usable_keys(goal->leader);
}
