/*
 * layout.c
 *	  The rows that a top-k node works with, and their orders.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "utils/datum.h"

#include "topk/layout.h"

static IvfSortKeys
make_sort_keys(List *keys, List *clauses)
{
	IvfSortKeys result = {.count = list_length(clauses), .clauses = clauses};
	ListCell *lc;

	if (clauses == NIL)
		return result;
	result.support = palloc0(result.count * sizeof(SortSupportData));
	foreach(lc, clauses)
	{
		SortGroupClause *clause = lfirst_node(SortGroupClause, lc);
		SortSupport support = &result.support[foreach_current_index(lc)];

		support->ssup_cxt = CurrentMemoryContext;
		support->ssup_attno = (AttrNumber) (clause->tleSortGroupRef - 1);
		support->ssup_collation =
			exprCollation(list_nth(keys, support->ssup_attno));
		support->ssup_nulls_first = clause->nulls_first;
		PrepareSortSupportFromOrderingOp(clause->sortop, support);
	}
	return result;
}

/* Fills *layout, in the current memory context. */
void
ivf_layout_init(IvfLayout *layout, TupleDesc input, const IvfTopKSpec *spec)
{
	AttrNumber column = 0;
	ListCell *lc;

	layout->ninputs = input->natts;
	layout->has_distance = spec->distance_sign != 0;
	layout->nkeys = list_length(spec->keys);
	layout->descriptor =
		CreateTemplateTupleDesc(layout->ninputs + layout->nkeys + 1);
	while (column < input->natts)
	{
		column++;
		TupleDescCopyEntry(layout->descriptor, column, input, column);
	}
	foreach(lc, spec->keys)
	{
		Node *key = lfirst(lc);

		TupleDescInitEntry(layout->descriptor, ++column, NULL, exprType(key),
						   exprTypmod(key), 0);
		TupleDescInitEntryCollation(layout->descriptor, column,
									exprCollation(key));
	}
	TupleDescInitBuiltinEntry(layout->descriptor, ++column, "tie", INT8OID, -1,
							  0);

	layout->order = make_sort_keys(spec->keys, spec->order);
	layout->group = make_sort_keys(spec->keys, spec->group);
	layout->leader = make_sort_keys(spec->keys, spec->leader);
}

/* Returns a copy of a row's keys, in the current memory context. */
IvfKeyValues
ivf_keys_copy(const IvfLayout *layout, IvfKeyValues keys)
{
	IvfKeyValues copy;

	copy.values = palloc(layout->nkeys * (sizeof(Datum) + sizeof(bool)));
	copy.isnull = (bool *) (copy.values + layout->nkeys);
	for (int i = 0; i < layout->nkeys; i++)
	{
		Form_pg_attribute key =
			TupleDescAttr(layout->descriptor, layout->ninputs + i);

		copy.isnull[i] = keys.isnull[i];
		copy.values[i] =
			keys.isnull[i]
				? (Datum) 0
				: datumCopy(keys.values[i], key->attbyval, key->attlen);
	}
	return copy;
}

/* Frees a result of ivf_keys_copy(). */
void
ivf_keys_free(const IvfLayout *layout, IvfKeyValues keys)
{
	for (int i = 0; i < layout->nkeys; i++)
	{
		if (!keys.isnull[i] &&
			!TupleDescAttr(layout->descriptor, layout->ninputs + i)->attbyval)
			pfree(DatumGetPointer(keys.values[i]));
	}
	pfree(keys.values);
}
