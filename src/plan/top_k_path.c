/*
 * top_k_path.c
 *	  The path for a top-k node, and for what a query does above it.
 *
 * The node's children give only columns and the distance.  The node computes
 * its keys from those, and the rest of its target for the rows that it
 * chooses.
 */
#include "postgres.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/tlist.h"

#include "plan/top_k_path.h"

typedef struct TopKPath
{
	CustomPath custom;
	IvfTopKSpec spec;
	PathTarget *input;
} TopKPath;

typedef struct ColumnSearch
{
	Node *operand; /* whose own columns are not needed */
	PathTarget *found;
} ColumnSearch;

static bool
find_columns(Node *node, ColumnSearch *search)
{
	if (node == NULL)
		return false;
	if (IsA(node, Var) || IsA(node, PlaceHolderVar))
	{
		add_new_column_to_pathtarget(search->found, (Expr *) node);
		return false;
	}
	return !equal(node, search->operand) &&
		   expression_tree_walker(node, find_columns, search);
}

/*
 * Returns the target for a top-k node's children.  operand is the innermost
 * part of the goal's first key, and comes last unless it is a plain column.
 */
PathTarget *
ivf_top_k_input(PlannerInfo *root, Node *operand)
{
	ColumnSearch search = {operand, create_empty_pathtarget()};

	/* Every key is made from the query's target list. */
	find_columns((Node *) root->processed_tlist, &search);
	add_new_column_to_pathtarget(search.found, (Expr *) operand);
	return set_pathtarget_cost_width(root, search.found);
}

/* Returns the SortGroupClauses for some keys, and adds those to spec->keys. */
static List *
add_keys(IvfTopKSpec *spec, List *keys)
{
	List *clauses = NIL;
	ListCell *lc;

	foreach(lc, keys)
	{
		const IvfKeyExpr *key = lfirst(lc);
		SortGroupClause *clause = makeNode(SortGroupClause);
		int at = 0;

		spec->keys = list_append_unique(spec->keys, key->expression);
		while (!equal(list_nth(spec->keys, at), key->expression))
			at++;
		clause->tleSortGroupRef = at + 1;
		clause->sortop = key->sort_operator;
		clause->nulls_first = key->nulls_first;
		clauses = lappend(clauses, clause);
	}
	return clauses;
}

/* PlanCustomPath. */
static Plan *
make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *custom, List *tlist,
		  List *clauses, List *children)
{
	const TopKPath *path = (TopKPath *) custom;
	CustomScan *plan = makeNode(CustomScan);

	plan->scan.plan.targetlist = tlist;
	plan->flags = custom->flags;
	plan->custom_plans = children;
	plan->custom_scan_tlist = make_tlist_from_pathtarget(path->input);
	plan->methods = &ivf_topk_methods;
	ivf_topk_store_spec(plan, &path->spec);
	return &plan->scan.plan;
}

static const CustomPathMethods path_methods = {
	.CustomName = "IvfTopK",
	.PlanCustomPath = make_plan,
};

/* The node is not parallel safe: its scans and its fallback are its own. */
static Path *
make_node_path(RelOptInfo *rel, const IvfGoal *goal, const IvfTopKParts *parts,
			   PathTarget *target)
{
	TopKPath *path = (TopKPath *) newNode(sizeof(TopKPath), T_CustomPath);
	IvfTopKSpec *spec = &path->spec;

	*spec = parts->spec;
	spec->count = goal->count;
	spec->offset = goal->offset;
	spec->order = add_keys(spec, goal->order);
	spec->group = add_keys(spec, goal->group);
	spec->leader = add_keys(spec, goal->leader);
	spec->tie_keys = goal->tie_keys;
	spec->breaks_ties = goal->breaks_ties;
	spec->is_cursor = goal->is_cursor;
	path->input = parts->input;

	path->custom.path.pathtype = T_CustomScan;
	path->custom.path.parent = rel;
	path->custom.path.pathtarget = target;
	path->custom.path.rows = parts->rows;
	path->custom.path.startup_cost = path->custom.path.total_cost =
		parts->cost;
#if PG_VERSION_NUM >= 180000
	path->custom.path.disabled_nodes = parts->stream->disabled_nodes;
#endif
	path->custom.flags = CUSTOMPATH_SUPPORT_PROJECTION;
	path->custom.custom_paths =
		parts->fallback != NULL ? list_make2(parts->stream, parts->fallback)
								: list_make1(parts->stream);
	path->custom.methods = &path_methods;
	return &path->custom.path;
}

/* Returns a target with the node's input, and keys for a node above it. */
static PathTarget *
make_keyed_target(PlannerInfo *root, const PathTarget *input, List *clauses)
{
	PathTarget *target = create_empty_pathtarget();
	Bitmapset *added = NULL;
	ListCell *lc;

	foreach(lc, clauses)
	{
		SortGroupClause *clause = lfirst_node(SortGroupClause, lc);

		if (bms_is_member((int) clause->tleSortGroupRef, added))
			continue;
		added = bms_add_member(added, (int) clause->tleSortGroupRef);
		add_column_to_pathtarget(
			target,
			(Expr *) get_sortgroupclause_expr(clause, root->processed_tlist),
			clause->tleSortGroupRef);
	}
	add_new_columns_to_pathtarget(target, input->exprs);
	return set_pathtarget_cost_width(root, target);
}

static List *
window_order_clauses(List *windows)
{
	List *clauses = NIL;
	ListCell *lc;

	foreach(lc, windows)
		clauses = list_concat(
			clauses, lfirst_node(WindowAggPath, lc)->winclause->orderClause);
	return clauses;
}

/* Returns a target with the window functions that a path gives added. */
static PathTarget *
add_window_functions(PathTarget *target, const Path *window)
{
	ListCell *lc;

	target = copy_pathtarget(target);
	foreach(lc, window->pathtarget->exprs)
	{
		if (IsA(lfirst(lc), WindowFunc))
			add_new_column_to_pathtarget(target, lfirst(lc));
	}
	return target;
}

/*
 * Puts copies of the server's WindowAggPaths on a path; the last gives target.
 */
static Path *
add_windows(Path *path, List *windows, PathTarget *target)
{
	ListCell *lc;

	foreach(lc, windows)
	{
		WindowAggPath *window = palloc(sizeof(WindowAggPath));

		*window = *lfirst_node(WindowAggPath, lc);
		window->subpath = path;
		window->path =
			(Path){.type = T_WindowAggPath,
				   .pathtype = T_WindowAgg,
				   .parent = window->path.parent,
				   .pathtarget = window->topwindow
									 ? target
									 : add_window_functions(path->pathtarget,
															lfirst(lc)),
				   .rows = path->rows,
				   .startup_cost = path->startup_cost};
		path = &window->path;
	}
	return path;
}

/*
 * Returns a path for all of a query but its LIMIT.  rel is its final relation,
 * and windows is as in IvfInput.
 */
Path *
ivf_make_top_k_path(PlannerInfo *root, RelOptInfo *rel, const IvfGoal *goal,
					List *windows, const IvfTopKParts *parts)
{
	PathTarget *target = root->upper_targets[UPPERREL_FINAL];
	Path *path;

	if (windows != NIL)
	{
		path =
			make_node_path(rel, goal, parts,
						   make_keyed_target(root, parts->input,
											 window_order_clauses(windows)));
		path = add_windows(path, windows, target);
	}
	else if (root->parse->groupClause != NIL)
	{
		/* Each group has one row, so any order keeps its rows together. */
		path = make_node_path(
			rel, goal, parts,
			make_keyed_target(root, parts->input, ivf_group_clauses(root)));
		path = (Path *) create_agg_path(
			root, rel, path, target, AGG_SORTED, AGGSPLIT_SIMPLE,
			ivf_group_clauses(root), NIL, &(AggClauseCosts){0}, parts->rows);
	}
	else
		path = make_node_path(rel, goal, parts, target);

	/* What is above the node works for the chosen rows only. */
	path->total_cost = path->startup_cost;
	path->pathkeys = goal->pathkeys;
	if (goal->is_rank_limit &&
		!pathkeys_contained_in(root->sort_pathkeys, path->pathkeys))
		path = (Path *) create_sort_path(root, rel, path, root->sort_pathkeys,
										 -1);
	return path;
}
