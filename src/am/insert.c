/*
 * insert.c
 *	  Inserting a row.
 *
 * The row goes into the row store, and an entry for it is appended to a
 * segment's tail.  If that leaves the segment due for a rewrite, the inserter
 * does the rewrite, unless somebody else holds the maintenance lock.  It does
 * not wait for the lock, since the next insert into the segment will try
 * again.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/predicate.h"
#include "utils/memutils.h"

#include "am/am.h"
#include "maintain/in_insert.h"
#include "maintain/maintain.h"
#include "route/router.h"
#include "store/fault.h"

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
 * Finds the segment for a row, and returns with its segment lock held in share
 * mode.  A step may replace the segment between the choice and the lock, in
 * which case the choice is made again from a newer snapshot.
 */
static void
lock_target_segment(IvfIndex *index, const IvfRoutingKey *routing,
					IvfSegment *segment)
{
	for (;;)
	{
		int found = ivf_route_row(index, routing, 0, segment);

		if (found == 0)
			ivf_corrupted(&index->store, index->snapshot.meta.map,
						  "No list covers a partition key.");
		if (found > 0)
		{
			ivf_lock_segment(&index->store, segment->slot.stamp);
			if (ivf_segment_refresh(&index->store, segment))
				return;
			ivf_unlock_segment(&index->store, segment->slot.stamp);
		}
		ivf_index_refresh(index);
	}
}

/*
 * Stores a row, appends its entry, and maintains the segment if that is due.
 */
static void
insert_record(IvfIndex *index, IvfRecord *record, IvfInsertion *insertion)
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

	address = ivf_row_insert(&index->store, &record->row.heap,
							 record->row.bytes.data, record->row.length);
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
	IvfInsertion insertion = {
		.heap = heap, .tid = *tid, .rows = ++inserter->rows};
	IvfRecord record;

	ivf_index_refresh(inserter->index);
	ivf_record_init(&record);
	ivf_record_form(inserter->index, values, isnull, tid, &record);
	insert_record(inserter->index, &record, &insertion);

	MemoryContextSwitchTo(old);
	MemoryContextReset(inserter->context);
	return false;
}
