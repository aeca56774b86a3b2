/*
 * rewrite.c
 *	  Replacing some segments by others that hold the same rows.
 *
 * This file takes the old segments and writes the new ones.  rewrite_finish.c
 * puts them in force.
 */
#include "postgres.h"

#include "filter/summarize.h"
#include "index/options.h"
#include "store/tail.h"
#include "util/array.h"
#include "write/rewrite.h"

/* The most rows whose center is taken for a new origin. */
#define ORIGIN_SAMPLES 256

/*
 * Makes the step's meta page the index's snapshot, so that this backend sees
 * the directory and the origin as the step will leave them.  It is a copy, so
 * this must be repeated after changes that matter.
 */
void
ivf_rewrite_adopt_meta(IvfRewrite *rewrite)
{
	if (!ivf_index_adopt(rewrite->index, &rewrite->step.meta))
		ivf_corrupted(&rewrite->index->store, IVF_META_BLOCK,
					  "The origin or the stretch has lost its pages.");
}

/*
 * Starts a rewrite and its step.  From here on the index's snapshot is the
 * step's uncommitted meta page.
 *
 * bulk says that many segments will be added, in key order.  A bulk rewrite
 * leaves the router's graph out of date; see ivf_graph_follow().
 */
void
ivf_rewrite_begin(IvfRewrite *rewrite, IvfIndex *index, bool bulk)
{
	memset(rewrite, 0, sizeof(IvfRewrite));
	rewrite->index = index;
	rewrite->nlist = ivf_index_options(index->relation).nlist;
	rewrite->max_old = 8;
	rewrite->old_segments = palloc(rewrite->max_old * sizeof(IvfOldSegment));
	ivf_step_begin(&rewrite->step, &index->store, bulk);
	ivf_rewrite_set_size(rewrite, rewrite->step.meta.dim,
						 (double) rewrite->step.meta.rows);
}

/*
 * Sets the index's dimensions, and sizes new lists for an index of the given
 * number of rows.  This is for a rewrite that brings the first vectors, or has
 * a better count than meta.rows.  Once it is not 0, dim must not change.
 */
void
ivf_rewrite_set_size(IvfRewrite *rewrite, int dim, double rows)
{
	rewrite->step.meta.dim = (uint16) dim;
	ivf_rewrite_adopt_meta(rewrite);
	rewrite->sizing = ivf_sizing(rewrite->index, rows);
}

/* Takes the codebook out of the step's meta page, to be freed on commit. */
static void
drop_codebook(IvfRewrite *rewrite)
{
	rewrite->step.meta.codebook = (IvfStreamRef){0};
	rewrite->step.meta.pq_m = 0;
}

/*
 * Declares that the rewrite replaces every coded segment, so that what those
 * depend on can go too.  The codebook and the calibrated thresholds are
 * dropped, and ivf_rewrite_choose_origin() will choose a new origin.  Call
 * this before any coded segment is written.
 */
void
ivf_rewrite_start_afresh(IvfRewrite *rewrite)
{
	rewrite->wants_origin = true;
	memset(rewrite->step.meta.thresholds, 0,
		   sizeof(rewrite->step.meta.thresholds));
	drop_codebook(rewrite);
	ivf_rewrite_adopt_meta(rewrite);
}

/*
 * Gives the index a new stretch, or none if that is NULL, and drops the
 * codebook, which was trained under the old one.  The rewrite must replace
 * every coded segment.  Call this before any is written.
 */
void
ivf_rewrite_set_stretch(IvfRewrite *rewrite, const VecxStretch *stretch)
{
	IvfMeta *meta = &rewrite->step.meta;

	meta->stretch = (IvfStreamRef){0};
	if (stretch != NULL)
	{
		meta->stretch = ivf_stream_write(
			&rewrite->index->store, ivf_step_stamps(&rewrite->step, 1),
			(const char *) stretch,
			vecx_stretch_size(stretch->count, meta->dim));
		ivf_meta_require(meta, IVF_FEATURE_STRETCH);
	}
	drop_codebook(rewrite);
	ivf_rewrite_adopt_meta(rewrite);
}

/*
 * Gives the index count new origins, from 1 to IVF_MAX_ORIGINS.  The rewrite
 * must replace every coded segment.  Call this once, before any is written.
 */
void
ivf_rewrite_set_origins(IvfRewrite *rewrite, const float *origins, int count)
{
	IvfMeta *meta = &rewrite->step.meta;

	meta->origin = ivf_stream_write(
		&rewrite->index->store, ivf_step_stamps(&rewrite->step, 1),
		(const char *) origins, count * sizeof(float) * meta->dim);
	if (count > 1)
		ivf_meta_require(meta, IVF_FEATURE_SEVERAL_ORIGINS);
	else
		meta->required_features &= ~IVF_FEATURE_SEVERAL_ORIGINS;
	ivf_rewrite_adopt_meta(rewrite);
}

/*
 * Marks a live segment as dying in this step, and appends the addresses of its
 * live rows to addresses.  The caller must put all those rows into new
 * segments.  Rows that are appended to the segment later are left to
 * ivf_rewrite_finish(), which routes each afresh.  If rewrite->routes_tails is
 * set, so is the whole tail, unless it has a dead entry.
 */
void
ivf_rewrite_take(IvfRewrite *rewrite, const IvfSegment *segment,
				 IvfAddresses *addresses)
{
	IvfOldSegment source = {.run = ivf_slot_run(&segment->slot)};
	IvfRun run;
	IvfTail tail;
	IvfEntry entry;
	int packed;
	bool has_dead = false;

	ivf_segment_open(rewrite->index, segment, &run);
	for (int block = 0; block < run.nblocks; block++)
	{
		ItemPointerData rows[VECX_BLOCK_ROWS];

		if (!ivf_run_addresses(&run, block, rows))
			ivf_run_lost(&run);
		for (int row = 0; row < VECX_BLOCK_ROWS; row++)
		{
			if (run.valid[block] >> row & 1)
				ivf_addresses_add(addresses, ivf_address_pack(rows[row]));
		}
	}
	ivf_run_close(&run);

	packed = addresses->count;
	ivf_tail_open(&tail, &run);
	while (ivf_tail_next(&tail, &entry))
	{
		if (!entry.dead)
			ivf_addresses_add(addresses, ivf_address_pack(entry.row));
		has_dead |= entry.dead;
	}
	source.rest = ivf_tail_rest(&tail);

	/* A dead entry of the tail has come and gone, which is no change. */
	rewrite->changed += run.header.nrows - ivf_run_valid_rows(&run) +
						(addresses->count - packed);
	if (rewrite->routes_tails && !has_dead)
	{
		addresses->count = packed;
		source.rest.block = InvalidBlockNumber;
	}

	IVF_ARRAY_MAKE_ROOM(IvfOldSegment, rewrite->old_segments, rewrite->nold,
						rewrite->max_old);
	rewrite->old_segments[rewrite->nold++] = source;
	rewrite->locks =
		ivf_segment_locks_add(rewrite->locks, segment->slot.stamp);
	ivf_step_kill(&rewrite->step, segment);
}

/*
 * Chooses and stores a sole new origin, on the first call after
 * ivf_rewrite_start_afresh(); other calls do nothing.  The origin is the
 * center of a sample of the given coded rows.  If count is 0 it is fallback,
 * and if that is NULL the old origin stays.
 *
 * Call this before computing anything that is relative to the origin.
 */
void
ivf_rewrite_choose_origin(IvfRewrite *rewrite, const uint64 *addresses,
						  int count, const float *fallback)
{
	IvfIndex *index = rewrite->index;
	int dim = index->snapshot.meta.dim;
	int samples = Min(count, Min(ORIGIN_SAMPLES, rewrite->sizing.max_rows));
	float *origin;

	if (!rewrite->wants_origin)
		return;
	rewrite->wants_origin = false;
	if (samples == 0 && fallback == NULL)
		return;

	origin = palloc(dim * sizeof(float));
	if (samples > 0)
	{
		uint64 chosen[ORIGIN_SAMPLES];
		float distances[ORIGIN_SAMPLES];
		IvfPoints points;

		for (int i = 0; i < samples; i++)
			chosen[i] = addresses[ivf_sample_position(i, samples, count)];
		ivf_points_open(&points, index, chosen, samples,
						rewrite->sizing.point_memory);
		ivf_points_center(&points, origin, distances);
		ivf_points_close(&points);
	}
	else
		memcpy(origin, fallback, dim * sizeof(float));

	ivf_rewrite_set_origins(rewrite, origin, 1);
	pfree(origin);
}

/*
 * Reserves count consecutive list numbers, and returns the first.  The numbers
 * only tell lists apart, so some may go unused.
 */
uint32
ivf_rewrite_new_lists(IvfRewrite *rewrite, int count)
{
	uint32 first = rewrite->step.meta.last_list + 1;

	rewrite->step.meta.last_list += count;
	return first;
}

/*
 * Enters a segment from ivf_list_write() in the directory, with the summary of
 * its run if the index keeps summaries.  Sets the segment's location.  sketch
 * is read only if the segment is coded.
 */
void
ivf_rewrite_add(IvfRewrite *rewrite, IvfSegment *segment, const int8 *sketch)
{
	IvfIndex *index = rewrite->index;
	IvfSummary summary;

	ivf_summary_init(&index->snapshot.meta, &summary);
	if (index->schema->nsummarized > 0 &&
		segment->slot.row_class == IVF_CLASS_CODED)
	{
		IvfRun run;

		ivf_segment_open(index, segment, &run);
		ivf_summarize_run(index, &run, &summary);
		ivf_run_close(&run);
	}
	ivf_step_add(&rewrite->step, segment, sketch, &summary);
}

/*
 * Writes stored rows as one list, and enters its segments in the directory.
 * count may be 0.  The rows are read fastest if their addresses ascend.
 */
void
ivf_rewrite_put(IvfRewrite *rewrite, const IvfSegmentPlan *plan,
				const uint64 *addresses, int count)
{
	int max_rows = rewrite->sizing.max_rows;
	int nsegments = ivf_list_segments(count, max_rows);
	IvfSegment *segments = palloc(nsegments * sizeof(IvfSegment));
	int8 sketch[IVF_SKETCH_MAX_DIM];

	if (plan->row_class == IVF_CLASS_CODED)
		ivf_rewrite_choose_origin(rewrite, addresses, count, plan->centroid);
	ivf_list_write(rewrite->index, plan, addresses, count, max_rows,
				   ivf_step_stamps(&rewrite->step, nsegments), segments,
				   sketch);
	for (int i = 0; i < nsegments; i++)
		ivf_rewrite_add(rewrite, &segments[i], sketch);
	pfree(segments);
}
