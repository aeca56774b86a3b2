/*
 * fallback.c
 *	  The plan that a query would have without the index, less its sort.
 *
 * When add_path() rejects a path for an upper relation, it frees it, even if a
 * lower relation still lists it.  So the paths of the relation for the whole
 * of FROM are reached only from above, through paths that are known to be
 * alive.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "optimizer/appendinfo.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/planmain.h"
#include "optimizer/tlist.h"

#include "plan/fallback.h"

/*
 * Returns the first path at or beneath this one that does more than project.
 */
Path *
ivf_skip_projections(Path *path)
{
	while (IsA(path, ProjectionPath))
		path = ((ProjectionPath *) path)->subpath;
	return path;
}

/* Returns the input of a path that may stand above FROM and WHERE, or NULL. */
static Path *
step_down(Path *path, IvfInput *input)
{
	switch (nodeTag(path))
	{
		case T_ProjectionPath:
			return ((ProjectionPath *) path)->subpath;
		case T_SortPath:
			input->blocking = true;
			return ((SortPath *) path)->subpath;
		case T_IncrementalSortPath:
			return ((IncrementalSortPath *) path)->spath.subpath;
		case T_AggPath:
			input->blocking = true;
			return ((AggPath *) path)->subpath;
		case T_GroupPath:
			return ((GroupPath *) path)->subpath;
		case T_UpperUniquePath:
			return ((UpperUniquePath *) path)->subpath;
		case T_WindowAggPath:
			input->windows = lcons(path, input->windows);
			return ((WindowAggPath *) path)->subpath;
		case T_GatherPath:
			input->partial = true;
			return ((GatherPath *) path)->subpath;
		case T_GatherMergePath:
			input->partial = true;
			return ((GatherMergePath *) path)->subpath;
		default:
			return NULL;
	}
}

/*
 * Fills *input for a path that does all of a query but its LIMIT.  Returns
 * false if there is no path for just FROM and WHERE in it, as when a foreign
 * server or each partition does more than that.
 */
bool
ivf_find_input(Path *path, IvfInput *input)
{
	Path *below;

	*input = (IvfInput){0};
	while ((below = step_down(path, input)) != NULL)
		path = below;
	input->path = path;
	return !IS_UPPER_REL(path->parent);
}

/* Does a path use a method that a setting such as enable_seqscan forbids? */
bool
ivf_is_disabled(const Path *path)
{
#if PG_VERSION_NUM >= 180000
	return path->disabled_nodes > 0;
#else
	return path->total_cost >= disable_cost;
#endif
}

/* Restates a target for a descendant of a relation. */
static PathTarget *
translate_target(PlannerInfo *root, PathTarget *target, RelOptInfo *parent,
				 RelOptInfo *child)
{
	target = copy_pathtarget(target);
#if PG_VERSION_NUM >= 160000
	target->exprs = (List *) adjust_appendrel_attrs_multilevel(
		root, (Node *) target->exprs, child, parent);
#else
	target->exprs = (List *) adjust_appendrel_attrs_multilevel(
		root, (Node *) target->exprs, child->relids, parent->relids);
#endif
	return target;
}

/* An Append cannot project, so each of its children gets the target. */
static Path *
retarget_append(PlannerInfo *root, AppendPath *original, PathTarget *target,
				bool without_ivf)
{
	AppendPath *append = palloc(sizeof(AppendPath));
	Cost share = 1.0 / Max(original->path.parallel_workers, 1);
	ListCell *lc;

	*append = *original;
	append->path.pathtarget = target;
	append->path.pathkeys = append->subpaths = NIL;
	foreach(lc, original->subpaths)
	{
		Path *child = lfirst(lc);
		Path *changed = ivf_retarget_path(
			root, child,
			translate_target(root, target, append->path.parent, child->parent),
			without_ivf);

		if (changed == NULL)
			return NULL;
		append->subpaths = lappend(append->subpaths, changed);
		append->path.total_cost +=
			share * (changed->total_cost - child->total_cost);
	}
	return &append->path;
}

/* Does a path give each column that a target needs? */
static bool
has_columns(const Path *path, const PathTarget *target)
{
	return list_difference(pull_var_clause((Node *) target->exprs,
										   PVC_INCLUDE_PLACEHOLDERS),
						   path->pathtarget->exprs) == NIL;
}

/*
 * Returns a path that gives the same rows as one for a scan or a join, in any
 * order, with another target.  Returns NULL if that is not possible.  If
 * without_ivf is set, sequential scans take the place of ivf index scans.
 */
Path *
ivf_retarget_path(PlannerInfo *root, Path *path, PathTarget *target,
				  bool without_ivf)
{
	check_stack_depth();
	path = ivf_skip_projections(path);
	if (IsA(path, MergeAppendPath))
		path = (Path *) create_append_path(
			root, path->parent, ((MergeAppendPath *) path)->subpaths, NIL, NIL,
			NULL, 0, false, -1);
	if (IsA(path, AppendPath))
		return retarget_append(root, (AppendPath *) path, target, without_ivf);

	if (without_ivf && IsA(path, IndexPath) &&
		ivf_is_planned_index(((IndexPath *) path)->indexinfo))
	{
		if (!enable_seqscan)
			return NULL;
		path = create_seqscan_path(root, path->parent, NULL, 0);
	}

	/* Only the server's own scans and joins can fetch any column. */
	if ((IsA(path, CustomPath) || !is_projection_capable_path(path)) &&
		!has_columns(path, target))
		return NULL;
	return (Path *) create_projection_path(root, path->parent, path, target);
}

/*
 * Returns a path for all the rows of an input with the given target, or NULL.
 */
Path *
ivf_make_fallback(PlannerInfo *root, const IvfInput *input, PathTarget *target)
{
	RelOptInfo *rel = input->path->parent;
	PathTarget *below = target;
	Path *path;

	if (ivf_is_disabled(input->path))
		return NULL;

	/* An exact search of the index would only repeat the stream's work. */
	if (!input->partial)
		return ivf_retarget_path(root, input->path, target, true);

	if (!is_parallel_safe(root, (Node *) target->exprs))
	{
		below = create_empty_pathtarget();
		add_new_columns_to_pathtarget(
			below,
			pull_var_clause((Node *) target->exprs, PVC_INCLUDE_PLACEHOLDERS));
	}
	path = ivf_retarget_path(root, input->path, below, true);
	if (path == NULL || !path->parallel_safe || path->parallel_workers == 0)
		return NULL;
	path =
		(Path *) create_gather_path(root, rel, path, below, NULL, &rel->rows);
	return below == target
			   ? path
			   : (Path *) create_projection_path(root, rel, path, target);
}
