/*
 * goal.h
 *	  Recognizing a query that wants only its first rows in some order.
 */
#ifndef IVF_GOAL_H
#define IVF_GOAL_H

#include "plan/measure.h"
#include "topk/topk.h"

/* One key of an ordering or a grouping, over the rows of FROM and WHERE. */
typedef struct IvfKeyExpr
{
	Node *expression;
	Oid sort_operator;
	bool nulls_first;
} IvfKeyExpr;

/* The lists are of IvfKeyExpr; see IvfTopKSpec for what they mean. */
typedef struct IvfGoal
{
	Expr *count;
	Expr *offset;
	bool is_cursor;
	bool is_rank_limit; /* so the query's own ORDER BY is yet to be done */

	List *order;
	int tie_keys;
	List *pathkeys; /* that the query's result then has */

	List *group;
	List *leader;
	List *aggregates; /* Aggrefs */
	bool breaks_ties;
} IvfGoal;

/* goal.c */
extern IvfKeyExpr *ivf_make_key(Node *expression,
								const SortGroupClause *clause);
extern List *ivf_make_keys(PlannerInfo *root, List *clauses);
extern List *ivf_make_order(PlannerInfo *root, List *clauses);
extern bool ivf_keys_equal(const IvfKeyExpr *a, const IvfKeyExpr *b);
extern bool ivf_find_goal(PlannerInfo *root, List *windows, IvfGoal *goal);

/* goal_rank_limit.c */
extern bool ivf_find_rank_limit(PlannerInfo *root, List *windows,
								IvfGoal *goal);

/* goal_windows.c */
extern bool ivf_fit_windows(PlannerInfo *root, List *windows, IvfGoal *goal);

/* goal_groups.c */
extern List *ivf_group_clauses(const PlannerInfo *root);
extern bool ivf_find_groups(PlannerInfo *root, IvfGoal *goal);
extern bool ivf_fit_groups(IvfGoal *goal, const IvfMeasure *measure,
						   IvfTopKSpec *spec);

#endif /* IVF_GOAL_H */
