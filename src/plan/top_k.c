/*
 * top_k.c
 *	  Deciding whether a query gets a top-k node.
 *
 * This happens when the server has finished its own paths for the query.  The
 * choice is made for IVF_LOOKAHEAD rows, whatever the LIMIT and OFFSET, so
 * that all pages of a result have one plan.  If more rows are better found
 * without the index, the node sees that at run time, at the same row for every
 * page.
 */
#include "postgres.h"

#include <math.h>

#include "access/heaptoast.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/planner.h"

#include "plan/fallback.h"
#include "plan/notes.h"
#include "plan/stream.h"
#include "plan/top_k_path.h"
#include "search/budget.h"

/* The scans may do this share of the fallback's work before they give up. */
#define BUDGET_SHARE 0.3

/*
 * A fallback whose cost is within this factor of that of scanning the tables
 * is taken to be such a scan.
 */
#define LIKE_A_TABLE_SCAN 4.0

/* In units of cpu_operator_cost, for each row of a plan that sorts. */
#define COST_OF_RANKING 10

static create_upper_paths_hook_type next_hook;

/* The server's best plan for the first rows. */
typedef struct Rival
{
	Cost cost;		/* infinite if the server has none but through the index */
	Path *fallback; /* or NULL */
} Rival;

static bool
is_toasted(const IvfStream *stream)
{
	return stream->vector_bytes > TOAST_TUPLE_THRESHOLD;
}

/*
 * Returns what it costs a plan without the index to measure and rank one row.
 * The server charges nothing for fetching a value from TOAST.
 */
static Cost
cost_of_ranking(const IvfStream *stream)
{
	Cost cost = COST_OF_RANKING * cpu_operator_cost;

	if (is_toasted(stream))
		cost += (1 + stream->vector_bytes / BLCKSZ) * seq_page_cost;
	return cost;
}

/* Returns the cost of the first rows of one of the server's paths. */
static Cost
cost_of_rival(Path *path, const IvfInput *input, const Path *fallback,
			  const IvfStream *stream)
{
	const Path *below = ivf_skip_projections(input->path);

	if (ivf_is_disabled(path))
		return INFINITY;
	if (fallback != NULL && (input->blocking || IsA(below, MergeAppendPath)))
		return fallback->total_cost + below->rows * cost_of_ranking(stream);

	/* The stream does the same as an exact search of the index, but less. */
	if (IsA(below, IndexPath) &&
		ivf_is_planned_index(((const IndexPath *) below)->indexinfo))
		return INFINITY;
	if (input->blocking)
		return below->total_cost + below->rows * cost_of_ranking(stream);
	return path->startup_cost + (path->total_cost - path->startup_cost) *
									Min(IVF_LOOKAHEAD / path->rows, 1);
}

/* Finds the best of the server's paths, and the cheapest fallback in them. */
static Rival
find_rival(PlannerInfo *root, List *paths, PathTarget *target,
		   const IvfStream *stream)
{
	Rival rival = {.cost = INFINITY};
	ListCell *lc;

	foreach(lc, paths)
	{
		IvfInput input;
		Path *fallback;

		if (!ivf_find_input(lfirst(lc), &input))
			continue;
		fallback = ivf_make_fallback(root, &input, target);
		rival.cost = Min(rival.cost,
						 cost_of_rival(lfirst(lc), &input, fallback, stream));
		if (fallback != NULL &&
			(rival.fallback == NULL ||
			 fallback->total_cost < rival.fallback->total_cost))
			rival.fallback = fallback;
	}
	if (rival.fallback != NULL && !ivf_can_run_twice(root))
		rival.fallback = NULL;
	return rival;
}

/*
 * Rounds a number to half a power of two.  A budget decides where a result's
 * exact part begins, and so should not move with each ANALYZE.
 */
static double
coarsen(double value)
{
	return value > 0 ? exp2(rint(2 * log2(value)) / 2) : 0;
}

/*
 * Returns IvfRequest.other_rows for scans of tables that have so many tuples
 * in all, and most_tuples in the largest.
 */
double
ivf_competing_rows(double tuples, double most_tuples)
{
	return coarsen(tuples - most_tuples);
}

/* Does a fallback find the rows of each of its tables through some index? */
static bool
is_by_index(Path *path)
{
	ListCell *lc;

	check_stack_depth();
	path = ivf_skip_projections(path);
	if (IsA(path, GatherPath))
		return is_by_index(((GatherPath *) path)->subpath);
	if (!IsA(path, AppendPath))
		return IsA(path, IndexPath) || IsA(path, BitmapHeapPath);
	foreach(lc, ((AppendPath *) path)->subpaths)
	{
		if (!is_by_index(lfirst(lc)))
			return false;
	}
	return true;
}

static bool
has_parameter(Node *node, void *context)
{
	return node != NULL &&
		   (IsA(node, Param) ||
			expression_tree_walker(node, has_parameter, context));
}

/* Sets the scans' budget; ratio is the fallback's cost over the tables'. */
static void
set_budget(PlannerInfo *root, IvfTopKSpec *spec, const IvfStream *stream,
		   Path *fallback, double ratio)
{
	double per_row = IVF_WORK_PER_TUPLE +
					 IVF_WORK_PER_PAGE * stream->pages / stream->tuples;
	double per_match = IVF_WORK_PER_RANKING +
					   IVF_WORK_PER_PAGE * stream->vector_bytes / BLCKSZ;

	if (is_toasted(stream))
		per_match += IVF_WORK_PER_DETOAST;

	/*
	 * The work of another index follows its matches.  With a parameter, their
	 * number is a mere guess, and the rows that the scans keep tell it better.
	 */
	if (is_by_index(fallback) &&
		has_parameter((Node *) root->parse->jointree, NULL))
	{
		per_row = 1 / stream->tuples;
		per_match += IVF_WORK_PER_FETCH;
	}
	else if (ratio < 1 / LIKE_A_TABLE_SCAN || ratio > LIKE_A_TABLE_SCAN)
		per_row *= ratio;
	spec->budget_per_row = coarsen(BUDGET_SHARE * per_row);
	spec->budget_per_match = coarsen(BUDGET_SHARE * per_match);
	spec->budget_rows = coarsen(stream->tuples);
	spec->work_above = coarsen(stream->work_above);
}

/*
 * May max_scan_rows apply?  Its effect tells how many rows a scan has given.
 */
static bool
may_cut_scans(const PlannerInfo *root, const IvfStream *stream)
{
	for (; root != NULL; root = root->parent_root)
	{
		if (ivf_hides_rows(root))
			return false;
	}
	return !stream->hides_rows;
}

/* Returns the number of rows that the node is expected to find. */
static double
expected_count(const IvfGoal *goal)
{
	const Expr *parts[] = {goal->count, goal->offset};
	double count = 0;

	for (int i = 0; i < (int) lengthof(parts); i++)
	{
		const Const *value = (const Const *) parts[i];

		if (IsA(value, Const) && !value->constisnull)
			count += (double) DatumGetInt64(value->constvalue);
	}
	return Max(count, IVF_LOOKAHEAD);
}

/*
 * Completes *parts, and returns whether the node is better than the rival.
 *
 * Where the rival reads the whole table, the node is tried however many rows
 * the planner expects it to discard.  Filters often have no statistics, and
 * the budget limits what a wrong guess can cost.
 */
static bool
beats_rival(PlannerInfo *root, const IvfGoal *goal, const IvfStream *stream,
			const Rival *rival, IvfTopKParts *parts)
{
	Cost cost = ivf_stream_cost(stream, IVF_LOOKAHEAD);

	parts->fallback = rival->fallback;
	parts->cost = ivf_stream_cost(stream, expected_count(goal));
	if (rival->fallback != NULL)
	{
		double ratio =
			Max(rival->fallback->total_cost, 1) / Max(stream->table_cost, 1);

		set_budget(root, &parts->spec, stream, rival->fallback, ratio);
		parts->cost = Min(parts->cost, (1 + BUDGET_SHARE) * rival->cost);
		if (ratio >= 1 / LIKE_A_TABLE_SCAN && !is_by_index(rival->fallback))
			cost = stream->first_cost;
	}
	return cost < rival->cost;
}

/*
 * Returns a path with a top-k node for all of a query but its LIMIT, or NULL
 * if it should have none.  paths are the server's for the same.
 */
static Path *
plan_top_k(PlannerInfo *root, RelOptInfo *rel, List *paths)
{
	IvfTopKParts parts = {0};
	IvfStreamRequest request = {0};
	const IvfKeyExpr *first;
	IvfInput input;
	IvfGoal goal;
	IvfStream stream;
	Rival rival;
	List *steps;
	Node *operand;

	if (!ivf_find_input(linitial(paths), &input) ||
		!ivf_find_goal(root, input.windows, &goal))
		return NULL;
	first = linitial(goal.order);
	if (!ivf_is_number_type(exprType(first->expression)))
		return NULL;

	operand = ivf_strip_steps(first->expression, &steps);
	request.key = first->expression;
	request.target = parts.input = ivf_top_k_input(root, operand);

	/* Arithmetic on two columns may yet prove to be steps, in a subquery. */
	request.ends_with_call =
		(IsA(operand, OpExpr) || IsA(operand, FuncExpr)) &&
		ivf_builtin_name(operand) == NULL;
	if (!ivf_make_stream(root, input.path->parent, input.path, &request,
						 &stream) ||
		ivf_sort_direction(exprType(first->expression),
						   first->sort_operator) !=
			(stream.measure.falls ? -1 : 1))
		return NULL;

	parts.spec.nan_first =
		ivf_comes_first(&stream.measure, stream.measure.at_nan, false);
	parts.spec.null_first = ivf_comes_first(
		&stream.measure, stream.measure.at_null, first->nulls_first);
	if (!ivf_fit_groups(&goal, &stream.measure, &parts.spec) ||
		(parts.spec.needs_numbers && !stream.all_owned))
		return NULL;

	rival = find_rival(root, paths, parts.input, &stream);
	if (!beats_rival(root, &goal, &stream, &rival, &parts))
		return NULL;
	parts.stream = stream.path;
	parts.rows = ((Path *) linitial(paths))->rows;
	parts.spec.shares_init_plans =
		parts.fallback != NULL && ivf_copies_init_plans(root);
	parts.spec.discards = stream.discards;
	parts.spec.other_rows =
		ivf_competing_rows(stream.tuples, stream.most_tuples);
	parts.spec.may_cut = may_cut_scans(root, &stream);
	if (request.ends_with_call)
		parts.spec.distance_sign = stream.measure.call_sign;
	return ivf_make_top_k_path(root, rel, &goal, input.windows, &parts);
}

/*
 * Makes a path with a top-k node the final relation's only one, if it is best.
 */
static void
add_final_path(PlannerInfo *root, RelOptInfo *input, RelOptInfo *output,
			   const FinalPathExtraData *extra)
{
	const Query *query = root->parse;

	/* Without a Limit on top, the input's paths may have been freed. */
	Path *path =
		plan_top_k(root, output,
				   extra->limit_needed ? input->pathlist : output->pathlist);

	if (path == NULL)
		return;
	if (extra->limit_needed)
		path = (Path *) create_limit_path(
			root, output, path, query->limitOffset, query->limitCount,
			query->limitOption, extra->offset_est, extra->count_est);
	output->pathlist = list_make1(path);
	output->partial_pathlist = NIL;
}

/* The create_upper_paths_hook. */
static void
add_upper_paths(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input,
				RelOptInfo *output, void *extra)
{
	/*
	 * Other hooks go first, since they may not know what to make of the node.
	 */
	if (next_hook != NULL)
		next_hook(root, stage, input, output, extra);
	if (stage == UPPERREL_FINAL && enable_indexscan &&
		ivf_find_notes(root) != NULL &&
		root->parse->commandType == CMD_SELECT && root->parse->rowMarks == NIL)
		add_final_path(root, input, output, extra);
}

/* Installs the create_upper_paths_hook, once, from ivf_planner_init(). */
void
ivf_top_k_init(void)
{
	next_hook = create_upper_paths_hook;
	create_upper_paths_hook = add_upper_paths;
}
