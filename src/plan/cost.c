/*
 * cost.c
 *	  Estimating the cost of a scan.
 *
 * The start-up cost is the search for the first rows, and the total is for the
 * whole index.  No page is read and no search option consulted, since a plan
 * may outlive both.
 */
#include "postgres.h"

#include <math.h>

#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/selfuncs.h"
#include "utils/spccache.h"

#include "index/recall_constants.h"
#include "index/sizing.h"
#include "kernel/kernel.h"
#include "plan/notes.h"
#include "plan/plan.h"

/*
 * The cost of a path that cannot be run: far above what the server adds
 * to a disabled plan, yet finite.  PostgreSQL 18 compares counts of disabled
 * nodes before costs, so the path also claims REFUSED_NODES of those.
 */
#define REFUSED_COST 1e30
#define REFUSED_NODES 1000

/* What a typical search does. */
#define SEGMENTS_PER_DIRECTORY_PAGE 16
#define OPENED_PER_ROOT 1.5 /* times the square root of the segments */
#define CODE_PAGES_PER_SEGMENT 1.5
#define RERANKED_ROWS 40
#define READS_PER_FURTHER_ROW 2 /* one in the index, one in the table */
#define RERANKED_SHARE 0.1		/* of the matches, in an exact search */

/* In units of cpu_operator_cost. */
#define COST_OF_CODE 0.1 /* testing or scoring one row among 32 */
#define COST_OF_DISTANCE 10
#define COST_OF_GATHERING 30 /* queueing and sorting a row of a ball */

/* The part of an index that a scan concerns. */
typedef struct ScanSize
{
	double segments;		 /* that its partition keys leave */
	double rows;			 /* in them */
	double matches;			 /* those rows that pass the index's filters */
	const IndexClause *ball; /* the first, or NULL */
} ScanSize;

static Selectivity
selectivity_of(PlannerInfo *root, IndexOptInfo *index, List *restrictions)
{
	return clauselist_selectivity(
		root, add_predicate_to_index_quals(index, restrictions),
		(int) index->rel->relid, JOIN_INNER, NULL);
}

/*
 * Estimates the size of a scan, and sets *selectivity to that of all its index
 * clauses.  The original restrictions are used, as the operators of quals that
 * were derived from them have no estimators.
 */
static ScanSize
estimate_scan_size(PlannerInfo *root, IndexPath *path,
				   Selectivity *selectivity)
{
	IndexOptInfo *index = path->indexinfo;
	double tuples = index->rel->tuples;
	List *all = NIL;
	List *filters = NIL;
	List *keys = NIL;
	Selectivity share;
	ScanSize size = {0};
	ListCell *lc;

	foreach(lc, path->indexclauses)
	{
		IndexClause *clause = lfirst_node(IndexClause, lc);
		IvfRole role = ivf_planned_opclass(index, clause->indexcol)->role;

		all = lappend(all, clause->rinfo);
		if (size.ball == NULL && role == IVF_ROLE_VECTOR &&
			!IsA(clause->rinfo->clause, NullTest))
			size.ball = clause;
		if (role != IVF_ROLE_VECTOR)
			filters = lappend(filters, clause->rinfo);
		if (role == IVF_ROLE_PARTITION)
			keys = lappend(keys, clause->rinfo);
	}

	/* keys is within filters, and filters within all; often they are equal. */
	share = *selectivity = selectivity_of(root, index, all);
	if (list_length(filters) < list_length(all))
		share = selectivity_of(root, index, filters);
	size.matches = clamp_row_est(tuples * share);
	if (list_length(keys) < list_length(filters))
		share = selectivity_of(root, index, keys);
	size.rows = Max(tuples * share, size.matches);
	size.segments = ceil(size.rows / ivf_target_rows(index->tuples));
	return size;
}

/* The rarer the matches, the more segments it takes to find the nearest. */
static double
segments_for_first_rows(const ScanSize *size)
{
	if (size->matches <= IVF_EXACT_ROWS)
		return size->segments;
	return Min(size->segments,
			   OPENED_PER_ROOT *
				   sqrt(size->segments * size->rows / size->matches));
}

/*
 * Returns the cost of opening the given segments and reading the given rows.
 */
static Cost
search_cost(const IndexPath *path, const ScanSize *size, double segments,
			double rows, double page_cost)
{
	IndexOptInfo *index = path->indexinfo;
	double scored = Min(VECX_BLOCK_ROWS * size->matches / size->rows, 1);
	double pages = size->segments / SEGMENTS_PER_DIRECTORY_PAGE +
				   segments * (1 + CODE_PAGES_PER_SEGMENT * scored) + rows;
	double operations = COST_OF_CODE * size->rows * segments / size->segments;

	pages = Min(pages, index->pages);
	if (path->indexorderbys != NIL || size->ball != NULL)
	{
		/* A sequential scan pays nothing for TOASTed vectors, nor do we. */
		pages = Min(pages, index->rel->pages);
		operations += COST_OF_DISTANCE * rows;
	}
	return pages * page_cost + operations * cpu_operator_cost;
}

/*
 * Is the query sure to stop soon after the first rows of a scan?  It is not if
 * a filter or a join may discard them, or if a window or a group reads on.
 */
static bool
ends_early(const PlannerInfo *root, const IndexPath *path)
{
	const Query *query = root->parse;

	return list_length(path->indexclauses) >=
			   list_length(path->indexinfo->indrestrictinfo) &&
		   bms_membership(root->all_baserels) == BMS_SINGLETON &&
		   !query->hasWindowFuncs && query->groupClause == NIL &&
		   query->distinctClause == NIL &&
		   (query->limitCount != NULL || root->parent_root == NULL);
}

/*
 * amcostestimate.  An ordered path without pathkeys is for a top-k node, and
 * is the only kind that is approximate.
 */
void
ivf_cost_estimate(PlannerInfo *root, IndexPath *path, double loop_count,
				  Cost *startup_cost, Cost *total_cost,
				  Selectivity *selectivity, double *correlation, double *pages)
{
	ScanSize size = estimate_scan_size(root, path, selectivity);
	double tuples = path->indexinfo->rel->tuples;
	double segments = size.segments;
	double first_rows =
		Min(size.matches, Max(RERANKED_SHARE * size.matches, RERANKED_ROWS));
	double rows = clamp_row_est(*selectivity * tuples);
	Cost extra = index_other_operands_eval_cost(
					 root, get_quals_from_indexclauses(path->indexclauses)) +
				 index_other_operands_eval_cost(root, path->indexorderbys);
	double random_cost;
	double page_cost;

	/*
	 * The planner judges an index path by its table's clauses, and overlooks
	 * its orderings.  A worker has no value for an outer query's column.
	 */
	if (path->path.parallel_safe &&
		!is_parallel_safe(root, (Node *) path->indexorderbys))
		path->path.parallel_safe = false;

	if (!enable_indexscan)
	{
		IvfNotes *notes = ivf_make_notes(root);

		notes->forbidden =
			list_append_unique_ptr(notes->forbidden, path->indexinfo);
	}

	/* Searches go through the same few pages, or read many in their order. */
	get_tablespace_page_costs(path->indexinfo->reltablespace, &random_cost,
							  &page_cost);
	*pages = path->indexinfo->pages;
	*correlation = 0;

	if (path->indexorderbys == NIL && size.ball != NULL)
	{
		/* Such a scan gives its rows in the order of the table. */
		rows = clamp_row_est(
			ivf_ball_selectivity(root, path->indexinfo, size.ball) *
			size.matches);
		first_rows = Max(first_rows, rows);
		extra += rows * COST_OF_GATHERING * cpu_operator_cost;
		*selectivity = rows / Max(tuples, rows);
		*correlation = 1;
	}
	else if (path->indexorderbys == NIL)
	{
		page_cost = random_cost;
		segments = 1;
		first_rows = 0;
		rows = size.matches;
	}
	else if (path->path.pathkeys == NIL)
	{
		segments = segments_for_first_rows(&size);
		first_rows = Min(size.matches, RERANKED_ROWS);
	}

	*startup_cost =
		extra + search_cost(path, &size, segments, first_rows, page_cost);
	*total_cost = extra +
				  search_cost(path, &size, size.segments,
							  Max(rows, first_rows), page_cost) +
				  rows * cpu_index_tuple_cost;

	/*
	 * An exact search has no fallback, and costs several sequential scans if
	 * it is read to its end.
	 */
	if (path->path.pathkeys != NIL && !ends_early(root, path))
		*startup_cost = *total_cost +=
			rows * READS_PER_FURTHER_ROW * page_cost;

	/* An access method cannot decline a path. */
	if (list_length(path->indexorderbys) > 1)
	{
		*startup_cost = *total_cost = REFUSED_COST;
#if PG_VERSION_NUM >= 180000
		path->path.disabled_nodes = REFUSED_NODES;
#endif
	}
}

/*
 * Returns the cost of one more row from an approximate scan.  The path's total
 * would make that look cheap, since a scan that runs to its end reads each
 * page many times but is charged for it once.
 */
Cost
ivf_cost_of_scan_row(const IndexPath *path)
{
	return READS_PER_FURTHER_ROW * seq_page_cost +
		   COST_OF_DISTANCE * cpu_operator_cost +
		   path->path.parent->baserestrictcost.per_tuple;
}

/*
 * Estimates the size of a row's vector.  Statistics give only that of a TOAST
 * pointer, but a type modifier or the index itself tells more.
 */
double
ivf_vector_bytes(const IndexOptInfo *index, int column, Node *vector)
{
	const IvfVectorType *type = ivf_planned_opclass(index, column)->type;
	int32 dimensions = exprTypmod(vector);

	if (dimensions > 0)
		return (double) type->size(type, dimensions);
	return (double) index->pages * BLCKSZ /
		   Max(index->tuples, IVF_OPEN_ALL_ROWS);
}
