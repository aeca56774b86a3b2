/*
 * budget.h
 *	  When a scan should give up in favour of a plan without the index.
 *
 * Work is counted, never timed, so that a query gives the same rows each time.
 * Its unit is about the time that a sequential scan spends on one page in
 * shared buffers.  The weights are estimates, not measurements.
 */
#ifndef IVF_BUDGET_H
#define IVF_BUDGET_H

#include "index/recall_constants.h"
#include "search/owner.h"

/* The work of a sequential scan: a page, and testing a row of it. */
#define IVF_WORK_PER_PAGE 1.0
#define IVF_WORK_PER_TUPLE 0.1

/* For a row that passes: sorting it, and finding its vector in TOAST. */
#define IVF_WORK_PER_RANKING 0.2
#define IVF_WORK_PER_DETOAST 5.0

/* The work of an index scan.  Its reads are at random places. */
#define IVF_WORK_PER_CODE 0.005
#define IVF_WORK_PER_RERANK 1.2
#define IVF_WORK_PER_FETCH 1.5

/*
 * What each useful row adds to a scan's budget.  It lets one partition that
 * has all the nearest rows spend the shares of the others.
 */
#define IVF_WORK_PER_USEFUL_ROW 12.0

/*
 * However small the table, a scan may give this many rows, or fewer if the
 * plan above does more than IVF_WORK_PER_USEFUL_ROW for each.
 */
#define IVF_FREE_ROWS (4.0 * IVF_LOOKAHEAD)

/*
 * Has a scan spent its budget?  It has given so many rows, from an index of
 * index_rows.  counters is NULL for an exact search, which does most of its
 * work before its first row, so that giving up would save none of it.
 */
static inline bool
ivf_budget_is_spent(const IvfScanOwner *owner, const IvfCounters *counters,
					int64 given, double index_rows)
{
	double work = given * (IVF_WORK_PER_FETCH + owner->work_above);
	double per_row;

	if (owner->budget_per_row == 0 ||
		given * Max(owner->work_above / IVF_WORK_PER_USEFUL_ROW, 1) <
			IVF_FREE_ROWS)
		return false;

	/*
	 * The rows so far tell how many of the table's the other plan would rank.
	 */
	per_row = owner->budget_per_row +
			  owner->budget_per_match * (owner->kept_rows + 1) / given;
	if (counters != NULL)
		work += counters->codes_scanned * IVF_WORK_PER_CODE +
				counters->rows_reranked * IVF_WORK_PER_RERANK +
				counters->rows_confirmed * IVF_WORK_PER_FETCH;
	return work > per_row * Max(owner->budget_rows, index_rows) ||
		   work > per_row * index_rows +
					  owner->useful_rows * IVF_WORK_PER_USEFUL_ROW;
}

#endif /* IVF_BUDGET_H */
