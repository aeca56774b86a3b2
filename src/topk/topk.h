/*
 * topk.h
 *	  The top-k plan node, as the planner sees it.  See README.
 */
#ifndef IVF_TOPK_H
#define IVF_TOPK_H

#include "nodes/extensible.h"

/* What the planner tells a top-k node. */
typedef struct IvfTopKSpec
{
	/* Of type bigint, and possibly NULL at run time, as in a Limit node. */
	Expr *count;
	Expr *offset;

	/*
	 * Expressions over the input's columns, and three lists of SortGroupClause
	 * whose tleSortGroupRef counts from 1 in that list of keys.  Rows that are
	 * equal by group, unless that is NIL, are represented by the first of them
	 * by leader.  The output is sorted by order.
	 */
	List *keys;
	List *order;
	List *group;
	List *leader;

	/* The last row's ties on this many keys of order are wanted too. */
	int tie_keys;

	/* Other keys decide among ties on the first, so all must be found. */
	bool breaks_ties;

	/* Where the scans put rows at a NaN or NULL distance. */
	bool nan_first;
	bool null_first;

	/*
	 * The leader and the order disagree on where such rows go, so that no
	 * search can tell the place of a group that has one.  If the scans find
	 * such a row, which they put first, the result is computed exactly.
	 */
	bool needs_numbers;

	bool is_cursor; /* there is no count; see ivf.relaxed_cursors */
	bool may_cut;	/* no row is hidden from the user; see max_scan_rows */

	/* Both children have a copy of some InitPlan, with one execution state. */
	bool shares_init_plans;

	/*
	 * Unless distance_sign is 0, the input's last column is the distance times
	 * that sign.  A scan knows it already, so the plan leaves it NULL.
	 */
	int distance_sign;

	/* As in IvfScanOwner.  budget_per_row is 0 if there is no fallback. */
	bool discards;
	double other_rows;
	double budget_per_row;
	double budget_per_match;
	double budget_rows;
	double work_above;
} IvfTopKSpec;

/* node.c */
extern bool ivf_relaxed_cursors;
extern const CustomScanMethods ivf_topk_methods;
extern void ivf_topk_init(void);

/* spec.c */
extern void ivf_topk_store_spec(CustomScan *plan, const IvfTopKSpec *spec);
extern IvfTopKSpec ivf_topk_load_spec(const CustomScan *plan);

#endif /* IVF_TOPK_H */
