/*
 * exact_sort.h
 *	  The first rows, or leaders of groups, of an input in no particular order.
 */
#ifndef IVF_EXACT_SORT_H
#define IVF_EXACT_SORT_H

#include "topk/layout.h"

/* A number of rows that stands for all of them. */
#define IVF_ALL_ROWS PG_INT64_MAX

typedef struct IvfExactSort IvfExactSort;

extern IvfExactSort *ivf_exact_sort_begin(const IvfLayout *layout,
										  int64 wanted, int tie_keys);
extern void ivf_exact_sort_put(IvfExactSort *sort, TupleTableSlot *row);
extern void ivf_exact_sort_perform(IvfExactSort *sort);
extern TupleTableSlot *ivf_exact_sort_next(IvfExactSort *sort);
extern void ivf_exact_sort_end(IvfExactSort *sort);

#endif /* IVF_EXACT_SORT_H */
