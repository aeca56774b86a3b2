/*
 * layout.h
 *	  The rows that a top-k node works with, and their orders.
 *
 * A row has the columns of the node's input, then the values of its keys, and
 * last a bigint with which exact_sort.c settles ties.
 */
#ifndef IVF_LAYOUT_H
#define IVF_LAYOUT_H

#include "executor/tuptable.h"
#include "utils/sortsupport.h"

#include "topk/topk.h"

/* The values of a row's keys. */
typedef struct IvfKeyValues
{
	Datum *values;
	bool *isnull;
} IvfKeyValues;

/* One of the lists of SortGroupClause in an IvfTopKSpec. */
typedef struct IvfSortKeys
{
	int count;
	List *clauses;
	SortSupportData *support; /* ssup_attno counts from 0 among the keys */
} IvfSortKeys;

typedef struct IvfLayout
{
	TupleDesc descriptor;
	int ninputs;
	bool has_distance; /* the last of those may come from a scan */
	int nkeys;
	IvfSortKeys order;
	IvfSortKeys group;
	IvfSortKeys leader;
} IvfLayout;

extern void ivf_layout_init(IvfLayout *layout, TupleDesc input,
							const IvfTopKSpec *spec);
extern IvfKeyValues ivf_keys_copy(const IvfLayout *layout, IvfKeyValues keys);
extern void ivf_keys_free(const IvfLayout *layout, IvfKeyValues keys);

/*
 * Returns the keys of the row in a slot.  They last as long as its contents.
 */
static inline IvfKeyValues
ivf_row_keys(const IvfLayout *layout, TupleTableSlot *row)
{
	slot_getallattrs(row);
	return (IvfKeyValues){row->tts_values + layout->ninputs,
						  row->tts_isnull + layout->ninputs};
}

/* Compares two rows by the first count of some sort keys. */
static inline int
ivf_compare_first(const IvfSortKeys *by, int count, IvfKeyValues a,
				  IvfKeyValues b)
{
	for (int i = 0; i < count; i++)
	{
		int key = by->support[i].ssup_attno;
		int result =
			ApplySortComparator(a.values[key], a.isnull[key], b.values[key],
								b.isnull[key], &by->support[i]);

		if (result != 0)
			return result;
	}
	return 0;
}

static inline int
ivf_compare_keys(const IvfSortKeys *by, IvfKeyValues a, IvfKeyValues b)
{
	return ivf_compare_first(by, by->count, a, b);
}

#endif /* IVF_LAYOUT_H */
