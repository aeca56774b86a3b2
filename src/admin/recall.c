/*
 * recall.c
 *	  ivf_recall(): what share of the true nearest rows do searches return?
 *
 * One pass over the rows of all the index's parts finds the distances of the
 * true k nearest, for a whole batch of queries.  Each query is then searched
 * for as a top-k on the named table would.  A row that the search returns is
 * right if it is no farther than the true k-th, so it does not matter which of
 * several equally near rows it finds.  Only rows that the MVCC snapshot sees
 * count, on either side.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"
#include "utils/memutils.h"

#include "admin/recall.h"
#include "util/minheap.h"

/* The largest k, which bounds the memory of a batch. */
#define MAX_K 10000

/*
 * Each row is compared with all the queries of a batch, so those should stay
 * in the processor's cache.  These bound their bytes and their number.
 */
#define BATCH_BYTES ((Size) 512 * 1024)
#define MAX_BATCH 256

/* The rows that are nearest to a query so far. */
typedef struct Survey
{
	IvfRecallQuery *query;
	float *point; /* the query's, if it is a drawn row; otherwise NULL */

	/*
	 * Their distances, negated so that the greatest is first.  For a drawn
	 * row, an item's value is the number of an element of rows.
	 */
	IvfMinHeap nearest;
	Size capacity;
	IvfRecallNeighbour *rows;
} Survey;

/* Queries whose exact answers are found in one pass. */
typedef struct Batch
{
	Survey *surveys;
	int count;
	float *point; /* room for that of a row */
} Batch;

/* The totals over the queries so far. */
typedef struct Tally
{
	int64 wanted; /* true neighbours */
	int64 found;  /* how many of them the searches returned */
} Tally;

/* Starts a survey.  That of a drawn row has room for its near copies too. */
static void
begin_survey(const IvfRecall *recall, IvfRecallQuery *query, Survey *survey)
{
	*survey = (Survey){.query = query, .capacity = recall->k};
	if (query->row.part != NULL)
	{
		survey->capacity += IVF_RECALL_SURVEY;
		survey->rows = palloc(survey->capacity * sizeof(IvfRecallNeighbour));
		survey->point = palloc(recall->dim * sizeof(float));
		ivf_vector_point(query->row.part->target->index->schema, query->vector,
						 survey->point);
	}
	ivf_minheap_init(&survey->nearest, survey->capacity);
}

/* Sets a query's exact answer from its survey, which has seen every row. */
static void
end_survey(const IvfRecall *recall, Survey *survey)
{
	IvfRecallQuery *query = survey->query;
	int left = (int) survey->nearest.count;

	if (survey->rows != NULL)
		ivf_recall_find_copies(query, survey->rows, left);
	left -= query->ncopies;
	query->wanted = Min(left, recall->k);

	/* The heap gives the farthest first. */
	while (left > 0 && left >= query->wanted)
	{
		IvfMinHeapItem item = ivf_minheap_pop(&survey->nearest);

		if (survey->rows != NULL && survey->rows[item.value].is_copy)
			continue;
		query->farthest = -item.key;
		left--;
	}
}

/*
 * Adds a row to each survey in which it is among the nearest so far.  Few rows
 * are, so only then is its visibility checked.
 */
static void
offer_row(IvfRecall *recall, const IvfRecallPart *part, const IvfHit *hit,
		  const IvfVector *vector, Batch batch)
{
	IvfRecallRow row = {part, hit->address};
	bool visible = false;
	bool has_point = false;

	for (int i = 0; i < batch.count; i++)
	{
		Survey *survey = &batch.surveys[i];
		IvfMinHeap *nearest = &survey->nearest;
		bool full = nearest->count == survey->capacity;
		IvfMinHeapItem item = {.key = -ivf_distance(&recall->distance, vector,
													survey->query->vector)};

		if (isnan(item.key) || (full && item.key <= nearest->items[0].key) ||
			ivf_recall_holds_out(survey->query, row))
			continue;
		if (!visible)
		{
			visible = ivf_recall_sees(part, hit);
			if (!visible)
				return;
			has_point = ivf_vector_point(part->target->index->schema, vector,
										 batch.point) == IVF_CLASS_CODED;
		}

		item.value = full ? nearest->items[0].value : nearest->count;
		if (survey->rows != NULL)
			survey->rows[item.value] = (IvfRecallNeighbour){
				.row = row,
				.square = has_point ? vecx_kernels->l2_squared(batch.point,
															   survey->point,
															   recall->dim)
									: INFINITY};
		if (full)
			ivf_minheap_replace(nearest, item);
		else
			ivf_minheap_add(nearest, item);
	}
}

/* Calls offer_row() for each row of a part that has a distance. */
static void
offer_part(IvfRecall *recall, const IvfRecallPart *part, Batch batch)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf search", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(context);
	IvfCaller caller = ivf_become_owner(part->target->heap);
	IvfSearch *search = ivf_search_everything(
		&part->target->reader, IVF_NUMBER_CLASSES, IVF_RECORD_VECTOR);
	IvfHit hit;

	while (ivf_search_next(search, &hit))
	{
		const IvfVector *vector =
			ivf_recall_vector(part, ivf_search_record(search));

		if (vector != NULL)
			offer_row(recall, part, &hit, vector, batch);
	}
	ivf_become_caller(caller);
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
}

/* Finds the exact answers of count queries, and then searches for each. */
static void
measure_batch(IvfRecall *recall, IvfRecallQuery *queries, int count,
			  Tally *tally)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf recall", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(context);
	Batch batch = {.surveys = palloc(count * sizeof(Survey)),
				   .count = count,
				   .point = palloc(recall->dim * sizeof(float))};

	for (int i = 0; i < count; i++)
		begin_survey(recall, &queries[i], &batch.surveys[i]);
	for (int i = 0; i < recall->nparts; i++)
		offer_part(recall, &recall->parts[i], batch);
	for (int i = 0; i < count; i++)
	{
		end_survey(recall, &batch.surveys[i]);
		tally->found += ivf_recall_search(recall, &queries[i]);
		tally->wanted += queries[i].wanted;
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
}

/*
 * Prepares to measure those parts that may have a row which the snapshot sees.
 * Raises the error that a query would if their dimensions differ.
 */
static void
begin_recall(IvfRecall *recall, const IvfParts *parts, Snapshot snapshot)
{
	ivf_index_distance(parts->targets[0].index, &recall->distance);
	recall->other_rows = ivf_recall_other_rows(parts);
	recall->parts = palloc(parts->count * sizeof(IvfRecallPart));
	for (int i = 0; i < parts->count; i++)
	{
		IvfTarget *target = &parts->targets[i];

		ivf_reader_refresh(&target->reader);
		if (target->index->snapshot.meta.dim == 0)
			continue;
		recall->dim = target->index->snapshot.meta.dim;
		recall->parts[recall->nparts++] =
			(IvfRecallPart){.target = target,
							.heap_fetch = ivf_heap_fetch_begin(
								target->index, target->heap, snapshot)};
	}
	ivf_parts_check_dimensions(parts, recall->dim);
}

/*
 * ivf_recall(index, k, queries) returns the share of the queries' k nearest
 * rows that searches find.  If queries is NULL, sampled rows serve.  The
 * result is NULL if index or k is, or if no query has any row to find.
 */
PG_FUNCTION_INFO_V1(vecx_ivf_recall);
Datum
vecx_ivf_recall(PG_FUNCTION_ARGS)
{
	IvfRecall recall = {0};
	Tally tally = {0};
	IvfParts parts;
	Snapshot snapshot;
	IvfRecallQuery *queries;
	int count;

	if (PG_ARGISNULL(0) || PG_ARGISNULL(1))
		PG_RETURN_NULL();
	recall.k = PG_GETARG_INT32(1);
	if (recall.k < 1 || recall.k > MAX_K)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("k must be between 1 and %d", MAX_K)));
	parts =
		ivf_parts_open(PG_GETARG_OID(0), IVF_ACCESS_SEARCH, "ivf_recall()");
	snapshot = ivf_targets_snapshot(parts.targets, parts.count);
	PushActiveSnapshot(snapshot);
	begin_recall(&recall, &parts, snapshot);

	queries = PG_ARGISNULL(2) ? ivf_recall_draw_queries(&recall, &count)
							  : ivf_recall_given_queries(
									&parts, PG_GETARG_ARRAYTYPE_P(2), &count);
	for (int done = 0; recall.nparts > 0 && done < count;)
	{
		int fitting = (int) (BATCH_BYTES / sizeof(float) / recall.dim);
		int size = Min(Min(count - done, MAX_BATCH), fitting);

		measure_batch(&recall, queries + done, size, &tally);
		done += size;
	}

	for (int i = 0; i < recall.nparts; i++)
		ivf_heap_fetch_end(recall.parts[i].heap_fetch);
	PopActiveSnapshot();
	UnregisterSnapshot(snapshot);
	ivf_parts_close(&parts);

	if (tally.wanted == 0)
		PG_RETURN_NULL();
	PG_RETURN_FLOAT8((double) tally.found / (double) tally.wanted);
}
