/*
 * health.c
 *	  Measuring how well an index's lists suit its rows.
 *
 * A row goes to the list that is nearest when it arrives, and a split moves
 * only the rows of a few neighbouring lists.  So where lists were split late,
 * or rows were routed by coarse sketches, some rows stay in lists that are far
 * from the nearest to them.  Such a row is "misplaced".  Searches find it only
 * by opening many lists, and calibration then makes them all do so.  No local
 * step mends that, but a retraining does.
 *
 * A "survey" routes a sample of the rows again, to see how many are misplaced.
 * It takes no lock, so it also runs on a standby.  But it reads too much for a
 * VACUUM that has nothing else to do.  So the meta page keeps two cheaper
 * signs: how many of the rows that calibration drew were misplaced, and how
 * many rows were placed "in haste", by a late split or during a step.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "index/options.h"
#include "index/partition_key.h"
#include "index/sizing.h"
#include "maintain/health.h"
#include "maintain/origins.h"
#include "search/search.h"

/* A row is misplaced if its list is not among so many that are nearest. */
#define NEAR_LISTS 4

/*
 * An index is unwell if the share of misplaced rows exceeds MISPLACED_SHARE,
 * plus MISPLACED_GROWTH times that which its last retraining left.  So data
 * that no training can place well is retrained only once.
 */
#define MISPLACED_SHARE 0.005
#define MISPLACED_GROWTH 1.5

/*
 * It is also unwell once 1 / HASTY_SHARE of its rows were placed in haste.
 * The lists that late splits make have poor centroids, which no survey shows.
 */
#define HASTY_SHARE 16

/*
 * Far fewer, 1 / CONTENDED_SHARE, show that writers have got in the way of
 * splits.  That counts once the rows have grown by GROWTH_FACTOR, so that all
 * such retrainings together cost about two builds.
 */
#define CONTENDED_SHARE 1024
#define GROWTH_FACTOR 2

/*
 * Lists that nlist keeps from splitting may grow unevenly.  Their "skew" is
 * the size of a row's list, on average over the rows, over that of even lists.
 * An index is unwell if that has grown by SKEW_GROWTH.
 */
#define SKEW_GROWTH 1.4

/* IvfHealth.misplaced is a moving average over about so many trials. */
#define TRIAL_MEMORY 1000

/* The rows in a survey, and those that ivf_trial_reranked() searches for. */
#define SURVEYED_ROWS 2000
#define SEARCHED_ROWS 16

/* An even sample of the rows in the runs of open clustered segments. */
typedef struct Sample
{
	IvfReader reader;
	IvfSegmentList list; /* of coded segments */
	IvfMeta meta; /* that list is of; a search may refresh the index's */
	pg_prng_state random;
	double stride; /* rows of the runs for each that is drawn */
	int left;	   /* to be drawn */
	double start;  /* of the next stride, counted from the current segment */
	int current;   /* its number in list */

	/* The row that was drawn last. */
	const IvfSegment *segment;
	IvfRecord record;
	IvfRoutingKey routing;
} Sample;

static uint32
sampled_rows(const IvfSegment *segment)
{
	return segment->slot.flags == IVF_SEGMENT_CLUSTERED ? segment->slot.rows
														: 0;
}

/* Refreshes the index's snapshot, and prepares to draw up to count rows. */
static void
begin_sample(Sample *sample, IvfIndex *index, int count)
{
	double rows = 0;

	memset(sample, 0, sizeof(Sample));
	ivf_reader_init(&sample->reader, index, NULL);
	ivf_record_init(&sample->record);
	ivf_index_list_segments(index, IVF_CLASS_BIT(IVF_CLASS_CODED),
							&sample->list);
	sample->meta = index->snapshot.meta;
	pg_prng_seed(&sample->random, sample->meta.version);
	for (int i = 0; i < sample->list.count; i++)
		rows += sampled_rows(&sample->list.segments[i]);
	sample->left = (int) Min(count, rows);
	sample->stride = rows / Max(sample->left, 1);
}

/* Reads row number row of a segment's run.  False if it is gone. */
static bool
read_row(Sample *sample, const IvfSegment *segment, int row)
{
	IvfIndex *index = sample->reader.index;
	ItemPointerData rows[VECX_BLOCK_ROWS];
	int block = row / VECX_BLOCK_ROWS;
	IvfRun run;
	bool found = ivf_run_open(&run, &index->store, &sample->meta,
							  ivf_slot_run(&segment->slot)) &&
				 row < run.header.nrows &&
				 (run.valid[block] >> row % VECX_BLOCK_ROWS & 1) &&
				 ivf_run_addresses(&run, block, rows);

	ivf_run_close(&run);
	if (!found ||
		!ivf_reader_read(&sample->reader, rows[row % VECX_BLOCK_ROWS],
						 ivf_entry_part(index->schema), &sample->record))
		return false;
	sample->segment = segment;
	ivf_routing_key_init(&sample->routing, index->schema, &sample->record);
	return sample->routing.row_class == IVF_CLASS_CODED;
}

/* Draws the next row, or returns false if there is none. */
static bool
draw_row(Sample *sample)
{
	const IvfSegment *segments = sample->list.segments;

	while (sample->left-- > 0)
	{
		double place =
			sample->start + pg_prng_double(&sample->random) * sample->stride;

		CHECK_FOR_INTERRUPTS();
		sample->start += sample->stride;
		while (sample->current < sample->list.count - 1 &&
			   place >= sampled_rows(&segments[sample->current]))
		{
			place -= sampled_rows(&segments[sample->current]);
			sample->start -= sampled_rows(&segments[sample->current++]);
		}
		if (read_row(sample, &segments[sample->current],
					 (int) Min(Max(place, 0), IVF_RUN_MAX_ROWS)))
			return true;
	}
	return false;
}

/*
 * Returns 1 if a coded row of the given list is misplaced, 0 if it is not, or
 * -1 if the index's snapshot is stale.  The caller holds no buffer lock.
 */
int
ivf_row_is_misplaced(IvfIndex *index, const IvfRoutingKey *routing,
					 uint32 list)
{
	IvfNeighbour nearest[NEAR_LISTS];
	int found = ivf_route_nearest(index, routing, 0, nearest, NEAR_LISTS);

	for (int i = 0; i < found; i++)
	{
		if (nearest[i].segment.slot.list == list)
			return 0;
	}
	return found < 0 ? -1 : 1;
}

/*
 * Surveys the index, and returns the share of its rows that are misplaced.
 * The snapshot is refreshed.  The caller holds no buffer lock.
 */
double
ivf_misplaced_share(IvfIndex *index)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf survey", ALLOCSET_DEFAULT_SIZES);
	MemoryContext per_row =
		AllocSetContextCreate(context, "ivf row", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(context);
	int routed = 0;
	int misplaced = 0;
	Sample sample;

	begin_sample(&sample, index,
				 index->snapshot.meta.lists > NEAR_LISTS ? SURVEYED_ROWS : 0);
	MemoryContextSwitchTo(per_row);
	while (draw_row(&sample))
	{
		int verdict = ivf_row_is_misplaced(index, &sample.routing,
										   sample.segment->slot.list);

		/* The directory of the snapshot is gone.  Judge by the rows so far. */
		if (verdict < 0)
			break;
		misplaced += verdict;
		routed++;
		MemoryContextReset(per_row);
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
	return (double) misplaced / Max(routed, 1);
}

/*
 * Returns the skew of the packed rows, or 1 if their lists are no larger than
 * those that may split.  The snapshot is refreshed.
 */
static double
measure_skew(IvfIndex *index)
{
	IvfSegmentList list;
	double rows = 0;
	double squares = 0;
	double in_list = 0;

	ivf_index_list_segments(index, IVF_CLASS_BIT(IVF_CLASS_CODED), &list);
	ivf_sort_by_list_number(&list);
	for (int i = 0; i < list.count; i++)
	{
		in_list += list.segments[i].slot.rows;
		if (i + 1 < list.count &&
			list.segments[i].slot.list == list.segments[i + 1].slot.list)
			continue;
		rows += in_list;
		squares += in_list * in_list;
		in_list = 0;
	}
	pfree(list.segments);
	if (squares <= rows * ivf_sizing(index, rows).limit)
		return 1;
	return Max(index->snapshot.meta.lists * squares / (rows * rows), 1);
}

/*
 * Surveys an index that has just been trained, and keeps the result to compare
 * with.  The caller holds the maintenance lock or is building the index.
 */
void
ivf_note_trained(IvfIndex *index)
{
	IvfHealth *health = &index->snapshot.meta.health;
	double skew = measure_skew(index);
	double misplaced = ivf_misplaced_share(index);

	health->trained_rows = (float) Max(index->snapshot.meta.rows, 1);
	health->trained_skew = (float) skew;
	index->snapshot.meta.failed_retrainings = 0;
	health->trained_misplaced = health->misplaced = (float) misplaced;
	ivf_meta_write(&index->store, &index->snapshot.meta);
}

/* Notes in a copy of the meta page whether a trial's row was misplaced. */
void
ivf_note_trial_row(IvfMeta *meta, bool misplaced)
{
	meta->health.misplaced +=
		((misplaced ? 1.0F : 0.0F) - meta->health.misplaced) / TRIAL_MEMORY;
}

static double
misplaced_limit(const IvfMeta *meta)
{
	return MISPLACED_SHARE + MISPLACED_GROWTH * meta->health.trained_misplaced;
}

/* Have trials met so many misplaced rows that a survey is worth its reads? */
bool
ivf_survey_is_due(const IvfMeta *meta)
{
	return (meta->flags & IVF_META_FIXED_CENTROIDS) == 0 &&
		   meta->health.misplaced > misplaced_limit(meta);
}

/* Have so many rows been placed in haste that a retraining would pay? */
static bool
was_hasty(const IvfMeta *meta)
{
	const IvfHealth *health = &meta->health;
	bool has_grown =
		health->trained_rows > 0 &&
		(double) meta->rows > GROWTH_FACTOR * health->trained_rows;

	return health->hasty_rows >
		   meta->rows / (has_grown ? CONTENDED_SHARE : HASTY_SHARE);
}

/* Has nlist made the lists uneven?  The snapshot may be refreshed. */
static bool
is_skewed(IvfIndex *index)
{
	const IvfMeta *meta = &index->snapshot.meta;
	int nlist = ivf_index_options(index->relation).nlist;

	return nlist > 1 && meta->lists >= (uint32) nlist &&
		   measure_skew(index) >
			   SKEW_GROWTH * Max(meta->health.trained_skew, 1);
}

/*
 * Does the index need a retraining, or with fixed centroids new origins?
 * misplaced is from ivf_misplaced_share(), or 0 to judge without a survey.
 * Locks and the snapshot are as for ivf_origins_are_unfit().
 */
bool
ivf_is_unwell(IvfIndex *index, double misplaced)
{
	const IvfMeta *meta = &index->snapshot.meta;

	if ((meta->flags & IVF_META_FIXED_CENTROIDS) == 0)
	{
		if (meta->lists > NEAR_LISTS &&
			(misplaced > misplaced_limit(meta) || was_hasty(meta)))
			return true;
		if (is_skewed(index))
			return true;
	}
	return ivf_origins_are_unfit(index);
}

/*
 * Like ivf_is_unwell() for a survey's result, but false in a mild case that
 * the next VACUUM would not notice.
 */
bool
ivf_is_plainly_unwell(IvfIndex *index, double misplaced)
{
	return ivf_is_unwell(index, ivf_survey_is_due(&index->snapshot.meta)
									? misplaced
									: misplaced / 2);
}

/* Searches for the IVF_LOOKAHEAD rows nearest to the one drawn last. */
static void
search_near(Sample *sample, IvfCounters *counters)
{
	IvfIndex *index = sample->reader.index;
	IvfKeyTarget target = {.key = sample->routing.key,
						   .nkeys = index->schema->nkeys};
	IvfRequest request =
		ivf_request(index, IVF_CLASS_BIT(IVF_CLASS_CODED), counters);
	FmgrInfo distance;
	IvfSearch *search;
	IvfHit hit;

	ivf_index_distance(index, &distance);
	request.distance = &distance;
	request.vector = sample->record.vector;
	request.options = ivf_default_options;
	if (index->schema->nkeys > 0)
	{
		request.selection.overlaps = ivf_key_overlaps;
		request.selection.arg = &target;
	}
	search = ivf_search_begin(&sample->reader, &request);
	for (int i = 0; i < IVF_LOOKAHEAD && ivf_search_next(search, &hit); i++)
		;
}

/*
 * Returns how many rows a search for the neighbours of a stored row re-ranks,
 * on average and with the default options, or -1 if there is no such row.  The
 * snapshot is refreshed.  The caller holds no buffer lock.
 */
double
ivf_trial_reranked(IvfIndex *index)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf survey", ALLOCSET_DEFAULT_SIZES);
	MemoryContext per_row =
		AllocSetContextCreate(context, "ivf row", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(context);
	IvfCounters counters = {0};
	int searches = 0;
	Sample sample;

	begin_sample(&sample, index, SEARCHED_ROWS);
	MemoryContextSwitchTo(per_row);

	/* Where searches take most rows, a few of them say enough. */
	while ((uint64) counters.rows_reranked <= index->snapshot.meta.rows &&
		   draw_row(&sample))
	{
		search_near(&sample, &counters);
		searches++;
		MemoryContextReset(per_row);
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
	return searches > 0 ? (double) counters.rows_reranked / searches : -1;
}
