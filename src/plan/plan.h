/*
 * plan.h
 *	  The planner support: paths for ivf indexes, and their costs.
 *
 * Every path that the server sees is what it claims to be.  An ordered index
 * path in a relation's pathlist is an exact search.  An approximate one is in
 * no such list, and occurs only beneath a top-k node (topk/README).  So a
 * query that this folder does not recognize is slower, but never wrong.
 *
 * Three hooks are used.  None needs preloading: to plan for a table, the
 * server opens its indexes, and that loads this library.
 *
 * - set_rel_pathlist_hook adds index paths with clauses that the server does
 *	 not match (paths.c).
 * - set_join_pathlist_hook notes the ways to make each join (stream_join.c).
 * - create_upper_paths_hook plans a top-k (top_k.c).
 *
 * These rely on the planner's internals, so CHECK THEM FOR EACH NEW MAJOR
 * VERSION OF POSTGRESQL:
 *
 * - clauses.c repeats the checks of indxpath.c, those for security among them,
 *	 and knows by version number which clauses the server finds itself.
 * - goal.c must know each clause of a query that acts between its scan and its
 *	 LIMIT.  It reads the parent's state while a subquery is planned.
 * - fallback.c copies paths.
 * - repeatable.c knows what create_plan() and setrefs.c cannot process twice,
 *	 and what state two copies of a plan would share in the executor.
 */
#ifndef IVF_PLAN_H
#define IVF_PLAN_H

#include "access/amapi.h"
#include "nodes/pathnodes.h"
#include "utils/lsyscache.h"

#include "index/opclass.h"

/* cost.c */
extern void ivf_cost_estimate(PlannerInfo *root, IndexPath *path,
							  double loop_count, Cost *startup_cost,
							  Cost *total_cost, Selectivity *selectivity,
							  double *correlation, double *pages);
extern Cost ivf_cost_of_scan_row(const IndexPath *path);
extern double ivf_vector_bytes(const IndexOptInfo *index, int column,
							   Node *vector);

/* Is this an ivf index? */
static inline bool
ivf_is_planned_index(const IndexOptInfo *index)
{
	return (amcostestimate_function) index->amcostestimate ==
		   ivf_cost_estimate;
}

/* Is this an ivf index that has all the rows that the query wants? */
static inline bool
ivf_is_usable_index(const IndexOptInfo *index)
{
	return ivf_is_planned_index(index) &&
		   (index->indpred == NIL || index->predOK);
}

/* Returns the description of an ivf index's key column, counted from 0. */
static inline const IvfOpclass *
ivf_planned_opclass(const IndexOptInfo *index, int column)
{
	return ivf_opclass_lookup(index->opfamily[column],
							  index->opcintype[column]);
}

/* Returns the distance operator of an ivf index's vector column. */
static inline Oid
ivf_distance_operator(const IndexOptInfo *index, int column)
{
	Oid type = index->opcintype[column];

	return get_opfamily_member(index->opfamily[column], type, type,
							   IVF_ORDER_DISTANCE);
}

/* ball_selectivity.c */
extern Selectivity ivf_ball_selectivity(PlannerInfo *root,
										const IndexOptInfo *index,
										const IndexClause *clause);

/* paths.c */
extern void ivf_planner_init(void);
extern bool ivf_index_covers(IndexOptInfo *index, List *expressions,
							 List *restrictions);

/* top_k.c */
extern void ivf_top_k_init(void);
extern double ivf_competing_rows(double tuples, double most_tuples);

/* bound.c */
extern IndexClause *ivf_match_bound(PlannerInfo *root, IndexOptInfo *index,
									Node *center, RestrictInfo *rinfo);

/* Which restrictions ivf_match_clauses() is to match, and its report. */
typedef struct IvfClauseMatch
{
	List *restrictions;
	bool bounds;  /* bounds on a measure too */
	Node *center; /* as for ivf_match_bound() */

	bool server_misses; /* set if the server would not match all the clauses */
} IvfClauseMatch;

/* clauses.c */
extern bool ivf_is_scan_constant(PlannerInfo *root, IndexOptInfo *index,
								 Node *expression);
extern Expr *ivf_make_operator(Oid member, Node *operand, Node *argument,
							   Oid collation);
extern IndexClause *ivf_make_clause(PlannerInfo *root, RestrictInfo *rinfo,
									List *quals, int column);
extern List *ivf_match_clauses(PlannerInfo *root, IndexOptInfo *index,
							   IvfClauseMatch *match);

#endif /* IVF_PLAN_H */
