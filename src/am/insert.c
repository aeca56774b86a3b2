/*
 * insert.c
 *	  Inserting a row.
 *
 * The row goes into the row store, and an entry for it is appended to a
 * segment's tail.  The inserter may then do some of the maintenance that is
 * due; see maintain/in_insert.c.
 *
 * A new version of a row first looks for a twin to borrow its vector from.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "miscadmin.h"
#include "storage/predicate.h"
#include "utils/memutils.h"

#include "am/am.h"
#include "maintain/in_insert.h"
#include "maintain/maintain.h"
#include "route/router.h"
#include "store/fault.h"
#include "write/twin.h"

/* Kept in IndexInfo.ii_AmCache for the length of a statement. */
typedef struct Inserter
{
	IvfIndex *index;
	MemoryContext context; /* for one row */
	int64 rows;			   /* inserted so far */
} Inserter;

static Inserter *
get_inserter(Relation relation, IndexInfo *info)
{
	Inserter *inserter = info->ii_AmCache;

	if (inserter == NULL)
	{
		MemoryContext old = MemoryContextSwitchTo(info->ii_Context);

		inserter = palloc0(sizeof(Inserter));
		inserter->index = ivf_index_describe(relation);
		inserter->context = AllocSetContextCreate(
			info->ii_Context, "ivf insert", ALLOCSET_DEFAULT_SIZES);
		info->ii_AmCache = inserter;
		MemoryContextSwitchTo(old);
	}
	return inserter;
}

/*
 * Is the row at tid a new version of another?  unchanged is aminsert's hint,
 * which is false if the UPDATE assigns to any key column, even the same value.
 * A wrong answer costs only time or WAL.
 */
static bool
is_new_version(Relation heap, ItemPointer tid, bool unchanged,
			   const IndexInfo *info)
{
	Buffer buffer;
	Page page;
	ItemId item;
	bool updated;

	if (unchanged)
		return true;

	/*
	 * The executor sets ii_CheckedUnchanged at a statement's first update, so
	 * a plain INSERT or COPY ends here.  MERGE and ON CONFLICT may do both,
	 * and only the tuple can tell which.
	 */
	if (!info->ii_CheckedUnchanged ||
		heap->rd_tableam != GetHeapamTableAmRoutine())
		return false;

	buffer = ReadBuffer(heap, ItemPointerGetBlockNumber(tid));
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	page = BufferGetPage(buffer);
	item = PageGetItemId(page, ItemPointerGetOffsetNumber(tid));
	updated = ItemIdIsNormal(item) &&
			  (((HeapTupleHeader) PageGetItem(page, item))->t_infomask &
			   HEAP_UPDATED);
	UnlockReleaseBuffer(buffer);
	return updated;
}

/*
 * Like ivf_route_nearest(), but refreshes a stale snapshot, so that the result
 * is at least 1.
 */
static int
route(IvfIndex *index, const IvfRoutingKey *routing, IvfNeighbour *nearest,
	  int count)
{
	int found;

	while ((found = ivf_route_nearest(index, routing, 0, nearest, count)) < 0)
		ivf_index_refresh(index);
	if (found == 0)
		ivf_corrupted(&index->store, index->snapshot.meta.map,
					  "No list covers a partition key.");
	return found;
}

/*
 * Takes the lock of the segment that was chosen for a row, in share mode.  A
 * step may have replaced the segment since the choice, in which case that is
 * made again from a newer snapshot, and *segment changes.
 */
static void
lock_target_segment(IvfIndex *index, const IvfRoutingKey *routing,
					IvfSegment *segment)
{
	for (;;)
	{
		IvfNeighbour nearest;

		ivf_lock_segment(&index->store, segment->slot.stamp);
		if (ivf_segment_refresh(&index->store, segment))
			return;
		ivf_unlock_segment(&index->store, segment->slot.stamp);

		ivf_index_refresh(index);
		route(index, routing, &nearest, 1);
		*segment = nearest.segment;
	}
}

/*
 * Stores a record as a stub, and sets *address to it.  The loan is of a twin
 * that was found under the index's present snapshot.  Returns false if the
 * record must be stored in full instead.
 */
static bool
store_stub(IvfIndex *index, IvfRecord *record, const IvfLoan *loan,
		   ItemPointerData *address)
{
	const IvfMeta *before = &index->snapshot.meta;
	IvfMeta after;

	if (!(before->required_features & IVF_FEATURE_BORROWED_VECTORS) &&
		!ivf_meta_try_require(&index->store, IVF_FEATURE_BORROWED_VECTORS))
		return false;
	ivf_pause_point();
	*address =
		ivf_row_insert_stub(&index->store, &record->row.heap,
							record->row.bytes.data, record->row.length, loan);

	/*
	 * A sweep that has begun meanwhile may miss the stub and remove the
	 * lender.  The stub then gets no entry, so nothing depends on it, and it
	 * goes when its table row does.
	 */
	ivf_meta_read(&index->store, &after);
	return after.vacuums == before->vacuums;
}

/*
 * Stores a record, and returns its address.  Sets insertion->is_repeat, and
 * insertion->segment to the nearest segment, which is not locked.
 */
static ItemPointerData
store_and_route(IvfIndex *index, IvfRecord *record,
				const IvfRoutingKey *routing, bool unchanged,
				IvfInsertion *insertion)
{
	IvfNeighbour nearest[IVF_TWIN_MAX_LISTS];
	int lists = insertion->is_update ? ivf_twin_lists(record, unchanged) : 0;
	int found = route(index, routing, nearest, Max(lists, 1));
	ItemPointerData address;
	IvfLoan loan;

	insertion->segment = nearest[0].segment;
	insertion->is_repeat = lists > 0 &&
						   ivf_twin_find(index, record, routing, nearest,
										 found, unchanged, &loan) &&
						   store_stub(index, record, &loan, &address);
	if (insertion->is_repeat)
		return address;
	return ivf_row_insert(&index->store, &record->row.heap,
						  record->row.bytes.data, record->row.length);
}

/*
 * Stores a row, appends its entry, and maintains the segment if that is due.
 */
static void
insert_record(IvfIndex *index, IvfRecord *record, bool unchanged,
			  IvfInsertion *insertion)
{
	int dim = record->dim;
	ItemPointerData address;
	IvfRoutingKey routing;
	IvfSegment *segment = &insertion->segment;

	if (index->snapshot.meta.segments == 0 ||
		(index->snapshot.meta.dim == 0 && dim > 0))
		ivf_create_first_segments(index, dim);
	ivf_record_check_dim(index, record, index->snapshot.meta.dim);
	ivf_routing_key_init(&routing, index->schema, record);

	address = store_and_route(index, record, &routing, unchanged, insertion);
	ivf_pause_point();
	lock_target_segment(index, &routing, segment);
	insertion->counts =
		ivf_segment_append(index, segment, record, address, routing.point);
	ivf_unlock_segment(&index->store, segment->slot.stamp);

	/*
	 * index_insert() has checked for serializable readers already, but one may
	 * have searched since then, and missed the row.
	 */
	CheckForSerializableConflictIn(index->relation, NULL, InvalidBlockNumber);

	ivf_maintain_in_insert(index, insertion);
}

/*
 * aminsert: adds a row.  The result is always false, as the index is never
 * unique.  Takes a segment lock and perhaps the maintenance lock, and releases
 * them before it returns.
 */
bool
ivf_insert(Relation relation, Datum *values, bool *isnull, ItemPointer tid,
		   Relation heap, IndexUniqueCheck check_unique, bool unchanged,
		   IndexInfo *info)
{
	Inserter *inserter = get_inserter(relation, info);
	MemoryContext old = MemoryContextSwitchTo(inserter->context);
	IvfInsertion insertion = {.heap = heap,
							  .tid = *tid,
							  .rows = ++inserter->rows,
							  .is_update =
								  is_new_version(heap, tid, unchanged, info)};
	IvfRecord record;

	ivf_index_refresh(inserter->index);
	ivf_record_init(&record);
	ivf_record_form(inserter->index, values, isnull, tid, &record);
	insert_record(inserter->index, &record, unchanged, &insertion);

	MemoryContextSwitchTo(old);
	MemoryContextReset(inserter->context);
	return false;
}
