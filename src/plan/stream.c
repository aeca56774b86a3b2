/*
 * stream.c
 *	  Streams over tables, their partitions, and subqueries.
 *
 * own_scans() in topk/input.c must follow the shapes that are made here.
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/appendinfo.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/tlist.h"
#include "parser/parsetree.h"
#include "utils/typcache.h"

#include "index/recall_constants.h"
#include "plan/fallback.h"
#include "plan/notes.h"
#include "plan/stream.h"

/* Does the query, at this level, have rows that its user may not see? */
bool
ivf_hides_rows(const PlannerInfo *root)
{
	ListCell *lc;

	foreach(lc, root->parse->rtable)
	{
		if (lfirst_node(RangeTblEntry, lc)->security_barrier)
			return true;
	}
	return root->qual_security_level > 0;
}

/* Returns the expected cost of a stream's first rows. */
Cost
ivf_stream_cost(const IvfStream *stream, double rows)
{
	double share = Min(rows / clamp_row_est(stream->path->rows), 1);

	return stream->first_cost +
		   Max(share * stream->scan_rows - IVF_LOOKAHEAD, 0) *
			   stream->row_cost;
}

/*
 * Makes *best the other stream, if that is cheaper or *best has no path yet.
 */
void
ivf_keep_cheaper_stream(IvfStream *best, const IvfStream *other)
{
	if (best->path == NULL || ivf_stream_cost(other, IVF_LOOKAHEAD) <
								  ivf_stream_cost(best, IVF_LOOKAHEAD))
		*best = *other;
}

/*
 * Returns the request's target, with NULL in place of a distance that the node
 * will get from the scans.  That spares fetching the vector, perhaps from
 * TOAST.
 */
PathTarget *
ivf_stream_target(const IvfStreamRequest *request, const IvfStream *stream)
{
	PathTarget *target = request->target;

	if (request->ends_with_call && stream->all_owned &&
		stream->measure.call_sign != 0)
	{
		target = copy_pathtarget(target);
		llast(target->exprs) = makeNullConst(FLOAT8OID, -1, InvalidOid);
	}
	return target;
}

/*
 * create_plan() takes the sort operator for an index's ORDER BY from a
 * pathkey.  This one is of a class of its own, and so satisfies no order of
 * the query.
 */
static PathKey *
make_private_pathkey(void)
{
	PathKey *key = makeNode(PathKey);

	key->pk_eclass = makeNode(EquivalenceClass);
	key->pk_opfamily =
		lookup_type_cache(FLOAT8OID, TYPECACHE_BTREE_OPFAMILY)->btree_opf;
#if PG_VERSION_NUM >= 180000
	key->pk_cmptype = COMPARE_LT;
#else
	key->pk_strategy = BTLessStrategyNumber;
#endif
	return key;
}

/*
 * Makes the stream of one index, or returns false if it cannot give the order.
 */
static bool
make_index_stream(PlannerInfo *root, IndexOptInfo *index,
				  const IvfStreamRequest *request, IvfStream *stream)
{
	RelOptInfo *rel = index->rel;
	IvfMeasure *measure = &stream->measure;
	IvfClauseMatch match = {.restrictions = index->indrestrictinfo,
							.bounds = true};
	PathTarget *target;
	IndexPath *path;

	*stream = (IvfStream){.all_owned = true};
	if (!ivf_match_measure(root, index, request->key, measure) ||
		!bms_is_subset(pull_varnos(root, measure->center),
					   request->required_outer))
		return false;

	if (!bms_is_empty(request->required_outer))
		match.restrictions = list_concat_copy(
			match.restrictions,
			get_baserel_parampathinfo(root, rel, request->required_outer)
				->ppi_clauses);
	match.center = measure->center;
	target = ivf_stream_target(request, stream);
	path = create_index_path(
		root, index, ivf_match_clauses(root, index, &match),
		list_make1(ivf_make_ordering(index, measure)),
		list_make1_int(measure->column), NIL, ForwardScanDirection,
		ivf_index_covers(index, target->exprs, match.restrictions),
		request->required_outer, 1, false);
	path->path.pathtarget = target;
	path->path.pathkeys = list_make1(make_private_pathkey());

	stream->path = &path->path;
	stream->discards =
		list_length(path->indexclauses) < list_length(match.restrictions);
	stream->tuples = stream->most_tuples = clamp_row_est(rel->tuples);
	stream->pages = rel->pages;
	stream->vector_bytes =
		ivf_vector_bytes(index, measure->column, measure->vector);
	stream->table_cost =
		rel->pages * seq_page_cost +
		rel->tuples * (cpu_tuple_cost + rel->baserestrictcost.per_tuple);
	stream->first_cost = path->path.startup_cost;
	stream->row_cost = ivf_cost_of_scan_row(path);
	stream->scan_rows = clamp_row_est(path->indexselectivity * rel->tuples);
	return true;
}

static bool
make_table_stream(PlannerInfo *root, RelOptInfo *rel,
				  const IvfStreamRequest *request, IvfStream *stream)
{
	const IvfNotes *notes = ivf_find_notes(root);
	ListCell *lc;

	stream->path = NULL;
	foreach(lc, rel->indexlist)
	{
		IndexOptInfo *index = lfirst_node(IndexOptInfo, lc);
		IvfStream other;

		if (ivf_is_usable_index(index) &&
			!list_member_ptr(notes->forbidden, index) &&
			make_index_stream(root, index, request, &other))
			ivf_keep_cheaper_stream(stream, &other);
	}
	return stream->path != NULL;
}

/* Adds the estimates for one arm of an Append to those for the whole. */
static void
add_arm(IvfStream *stream, const IvfStream *arm)
{
	if (stream->measure.metric == NULL)
		stream->measure = arm->measure;
	stream->all_owned &= arm->all_owned;
	stream->hides_rows |= arm->hides_rows;
	stream->discards |= arm->discards;
	stream->tuples += arm->tuples;
	stream->most_tuples = Max(stream->most_tuples, arm->most_tuples);
	stream->pages += arm->pages;
	stream->vector_bytes = Max(stream->vector_bytes, arm->vector_bytes);
	stream->table_cost += arm->table_cost;
	stream->first_cost += arm->first_cost;
	stream->row_cost = Max(stream->row_cost, arm->row_cost);
	stream->scan_rows += arm->scan_rows;
	stream->work_above = Max(stream->work_above, arm->work_above);
}

/* Do the positions of two scans tell the order of their rows' measures? */
static bool
are_comparable(const IvfMeasure *a, const IvfMeasure *b)
{
	return a->metric == b->metric && a->call_sign == b->call_sign &&
		   ivf_steps_equal(a->steps, b->steps);
}

/*
 * Returns a path that reads all the rows of an arm that has no stream, or
 * NULL.  A foreign table is better left to sort its own rows, for a
 * MergeAppend.
 */
static Path *
make_whole_arm(PlannerInfo *root, RelOptInfo *child,
			   const IvfStreamRequest *request)
{
	Path *path = child->cheapest_total_path;

	if (child->fdwroutine != NULL || !bms_is_empty(request->required_outer) ||
		path->param_info != NULL)
		return NULL;
	path = ivf_retarget_path(root, path, request->target, false);
	if (path == NULL || ivf_skip_projections(path)->pathtype == T_SeqScan)
		return path;

	/* This keeps the node from owning any scan in there. */
	path = (Path *) create_material_path(child, path);
	path->pathtarget = request->target;
	return path;
}

/* Adds a path for one child of an Append to *arms, or returns false. */
static bool
add_child(PlannerInfo *root, AppendRelInfo *info,
		  const IvfStreamRequest *request, IvfStream *stream, List **arms)
{
	RelOptInfo *child = root->simple_rel_array[info->child_relid];
	IvfStreamRequest translated = *request;
	IvfStream arm;

	if (child == NULL || IS_DUMMY_REL(child))
		return true;
	translated.key = adjust_appendrel_attrs(root, request->key, 1, &info);
	translated.target = copy_pathtarget(request->target);
	translated.target->exprs = (List *) adjust_appendrel_attrs(
		root, (Node *) request->target->exprs, 1, &info);

	if (ivf_make_stream(root, child, child->cheapest_total_path, &translated,
						&arm) &&
		(stream->measure.metric == NULL ||
		 are_comparable(&stream->measure, &arm.measure)))
		add_arm(stream, &arm);
	else
	{
		arm.path = make_whole_arm(root, child, &translated);
		if (arm.path == NULL)
			return false;
		stream->all_owned = false;
		stream->first_cost += arm.path->total_cost;
	}
	*arms = lappend(*arms, arm.path);
	return true;
}

/* For partitions, inheritance and UNION ALL. */
static bool
make_append_stream(PlannerInfo *root, RelOptInfo *rel,
				   const IvfStreamRequest *request, IvfStream *stream)
{
	List *arms = NIL;
	ListCell *lc;

	*stream = (IvfStream){.all_owned = true};
	foreach(lc, root->append_rel_list)
	{
		AppendRelInfo *info = lfirst_node(AppendRelInfo, lc);

		if (info->parent_relid == rel->relid &&
			!add_child(root, info, request, stream, &arms))
			return false;
	}
	if (stream->measure.metric == NULL)
		return false;
	stream->path = (Path *) create_append_path(
		root, rel, arms, NIL, NIL, request->required_outer, 0, false, -1);
	stream->path->pathtarget = request->target;
	stream->path->pathkeys = NIL;
	return true;
}

/* Is each row of a query's result just one row of its FROM and WHERE? */
static bool
only_selects(const Query *query)
{
	return query->commandType == CMD_SELECT && !query->hasAggs &&
		   !query->hasWindowFuncs && !query->hasTargetSRFs &&
		   query->groupClause == NIL && query->groupingSets == NIL &&
		   query->havingQual == NULL && query->distinctClause == NIL &&
		   query->sortClause == NIL && query->limitOffset == NULL &&
		   query->limitCount == NULL && query->rowMarks == NIL &&
		   query->setOperations == NULL;
}

typedef struct Substitution
{
	RelOptInfo *rel; /* a subquery */
	bool failed;
} Substitution;

/*
 * A mutator that restates an expression in terms of a subquery's own tables.
 */
static Node *
substitute_outputs(Node *node, Substitution *context)
{
	if (node == NULL)
		return NULL;
	if (IsA(node, Var))
	{
		Var *column = (Var *) node;

		if ((Index) column->varno == context->rel->relid &&
			column->varattno > 0)
			return (Node *) get_tle_by_resno(
					   context->rel->subroot->processed_tlist,
					   column->varattno)
				->expr;
		context->failed = true;
	}
	context->failed |= IsA(node, PlaceHolderVar) || IsA(node, SubPlan) ||
					   IsA(node, AlternativeSubPlan);
	return context->failed
			   ? node
			   : expression_tree_mutator(node, substitute_outputs, context);
}

/* For a subquery that the server has not merged into its parent. */
static bool
make_subquery_stream(PlannerInfo *root, RelOptInfo *rel,
					 const IvfStreamRequest *request, IvfStream *stream)
{
	PlannerInfo *subroot = rel->subroot;
	Substitution substitution = {.rel = rel};
	IvfStreamRequest inner = {0};
	IvfInput input;

	if (subroot == NULL || ivf_find_notes(subroot) == NULL ||
		!only_selects(subroot->parse) ||
		!bms_is_empty(request->required_outer))
		return false;
	inner.key = substitute_outputs(request->key, &substitution);
	inner.target = subroot->upper_targets[UPPERREL_FINAL];
	if (substitution.failed ||
		!ivf_find_input(fetch_upper_rel(subroot, UPPERREL_FINAL, NULL)
							->cheapest_total_path,
						&input) ||
		!ivf_make_stream(subroot, input.path->parent, input.path, &inner,
						 stream))
		return false;

#if PG_VERSION_NUM >= 160000
	stream->path = (Path *) create_subqueryscan_path(root, rel, stream->path,
													 false, NIL, NULL);
#else
	stream->path =
		(Path *) create_subqueryscan_path(root, rel, stream->path, NIL, NULL);
#endif
	stream->path->pathtarget = ivf_stream_target(request, stream);
	stream->hides_rows |= ivf_hides_rows(subroot);
	stream->discards |= rel->baserestrictinfo != NIL;
	return true;
}

/*
 * Fills *stream for a base relation, a child or a join, or returns false if no
 * index can drive it.  model is one of the server's paths for the relation.
 */
bool
ivf_make_stream(PlannerInfo *root, RelOptInfo *rel, Path *model,
				const IvfStreamRequest *request, IvfStream *stream)
{
	RangeTblEntry *table;

	check_stack_depth();
	CHECK_FOR_INTERRUPTS();
	if (IS_DUMMY_REL(rel) || !bms_is_empty(rel->lateral_relids))
		return false;
	if (rel->reloptkind == RELOPT_JOINREL)
		return bms_is_empty(request->required_outer) &&
			   ivf_make_join_stream(root, rel, request, stream);
	if (!IS_SIMPLE_REL(rel))
		return false;

	table = planner_rt_fetch(rel->relid, root);
	if (table->inh)
		return make_append_stream(root, rel, request, stream);
	if (table->rtekind == RTE_SUBQUERY)
		return make_subquery_stream(root, rel, request, stream);

	/* An extension that scans a table its own way may keep rows elsewhere. */
	return table->rtekind == RTE_RELATION && table->tablesample == NULL &&
		   !IsA(ivf_skip_projections(model), CustomPath) &&
		   make_table_stream(root, rel, request, stream);
}
