/*
 * calibrate.c
 *	  Measuring what threshold the probe rule needs for each recall.
 *
 * In a trial, a stored row serves as a query.  A generous search finds its
 * IVF_LOOKAHEAD nearest other rows, and each of those gives a sample: the
 * threshold at which the rule would just have opened its segment.  The share
 * of samples above a threshold is then the share of neighbours that a search
 * with it misses.  The meta page keeps quantiles of the samples.
 *
 * The latest samples are kept, and renewed in step with the rows that come and
 * go, so a growing index needs no pause to recalibrate.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "access/table.h"
#include "access/tableam.h"
#include "commands/vacuum.h"
#include "common/pg_prng.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "index/partition_key.h"
#include "index/reader.h"
#include "index/recall_constants.h"
#include "maintain/maintain.h"
#include "parallel/tasks.h"
#include "search/iterator.h"
#include "store/calibration.h"
#include "util/quantile.h"

/* The trials that it takes to renew all samples. */
#define ALL_TRIALS ((double) IVF_MAX_SAMPLES / IVF_LOOKAHEAD)

/* A stored row as a query, and the samples that it gives. */
typedef struct Trial
{
	ItemPointerData address;
	IvfKey key; /* the row's partition key */
	int count;
	float samples[IVF_LOOKAHEAD];
} Trial;

/* Each trial is a task, so a batch has no pointers; see parallel/tasks.h. */
typedef struct TrialBatch
{
	IvfScope scope;
	IvfCalibrationMode mode;
	int64 page_limit; /* no trial starts once store.pages_read reaches this */
	Trial trials[IVF_BATCH_TRIALS];
} TrialBatch;

/* A row near a trial's query, and the segment that it was found in. */
typedef struct Neighbour
{
	double distance;
	IvfProbe source;
} Neighbour;

typedef struct Calibration
{
	IvfIndex *index;
	IvfTasks *tasks; /* or NULL */
	pg_prng_state random;
	TrialBatch *batch;

	/* The open clustered segments, from whose runs queries are drawn. */
	IvfSegmentList segments;
	uint64 version; /* of the directory that they are from */
	uint64 *ends;	/* for each, the rows in its run and those before it */
} Calibration;

/*
 * Lists the segments to draw queries from, unless that is done for this
 * version.  Returns false if there are too few for a search to have any
 * choice.
 */
static bool
list_sources(Calibration *calibration)
{
	IvfSegmentList *list = &calibration->segments;
	IvfMeta meta;
	uint64 rows = 0;
	int count = 0;

	if (calibration->ends != NULL)
	{
		if (calibration->version == calibration->index->snapshot.meta.version)
			return true;
		pfree(calibration->ends);
		pfree(list->segments);
	}
	ivf_directory_list(&calibration->index->store, &meta,
					   IVF_CLASS_BIT(IVF_CLASS_CODED), list);
	calibration->version = meta.version;
	calibration->ends = MemoryContextAllocHuge(CurrentMemoryContext,
											   list->count * sizeof(uint64));
	for (int i = 0; i < list->count; i++)
	{
		/* A list's open segment stands for its sealed ones. */
		if (list->segments[i].slot.flags != IVF_SEGMENT_CLUSTERED)
			continue;
		rows += list->segments[i].slot.rows;
		list->segments[count] = list->segments[i];
		calibration->ends[count++] = rows;
	}
	list->count = count;
	return count > 1 && rows > 0;
}

/*
 * Draws one of the rows in the listed runs, each as likely as any other.
 * Returns its segment, or NULL if the row drawn has been vacuumed.
 */
static const IvfSegment *
draw_row(Calibration *calibration, ItemPointerData *address)
{
	int low = 0;
	int high = calibration->segments.count - 1;
	uint64 number = pg_prng_uint64_range(&calibration->random, 0,
										 calibration->ends[high] - 1);

	while (low < high)
	{
		int middle = low + (high - low) / 2;

		if (calibration->ends[middle] <= number)
			low = middle + 1;
		else
			high = middle;
	}
	if (!ivf_segment_row(calibration->index,
						 &calibration->segments.segments[low],
						 (int) (calibration->ends[low] - 1 - number), address))
		return NULL;
	return &calibration->segments.segments[low];
}

/* Returns a threshold at which a search should miss next to nothing. */
static double
generous_threshold(const IvfThresholds *thresholds)
{
	if (thresholds->samples < IVF_BATCH_TRIALS * IVF_LOOKAHEAD)
		return INFINITY;
	return IVF_GENEROSITY * thresholds->levels[IVF_THRESHOLD_LEVELS - 1] +
		   IVF_GENEROUS_MARGIN;
}

/*
 * Puts a row into nearest, which has count rows in order.  If those are
 * IVF_LOOKAHEAD, it is nearer than the last, and replaces that.  Returns the
 * new count.
 */
static int
keep_neighbour(Neighbour *nearest, int count, Neighbour row)
{
	int at;

	count = Min(count + 1, IVF_LOOKAHEAD);
	for (at = count - 1; at > 0 && row.distance < nearest[at - 1].distance;
		 at--)
		nearest[at] = nearest[at - 1];
	nearest[at] = row;
	return count;
}

/*
 * Is a row of the table one that new queries will see, if its writer commits?
 */
static bool
is_current(Relation table, BlockNumber blocks, ItemPointerData tid)
{
	SnapshotData dirty;

	InitDirtySnapshot(dirty);
	return ItemPointerGetBlockNumber(&tid) < blocks &&
		   table_index_fetch_tuple_check(table, &tid, &dirty, NULL);
}

/*
 * Finds up to IVF_LOOKAHEAD rows nearest to the request's vector, and returns
 * how many.  The query's own row, its exact copies and dead rows do not count.
 * The first are always in the first list, as the old versions of an updated
 * row mostly are, and would hide what a new query needs.  If more than
 * IVF_MAX_PASSED_ROWS do not count, this gives up and returns 0.
 */
static int
find_neighbours(IvfIndex *index, Relation table, const IvfRequest *request,
				IvfIterator *iterator, Neighbour *nearest)
{
	BlockNumber blocks = RelationGetNumberOfBlocks(table);
	double own_distance =
		ivf_distance(request->distance, request->vector, request->vector);
	float *point = palloc(index->snapshot.meta.dim * sizeof(float));
	IvfDemand demand = ivf_demand_below(INFINITY);
	IvfRecord record;
	IvfBatch batch;
	int passed = 0;
	int count = 0;

	ivf_record_init(&record);
	while (ivf_iterator_next(iterator, &demand, &batch))
	{
		Neighbour row = {.source = ivf_iterator_source(iterator)};

		Assert(batch.count == 1);
		ivf_record_read_point(index, batch.rows[0], IVF_RECORD_VECTOR, &record,
							  point);
		row.distance =
			ivf_distance(request->distance, record.vector, request->vector);
		if (count == IVF_LOOKAHEAD &&
			!(row.distance < nearest[count - 1].distance))
			continue;
		if (row.distance != own_distance &&
			is_current(table, blocks, record.row.heap))
			count = keep_neighbour(nearest, count, row);
		else if (++passed > IVF_MAX_PASSED_ROWS)
			return 0;
		if (count == IVF_LOOKAHEAD)
			demand = ivf_demand_below(
				index->schema->metric->score(nearest[count - 1].distance));
	}
	return count;
}

/*
 * Lets inserts do their maintenance, and sleeps if VACUUM is throttled.  The
 * rows that were drawn stay at their addresses, as only this VACUUM could
 * remove them.
 */
static void
let_others_work(IvfIndex *index)
{
	ivf_unlock_maintenance(&index->store);
	vecx_vacuum_delay_point();
	ivf_lock_maintenance(&index->store);
	ivf_index_refresh(index);
}

/*
 * An IvfTask.  data is a TrialBatch; this runs its trials[number], and leaves
 * the samples there.  The caller holds the maintenance lock, or is part of a
 * build.
 */
void
ivf_calibration_task(IvfIndex *index, void *data, int number)
{
	TrialBatch *batch = data;
	Trial *trial = &batch->trials[number];
	double threshold =
		generous_threshold(&index->snapshot.meta.thresholds[batch->scope]);
	IvfKeyTarget target = {.key = trial->key, .nkeys = index->schema->nkeys};
	IvfCounters counters = {0};
	Neighbour nearest[IVF_LOOKAHEAD];
	IvfIterator *iterator;
	IvfRequest request;
	FmgrInfo distance;
	IvfRecord record;
	Relation table;

	if (index->store.pages_read >= batch->page_limit)
		return;
	if (batch->mode == IVF_CALIBRATE_IN_VACUUM)
		let_others_work(index);
	ivf_index_distance(index, &distance);
	ivf_record_init(&record);
	ivf_record_read_point(index, trial->address, IVF_RECORD_VECTOR, &record,
						  palloc(index->snapshot.meta.dim * sizeof(float)));

	request = ivf_request(index, IVF_CLASS_BIT(IVF_CLASS_CODED), &counters);
	request.vector = record.vector;
	request.distance = &distance;
	request.options.recall_target = IVF_GENEROUS_RECALL;
	request.selection.only_clustered = true;
	if (batch->scope == IVF_SCOPE_KEY && index->schema->nkeys > 0)
	{
		request.selection.overlaps = ivf_key_overlaps;
		request.selection.arg = &target;
	}

	iterator = ivf_iterator_begin_calibrating(index, &request, threshold);
	table = table_open(index->relation->rd_index->indrelid, AccessShareLock);
	trial->count = find_neighbours(index, table, &request, iterator, nearest);
	table_close(table, AccessShareLock);
	for (int i = 0; i < trial->count; i++)
	{
		double needed = ivf_iterator_needed_threshold(
			iterator, &nearest[i].source,
			index->schema->metric->score(nearest[trial->count - 1].distance));

		/* A stored sample is rounded up, and must stay finite. */
		trial->samples[i] = (float) Min(needed, FLT_MAX / 4);
	}
}

/*
 * Runs up to queries trials, at most IVF_BATCH_TRIALS, and updates a scope's
 * samples and thresholds.
 */
static void
sample_batch(Calibration *calibration, IvfScope scope, int queries)
{
	IvfIndex *index = calibration->index;
	IvfThresholds *thresholds = &index->snapshot.meta.thresholds[scope];
	float added[IVF_BATCH_TRIALS * IVF_LOOKAHEAD];
	float all[IVF_MAX_SAMPLES];
	TrialBatch *batch = calibration->batch;
	int trials = 0;
	int count = 0;

	batch->scope = scope;
	for (int i = 0; i < queries; i++)
	{
		ItemPointerData address;
		const IvfSegment *segment = draw_row(calibration, &address);

		if (segment != NULL)
			batch->trials[trials++] =
				(Trial){.address = address, .key = segment->low};
	}
	ivf_tasks_run(calibration->tasks, index, ivf_calibration_task, batch,
				  trials);
	for (const Trial *trial = batch->trials; trial < batch->trials + trials;
		 trial++)
	{
		memcpy(added + count, trial->samples, trial->count * sizeof(float));
		count += trial->count;
	}
	if (count == 0)
		return;

	count = ivf_samples_add(&index->store, &index->snapshot.meta, scope, added,
							count, all);
	ivf_sort_floats(all, count);
	thresholds->samples = count;
	for (int level = 0; level < IVF_THRESHOLD_LEVELS; level++)
		thresholds->levels[level] =
			all[(int) ((1 - exp2(-0.5 * level)) * count)];
	ivf_meta_write(&index->store, &index->snapshot.meta);
}

/*
 * Release 0.1.0 does not read rule_version, and would take another rule's
 * thresholds for its own.  Only a format_version above 1 keeps it out.
 */
StaticAssertDecl(IVF_RULE_VERSION == 1,
				 "adopt_rule() must make release 0.1.0 refuse the index");

/* Drops thresholds that were measured for another release's probe rule. */
static void
adopt_rule(IvfIndex *index)
{
	IvfMeta *meta = &index->snapshot.meta;

	if (meta->rule_version == IVF_RULE_VERSION)
		return;
	memset(meta->thresholds, 0, sizeof(meta->thresholds));
	meta->rule_version = IVF_RULE_VERSION;
	ivf_meta_write(&index->store, meta);
}

/* See ivf_renew_calibration().  tasks is NULL unless a build has workers. */
static void
calibrate(IvfIndex *index, IvfTasks *tasks, int64 changed,
		  IvfCalibrationMode mode)
{
	Calibration calibration = {.index = index, .tasks = tasks};
	const IvfMeta *meta = &index->snapshot.meta;
	MemoryContext context;
	MemoryContext old;
	int scopes = index->schema->nkeys > 0 ? IVF_SCOPES : 1;
	char *memory;
	double due;
	int queries;

	ivf_index_refresh(index);
	if (meta->rows < IVF_MIN_CALIBRATED_ROWS || meta->lists < 2)
		return;
	adopt_rule(index);
	pg_prng_seed(&calibration.random, meta->version + (meta->vacuums << 32));

	/* Round the trials that are due at random, so that fractions add up. */
	due = ALL_TRIALS * (double) changed /
		  (IVF_RENEWAL_SHARE * (double) meta->rows);
	if (meta->thresholds[IVF_SCOPE_KEY].samples <
		IVF_SETTLED_SHARE * IVF_MAX_SAMPLES)
		due = ALL_TRIALS;
	queries = (int) Min(due + pg_prng_double(&calibration.random),
						mode == IVF_CALIBRATE_IN_INSERT ? IVF_BATCH_TRIALS
														: ALL_TRIALS);
	if (queries == 0)
		return;

	context = AllocSetContextCreate(CurrentMemoryContext, "ivf calibration",
									ALLOCSET_DEFAULT_SIZES);
	old = MemoryContextSwitchTo(context);
	calibration.batch = ivf_tasks_space(tasks, sizeof(TrialBatch), &memory);
	calibration.batch->mode = mode;
	for (; queries > 0; queries -= IVF_BATCH_TRIALS)
	{
		for (int scope = 0; scope < scopes && queries > 0; scope++)
		{
			calibration.batch->page_limit =
				mode == IVF_CALIBRATE_IN_INSERT
					? index->store.pages_read + IVF_INSERT_TRIAL_PAGES / scopes
					: PG_INT64_MAX;
			if (list_sources(&calibration))
				sample_batch(&calibration, scope,
							 Min(queries, IVF_BATCH_TRIALS));
			else
				queries = 0;
		}
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
}

/*
 * Renews the samples that are due, where changed is the number of rows that
 * have just come or gone.  An index with few samples, or with another rule's,
 * is due for all of them.  One with a single list, or fewer than
 * IVF_MIN_CALIBRATED_ROWS, is not calibrated.  The index's snapshot is
 * refreshed.
 *
 * The caller holds the maintenance lock and no buffer lock.  In VACUUM, the
 * lock is released and taken again before each trial.
 */
void
ivf_renew_calibration(IvfIndex *index, int64 changed, IvfCalibrationMode mode)
{
	calibrate(index, NULL, changed, mode);
}

/* Takes all the samples of a new index.  tasks is NULL without workers. */
void
ivf_calibrate_build(IvfIndex *index, IvfTasks *tasks)
{
	calibrate(index, tasks, 0, IVF_CALIBRATE_AT_ONCE);
}
