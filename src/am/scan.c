/*
 * scan.c
 *	  Index scans.
 *
 * scan_keys.c reads a scan's keys, and stages.c finds its rows.  A scan is
 * exact unless a top-k plan node owns it; see search/owner.h.
 *
 * A scan holds no index pin between rows, and takes a row's heap TID when it
 * re-ranks the row, which may be long before it returns it.  VACUUM may
 * meanwhile remove a dead row and let its TID be reused.  That is safe only
 * because the snapshot is an MVCC one, for which the new row is too new;
 * nbtree relies on the same when it drops its pins.  Index-only scans need
 * more; see read_for_index_only().
 *
 * A scan marks the entries of the dead rows that it meets, so that later ones
 * can skip them; see search/suspects.h and search/prune.h.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "access/tableam.h"
#include "access/visibilitymap.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "am/am.h"
#include "am/stages.h"
#include "search/budget.h"

/* Room for most searches, so that they ask malloc for one block. */
#define SEARCH_BLOCK_SIZE ((Size) 64 * 1024)

typedef struct IvfScan
{
	/* These last as long as the scan. */
	IvfIndex *index;
	IvfReader reader;			  /* set up by the first start_scan() */
	IvfHeapFetch *heap_fetch;	  /* likewise, if the index has lossy copies */
	MemoryContext search_context; /* NULL unless a search is under way */

	IvfRecord record; /* the row that was read last */

	MemoryContext tuple_context; /* of an index-only scan's current row */
	Buffer visibility_map;		 /* for such scans, and for suspects */

	/* start_scan() sets the rest, at the first row after each rescan. */
	IvfCounters counters;
	IvfScanKeys keys;
	IvfStages *stages;
	IvfSuspects *suspects;		  /* NULL unless a search may mark entries */
	ItemPointerData last_address; /* of the row that was returned last */
	int64 hits;		 /* taken from stages, if the scan has an owner */
	int64 dead_hits; /* rows from stages that were dead to all */
	bool ended;
} IvfScan;

/* For ivf_last_scan(). */
static IvfCounters last_counters;
static Oid last_table = InvalidOid;

/* ambeginscan.  No page is read until the first row is asked for. */
IndexScanDesc
ivf_begin_scan(Relation relation, int nkeys, int norderbys)
{
	IndexScanDesc scan = RelationGetIndexScan(relation, nkeys, norderbys);
	IvfScan *self = palloc0(sizeof(IvfScan));

	if (norderbys > 1)
		elog(ERROR, "ivf scans cannot order by more than one distance");
	self->index = ivf_index_describe(relation);
	ivf_record_init(&self->record);

	scan->opaque = self;
	scan->xs_hitupdesc = RelationGetDescr(relation);
	scan->xs_orderbyvals = palloc0(sizeof(Datum));
	scan->xs_orderbynulls = palloc0(sizeof(bool));
	return scan;
}

/*
 * Marks the entries of the search's dead rows, and frees it.  That is done as
 * soon as it is over, so that the scan of the next partition gets the same
 * memory, which is in the processor's caches.
 */
static void
end_search(IvfScan *self)
{
	if (self->search_context == NULL)
		return;
	if (self->suspects != NULL)
	{
		MemoryContext old = MemoryContextSwitchTo(self->search_context);

		ivf_suspects_finish(self->suspects);
		MemoryContextSwitchTo(old);
	}
	MemoryContextDelete(self->search_context);
	self->search_context = NULL;
	self->suspects = NULL;
}

/* amrescan.  The keys are only copied; start_scan() interprets them. */
void
ivf_rescan(IndexScanDesc scan, ScanKey keys, int nkeys, ScanKey orderbys,
		   int norderbys)
{
	IvfScan *self = scan->opaque;

	if (keys != NULL && scan->numberOfKeys > 0)
		memcpy(scan->keyData, keys, scan->numberOfKeys * sizeof(ScanKeyData));
	if (orderbys != NULL && scan->numberOfOrderBys > 0)
		memcpy(scan->orderByData, orderbys, sizeof(ScanKeyData));
	end_search(self);
	self->ended = false;
}

/* amendscan.  Releases the pins on the table and the visibility map. */
void
ivf_end_scan(IndexScanDesc scan)
{
	IvfScan *self = scan->opaque;

	end_search(self);
	if (BufferIsValid(self->visibility_map))
		ReleaseBuffer(self->visibility_map);
	if (self->heap_fetch != NULL)
		ivf_heap_fetch_end(self->heap_fetch);
	if (self->tuple_context != NULL)
		MemoryContextDelete(self->tuple_context);
	scan->opaque = NULL;
}

/*
 * amcanreturn
 *
 * The answer must not depend on the option "store", since a cached plan may
 * outlive a REINDEX that changes it.  So a scan must be able to return any
 * column that is promised here, from the table if it has only a lossy copy.
 * An expression would then have to be evaluated even for a query that does not
 * name it, so expressions are not promised.
 */
bool
ivf_can_return(Relation relation, int attribute)
{
	return relation->rd_index->indkey.values[attribute - 1] != 0;
}

/* Reads the meta page and the keys, and starts the search. */
static void
start_scan(IndexScanDesc scan, IvfScan *self)
{
	IvfIndex *index = self->index;
	IvfScanOwner *owner;

	if (!IsMVCCSnapshot(scan->xs_snapshot))
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("ivf scans need an MVCC snapshot")));
	pgstat_count_index_scan(scan->indexRelation);
#if PG_VERSION_NUM >= 180000
	if (scan->instrument != NULL)
		scan->instrument->nsearches++;
#endif

	memset(&self->counters, 0, sizeof(IvfCounters));
	index->store.pages_read = index->store.pages_prefetched = 0;

	/* The MVCC snapshot is older than this refresh, so no row is missed. */
	if (self->reader.index == NULL)
		ivf_reader_init(&self->reader, index, scan->heapRelation);
	ivf_reader_refresh(&self->reader);
	if (index->snapshot.meta.row_format != IVF_ROW_FULL &&
		self->heap_fetch == NULL)
		self->heap_fetch =
			ivf_heap_fetch_begin(index, scan->heapRelation, scan->xs_snapshot);

	ivf_scan_keys_read(&self->keys, scan, index, &self->counters);
	self->keys.request.heap_fetch = self->heap_fetch;
	self->keys.request.suspects = self->suspects =
		ivf_suspects_create(&self->reader, &self->visibility_map);

	/*
	 * After a promotion, a standby's snapshot can pass to a new transaction.
	 */
	if (scan->xs_snapshot->takenDuringRecovery)
		self->keys.request.skips_killed = false;

	self->stages = ivf_stages_begin(&self->reader, &self->keys,
									scan->numberOfOrderBys > 0);
	self->hits = self->dead_hits = 0;

	if ((owner = self->keys.owner) != NULL)
	{
		owner->scans++;
		owner->kept_rows = owner->useful_rows = 0;
	}
}

/* Notes that a row from the stages has proved dead to all transactions. */
static void
note_dead_hit(IvfScan *self, ItemPointerData address)
{
	if (self->suspects == NULL)
		return;
	self->dead_hits++;
	ivf_suspects_note_dead(self->suspects, address);
}

/* Sets xs_hitup from a vector, which may be NULL, and from self->record. */
static void
form_tuple(IndexScanDesc scan, IvfScan *self, Datum vector)
{
	IvfIndex *index = self->index;
	Datum values[INDEX_MAX_KEYS];
	bool isnull[INDEX_MAX_KEYS];
	MemoryContext old;

	if (self->tuple_context == NULL)
		self->tuple_context = AllocSetContextCreate(
			index->context, "ivf tuple", ALLOCSET_DEFAULT_SIZES);
	MemoryContextReset(self->tuple_context);
	old = MemoryContextSwitchTo(self->tuple_context);

	values[index->schema->vector_attribute] = vector;
	isnull[index->schema->vector_attribute] = DatumGetPointer(vector) == NULL;
	for (int i = 0; i < index->schema->ncolumns; i++)
	{
		const IvfColumn *column = &index->schema->columns[i];
		IvfValue value = self->record.values[i];

		isnull[column->attribute] = value.length == IVF_VALUE_NULL;
		values[column->attribute] = isnull[column->attribute]
										? (Datum) 0
										: ivf_value_datum(column, value);
	}
	scan->xs_hitup = heap_form_tuple(scan->xs_hitupdesc, values, isnull);
	MemoryContextSwitchTo(old);
}

/*
 * Sets xs_hitup for the row at an address, or returns false if the row must be
 * skipped.
 *
 * The executor trusts a row of an index-only scan if its table page is all
 * visible, which it may have become since VACUUM removed that very row.  Pins
 * would not stop that on a standby.  So a row is handed on only if we have
 * seen it in the table ourselves, or if it is still in the index after its
 * page was seen to be all visible: VACUUM removes it here before it marks the
 * page.  A lossy copy is never handed on: the vector comes from the table.
 */
static bool
read_for_index_only(IndexScanDesc scan, IvfScan *self, ItemPointerData address)
{
	ItemPointerData tid = scan->xs_heaptid;
	bool all_dead = false;
	Datum vector;

	if (!VM_ALL_VISIBLE(scan->heapRelation, ItemPointerGetBlockNumber(&tid),
						&self->visibility_map) &&
		!table_index_fetch_tuple_check(scan->heapRelation, &tid,
									   scan->xs_snapshot, &all_dead))
	{
		if (all_dead)
			note_dead_hit(self, address);
		return false;
	}
	if (!ivf_reader_read(&self->reader, address, IVF_RECORD_ALL,
						 &self->record) ||
		!ItemPointerEquals(&self->record.row.heap, &scan->xs_heaptid))
		return false;
	vector = PointerGetDatum(self->record.vector);
	if (!ivf_can_return(scan->indexRelation,
						self->index->schema->vector_attribute + 1))
		vector = PointerGetDatum(NULL);
	else if (self->record.lossy != NULL &&
			 !ivf_heap_fetch_datum(self->heap_fetch, scan->xs_heaptid,
								   &vector))
		return false;
	form_tuple(scan, self, vector);
	return true;
}

/* Is a row in those of the scan's balls that the search did not test? */
static bool
passes_ball_tests(IvfScan *self, const IvfHit *hit)
{
	const IvfVector *vector;

	if (self->keys.ball_tests == NIL)
		return true;
	if (!ivf_reader_read(&self->reader, hit->address, IVF_RECORD_VECTOR,
						 &self->record))
		return false;
	vector = self->record.lossy == NULL
				 ? self->record.vector
				 : ivf_heap_fetch_vector(self->heap_fetch, hit->heap);
	return vector != NULL && ivf_scan_keys_admit(&self->keys, vector);
}

/*
 * Has an owned scan spent its budget?  The work for dead rows that it will
 * mark does not count.  If it gave up among those, it would leave the rest to
 * the next scan, which would give up in its turn.
 */
static bool
budget_is_spent(const IvfScan *self)
{
	IvfCounters counters = self->counters;
	int64 dead =
		self->suspects != NULL ? ivf_suspects_dead_rows(self->suspects) : 0;

	counters.codes_scanned -= dead;
	counters.rows_reranked -= dead;
	counters.rows_confirmed -= Min(dead, counters.rows_confirmed);
	return ivf_budget_is_spent(
		self->keys.owner,
		self->keys.request.options.recall_target < 1 ? &counters : NULL,
		self->hits - self->dead_hits,
		(double) self->index->snapshot.meta.rows);
}

/*
 * Must an owned scan stop short of this row?  If so, tells the owner why.
 *
 * max_scan_rows is the user's own budget, and replaces ours.  Ours ends a scan
 * only at a row that is not late: the search has then found all that it would
 * have, had the owner's bound been at that row.
 */
static bool
stops_short(IndexScanDesc scan, IvfScan *self, const IvfHit *hit)
{
	IvfScanOwner *owner = self->keys.owner;
	const IvfOptions *options = &self->keys.request.options;

	if (options->max_scan_rows > 0)
	{
		if (self->hits < options->max_scan_rows)
			return false;
		owner->cut_index = RelationGetRelid(scan->indexRelation);
		owner->cut_rows = options->max_scan_rows;
		return true;
	}

	if (hit->late || !budget_is_spent(self))
		return false;
	owner->cutoff = hit->position;
	return true;
}

/* Gives the next row of the stages, as far as the scan's owner wants it. */
static bool
next_hit(IndexScanDesc scan, IvfScan *self, IvfHit *hit)
{
	IvfScanOwner *owner = self->keys.owner;

	if (owner == NULL)
		return ivf_stages_next(self->stages, IVF_POSITION_END, hit);
	if (!ivf_stages_next(self->stages, Min(owner->bound, owner->cutoff),
						 hit) ||
		stops_short(scan, self, hit))
		return false;
	self->hits++;
	owner->rows_given++;
	owner->position = hit->position;
	owner->distance = hit->distance;
	return true;
}

/* Sets the scan's result fields to the next row.  False at the end. */
static bool
next_row(IndexScanDesc scan, IvfScan *self)
{
	IvfHit hit;

	while (next_hit(scan, self, &hit))
	{
		CHECK_FOR_INTERRUPTS();
		scan->xs_heaptid = hit.heap;
		if (!passes_ball_tests(self, &hit) ||
			(scan->xs_want_itup &&
			 !read_for_index_only(scan, self, hit.address)))
			continue;

		self->last_address = hit.address;

		/* With nothing to recheck, the executor reads no distance. */
		scan->xs_recheck = scan->xs_recheckorderby = false;
		scan->xs_orderbynulls[0] = true;
		return true;
	}
	return false;
}

/* Tells an owner that its scan has given a row, or has just ended. */
static void
report_to_owner(const IvfScan *self, IvfScanOwner *owner)
{
	owner->has_row = !self->ended;
	if (!self->ended)
		return;
	owner->lists_probed += self->counters.lists_probed;
	owner->codes_scanned += self->counters.codes_scanned;
	owner->rows_reranked += self->counters.rows_reranked;
}

/* amgettuple.  No index page is pinned or locked on return. */
bool
ivf_get_tuple(IndexScanDesc scan, ScanDirection direction)
{
	IvfScan *self = scan->opaque;
	bool is_first = self->search_context == NULL;
	MemoryContext old;

	Assert(ScanDirectionIsForward(direction));
	if (self->ended)
		return false;
	if (is_first)
		self->search_context =
			AllocSetContextCreate(self->index->context, "ivf search", 0,
								  SEARCH_BLOCK_SIZE, ALLOCSET_DEFAULT_MAXSIZE);
	old = MemoryContextSwitchTo(self->search_context);
	if (is_first)
		start_scan(scan, self);
	else if (scan->kill_prior_tuple)
		note_dead_hit(self, self->last_address);
	self->ended = !next_row(scan, self);
	MemoryContextSwitchTo(old);

	if (self->keys.owner != NULL)
		report_to_owner(self, self->keys.owner);
	if (self->ended)
		end_search(self);

	last_table = scan->indexRelation->rd_index->indrelid;
	last_counters = self->counters;
	last_counters.pages_read = self->index->store.pages_read;
	last_counters.pages_prefetched = self->index->store.pages_prefetched;
	return !self->ended;
}

/*
 * Returns the counters of the scan that this connection fetched from last, and
 * sets *table to its table, or to InvalidOid if there has been none.
 */
IvfCounters
ivf_last_counters(Oid *table)
{
	*table = last_table;
	return last_counters;
}
