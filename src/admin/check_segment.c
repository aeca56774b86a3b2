/*
 * check_segment.c
 *	  Verifying one segment: all that it holds must follow from its rows.
 *
 * Encoding gives the same bits on every processor, so each entry is simply
 * made again from its row and compared.
 *
 * No lock keeps the segment or its rows as they are.  If the segment turns
 * stale, a step has replaced it, and the rest of it goes unchecked.  VACUUM
 * may remove a row and an insert reuse its address, so a row that disagrees
 * with its entry is reported only if no VACUUM has intervened.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "admin/admin.h"
#include "filter/summarize.h"
#include "index/codebook.h"
#include "store/tail.h"

/* A filter column of the run, copied out. */
typedef struct CopiedColumn
{
	IvfRunColumn header;
	StringInfoData data;
	IvfValue *dictionary; /* NULL if the column has ordinals or no rows */
} CopiedColumn;

/* The state of one ivf_check_segment(). */
typedef struct SegmentCheck
{
	IvfIndex *index;
	IvfReader *reader;
	const IvfSegment *segment;
	IvfRun run;
	float *centroid; /* NULL unless the segment is coded */
	float *point;	 /* of the current row */
	float farthest;	 /* the greatest distance of a row from centroid so far */
	IvfSummary summary;	   /* of the rows so far */
	IvfRecord record;	   /* the current row */
	StringInfoData values; /* its filter values, as an entry has them */
	CopiedColumn columns[INDEX_MAX_KEYS];
} SegmentCheck;

vecx_noreturn static void
fail(SegmentCheck *check, BlockNumber block, const char *detail)
{
	ivf_corrupted(&check->index->store, block, detail);
}

/*
 * Fills in the entry that check->record should have, and returns NULL.  If the
 * row does not belong in the segment at all, returns a sentence that says why.
 */
static const char *
derive_entry(SegmentCheck *check, IvfEncoder *encoder, IvfEntry *entry)
{
	IvfIndex *index = check->index;
	const IvfSegment *segment = check->segment;
	IvfKey key;

	if (ivf_vector_point(index->schema, check->record.vector, check->point) !=
		segment->slot.row_class)
		return "A row is in a list of another class.";
	ivf_record_key(index->schema, &check->record, &key);
	if (ivf_key_compare(key.parts, segment->low.parts, index->schema->nkeys) <
			0 ||
		ivf_key_compare(key.parts, segment->high.parts, index->schema->nkeys) >
			0)
		return "A row's partition key is outside the range of its list.";

	entry->heap = check->record.row.heap;
	ivf_encode_point(encoder, check->point, entry);
	ivf_record_filter_values(index->schema, &check->record, &check->values);
	entry->values = check->values.data;
	entry->values_length = check->values.len;
	return NULL;
}

static bool
same_bytes(const void *a, const void *b, Size length)
{
	return length == 0 || memcmp(a, b, length) == 0;
}

/*
 * Verifies a valid entry against its row, and adds the row to check->summary
 * and check->farthest.  block is the page to blame.  The caller holds no
 * buffer lock.
 */
static void
check_entry(SegmentCheck *check, IvfEncoder *encoder, const IvfEntry *stored,
			BlockNumber block)
{
	IvfIndex *index = check->index;
	Size code_size = vecx_code_size(&encoder->codec);
	IvfEntry derived = {0};
	const char *fault;

	CHECK_FOR_INTERRUPTS();
	if (!ivf_reader_read(check->reader, stored->row, IVF_RECORD_ALL,
						 &check->record))
		return;
	fault = derive_entry(check, encoder, &derived);
	if (fault == NULL &&
		ivf_address_pack(stored->heap) != ivf_address_pack(derived.heap))
		fault = "An entry and its row differ in their table address.";
	if (fault == NULL && code_size > 0 &&
		(!same_bytes(stored->code, derived.code, code_size) ||
		 !same_bytes(stored->factors, derived.factors,
					 sizeof(derived.factors))))
		fault = "A code does not match its row.";
	if (fault == NULL &&
		(stored->values_length != derived.values_length ||
		 !same_bytes(stored->values, derived.values, derived.values_length)))
		fault = "A filter value does not match its row.";

	if (fault != NULL && !ivf_reader_vacuum_intervened(check->reader))
		fail(check, block, fault);
	if (fault == NULL)
		ivf_summarize_record(index, &check->record, &check->summary);
	if (fault == NULL && check->centroid != NULL)
		check->farthest =
			Max(check->farthest,
				sqrtf(vecx_kernels->l2_squared(check->point, check->centroid,
											   index->snapshot.meta.dim)));
}

/*
 * Copies the run's filter columns to check->columns, and verifies the bounds
 * of those that have dictionaries.  False if the segment is stale.
 */
static bool
read_columns(SegmentCheck *check)
{
	IvfRun *run = &check->run;

	for (int i = 0; i < check->index->schema->nfilters; i++)
	{
		CopiedColumn *column = &check->columns[i];
		int64 min;
		int64 max;

		initStringInfo(&column->data);
		if (!ivf_run_column(run, i, &column->header) ||
			!ivf_run_column_data(run, &column->header, &column->data))
			return false;
		if (check->index->schema->columns[i].integer ==
			((column->header.flags & IVF_COLUMN_DICTIONARY) != 0))
			fail(check, run->stream.ref.head,
				 "A column is of the wrong kind.");
		if (check->index->schema->columns[i].integer || run->header.nrows == 0)
			continue;
		column->dictionary =
			palloc(column->header.distinct * sizeof(IvfValue));
		ivf_run_dictionary(run, &column->header, column->data.data,
						   column->dictionary);
		ivf_prefix_bounds(column->dictionary, column->header.distinct, &min,
						  &max);
		if (min != column->header.min || max != column->header.max)
			fail(check, run->stream.ref.head,
				 "A value is outside its column's summary.");
	}
	return true;
}

/*
 * Appends a row's value in a copied column to out, in the form that an entry
 * has.  An ordinal is verified against the column's bounds.
 */
static void
append_column_value(SegmentCheck *check, const CopiedColumn *column, int row,
					StringInfo out)
{
	const IvfRunColumn *header = &column->header;
	const char *data = column->data.data;
	int64 element = ivf_column_element(header, data, row);
	int64 ordinal = (int64) ((uint64) element + ivf_column_base(header));
	IvfValue value = {.bytes = (const char *) &ordinal,
					  .length = sizeof(ordinal)};

	if (column->dictionary != NULL)
		value = column->dictionary[element];
	else if (ivf_column_nulls(header, data, check->run.nblocks,
							  row / VECX_BLOCK_ROWS) >>
				 row % VECX_BLOCK_ROWS &
			 1)
		value.length = IVF_VALUE_NULL;
	else if (ordinal < header->min || ordinal > header->max)
		fail(check, check->segment->slot.head,
			 "A value is outside its column's summary.");
	ivf_value_append(out, value);
}

/*
 * Verifies each valid entry of the open run, which the caller must close
 * afterwards.  False if the segment is stale.
 */
static bool
check_run(SegmentCheck *check)
{
	IvfRun *run = &check->run;
	const VecxCodec *codec = &run->codec;
	VecxCodec whole;
	char *block = palloc(ivf_block_size(codec->strips));
	uint8 *code = palloc(vecx_code_size(codec));
	ItemPointerData tids[IVF_RUN_MAX_ROWS];
	ItemPointerData rows[VECX_BLOCK_ROWS];
	StringInfoData values;
	IvfEncoder encoder;

	if (!read_columns(check) || !ivf_run_tids(run, tids) ||
		!ivf_run_codec(check->index, run, &whole))
		return false;
	initStringInfo(&values);
	ivf_encoder_init(&encoder, check->index, &whole, check->centroid);

	for (int i = 0; i < run->header.nrows; i++)
	{
		IvfEntry entry = {.heap = tids[i]};
		uint32 killed = 0;

		if (i % VECX_BLOCK_ROWS == 0 &&
			!(ivf_run_block(run, i / VECX_BLOCK_ROWS, block) &&
			  ivf_run_addresses_and_kills(run, i / VECX_BLOCK_ROWS, rows,
										  &killed)))
			return false;

		/* A reader locks one page at a time, and the row's is next. */
		ivf_run_close(run);
		if (killed != 0)
			ivf_meta_check_feature(
				&check->index->store, IVF_FEATURE_KILLED_ENTRIES,
				"An entry is killed, but the index lacks that feature.");
		if ((run->valid[i / VECX_BLOCK_ROWS] >> i % VECX_BLOCK_ROWS & 1) == 0)
			continue;

		entry.row = rows[i % VECX_BLOCK_ROWS];
		ivf_block_entry(codec, block, i % VECX_BLOCK_ROWS, code, &entry);
		resetStringInfo(&values);
		for (int j = 0; j < check->index->schema->nfilters; j++)
			append_column_value(check, &check->columns[j], i, &values);
		entry.values = values.data;
		entry.values_length = values.len;
		check_entry(check, &encoder, &entry, check->segment->slot.head);
	}
	return true;
}

/*
 * Verifies that the run's header names last as the final page of the tail.  An
 * insert may have added a page since the header was copied, so a mismatch
 * counts only if the header still says the same.
 */
static void
check_tail_end(SegmentCheck *check, BlockNumber last)
{
	IvfIndex *index = check->index;
	BlockNumber named = check->run.header.tail_last;
	bool unchanged;

	if (last == named)
		return;
	unchanged = ivf_run_open(&check->run, &index->store, &index->snapshot.meta,
							 ivf_slot_run(&check->segment->slot)) &&
				check->run.header.tail_last == named;
	ivf_run_close(&check->run);
	if (unchanged)
		fail(check, check->segment->slot.head,
			 "A tail does not end where its run says.");
}

/* Verifies each live entry of the tail.  The run has been closed. */
static void
check_tail(SegmentCheck *check)
{
	IvfEncoder encoder;
	IvfTail tail;
	IvfEntry entry;

	ivf_encoder_init(&encoder, check->index, &check->run.tail_codec,
					 check->centroid);
	ivf_tail_open(&tail, &check->run);
	while (ivf_tail_next(&tail, &entry))
	{
		if (check->segment->slot.flags & IVF_SEGMENT_SEALED)
			fail(check, tail.block, "A sealed list has a tail.");
		if (!entry.dead)
			check_entry(check, &encoder, &entry, tail.block);
	}
	if (!tail.stale)
		check_tail_end(check, tail.block);
}

/*
 * Verifies a coded segment's sketch, max_radius and summary.  An insert
 * extends the last two before it appends its entry.  So they are read afresh
 * here, after the entries, and must then cover every row that was seen.
 */
static void
check_slot(SegmentCheck *check)
{
	IvfIndex *index = check->index;
	IvfSegment now = *check->segment;
	IvfSlot derived;
	int8 expected[IVF_SKETCH_MAX_DIM];
	int8 stored[IVF_SKETCH_MAX_DIM];

	if (!ivf_segment_sketch(&index->store, &index->snapshot.meta, &now,
							stored) ||
		!ivf_segment_refresh(&index->store, &now))
		return;
	derived = now.slot;
	ivf_sketch_centroid(index, check->centroid, &derived, expected);
	if (!same_bytes(&derived, &now.slot, sizeof(IvfSlot)) ||
		!same_bytes(expected, stored,
					ivf_sketch_dim(index->snapshot.meta.dim)))
		fail(check, now.block, "A sketch does not match its centroid.");
	if (!(check->farthest <= now.slot.max_radius &&
		  now.slot.radius <= now.slot.max_radius) &&
		!ivf_reader_vacuum_intervened(check->reader))
		fail(check, now.block, "A row is beyond the reach of its list.");
	if (!ivf_segment_summary_covers(&index->store, &index->snapshot.meta, &now,
									&check->summary) &&
		!ivf_reader_vacuum_intervened(check->reader))
		fail(check, now.block, "A value is missing from its list's summary.");
}

/*
 * Verifies a segment against its rows, and raises an error if it is damaged.
 * The segment is from the directory of the snapshot of reader->index.  The
 * caller holds no buffer lock, and needs no other.  Memory is left for the
 * caller's context to free.
 */
void
ivf_check_segment(IvfReader *reader, const IvfSegment *segment)
{
	IvfIndex *index = reader->index;
	SegmentCheck *check = palloc0(sizeof(SegmentCheck));
	IvfRun *run = &check->run;
	bool whole;

	check->index = index;
	check->reader = reader;
	check->segment = segment;
	check->point = palloc(index->snapshot.meta.dim * sizeof(float));
	if (segment->slot.row_class == IVF_CLASS_CODED)
		check->centroid = palloc(index->snapshot.meta.dim * sizeof(float));
	ivf_record_init(&check->record);
	ivf_summary_init(&index->snapshot.meta, &check->summary);
	initStringInfo(&check->values);

	if (!ivf_run_open(run, &index->store, &index->snapshot.meta,
					  ivf_slot_run(&segment->slot)))
		return;
	if (run->header.nrows != segment->slot.rows ||
		(check->centroid == NULL &&
		 run->codec.strips + run->tail_codec.strips > 0))
		fail(check, segment->slot.head,
			 "A run does not agree with the directory.");
	whole =
		(check->centroid == NULL || ivf_run_centroid(run, check->centroid)) &&
		check_run(check);
	ivf_run_close(run);
	if (!whole)
		return;
	check_tail(check);
	if (check->centroid != NULL)
		check_slot(check);
}
