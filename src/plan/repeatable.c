/*
 * repeatable.c
 *	  Whether FROM and WHERE can be in both children of a top-k node.
 *
 * The server never puts one relation in a plan twice, and so nothing in it
 * guards against that.  The two copies must find the same rows, making one
 * must not spoil the other, and neither may disturb state that they share in
 * the executor.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"

#include "plan/fallback.h"

static bool query_may_differ(Query *query, PlannerGlobal *glob);

/* A walker that finds what contain_volatile_functions() does not. */
static bool
node_may_differ(Node *node, PlannerGlobal *glob)
{
	if (node == NULL)
		return false;
	if (IsA(node, RangeTblEntry))
	{
		const RangeTblEntry *table = (const RangeTblEntry *) node;

		/* All scans of a recursive query's work table have one position. */
		return (table->rtekind == RTE_CTE && table->self_reference) ||
			   (table->tablesample != NULL &&
				table->tablesample->repeatable == NULL);
	}
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, node_may_differ, glob,
								 QTW_EXAMINE_RTES_BEFORE);

	/*
	 * An InitPlan is not in the tree.  It runs once, and both get its value.
	 */
	if (IsA(node, SubPlan))
	{
		const PlannerInfo *subroot =
			list_nth(glob->subroots, ((SubPlan *) node)->plan_id - 1);

		if (query_may_differ(subroot->parse, glob))
			return true;
	}
	return expression_tree_walker(node, node_may_differ, glob);
}

/* Might a second run of a query give other rows? */
static bool
query_may_differ(Query *query, PlannerGlobal *glob)
{
	return contain_volatile_functions((Node *) query) ||
		   node_may_differ((Node *) query, glob);
}

/* May min() or max() have been planned as a search of an index? */
static bool
may_use_min_max_path(PlannerInfo *root)
{
	ListCell *lc;

	foreach(lc, fetch_upper_rel(root, UPPERREL_FINAL, NULL)->pathlist)
	{
		Path *path = lfirst(lc);
		IvfInput input;

		if (IsA(path, LimitPath))
			path = ((LimitPath *) path)->subpath;
		if (!ivf_find_input(path, &input))
			return true;
	}
	return false;
}

/*
 * Can each subquery in FROM be in a plan twice?  For some, making the plan
 * changes the subquery's PlannerInfo.
 */
static bool
can_plan_subqueries_twice(const PlannerInfo *root)
{
	check_stack_depth();
	for (int i = 1; i < root->simple_rel_array_size; i++)
	{
		const RelOptInfo *rel = root->simple_rel_array[i];
		PlannerInfo *subroot = rel != NULL ? rel->subroot : NULL;

		if (subroot != NULL &&
			(subroot->append_rel_list != NIL || subroot->rowMarks != NIL ||
			 subroot->hasAlternativeSubPlans ||
			 subroot->parse->groupingSets != NIL ||
			 (subroot->parse->hasAggs && may_use_min_max_path(subroot)) ||
			 !can_plan_subqueries_twice(subroot)))
			return false;
	}
	return true;
}

/* Can a fallback run after the stream, and find the very same rows? */
bool
ivf_can_run_twice(PlannerInfo *root)
{
	Query input = *root->parse;

	/*
	 * The output, and each CTE that is not in FROM by now, is computed once.
	 */
	input.targetList = input.cteList = NIL;
	return !query_may_differ(&input, root->glob) &&
		   can_plan_subqueries_twice(root);
}

/* Will each child have its own copy of an InitPlan, as part of a subquery? */
bool
ivf_copies_init_plans(const PlannerInfo *root)
{
	check_stack_depth();
	for (int i = 1; i < root->simple_rel_array_size; i++)
	{
		const RelOptInfo *rel = root->simple_rel_array[i];

		if (rel != NULL && rel->subroot != NULL &&
			(rel->subroot->init_plans != NIL ||
			 ivf_copies_init_plans(rel->subroot)))
			return true;
	}
	return false;
}
