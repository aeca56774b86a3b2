/*
 * trial.c
 *	  One trial search of calibration, and the samples that it gives.
 *
 * A generous search finds a query's IVF_LOOKAHEAD nearest rows.  Each of those
 * gives a sample: the least threshold at which a search would have opened its
 * segment, given the rows that it had found by then.
 *
 * The query is one of the user's, if the index keeps any.  Otherwise it is a
 * stored row, which stands for two kinds of query.  Asked of the whole index,
 * it stands for one that is like the rows.  But its nearest rows may all be
 * its own revisions, or the other chunks of its document, and a new query has
 * no such easy neighbours.  No distance tells them from ordinary ones, but
 * clustering has put most of them into the row's list.  So the row is also
 * asked with that list held out, as if the index had never had it.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "access/table.h"
#include "access/tableam.h"
#include "commands/vacuum.h"
#include "storage/bufmgr.h"
#include "utils/snapmgr.h"

#include "index/partition_key.h"
#include "index/reader.h"
#include "maintain/health.h"
#include "maintain/kept_queries.h"
#include "maintain/trial.h"
#include "search/iterator.h"

/* A row near a trial's query. */
typedef struct Neighbour
{
	double distance;
	IvfProbe source; /* the segment that it was found in */
	double limit;	 /* the search's limit when it opened that segment */
} Neighbour;

/* A trial under way. */
typedef struct TrialSearch
{
	IvfIndex *index;
	IvfRequest request;
	IvfIterator *iterator;
	float *point; /* the query's */

	/* Rows up to this squared distance from point count as its copies. */
	float copy_reach;

	int64 page_limit; /* the value of store.pages_read at which to give up */

	Neighbour nearest[IVF_LOOKAHEAD]; /* in order */
	int count;
} TrialSearch;

/* Adds a row to nearest[].  If that is full, the row replaces the last. */
static void
keep_neighbour(TrialSearch *search, Neighbour row)
{
	Neighbour *nearest = search->nearest;
	int at;

	search->count = Min(search->count + 1, IVF_LOOKAHEAD);
	for (at = search->count - 1;
		 at > 0 && row.distance < nearest[at - 1].distance; at--)
		nearest[at] = nearest[at - 1];
	nearest[at] = row;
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
 * Fills search->nearest.  The query's near copies and dead rows do not count,
 * as they would hide what a new query needs.  If more than IVF_MAX_PASSED_ROWS
 * do not count, this gives up and leaves no neighbour.
 */
static void
find_neighbours(TrialSearch *search, Relation table)
{
	IvfIndex *index = search->index;
	int dim = index->snapshot.meta.dim;
	BlockNumber blocks = RelationGetNumberOfBlocks(table);
	const Neighbour *last = &search->nearest[IVF_LOOKAHEAD - 1];
	float *point = palloc(dim * sizeof(float));
	IvfDemand demand = ivf_demand_below(INFINITY);
	Neighbour row = {0};
	IvfRecord record;
	IvfBatch batch;
	int passed = 0;

	ivf_record_init(&record);
	while (index->store.pages_read < search->page_limit &&
		   ivf_iterator_next(search->iterator, &demand, &batch))
	{
		IvfProbe source = ivf_iterator_source(search->iterator);

		if (source.stamp != row.source.stamp)
			row = (Neighbour){.source = source, .limit = demand.limit};

		Assert(batch.count == 1);
		ivf_record_read_point(index, batch.rows[0], IVF_RECORD_VECTOR, &record,
							  point);
		row.distance = ivf_distance(search->request.distance, record.vector,
									search->request.vector);
		if (search->count == IVF_LOOKAHEAD && !(row.distance < last->distance))
			continue;
		if (vecx_kernels->l2_squared(point, search->point, dim) >
				search->copy_reach &&
			is_current(table, blocks, record.row.heap))
			keep_neighbour(search, row);
		else if (++passed > IVF_MAX_PASSED_ROWS)
		{
			search->count = 0;
			return;
		}
		if (search->count == IVF_LOOKAHEAD)
			demand =
				ivf_demand_below(index->schema->metric->score(last->distance));
	}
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

/* Makes a trial's row the query, and holds out what its kind calls for. */
static void
ask_row(TrialSearch *search, const IvfTrial *trial)
{
	IvfRecord record;

	ivf_record_init(&record);
	ivf_record_read_point(search->index, trial->address, IVF_RECORD_VECTOR,
						  &record, search->point);
	search->request.vector = record.vector;
	if (trial->kind == IVF_TRIAL_WHOLE)
		return;
	search->copy_reach = IVF_NEAR_COPY_SHARE * trial->radius * trial->radius;
	if (search->index->snapshot.meta.lists >= IVF_MIN_LISTS_TO_HOLD_OUT)
		search->request.selection.without_list = trial->list;
}

/* Is a trial's stored row misplaced, as health.c has it? */
static bool
row_is_misplaced(IvfIndex *index, const IvfTrial *trial)
{
	IvfRoutingKey routing = {
		.row_class = IVF_CLASS_CODED,
		.key = trial->key,
		.point = palloc(index->snapshot.meta.dim * sizeof(float))};
	IvfRecord record;

	ivf_record_init(&record);
	ivf_record_read_point(index, trial->address, IVF_RECORD_VECTOR, &record,
						  routing.point);
	return ivf_row_is_misplaced(index, &routing, trial->list) > 0;
}

/* Makes one of the kept queries the query. */
static void
ask_kept_query(TrialSearch *search, int number)
{
	IvfIndex *index = search->index;
	const IvfMeta *meta = &index->snapshot.meta;
	const IvfVectorType *type = index->schema->type;
	IvfVector *vector = palloc(type->size(type, meta->dim));

	ivf_queries_read_locked(index, number, search->point);
	type->from_floats(type, search->point, meta->dim, vector);
	if (ivf_vector_point(index->schema, vector, search->point) !=
		IVF_CLASS_CODED)
		ivf_corrupted(&index->store, meta->queries.head,
					  "The kept queries are malformed.");
	search->request.vector = vector;
	search->copy_reach = -1;
}

/* Sets a trial's results from its search, which has found some rows. */
static void
report(const TrialSearch *search, IvfTrial *trial)
{
	const IvfProbeRule *rule = ivf_iterator_rule(search->iterator);
	const VecxMetric *metric = search->index->schema->metric;
	double last = metric->score(search->nearest[search->count - 1].distance);
	double assured = trial->kind == IVF_TRIAL_HELD_OUT
						 ? ivf_iterator_far_threshold(search->iterator)
						 : 0;
	double spread = 0;

	trial->count = search->count;
	for (int i = 0; i < search->count; i++)
	{
		const Neighbour *row = &search->nearest[i];
		double needed = 0;

		/*
		 * The trial opens lists by rank, so row->limit is what a search has
		 * when it comes to that rank.  The guard's order is another, in which
		 * a search may already have all the other rows.
		 */
		if (!ivf_rule_guards(rule, &row->source, last))
			needed = ivf_rule_needed_threshold(rule, &row->source, row->limit);

		/*
		 * Without its list, a row in a cluster of its own is a far query.
		 * What those get in any case need not be asked of all the others.
		 */
		if (needed <= assured)
			needed = 0;

		/* A stored sample is rounded up, and must stay finite. */
		trial->samples[i] = (float) Min(needed, FLT_MAX / 4);
		spread += last - metric->score(row->distance);
	}

	/* The deviation is 0 if the nearest list's rows are all equal. */
	spread /= (double) search->count * rule->deviation;
	trial->traits = (IvfTrialTraits){
		.off_origin = (float) ivf_off_origin(search->index, search->point),
		.shrinkage = rule->query->shrinkage,
		.spread = spread >= 0 ? (float) Min(spread, IVF_MAX_SPREAD) : 0};
}

/*
 * An IvfTask.  data is an IvfTrialBatch; this runs its trials[number], and
 * leaves the results there.  The caller holds the maintenance lock, or is part
 * of a build.
 */
void
ivf_calibration_task(IvfIndex *index, void *data, int number)
{
	IvfTrialBatch *batch = data;
	IvfTrial *trial = &batch->trials[number];
	IvfKeyTarget target = {.key = trial->key, .nkeys = index->schema->nkeys};
	TrialSearch search = {.index = index,
						  .page_limit = batch->mode == IVF_CALIBRATE_IN_INSERT
											? batch->page_limits.most
											: PG_INT64_MAX};
	IvfRequest *request = &search.request;
	IvfCounters counters = {0};
	FmgrInfo distance;
	Relation table;

	/* A batch has the kinds in turn, and either all run or none does. */
	if (batch->mode == IVF_CALIBRATE_IN_INSERT)
		trial->put_off =
			trial->kind == IVF_TRIAL_WHOLE
				? index->store.pages_read >= batch->page_limits.begin
				: trial[-1].put_off;
	if (trial->put_off)
		return;
	if (batch->mode == IVF_CALIBRATE_IN_VACUUM)
		let_others_work(index);
	if (batch->queries != ivf_queries_for_trials(&index->snapshot.meta))
		return;

	/* Inserts look out for misplaced rows, so that VACUUM need not. */
	if (batch->mode == IVF_CALIBRATE_IN_INSERT &&
		trial->kind == IVF_TRIAL_WHOLE)
		trial->misplaced = row_is_misplaced(index, trial);

	ivf_index_distance(index, &distance);
	*request = ivf_request(index, IVF_CLASS_BIT(IVF_CLASS_CODED), &counters);
	request->distance = &distance;
	request->options.recall_target = IVF_GENEROUS_RECALL;
	request->selection.only_clustered = true;
	if (batch->scope == IVF_SCOPE_KEY && index->schema->nkeys > 0)
	{
		request->selection.overlaps = ivf_key_overlaps;
		request->selection.arg = &target;
	}
	search.point = palloc(index->snapshot.meta.dim * sizeof(float));
	if (batch->queries != 0)
		ask_kept_query(&search, trial->query);
	else
		ask_row(&search, trial);

	search.iterator =
		ivf_iterator_begin_calibrating(index, request, &batch->thresholds);
	table = table_open(index->relation->rd_index->indrelid, AccessShareLock);
	find_neighbours(&search, table);
	table_close(table, AccessShareLock);

	if (index->store.pages_read >= search.page_limit)
	{
		for (IvfTrial *kind = trial - trial->kind; kind <= trial; kind++)
		{
			kind->put_off = true;
			kind->count = 0;
		}
	}
	else if (search.count > 0)
		report(&search, trial);
}
