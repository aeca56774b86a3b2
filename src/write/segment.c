/*
 * segment.c
 *	  Putting rows into segments: many into a new run, or one into a tail.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"
#include "utils/memutils.h"

#include "filter/summarize.h"
#include "index/codebook.h"
#include "index/query.h"
#include "index/sizing.h"
#include "store/tail.h"
#include "util/quantile.h"
#include "write/points.h"
#include "write/segment.h"

/* A row on its way into a run. */
typedef struct Member
{
	IvfKey key;
	IvfEntry entry;
	int number; /* of the row in the IvfPoints */
} Member;

/*
 * Prepares to encode points against a centroid, which must outlast the
 * encoder.  centroid may be NULL if the codec has no codes.  The encoder's
 * buffers are left for the current memory context to free.
 */
void
ivf_encoder_init(IvfEncoder *encoder, IvfIndex *index, const VecxCodec *codec,
				 const float *centroid)
{
	const VecxStretch *stretch = index->snapshot.stretch;
	bool inner_product = ivf_index_is_inner_product(index);
	int dim = index->snapshot.meta.dim;

	encoder->index = index;
	encoder->codec = *codec;
	encoder->centroid = centroid;
	if (codec->strips == 0)
		return;
	if (centroid == NULL)
		elog(ERROR, "codes need a centroid");

	encoder->center = ivf_alloc_floats(dim);
	encoder->residual = ivf_alloc_floats(dim);
	encoder->direction = ivf_alloc_floats(dim);
	encoder->code = palloc(vecx_code_size(codec));

	/*
	 * Shifting all vectors keeps their distances but not their inner products.
	 * So for the inner product the origin is subtracted neither from the query
	 * nor from the centroid.  A stretch has its pivot in place of the origin.
	 */
	memcpy(encoder->center, centroid, dim * sizeof(float));
	if (stretch != NULL)
	{
		encoder->from_pivot = ivf_alloc_floats(dim);
		vecx_kernels->subtract(centroid, vecx_stretch_pivot(stretch), dim,
							   encoder->from_pivot);
		vecx_stretch_centroid(stretch, dim, inner_product, encoder->center);
	}
	else if (!inner_product)
		vecx_kernels->subtract(
			centroid, ivf_origin(index, ivf_nearest_origin(index, centroid)),
			dim, encoder->center);
	vecx_rotate(index->snapshot.rotation, encoder->center);
}

/*
 * Sets an entry's code and factors from a point.  The code belongs to the
 * encoder, and is valid until the next call.  Does nothing if the codec has no
 * codes.
 */
void
ivf_encode_point(IvfEncoder *encoder, const float *point, IvfEntry *entry)
{
	const IvfMetaSnapshot *snapshot = &encoder->index->snapshot;
	bool inner_product = ivf_index_is_inner_product(encoder->index);
	int dim = snapshot->meta.dim;
	float correction = 0;

	if (encoder->codec.strips == 0)
		return;
	vecx_kernels->subtract(point, encoder->centroid, dim, encoder->residual);
	if (snapshot->stretch != NULL)
		correction =
			vecx_stretch_residual(snapshot->stretch, dim, inner_product,
								  encoder->from_pivot, encoder->residual);
	vecx_rotate(snapshot->rotation, encoder->residual);
	vecx_encode(&encoder->codec, inner_product, encoder->residual,
				encoder->center, encoder->direction, encoder->code,
				entry->factors);
	entry->code = encoder->code;
	if (snapshot->stretch == NULL)
		return;

	entry->factors[VECX_FACTOR_BIAS] += correction;
	if (snapshot->meta.row_format == IVF_ROW_INT8)
		vecx_stretch_add_noise(snapshot->stretch, inner_product,
							   vecx_sq8_noise(point, dim),
							   &entry->factors[VECX_FACTOR_SCALE_ERROR]);
}

static float
distance_between(const IvfIndex *index, const float *a, const float *b)
{
	return sqrtf(vecx_kernels->l2_squared(a, b, index->snapshot.meta.dim));
}

/* Orders Members by partition key, and then by row address. */
static int
compare_members(const void *a, const void *b)
{
	const Member *x = a;
	const Member *y = b;
	int order = ivf_key_compare(x->key.parts, y->key.parts, IVF_MAX_KEYS);

	return order != 0 ? order
					  : ItemPointerCompare((ItemPointer) &x->entry.row,
										   (ItemPointer) &y->entry.row);
}

/*
 * Reads the rows of a new run, and returns a palloc'd array of their entries,
 * still without codes.  If coded is true, their points are cached on the way.
 * The array is sorted by key, so that a search for one key scores few blocks.
 */
static Member *
read_members(IvfPoints *points, bool coded)
{
	IvfIndex *index = points->index;
	IvfRecord *record = &points->record;
	int count = points->count;
	Member *members = palloc0(count * sizeof(Member));
	StringInfoData values;

	initStringInfo(&values);
	for (int i = 0; i < count; i++)
	{
		Member *member = &members[i];
		ItemPointerData address = ivf_address_unpack(points->addresses[i]);

		CHECK_FOR_INTERRUPTS();
		if (coded)
			ivf_points_read(points, i, ivf_entry_part(index->schema));
		else
			ivf_record_read(index, address, ivf_entry_part(index->schema),
							record);
		member->number = i;
		member->entry.row = address;
		member->entry.heap = record->row.heap;
		if (index->schema->nfilters == 0)
			continue;

		ivf_record_key(index->schema, record, &member->key);
		ivf_record_filter_values(index->schema, record, &values);
		member->entry.values =
			memcpy(palloc(values.len), values.data, values.len);
		member->entry.values_length = values.len;
	}
	if (index->schema->nkeys > 0)
		qsort(members, count, sizeof(Member), compare_members);
	return members;
}

/*
 * Sets slot->radius and slot->max_radius to the median and the greatest
 * distance of the points from centroid.  If find is true, first sets centroid
 * to the center of the points.  Does nothing if there are no points.
 */
static void
measure_spread(IvfPoints *points, float *centroid, bool find, IvfSlot *slot)
{
	int count = points->count;
	float *distances = palloc(count * sizeof(float));
	float least = INFINITY;

	if (count == 0)
		return;
	if (find)
		ivf_points_center(points, centroid, distances);
	else
		ivf_points_measure(points, centroid, distances);
	for (int i = 0; i < count; i++)
	{
		least = Min(least, distances[i]);
		slot->max_radius = Max(slot->max_radius, sqrtf(distances[i]));
	}
	slot->radius = sqrtf(ivf_quantile(distances, count, 0.5));
	if (sqrtf(least) < slot->radius)
		slot->inward =
			(uint8) (PG_UINT8_MAX * (1 - sqrtf(least) / slot->radius));
}

/*
 * Writes one run under slot->stamp, and fills in what the slot and the sketch
 * say of it.  centroid is NULL if the segment is not coded.  find is as for
 * measure_spread().
 */
static void
write_segment(IvfIndex *index, const uint64 *addresses, int count,
			  float *centroid, bool find, IvfSlot *slot, int8 *sketch)
{
	int dim = index->snapshot.meta.dim;
	IvfSizing sizing = ivf_sizing(index, 0);
	Size left = sizing.point_memory -
				Min(sizing.point_memory, count * sizing.member_size);
	VecxCodec codec = vecx_codec(&vecx_quantizer_none, dim);
	IvfRunWriter *writer;
	IvfEncoder encoder;
	IvfPoints points;
	Member *members;

	ivf_points_open(&points, index, addresses, count,
					centroid != NULL ? left : 0);
	members = read_members(&points, centroid != NULL);
	if (centroid != NULL)
	{
		measure_spread(&points, centroid, find, slot);
		ivf_sketch_centroid(index, centroid, slot, sketch);
		codec = ivf_codec_for_new_run(index);
	}

	ivf_encoder_init(&encoder, index, &codec, centroid);
	writer = ivf_run_writer_begin(
		&codec, ivf_codebook_number(&index->snapshot.meta), count,
		index->schema->nfilters, index->schema->integers);
	for (int i = 0; i < count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (codec.strips > 0)
			ivf_encode_point(&encoder,
							 ivf_points_get(&points, members[i].number),
							 &members[i].entry);
		ivf_run_writer_add(writer, &members[i].entry);
	}
	slot->rows = count;
	slot->head =
		ivf_run_writer_finish(writer, &index->store, slot->stamp, centroid)
			.head;
}

/*
 * Writes stored rows as the runs of one list, max_rows to a run.  Fills in
 * ivf_list_segments(count, max_rows) elements of segments, whose stamps count
 * up from stamp, and for a coded list the one sketch that they share.  All but
 * the last segment are sealed.  If plan->centroid is NULL, the centroid is the
 * center of the first segment's rows, or the origin if there are none.
 *
 * Nothing refers to the runs until ivf_rewrite_add().  The caller is in a
 * rewrite, or is a worker of a leader that is.
 */
void
ivf_list_write(IvfIndex *index, const IvfSegmentPlan *plan,
			   const uint64 *addresses, int count, int max_rows, uint64 stamp,
			   IvfSegment *segments, int8 *sketch)
{
	int nsegments = ivf_list_segments(count, max_rows);
	Size size = index->snapshot.meta.dim * sizeof(float);
	float *centroid = NULL;
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf segment", ALLOCSET_DEFAULT_SIZES);

	if (plan->row_class == IVF_CLASS_CODED)
		centroid = memcpy(palloc(size),
						  plan->centroid != NULL ? plan->centroid
												 : index->snapshot.origin,
						  size);

	for (int i = 0; i < nsegments; i++)
	{
		IvfSegment *segment = &segments[i];
		int first = i * max_rows;
		MemoryContext old = MemoryContextSwitchTo(context);

		memset(segment, 0, sizeof(IvfSegment));
		segment->slot.stamp = stamp + i;
		segment->slot.list = plan->list;
		segment->slot.row_class = (uint8) plan->row_class;
		segment->slot.flags =
			plan->flags | (i < nsegments - 1 ? IVF_SEGMENT_SEALED : 0);
		segment->low = plan->low;
		segment->high = plan->high;
		write_segment(index, addresses + first, Min(count - first, max_rows),
					  centroid, i == 0 && plan->centroid == NULL,
					  &segment->slot, sketch);
		MemoryContextSwitchTo(old);
		MemoryContextReset(context);
	}
	MemoryContextDelete(context);
	if (centroid != NULL)
		pfree(centroid);
}

/*
 * Opens the run of a segment that a lock keeps alive, so that failure means
 * damage and raises an error.  The caller ends with ivf_run_close().
 */
void
ivf_segment_open(IvfIndex *index, const IvfSegment *segment, IvfRun *run)
{
	if (!ivf_run_open(run, &index->store, &index->snapshot.meta,
					  ivf_slot_run(&segment->slot)))
		ivf_run_lost(run);
}

/* Returns a palloc'd copy of an open run's centroid, and closes the run. */
static float *
read_centroid(IvfIndex *index, IvfRun *run)
{
	float *centroid = palloc(index->snapshot.meta.dim * sizeof(float));

	if (!ivf_run_centroid(run, centroid))
		ivf_run_lost(run);
	ivf_run_close(run);
	return centroid;
}

/*
 * Returns a palloc'd copy of a segment's centroid, or NULL if the segment is
 * not coded.  A lock must keep the segment alive.
 */
float *
ivf_segment_centroid(IvfIndex *index, const IvfSegment *segment)
{
	IvfRun run;

	if (segment->slot.row_class != IVF_CLASS_CODED)
		return NULL;
	ivf_segment_open(index, segment, &run);
	return read_centroid(index, &run);
}

/*
 * Sets *address to that of row number row in a segment's run.  Returns false
 * if the run has no such row, or VACUUM has removed it.  A lock must keep the
 * segment alive.
 */
bool
ivf_segment_row(IvfIndex *index, const IvfSegment *segment, int row,
				ItemPointerData *address)
{
	ItemPointerData rows[VECX_BLOCK_ROWS];
	IvfRun run;
	bool live;

	ivf_segment_open(index, segment, &run);
	live = row < run.header.nrows &&
		   (run.valid[row / VECX_BLOCK_ROWS] >> row % VECX_BLOCK_ROWS & 1) &&
		   ivf_run_addresses(&run, row / VECX_BLOCK_ROWS, rows);
	ivf_run_close(&run);
	if (live)
		*address = rows[row % VECX_BLOCK_ROWS];
	return live;
}

/*
 * Adds an entry for the row stored at address to a segment's tail.  record
 * holds at least ivf_entry_part() of the row.  point is needed only if the
 * segment is coded.
 *
 * The caller holds the segment's lock, or has made the segment in a step that
 * has not committed, and holds no buffer lock.  Scratch memory is left for its
 * memory context to free.  Of the result, only packed and tail are set.
 */
IvfRowCounts
ivf_segment_append(IvfIndex *index, const IvfSegment *segment,
				   const IvfRecord *record, ItemPointerData address,
				   const float *point)
{
	IvfEntry entry = {.row = address, .heap = record->row.heap};
	IvfRowCounts counts = {0};
	StringInfoData values;
	IvfRun run;

	ivf_segment_open(index, segment, &run);
	if (segment->slot.row_class == IVF_CLASS_CODED)
	{
		float *centroid = read_centroid(index, &run);
		float distance = distance_between(index, point, centroid);
		IvfEncoder encoder;

		/*
		 * Searches rely on max_radius to bound the distance of every row, so
		 * it must grow before the entry appears.
		 */
		if (distance > segment->slot.max_radius)
			ivf_segment_extend_max_radius(&index->store, &index->snapshot.meta,
										  segment, distance);
		ivf_encoder_init(&encoder, index, &run.tail_codec, centroid);
		ivf_encode_point(&encoder, point, &entry);
	}
	else if (run.tail_codec.strips > 0)
		ivf_corrupted(&index->store, segment->slot.head,
					  "A list without a centroid has codes.");
	ivf_run_close(&run);

	/*
	 * The summary must also grow first, or a search could prune a segment that
	 * has a matching row.
	 */
	if (index->schema->nsummarized > 0 &&
		segment->slot.row_class == IVF_CLASS_CODED)
	{
		IvfSummary summary;

		ivf_summary_init(&index->snapshot.meta, &summary);
		ivf_summarize_record(index, record, &summary);
		ivf_segment_extend_summary(&index->store, &index->snapshot.meta,
								   segment, &summary);
	}

	initStringInfo(&values);
	ivf_record_filter_values(index->schema, record, &values);
	entry.values = values.data;
	entry.values_length = values.len;

	counts.packed = ivf_run_valid_rows(&run);
	counts.tail = ivf_tail_append(&run, &entry);
	return counts;
}

/*
 * Counts a segment's rows, which means reading its tail.  Returns false, with
 * *counts undefined, if a step has replaced the segment and its pages have
 * been reused.  The caller holds no buffer lock.
 */
bool
ivf_segment_count_rows(IvfIndex *index, const IvfSegment *segment,
					   IvfRowCounts *counts)
{
	IvfRun run;
	IvfTail tail;
	IvfEntry entry;

	if (!ivf_run_open(&run, &index->store, &index->snapshot.meta,
					  ivf_slot_run(&segment->slot)))
		return false;
	ivf_run_close(&run);
	counts->packed = ivf_run_valid_rows(&run);
	counts->quantizer = run.codec.quantizer->id;
	counts->tail = 0;
	counts->dead = run.header.nrows - counts->packed;

	ivf_tail_open(&tail, &run);
	while (ivf_tail_next(&tail, &entry))
	{
		counts->tail += !entry.dead;
		counts->dead += entry.dead;
	}
	return !tail.stale;
}
