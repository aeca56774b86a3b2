/*
 * exact_sort.c
 *	  The first rows, or leaders of groups, of an input in no particular order.
 *
 * This does what the Sort and Unique nodes of a plan without the index would.
 * But pages need the same order of ties for each LIMIT, and in each run of a
 * parallel or synchronized scan.  So ties go by a hash of the row's columns,
 * and only then by arrival.
 */
#include "postgres.h"

#include "catalog/pg_operator.h"
#include "common/hashfn.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/datum.h"
#include "utils/tuplesort.h"

#include "compat.h"
#include "topk/exact_sort.h"

/* Only so many bytes of each column are hashed. */
#define HASHED_BYTES 128

struct IvfExactSort
{
	const IvfLayout *layout;
	Tuplesortstate *by_group; /* NULL without groups, or once it is done */
	Tuplesortstate *by_order;

	int64 wanted;
	int tie_keys;
	uint32 arrivals;
	int64 given;
	TupleTableSlot *row;
	TupleTableSlot *kept; /* a copy of an earlier row, to compare with */
};

/*
 * Starts a sort by a list of the layout's SortGroupClauses, and then by ties.
 */
static Tuplesortstate *
begin_sort(const IvfLayout *layout, List *clauses, int options)
{
	int count = list_length(clauses) + 1;
	AttrNumber *columns = palloc(count * sizeof(AttrNumber));
	Oid *operators = palloc(count * sizeof(Oid));
	Oid *collations = palloc0(count * sizeof(Oid));
	bool *nulls_first = palloc0(count * sizeof(bool));
	ListCell *lc;

	foreach(lc, clauses)
	{
		SortGroupClause *clause = lfirst_node(SortGroupClause, lc);
		int i = foreach_current_index(lc);

		columns[i] = (AttrNumber) (layout->ninputs + clause->tleSortGroupRef);
		operators[i] = clause->sortop;
		collations[i] =
			TupleDescAttr(layout->descriptor, columns[i] - 1)->attcollation;
		nulls_first[i] = clause->nulls_first;
	}
	columns[count - 1] = (AttrNumber) layout->descriptor->natts;
	operators[count - 1] = Int8LessOperator;
	return tuplesort_begin_heap(layout->descriptor, count, columns, operators,
								collations, nulls_first, work_mem, NULL,
								options);
}

/*
 * Starts a sort that gives wanted rows, and then the last one's ties on
 * tie_keys keys unless that is 0.  It lives in the current memory context.
 */
IvfExactSort *
ivf_exact_sort_begin(const IvfLayout *layout, int64 wanted, int tie_keys)
{
	IvfExactSort *sort = palloc0(sizeof(IvfExactSort));
	bool bounded = wanted != IVF_ALL_ROWS && tie_keys == 0;

	Assert(wanted > 0);
	sort->layout = layout;
	sort->wanted = wanted;
	sort->tie_keys = tie_keys;
	sort->row =
		MakeSingleTupleTableSlot(layout->descriptor, &TTSOpsMinimalTuple);
	sort->kept =
		MakeSingleTupleTableSlot(layout->descriptor, &TTSOpsMinimalTuple);

	if (layout->group.count > 0)
		sort->by_group = begin_sort(
			layout,
			list_concat_copy(layout->group.clauses, layout->leader.clauses),
			TUPLESORT_NONE);
	sort->by_order =
		begin_sort(layout, layout->order.clauses,
				   bounded ? TUPLESORT_ALLOWBOUNDED : TUPLESORT_NONE);
	if (bounded)
		tuplesort_set_bound(sort->by_order, wanted);
	return sort;
}

/* Hashes a value as it is stored, without fetching or decompressing it. */
static uint32
hash_value(Datum value, Form_pg_attribute column)
{
	const char *bytes = DatumGetPointer(value);
	Size length;

	if (column->attbyval)
		return datum_image_hash(value, true, column->attlen);
	if (column->attlen != -1)
		length = datumGetSize(value, false, column->attlen);
	else if (VARATT_IS_EXTERNAL(bytes) && !VARATT_IS_EXTERNAL_ONDISK(bytes))
		return datum_image_hash(value, false, -1);
	else
	{
		length = VARSIZE_ANY_EXHDR(bytes);
		bytes += VARSIZE_ANY(bytes) - length;
	}
	return hash_bytes((const unsigned char *) bytes,
					  (int) Min(length, HASHED_BYTES));
}

/* Adds a copy of the row in a virtual slot, whose last column is set here. */
void
ivf_exact_sort_put(IvfExactSort *sort, TupleTableSlot *row)
{
	const IvfLayout *layout = sort->layout;
	uint32 hash = 0;

	Assert(TTS_IS_VIRTUAL(row));
	for (int i = 0; i < layout->ninputs; i++)
		hash = hash_combine(
			hash, row->tts_isnull[i]
					  ? 0
					  : hash_value(row->tts_values[i],
								   TupleDescAttr(layout->descriptor, i)));
	row->tts_values[layout->ninputs + layout->nkeys] =
		UInt64GetDatum((uint64) hash << 32 | sort->arrivals++);
	tuplesort_puttupleslot(
		sort->by_group != NULL ? sort->by_group : sort->by_order, row);
}

/*
 * Is the present row equal to the kept one, on the first count of some keys?
 */
static bool
equals_kept(IvfExactSort *sort, const IvfSortKeys *by, int count)
{
	return !TupIsNull(sort->kept) &&
		   ivf_compare_first(by, count, ivf_row_keys(sort->layout, sort->row),
							 ivf_row_keys(sort->layout, sort->kept)) == 0;
}

/* Ends the input. */
void
ivf_exact_sort_perform(IvfExactSort *sort)
{
	const IvfSortKeys *group = &sort->layout->group;

	if (sort->by_group != NULL)
	{
		tuplesort_performsort(sort->by_group);
		while (tuplesort_gettupleslot(sort->by_group, true, false, sort->row,
									  NULL))
		{
			CHECK_FOR_INTERRUPTS();
			if (equals_kept(sort, group, group->count))
				continue;
			ExecCopySlot(sort->kept, sort->row);
			tuplesort_puttupleslot(sort->by_order, sort->row);
		}
		tuplesort_end(sort->by_group);
		sort->by_group = NULL;
	}
	tuplesort_performsort(sort->by_order);
}

/*
 * Returns the next row, which lasts until the next call.  Returns NULL at the
 * end, and must then not be called again.
 */
TupleTableSlot *
ivf_exact_sort_next(IvfExactSort *sort)
{
	bool is_extra = sort->given >= sort->wanted;

	if ((is_extra && sort->tie_keys == 0) ||
		!tuplesort_gettupleslot(sort->by_order, true, false, sort->row,
								NULL) ||
		(is_extra && !equals_kept(sort, &sort->layout->order, sort->tie_keys)))
		return NULL;
	if (++sort->given == sort->wanted && sort->tie_keys > 0)
		ExecCopySlot(sort->kept, sort->row);
	return sort->row;
}

/* Deletes the sort's temporary files. */
void
ivf_exact_sort_end(IvfExactSort *sort)
{
	ExecDropSingleTupleTableSlot(sort->row);
	ExecDropSingleTupleTableSlot(sort->kept);
	if (sort->by_group != NULL)
		tuplesort_end(sort->by_group);
	tuplesort_end(sort->by_order);
}
