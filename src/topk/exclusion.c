/*
 * exclusion.c
 *	  Recognizing the rows of a choice when another plan gives them again.
 *
 * A row of a join or a subquery has no identity but its values.  Rows whose
 * columns have the same bytes are interchangeable, so each chosen row excludes
 * any one such row.  Only the distance is compared as a number, since a scan
 * and the operator may disagree on the sign of a zero or a NaN.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "miscadmin.h"
#include "storage/shmem.h"
#include "utils/datum.h"
#include "utils/float.h"

#include "topk/exclusion.h"

typedef struct Chosen
{
	const IvfPoolEntry *entry;
	uint32 hash;

	/*
	 * Items with equal keys and hashes form a run.  In the first of them, this
	 * counts those that have been matched, which come first in the run.
	 */
	Size matched;
} Chosen;

struct IvfExclusion
{
	const IvfLayout *layout;
	IvfPool *pool;
	TupleTableSlot *scratch;
	Chosen *items; /* sorted by keys, and then by hash */
	Size count;
};

static int
compare_item(const IvfLayout *layout, const Chosen *item, IvfKeyValues keys,
			 uint32 hash)
{
	int result = ivf_compare_keys(&layout->order, item->entry->keys, keys);

	return result != 0 ? result : (item->hash > hash) - (item->hash < hash);
}

#define ST_SORT sort_items
#define ST_ELEMENT_TYPE Chosen
#define ST_COMPARE(a, b, layout) \
	compare_item(layout, a, (b)->entry->keys, (b)->hash)
#define ST_COMPARE_ARG_TYPE const IvfLayout
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

static uint32
hash_row(const IvfLayout *layout, TupleTableSlot *row)
{
	uint32 hash = 0;

	slot_getallattrs(row);
	for (int i = 0; i < layout->ninputs - layout->has_distance; i++)
	{
		Form_pg_attribute column = TupleDescAttr(layout->descriptor, i);

		if (!row->tts_isnull[i])
			hash = hash_combine(hash, datum_image_hash(row->tts_values[i],
													   column->attbyval,
													   column->attlen));
	}
	return hash;
}

static bool
is_same_value(const IvfLayout *layout, int number, Datum a, Datum b)
{
	Form_pg_attribute column = TupleDescAttr(layout->descriptor, number);

	if (layout->has_distance && number == layout->ninputs - 1)
		return float8_eq(DatumGetFloat8(a), DatumGetFloat8(b));
	return datum_image_eq(a, b, column->attbyval, column->attlen);
}

static bool
is_same_row(const IvfLayout *layout, TupleTableSlot *a, TupleTableSlot *b)
{
	slot_getallattrs(a);
	slot_getallattrs(b);
	for (int i = 0; i < layout->ninputs; i++)
	{
		if (a->tts_isnull[i] != b->tts_isnull[i] ||
			(!a->tts_isnull[i] &&
			 !is_same_value(layout, i, a->tts_values[i], b->tts_values[i])))
			return false;
	}
	return true;
}

/*
 * Prepares to recognize the rows of a choice, in the current memory context.
 * scratch is a slot for minimal tuples, of the layout's rows.
 */
IvfExclusion *
ivf_exclusion_create(const IvfLayout *layout, IvfPool *pool,
					 const IvfChoice *choice, TupleTableSlot *scratch)
{
	IvfExclusion *exclusion = palloc(sizeof(IvfExclusion));

	*exclusion = (IvfExclusion){
		.layout = layout,
		.pool = pool,
		.scratch = scratch,
		.items = MemoryContextAllocHuge(
			CurrentMemoryContext, mul_size(choice->count, sizeof(Chosen))),
		.count = choice->count};
	for (Size i = 0; i < choice->count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		ivf_pool_fetch(pool, choice->entries[i], scratch);
		exclusion->items[i] = (Chosen){.entry = choice->entries[i],
									   .hash = hash_row(layout, scratch)};
	}
	sort_items(exclusion->items, exclusion->count, layout);
	return exclusion;
}

/*
 * Returns the index of the first item that is not before these, or the count.
 */
static Size
find_first(const IvfExclusion *exclusion, IvfKeyValues keys, uint32 hash)
{
	Size low = 0;
	Size high = exclusion->count;

	while (low < high)
	{
		Size middle = low + (high - low) / 2;

		if (compare_item(exclusion->layout, &exclusion->items[middle], keys,
						 hash) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* Is a row the same as a chosen one that has not been matched before? */
bool
ivf_exclusion_match(IvfExclusion *exclusion, TupleTableSlot *row)
{
	const IvfLayout *layout = exclusion->layout;
	IvfKeyValues keys = ivf_row_keys(layout, row);
	Chosen *items = exclusion->items;
	Size run = find_first(exclusion, keys, 0);
	Size unmatched;
	uint32 hash;

	/* Hashing may have to fetch values from TOAST, so the keys come first. */
	if (run == exclusion->count ||
		ivf_compare_keys(&layout->order, items[run].entry->keys, keys) != 0)
		return false;
	hash = hash_row(layout, row);
	run = find_first(exclusion, keys, hash);
	if (run == exclusion->count)
		return false;

	unmatched = run + items[run].matched;
	for (Size i = unmatched; i < exclusion->count &&
							 compare_item(layout, &items[i], keys, hash) == 0;
		 i++)
	{
		const IvfPoolEntry *entry = items[i].entry;

		ivf_pool_fetch(exclusion->pool, entry, exclusion->scratch);
		if (is_same_row(layout, row, exclusion->scratch))
		{
			items[i].entry = items[unmatched].entry;
			items[unmatched].entry = entry;
			items[run].matched++;
			return true;
		}
	}
	return false;
}
