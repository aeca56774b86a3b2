/*
 * sorter.c
 *	  Sorts rows by group, partition key and address.
 *
 * Each item is a bytea with its numbers written high byte first.
 */
#include "postgres.h"

#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"

#include "ivf/sorter.h"

#define GROUP_BYTES 3
#define ADDRESS_BYTES 6
#define SIGN_BIT (UINT64CONST(1) << 63)

struct IvfSorter
{
	Tuplesortstate *sort;
	int nkeys;
	StringInfoData buffer;
	bool has_item;
	bool exhausted;
	IvfSortItem item;
};

IvfSorter *
ivf_sorter_begin(int nkeys, Size memory, SortCoordinate coordinate)
{
	IvfSorter *sorter = palloc0(sizeof(IvfSorter));

	sorter->sort = tuplesort_begin_datum(
		BYTEAOID, ByteaLessOperator, InvalidOid, false,
		(int) Min(memory / 1024, (Size) INT_MAX), coordinate, TUPLESORT_NONE);
	sorter->nkeys = nkeys;
	initStringInfo(&sorter->buffer);
	return sorter;
}

static void
put_number(StringInfo buffer, uint64 number, int bytes)
{
	while (bytes-- > 0)
		appendStringInfoCharMacro(buffer, (char) (number >> 8 * bytes));
}

static uint64
get_number(const char **at, int bytes)
{
	uint64 number = 0;

	for (int i = 0; i < bytes; i++)
		number = number << 8 | (uint8) (*at)[i];
	*at += bytes;
	return number;
}

void
ivf_sorter_put(IvfSorter *sorter, const IvfSortItem *item)
{
	StringInfo buffer = &sorter->buffer;

	buffer->len = VARHDRSZ;
	put_number(buffer, item->group, GROUP_BYTES);
	for (int i = 0; i < sorter->nkeys; i++)
		put_number(buffer, (uint64) item->key.parts[i] ^ SIGN_BIT,
				   sizeof(int64));
	put_number(buffer, item->address, ADDRESS_BYTES);
	if (item->payload_length > 0)
		appendBinaryStringInfo(buffer, item->payload,
							   (int) item->payload_length);
	SET_VARSIZE(buffer->data, buffer->len);
	tuplesort_putdatum(sorter->sort, PointerGetDatum(buffer->data), false);
}

/* Ends the input. */
void
ivf_sorter_sort(IvfSorter *sorter)
{
	tuplesort_performsort(sorter->sort);
}

/* The next datum, good until the next call; NULL at the end. */
static bytea *
next_datum(IvfSorter *sorter)
{
	Datum datum;
	bool isnull;

#if PG_VERSION_NUM >= 160000
	if (!tuplesort_getdatum(sorter->sort, true, false, &datum, &isnull, NULL))
		return NULL;
	return (bytea *) DatumGetPointer(datum);
#else
	if (!tuplesort_getdatum(sorter->sort, true, &datum, &isnull, NULL))
		return NULL;
	resetStringInfo(&sorter->buffer);
	appendBinaryStringInfo(&sorter->buffer, DatumGetPointer(datum),
						   (int) VARSIZE(DatumGetPointer(datum)));
	pfree(DatumGetPointer(datum));
	return (bytea *) sorter->buffer.data;
#endif
}

/* The least item that has not been advanced past; NULL if there is none. */
const IvfSortItem *
ivf_sorter_peek(IvfSorter *sorter)
{
	IvfSortItem *item = &sorter->item;
	bytea *datum;
	const char *at;

	if (sorter->has_item)
		return item;
	datum = sorter->exhausted ? NULL : next_datum(sorter);
	sorter->exhausted = datum == NULL;
	if (datum == NULL)
		return NULL;

	at = VARDATA(datum);
	item->group = (uint32) get_number(&at, GROUP_BYTES);
	for (int i = 0; i < sorter->nkeys; i++)
		item->key.parts[i] =
			(int64) (get_number(&at, sizeof(int64)) ^ SIGN_BIT);
	item->address = get_number(&at, ADDRESS_BYTES);
	item->payload = at;
	item->payload_length = (const char *) datum + VARSIZE(datum) - at;
	sorter->has_item = true;
	return item;
}

void
ivf_sorter_advance(IvfSorter *sorter)
{
	sorter->has_item = false;
}

void
ivf_sorter_end(IvfSorter *sorter)
{
	tuplesort_end(sorter->sort);
	pfree(sorter->buffer.data);
	pfree(sorter);
}
