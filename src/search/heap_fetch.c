/*
 * heap_fetch.c
 *	  Fetching from the table a vector of which the index has a lossy copy.
 *
 * The caller has no index page locked.  An index expression is evaluated as
 * the current user, like the same expression in a query.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "executor/executor.h"

#include "search/heap_fetch.h"

struct IvfHeapFetch
{
	IvfIndex *index;
	Snapshot snapshot;
	IndexFetchTableData *fetch;
	TupleTableSlot *slot;
	ExprContext *context; /* its memory is for one row */
	AttrNumber column;	  /* of the table; 0 for an expression */
	ExprState *expression;
	bool all_dead; /* nobody can see the row that was asked for last */
};

static Expr *
vector_expression(const IvfIndex *index)
{
	int number = 0;

	for (int i = 0; i < index->schema->vector_attribute; i++)
		number += index->relation->rd_index->indkey.values[i] == 0;
	return list_nth(RelationGetIndexExpressions(index->relation), number);
}

/*
 * Prepares to fetch vectors from the index's table, under an MVCC snapshot.
 * The result is in the index's memory context, and may hold a pin until
 * ivf_heap_fetch_end().
 */
IvfHeapFetch *
ivf_heap_fetch_begin(IvfIndex *index, Relation heap, Snapshot snapshot)
{
	MemoryContext old = MemoryContextSwitchTo(index->context);
	IvfHeapFetch *heap_fetch = palloc0(sizeof(IvfHeapFetch));

	heap_fetch->index = index;
	heap_fetch->snapshot = snapshot;
	heap_fetch->fetch = table_index_fetch_begin(heap);
	heap_fetch->slot = table_slot_create(heap, NULL);
	heap_fetch->context = CreateStandaloneExprContext();
	heap_fetch->context->ecxt_scantuple = heap_fetch->slot;
	heap_fetch->column = index->relation->rd_index->indkey
							 .values[index->schema->vector_attribute];
	MemoryContextSwitchTo(old);
	return heap_fetch;
}

/* Returns the vector column's value for the table row in the slot. */
static Datum
evaluate(IvfHeapFetch *heap_fetch, bool *isnull)
{
	if (heap_fetch->column != 0)
		return slot_getattr(heap_fetch->slot, heap_fetch->column, isnull);

	/*
	 * ExecInitExpr() checks the right to call the expression's functions,
	 * which a query that needs no recheck may lack.  So wait until it is
	 * needed.
	 */
	if (heap_fetch->expression == NULL)
	{
		MemoryContext old = MemoryContextSwitchTo(heap_fetch->index->context);

		heap_fetch->expression =
			ExecInitExpr(vector_expression(heap_fetch->index), NULL);
		MemoryContextSwitchTo(old);
	}
	return ExecEvalExprSwitchContext(heap_fetch->expression,
									 heap_fetch->context, isnull);
}

/*
 * Sets *vector from the version of a row that the snapshot sees, or returns
 * false if it sees none.  tid is as the index has it, the root of a HOT chain.
 * The datum may be TOASTed, and lasts until the next call.
 */
bool
ivf_heap_fetch_datum(IvfHeapFetch *heap_fetch, ItemPointerData tid,
					 Datum *vector)
{
	bool call_again = false;
	bool isnull;

	ResetExprContext(heap_fetch->context);
	heap_fetch->all_dead = false;
	if (!table_index_fetch_tuple(heap_fetch->fetch, &tid, heap_fetch->snapshot,
								 heap_fetch->slot, &call_again,
								 &heap_fetch->all_dead))
		return false;
	*vector = evaluate(heap_fetch, &isnull);
	if (isnull)
		ivf_heap_row_differs(heap_fetch, tid);
	return true;
}

/*
 * Like ivf_heap_fetch_datum(), but returns the vector detoasted, or NULL if
 * the snapshot does not see the row.
 */
const IvfVector *
ivf_heap_fetch_vector(IvfHeapFetch *heap_fetch, ItemPointerData tid)
{
	const IvfVectorType *type = heap_fetch->index->schema->type;
	const IvfVector *vector;
	MemoryContext old;
	Datum datum;

	if (!ivf_heap_fetch_datum(heap_fetch, tid, &datum))
		return NULL;
	old = MemoryContextSwitchTo(heap_fetch->context->ecxt_per_tuple_memory);
	vector = DatumGetIvfVector(datum);
	MemoryContextSwitchTo(old);
	if (type->dimensions(type, vector) != heap_fetch->index->snapshot.meta.dim)
		ivf_heap_row_differs(heap_fetch, tid);
	return vector;
}

/* Did the last fetch find its row dead to all transactions? */
bool
ivf_heap_fetch_found_dead(const IvfHeapFetch *heap_fetch)
{
	return heap_fetch->all_dead;
}

/* Raises the error for a table row whose vector differs from its copy. */
void
ivf_heap_row_differs(IvfHeapFetch *heap_fetch, ItemPointerData tid)
{
	ereport(ERROR,
			(errcode(ERRCODE_INDEX_CORRUPTED),
			 errmsg("table row (%u,%u) differs from its copy in index \"%s\"",
					ItemPointerGetBlockNumber(&tid),
					ItemPointerGetOffsetNumber(&tid),
					RelationGetRelationName(heap_fetch->index->relation)),
			 errhint("REINDEX will rebuild it from the table.")));
}

/* Releases the pin, and frees the state. */
void
ivf_heap_fetch_end(IvfHeapFetch *heap_fetch)
{
	FreeExprContext(heap_fetch->context, true);
	ExecDropSingleTupleTableSlot(heap_fetch->slot);
	table_index_fetch_end(heap_fetch->fetch);
	pfree(heap_fetch);
}
