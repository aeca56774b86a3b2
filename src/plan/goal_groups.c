/*
 * goal_groups.c
 *	  Top-k queries that want one row of each group.
 *
 * DISTINCT, DISTINCT ON and GROUP BY can be served from a stream if a group is
 * known once its nearest row is.  That row is its "leader".
 */
#include "postgres.h"

#include "access/transam.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "plan/goal.h"

/* Returns the SortGroupClauses that the server would group by. */
List *
ivf_group_clauses(const PlannerInfo *root)
{
#if PG_VERSION_NUM >= 160000
	return root->processed_groupClause;
#else
	return root->parse->groupClause;
#endif
}

static Node *
argument_of(const Aggref *aggregate)
{
	return (Node *) linitial_node(TargetEntry, aggregate->args)->expr;
}

/* Returns 1 for a plain min() of numbers, -1 for such a max(), or else 0. */
static int
aggregate_direction(const Node *node)
{
	const Aggref *aggregate = (const Aggref *) node;
	const char *name;

	if (!IsA(node, Aggref) || aggregate->aggfnoid >= FirstGenbkiObjectId ||
		!ivf_is_number_type(aggregate->aggtype) ||
		aggregate->aggfilter != NULL)
		return 0;
	name = get_func_name(aggregate->aggfnoid);
	return (strcmp(name, "min") == 0) - (strcmp(name, "max") == 0);
}

/* A walker that lists aggregates, and stops at any but min() and max(). */
static bool
has_other_aggregate(Node *node, List **aggregates)
{
	if (node == NULL)
		return false;
	if (IsA(node, Aggref) || IsA(node, GroupingFunc))
	{
		*aggregates = lappend(*aggregates, node);
		return aggregate_direction(node) == 0;
	}
	return expression_tree_walker(node, has_other_aggregate, aggregates);
}

/* A mutator that gives an expression's value for a group of one row. */
static Node *
remove_aggregates(Node *node, void *context)
{
	if (node == NULL)
		return NULL;
	if (IsA(node, Aggref))
		return argument_of((Aggref *) node);
	return expression_tree_mutator(node, remove_aggregates, context);
}

static bool
has_expression(List *keys, Node *expression)
{
	ListCell *lc;

	foreach(lc, keys)
	{
		if (equal(((IvfKeyExpr *) lfirst(lc))->expression, expression))
			return true;
	}
	return false;
}

static bool
find_aggregated_groups(PlannerInfo *root, IvfGoal *goal)
{
	ListCell *lc;

	goal->group = ivf_make_keys(root, ivf_group_clauses(root));
	if (goal->group == NIL || root->parse->distinctClause != NIL ||
		has_other_aggregate((Node *) root->processed_tlist, &goal->aggregates))
		return false;
	foreach(lc, goal->order)
	{
		IvfKeyExpr *key = lfirst(lc);

		key->expression = remove_aggregates(key->expression, NULL);
	}
	return true;
}

static bool
find_distinct_groups(PlannerInfo *root, IvfGoal *goal)
{
	const IvfKeyExpr *first = linitial(goal->order);
	List *keys = ivf_make_keys(root, root->parse->sortClause);
	ListCell *lc;

	goal->group = ivf_make_keys(root, root->parse->distinctClause);
	foreach(lc, keys)
	{
		if (!has_expression(goal->group,
							((IvfKeyExpr *) lfirst(lc))->expression))
			goal->leader = lappend(goal->leader, lfirst(lc));
	}

	/*
	 * Unless a group's rows all tie, its first leader key must be the measure.
	 */
	if (has_expression(goal->group, first->expression))
	{
		goal->breaks_ties = goal->leader != NIL;
		return true;
	}
	goal->breaks_ties = list_length(goal->leader) > 1;
	return goal->leader != NIL;
}

/*
 * Sets the goal's groups, if the query has any, and restates its order as one
 * of their leaders.  Returns false if a leader cannot stand for its group.
 * ivf_fit_groups() has the last word, once the metric is known.
 */
bool
ivf_find_groups(PlannerInfo *root, IvfGoal *goal)
{
	const Query *query = root->parse;

	if (query->groupClause != NIL || query->hasAggs)
		return find_aggregated_groups(root, goal);
	return query->distinctClause == NIL || find_distinct_groups(root, goal);
}

/* The first key of a goal's order, as steps that are applied to an operand. */
typedef struct Operand
{
	Node *expression;
	List *steps; /* from the distance to the operand */
	VecxInterval distances;
} Operand;

/*
 * Returns 1 if an expression rises with the distance, and -1 if it falls.
 * Returns 0 if it does neither, is not made from the operand, or turns NULL
 * into a number.
 */
static int
direction_of(Node *expression, const Operand *operand)
{
	List *steps;

	if (!equal(ivf_strip_steps(expression, &steps), operand->expression))
		return 0;
	steps = list_concat_copy(operand->steps, steps);
	if (ivf_steps_outcome(steps, operand->distances, IVF_OUTCOME_NULL) !=
		IVF_OUTCOME_NULL)
		return 0;
	return ivf_steps_direction(steps, operand->distances);
}

/* Returns a key that puts the nearest row first, and NULL last. */
static IvfKeyExpr *
make_nearest_first(Node *expression, const Operand *operand)
{
	TypeCacheEntry *type = lookup_type_cache(
		exprType(expression), TYPECACHE_LT_OPR | TYPECACHE_GT_OPR);
	SortGroupClause clause = {.sortop = direction_of(expression, operand) > 0
											? type->lt_opr
											: type->gt_opr};

	return ivf_make_key(expression, &clause);
}

/*
 * Is each aggregate's value that of a group's nearest row?  If so, sets the
 * leader keys.  min() and max() would disagree on a row at a NaN distance.
 */
static bool
fit_aggregates(IvfGoal *goal, const Operand *operand)
{
	const Aggref *first = linitial(goal->aggregates);
	int direction = aggregate_direction((const Node *) first);
	ListCell *lc;

	foreach(lc, goal->aggregates)
	{
		if (aggregate_direction(lfirst(lc)) != direction ||
			direction_of(argument_of(lfirst(lc)), operand) != direction)
			return false;
	}

	/* The first key places NaN, and the second is as fine as any aggregate. */
	goal->leader =
		list_make2(make_nearest_first(argument_of(first), operand),
				   make_nearest_first(operand->expression, operand));
	return true;
}

/*
 * Is the leader of each group its first row in a stream, so that no later row
 * can change the group's place?  The goal's first key is the measure.  Adjusts
 * where *spec puts NaN and NULL.
 */
bool
ivf_fit_groups(IvfGoal *goal, const IvfMeasure *measure, IvfTopKSpec *spec)
{
	const IvfKeyExpr *order = linitial(goal->order);
	const IvfKeyExpr *leader;
	Operand operand = {.distances = measure->metric->distances};
	List *outer;
	int direction;

	if (goal->aggregates == NIL &&
		(goal->leader == NIL ||
		 has_expression(goal->group, order->expression)))
		return true;

	operand.expression = ivf_strip_steps(order->expression, &outer);
	operand.steps =
		list_truncate(list_copy(measure->steps),
					  list_length(measure->steps) - list_length(outer));
	if (goal->aggregates != NIL && !fit_aggregates(goal, &operand))
		return false;

	/* A coarser key, such as a rounded one, could choose a farther row. */
	leader = linitial(goal->leader);
	direction = direction_of(leader->expression, &operand);
	if (direction == 0 ||
		direction != ivf_sort_direction(exprType(leader->expression),
										leader->sort_operator) ||
		!(goal->aggregates != NIL ||
		  equal(leader->expression, operand.expression) ||
		  equal(leader->expression, order->expression)))
		return false;

	spec->needs_numbers = spec->nan_first != (direction < 0) ||
						  spec->null_first != leader->nulls_first;
	spec->nan_first |= direction < 0;
	spec->null_first |= leader->nulls_first;
	return true;
}
