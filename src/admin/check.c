/*
 * check.c
 *	  ivf_check(): the directory, the pages, and the index against its table.
 *
 * There are two halves.  check_structure() verifies that the index agrees with
 * itself, and check_against_table() that it has each visible table row once,
 * with the right contents.
 *
 * Neither takes a lock that a query would not, so they also run under load and
 * on a standby.  A segment that maintenance replaces before it is read goes
 * unchecked.  The first fault raises an error, whose message names blocks and
 * TIDs but never a value, since row-level security may hide those from the
 * caller.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "catalog/index.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "admin/admin.h"
#include "index/codebook.h"
#include "index/partition_key.h"
#include "maintain/kept_queries.h"
#include "store/graph.h"
#include "store/sweep.h"
#include "write/key_ranges.h"

/*
 * What the index or the table says of a row.  Fingerprints from both are
 * sorted by heap TID, which brings those of one row together.
 */
typedef struct Fingerprint
{
	bool in_table; /* first, so that the index's sort ahead of the table's */
	ItemPointerData address; /* in the row store, unless in_table */
	pg_crc32c crc;			 /* of the row's record */
} Fingerprint;

/* The state of check_against_table(). */
typedef struct Comparison
{
	IvfIndex *index;
	IvfSorter *sorter;	   /* of fingerprints */
	MemoryContext context; /* for one row */
} Comparison;

/* Verifies the meta page's totals against the live segments. */
static void
check_totals(IvfIndex *index, const IvfSegmentList *segments)
{
	const IvfMeta *meta = &index->snapshot.meta;
	uint64 rows = 0;
	uint32 coded = 0;
	uint32 open = 0;

	for (int i = 0; i < segments->count; i++)
	{
		const IvfSlot *slot = &segments->segments[i].slot;

		rows += slot->rows;
		coded += slot->row_class == IVF_CLASS_CODED;
		open += slot->row_class == IVF_CLASS_CODED &&
				!(slot->flags & IVF_SEGMENT_SEALED);
	}
	if (meta->segments != (uint32) segments->count || meta->coded != coded ||
		meta->rows != rows ||
		(meta->lists != open && !(meta->flags & IVF_META_FIXED_CENTROIDS)))
		ivf_corrupted(&index->store, IVF_META_BLOCK,
					  "The totals do not agree with the directory.");
}

/*
 * Returns the number of a segment's "cover", or -1 if it is in none.  A cover
 * is a set of open segments whose ranges must hold every partition key exactly
 * once.  The unclustered segments of each class are one cover, and so are the
 * segments of each fixed centroid.
 */
static int64
cover_of(const IvfIndex *index, const IvfSegment *segment)
{
	if (segment->slot.flags & IVF_SEGMENT_SEALED)
		return -1;
	if (!(segment->slot.flags & IVF_SEGMENT_CLUSTERED))
		return segment->slot.row_class;
	if (index->snapshot.meta.flags & IVF_META_FIXED_CENTROIDS)
		return (int64) IVF_CLASSES + segment->slot.list;
	return -1;
}

/* Orders segments by their covers, and within one by their lowest keys. */
static int
compare_covers(const void *a, const void *b, void *index)
{
	int64 x = cover_of(index, a);
	int64 y = cover_of(index, b);

	if (x != y)
		return x < y ? -1 : 1;
	return ivf_key_compare(((const IvfSegment *) a)->low.parts,
						   ((const IvfSegment *) b)->low.parts, IVF_MAX_KEYS);
}

/*
 * Verifies that any new row would find a segment to go to: no cover has a gap
 * or an overlap, and each class has an open segment.  Sorts segments.
 */
static void
check_coverage(IvfIndex *index, IvfSegmentList *segments)
{
	uint32 open = 0;   /* the classes that can take any row */
	IvfKey next = {0}; /* where the next range must begin */

	qsort_arg(segments->segments, segments->count, sizeof(IvfSegment),
			  compare_covers, index);
	for (int i = 0; i < index->schema->nkeys; i++)
		next.parts[i] = PG_INT64_MIN;

	for (int i = 0; i < segments->count; i++)
	{
		const IvfSegment *segment = &segments->segments[i];
		int64 cover = cover_of(index, segment);
		bool last =
			i == segments->count - 1 || cover_of(index, segment + 1) != cover;
		bool joined = ivf_key_compare(segment->low.parts, next.parts,
									  index->schema->nkeys) == 0;

		if (!(segment->slot.flags & IVF_SEGMENT_SEALED) &&
			(cover >= 0 || index->schema->nkeys == 0))
			open |= IVF_CLASS_BIT(segment->slot.row_class);
		if (cover < 0)
			continue;

		/*
		 * Just the last segment of a cover must end at the highest key.  next
		 * then wraps around to the lowest, ready for the following cover.
		 */
		next = segment->high;
		if (!joined || ivf_key_advance(&next, index->schema->nkeys, 1) == last)
			ivf_corrupted(
				&index->store, segment->block,
				"The ranges of partition keys leave a gap or overlap.");
	}
	if (open != ivf_index_classes(index))
		ivf_corrupted(&index->store, index->snapshot.meta.map,
					  "No list is open to some rows.");
}

/*
 * Verifies that every page is well-formed, and that none in use is marked as
 * free.  A step since the snapshot may rightly have freed one.  Pages may be
 * leaked only if the meta page calls for a sweep.
 */
static void
check_pages(IvfIndex *index, const IvfSegmentList *segments)
{
	IvfStamps stamps;
	IvfPageCounts counts;
	const IvfMeta *before = &index->snapshot.meta;
	IvfMeta now;

	ivf_stamps_collect(&stamps, &index->snapshot.meta, segments);
	ivf_count_pages(&index->store, &stamps, &counts);
	if (counts.lost != InvalidBlockNumber)
		ivf_expect_stale(&index->store, counts.lost,
						 index->snapshot.meta.version);

	/* VACUUM trusts tidy_steps, and would not look for such pages. */
	ivf_meta_read(&index->store, &now);
	if (counts.leaked > 0 && now.started == before->started &&
		before->tidy_steps == before->started)
		ivf_corrupted(
			&index->store, IVF_META_BLOCK,
			"Pages have leaked, but no step is said to have failed.");
}

/* Verifies all that can be verified without reading the table's rows. */
static void
check_structure(IvfReader *reader)
{
	IvfIndex *index = reader->index;
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf check", ALLOCSET_DEFAULT_SIZES);
	IvfSegmentList segments;
	VecxCodec codec;
	float *point;

	ivf_index_list_segments(index, IVF_ALL_CLASSES, &segments);
	ivf_directory_check(&index->store, &index->snapshot.meta);
	check_totals(index, &segments);
	if (segments.count > 0)
		check_coverage(index, &segments);

	/* Reading the codebook and the kept queries verifies them. */
	if (index->snapshot.meta.codebook.stamp != 0)
		(void) ivf_codebook_read(index, &codec);
	point = palloc(index->snapshot.meta.dim * sizeof(float));
	for (int i = 0; i < index->snapshot.meta.nqueries; i++)
		(void) ivf_queries_read(index, i, point);

	for (int i = 0; i < segments.count; i++)
	{
		MemoryContext old = MemoryContextSwitchTo(context);

		ivf_check_segment(reader, &segments.segments[i]);
		MemoryContextSwitchTo(old);
		MemoryContextReset(context);
	}
	ivf_graph_check(&index->store, &index->snapshot.meta, &segments);
	check_pages(index, &segments);
}

static void
add_fingerprint(Comparison *comparison, ItemPointerData heap,
				const Fingerprint *fingerprint)
{
	IvfSortItem item = {
		.address = ivf_address_pack(heap),
		.payload = (const char *) fingerprint,
		.payload_length = sizeof(Fingerprint),
	};

	ivf_sorter_put(comparison->sorter, &item);
}

/*
 * Adds a fingerprint for each valid entry of the index.  It has the stored
 * CRC, which check_structure() has compared with the record's bytes, borrowed
 * ones included.
 */
static void
add_index_rows(Comparison *comparison, IvfReader *reader)
{
	IvfSearch *search =
		ivf_search_everything(reader, IVF_ALL_CLASSES, IVF_RECORD_TID);
	Fingerprint fingerprint;
	IvfHit hit;
	bool has_stubs = false;

	memset(&fingerprint, 0, sizeof(fingerprint));
	while (ivf_search_next(search, &hit))
	{
		fingerprint.address = hit.address;
		fingerprint.crc = ivf_search_record(search)->row.crc;
		add_fingerprint(comparison, hit.heap, &fingerprint);
		has_stubs |= ivf_search_record(search)->row.is_stub;
	}

	/* Without the feature, VACUUM would remove the stubs' lenders. */
	if (has_stubs)
		ivf_meta_check_feature(
			&reader->index->store, IVF_FEATURE_BORROWED_VECTORS,
			"A row borrows its vector, but the index lacks that feature.");
}

/*
 * An IndexBuildCallback.  It forms the record that an insert of the row would
 * store, and adds its fingerprint.
 */
static void
add_table_row(Relation relation, ItemPointer tid, Datum *values, bool *isnull,
			  bool is_alive, void *state)
{
	Comparison *comparison = state;
	MemoryContext old = MemoryContextSwitchTo(comparison->context);
	Fingerprint fingerprint;
	IvfRecord record;

	ivf_record_init(&record);
	ivf_record_form(comparison->index, values, isnull, tid, &record);
	memset(&fingerprint, 0, sizeof(fingerprint));
	fingerprint.in_table = true;
	fingerprint.crc = ivf_crc(record.row.bytes.data, record.row.length);
	add_fingerprint(comparison, *tid, &fingerprint);
	MemoryContextSwitchTo(old);
	MemoryContextReset(comparison->context);
}

/*
 * Adds a fingerprint for each row that the snapshot sees and that belongs in
 * the index.  As in amcheck, the scan is that of a concurrent build, which
 * applies the predicate and gives the root TID of a HOT chain.
 */
static void
add_table_rows(Comparison *comparison, Relation heap, Snapshot snapshot)
{
	Relation relation = comparison->index->relation;
	IvfCaller caller = ivf_become_owner(heap);
	IndexInfo *info = BuildIndexInfo(relation);

	info->ii_Concurrent = true;
	table_index_build_scan(heap, relation, info, true, false, add_table_row,
						   comparison,
						   table_beginscan(heap, snapshot, 0, NULL));
	ivf_become_caller(caller);
}

/*
 * Raises the error for a visible row, whose heap TID is packed, and which has
 * the given number of entries in the index.  entry is the last of those.
 */
vecx_noreturn static void
report_row(IvfIndex *index, uint64 packed, int entries,
		   const Fingerprint *entry)
{
	ItemPointerData heap = ivf_address_unpack(packed);
	BlockNumber block = ItemPointerGetBlockNumber(&heap);
	OffsetNumber offset = ItemPointerGetOffsetNumber(&heap);

	if (entries == 0)
		ereport(
			ERROR,
			(errcode(ERRCODE_INDEX_CORRUPTED),
			 errmsg("index \"%s\" lacks the row at table block %u, offset %u",
					RelationGetRelationName(index->relation), block, offset),
			 errhint("REINDEX will rebuild it from the table.")));
	ivf_corrupted(
		&index->store, ItemPointerGetBlockNumberNoCheck(&entry->address),
		psprintf(entries > 1 ? "Table row (%u,%u) is indexed more than once."
							 : "Table row (%u,%u) differs from its copy.",
				 block, offset));
}

/*
 * Verifies that each row from the table has exactly one entry, with the same
 * CRC.  An entry without such a row is no fault: its row may be dead, or too
 * new for the snapshot.
 */
static void
compare_fingerprints(Comparison *comparison)
{
	const IvfSortItem *item;
	uint64 current = 0;
	int entries = 0;
	Fingerprint entry = {0};

	ivf_sorter_sort(comparison->sorter);
	for (; (item = ivf_sorter_peek(comparison->sorter)) != NULL;
		 ivf_sorter_advance(comparison->sorter))
	{
		Fingerprint fingerprint;

		CHECK_FOR_INTERRUPTS();
		memcpy(&fingerprint, item->payload, sizeof(fingerprint));
		if (item->address != current)
			entries = 0;
		current = item->address;
		if (!fingerprint.in_table)
		{
			entry = fingerprint;
			entries++;
		}
		else if (entries != 1 || entry.crc != fingerprint.crc)
			report_row(comparison->index, current, entries, &entry);
	}
}

/*
 * Verifies the index against the rows that an MVCC snapshot sees.  That is
 * taken before the index is read, so the index must have them all.
 */
static void
check_against_table(IvfTarget *target)
{
	Snapshot snapshot = ivf_targets_snapshot(target, 1);
	Comparison comparison = {
		.index = target->index,
		.sorter =
			ivf_sorter_begin(0, (Size) maintenance_work_mem * 1024, NULL),
		.context = AllocSetContextCreate(CurrentMemoryContext, "ivf row",
										 ALLOCSET_DEFAULT_SIZES),
	};

	add_index_rows(&comparison, &target->reader);
	add_table_rows(&comparison, target->heap, snapshot);
	compare_fingerprints(&comparison);
	ivf_sorter_end(comparison.sorter);
	UnregisterSnapshot(snapshot);
}

/* ivf_check(index) returns nothing, or raises an error for the first fault. */
PG_FUNCTION_INFO_V1(vecx_ivf_check);
Datum
vecx_ivf_check(PG_FUNCTION_ARGS)
{
	IvfParts parts =
		ivf_parts_open(PG_GETARG_OID(0), IVF_ACCESS_CHECK, "ivf_check()");
	MemoryContext per_part = AllocSetContextCreate(
		CurrentMemoryContext, "ivf part", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(per_part);

	for (int i = 0; i < parts.count; i++)
	{
		/* A VACUUM during the earlier parts must not excuse a missing row. */
		ivf_reader_refresh(&parts.targets[i].reader);
		check_structure(&parts.targets[i].reader);
		check_against_table(&parts.targets[i]);
		MemoryContextReset(per_part);
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(per_part);
	ivf_parts_close(&parts);
	PG_RETURN_VOID();
}
