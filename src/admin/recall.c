/*
 * recall.c
 *	  ivf_recall(): what share of the true nearest rows do searches return?
 *
 * One pass over all the index's rows finds the distances of the true k
 * nearest, for a whole batch of queries.  Each query is then searched for as a
 * scan would.  A row that the search returns is right if it is no farther than
 * the true k-th, so it does not matter which of several equally near rows it
 * finds.  Only rows that the MVCC snapshot sees count, on either side.
 */
#include "postgres.h"

#include <math.h>

#include "access/tableam.h"
#include "common/pg_prng.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "admin/admin.h"
#include "index/recall_constants.h"
#include "util/minheap.h"

/* The largest k, which bounds the memory of a batch. */
#define MAX_K 10000

/* How many rows serve as queries if the user gives none. */
#define SAMPLED_QUERIES 200

/*
 * Each row is compared with all the queries of a batch, so those should stay
 * in the processor's cache.  These bound their bytes and their number.
 */
#define BATCH_BYTES ((Size) 512 * 1024)
#define MAX_BATCH 256

/* A query, and its exact answer. */
typedef struct RecallQuery
{
	const IvfVector *vector;

	/*
	 * The address of the row that it was drawn from, which does not count as a
	 * neighbour.  Invalid for a query of the user's.
	 */
	ItemPointerData self;

	/* The k least distances so far, negated so that the greatest is first. */
	IvfMinHeap nearest;
} RecallQuery;

/* The state of one call. */
typedef struct RecallState
{
	IvfTarget target;
	FmgrInfo distance; /* the function of the index's operator */
	IvfHeapFetch *heap_fetch;
	IvfRecord record;
	const IvfVector *vector; /* the current row's; see use_record() */
	int k;
	int64 wanted; /* true neighbours of the queries so far */
	int64 found;  /* how many of them the searches returned */
} RecallState;

/* Does the active MVCC snapshot see the hit's table row? */
static bool
is_visible(RecallState *state, const IvfHit *hit)
{
	ItemPointerData tid = hit->heap;

	return table_index_fetch_tuple_check(state->target.heap, &tid,
										 GetActiveSnapshot(), NULL);
}

/*
 * Sets state->vector to a record's true vector, which comes from the table if
 * the record has only a lossy copy.  Returns false if that fetch finds the row
 * invisible.
 */
static bool
use_record(RecallState *state, const IvfRecord *record)
{
	state->vector =
		record->lossy == NULL
			? record->vector
			: ivf_heap_fetch_vector(state->heap_fetch, record->row.heap);
	return state->vector != NULL;
}

/*
 * Reads a hit's record, and does as use_record().  Also returns false if
 * VACUUM has removed the row.
 */
static bool
read_vector(RecallState *state, const IvfHit *hit)
{
	return ivf_reader_read(&state->target.reader, hit->address,
						   IVF_RECORD_VECTOR, &state->record) &&
		   use_record(state, &state->record);
}

/* Returns the distance of the current row from a query. */
static double
distance_to(RecallState *state, const RecallQuery *query)
{
	return ivf_distance(&state->distance, state->vector, query->vector);
}

static bool
is_self(const RecallQuery *query, ItemPointerData address)
{
	return ivf_address_pack(query->self) == ivf_address_pack(address);
}

/*
 * Adds the current row's distance to query->nearest for each query of which it
 * is among the k nearest so far.  Few rows are, so only then is its visibility
 * checked.
 */
static void
offer_to_queries(RecallState *state, const IvfHit *hit, RecallQuery *queries,
				 int count)
{
	bool visible = false;

	for (RecallQuery *query = queries; query < queries + count; query++)
	{
		bool full = query->nearest.count == (Size) state->k;
		IvfMinHeapItem item = {.key = -distance_to(state, query)};

		if (isnan(item.key) ||
			(full && item.key <= query->nearest.items[0].key) ||
			is_self(query, hit->address))
			continue;
		visible = visible || is_visible(state, hit);
		if (!visible)
			return;
		if (full)
			ivf_minheap_replace(&query->nearest, item);
		else
			ivf_minheap_push(&query->nearest, item.key, 0);
	}
}

/*
 * Searches for a query whose exact answer is known, with the options that a
 * scan would have, and adds to state->wanted and state->found.  It chooses
 * among the rows as a top-k node does; see topk/pool.c.
 */
static void
count_found(RecallState *state, const RecallQuery *query)
{
	IvfIndex *index = state->target.index;
	IvfCounters counters = {0};
	IvfRequest request = ivf_request(index, IVF_NUMBER_CLASSES, &counters);
	Size wanted = Max(query->nearest.count, IVF_LOOKAHEAD);
	Size taken = 0;
	Size found = 0;
	Size replaceable = 0; /* misses that a late row at last may displace */
	IvfPosition last = IVF_POSITION_START;
	IvfSearch *search;
	IvfHit hit;

	if (query->nearest.count == 0)
		return;
	request.vector = query->vector;
	request.distance = &state->distance;
	request.options = ivf_search_options(index->relation);
	request.heap_fetch = state->heap_fetch;
	ivf_reader_refresh(&state->target.reader);
	search = ivf_search_begin(&state->target.reader, &request);
	while (ivf_search_next_before(
		search, taken < wanted ? IVF_POSITION_END : last, &hit))
	{
		bool is_true = hit.distance <= -query->nearest.items[0].key;

		if (is_self(query, hit.address) || !is_visible(state, &hit))
			continue;
		if (taken < wanted)
		{
			if (taken++ >= IVF_LOOKAHEAD && hit.position > last)
				replaceable = 0;
			last = Max(last, hit.position);
			found += is_true;
			replaceable += !is_true;
		}
		else if (is_true && replaceable > 0)
		{
			found++;
			replaceable--;
		}
	}
	state->found += (int64) Min(found, query->nearest.count);
	state->wanted += (int64) query->nearest.count;
}

/* Finds the exact answers of count queries, and then searches for each. */
static void
measure_batch(RecallState *state, RecallQuery *queries, int count)
{
	MemoryContext batch = AllocSetContextCreate(
		CurrentMemoryContext, "ivf recall", ALLOCSET_DEFAULT_SIZES);
	MemoryContext per_query =
		AllocSetContextCreate(batch, "ivf search", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(batch);
	IvfSearch *search = ivf_search_everything(
		&state->target.reader, IVF_NUMBER_CLASSES, IVF_RECORD_VECTOR);
	IvfHit hit;

	for (int i = 0; i < count; i++)
		ivf_minheap_init(&queries[i].nearest, state->k);
	while (ivf_search_next(search, &hit))
	{
		if (use_record(state, ivf_search_record(search)))
			offer_to_queries(state, &hit, queries, count);
	}

	MemoryContextSwitchTo(per_query);
	for (int i = 0; i < count; i++)
	{
		count_found(state, &queries[i]);
		MemoryContextReset(per_query);
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(batch);
}

/*
 * Draws up to SAMPLED_QUERIES visible coded rows by reservoir sampling, and
 * sets *count.  The seed is fixed, so an unchanged index gives the same rows
 * again.
 */
static RecallQuery *
sample_queries(RecallState *state, int *count)
{
	RecallQuery *queries = palloc0(SAMPLED_QUERIES * sizeof(RecallQuery));
	IvfSearch *search = ivf_search_everything(
		&state->target.reader, IVF_CLASS_BIT(IVF_CLASS_CODED), IVF_RECORD_TID);
	pg_prng_state random;
	IvfHit hit;

	pg_prng_seed(&random, 0);
	*count = 0;
	for (uint64 seen = 0; ivf_search_next(search, &hit); seen++)
	{
		uint64 at = *count < SAMPLED_QUERIES
						? (uint64) *count
						: pg_prng_uint64_range(&random, 0, seen);
		Size size;

		if (at >= SAMPLED_QUERIES || !read_vector(state, &hit) ||
			!is_visible(state, &hit))
			continue;
		if (queries[at].vector != NULL)
			pfree(unconstify(IvfVector *, queries[at].vector));
		size = VARSIZE(state->vector);
		queries[at].vector = memcpy(palloc(size), state->vector, size);
		queries[at].self = hit.address;
		*count = Max(*count, (int) at + 1);
	}
	return queries;
}

/* Converts the user's queries to the type of the index, and sets *count. */
static RecallQuery *
given_queries(RecallState *state, ArrayType *array, int *count)
{
	const IvfIndex *index = state->target.index;
	const IvfVectorType *type = index->schema->type;
	VecxVector **vectors = ivf_vectors_argument(array, "queries", count);
	RecallQuery *queries = palloc(mul_size(*count, sizeof(RecallQuery)));
	int dim = vectors[0]->dim;

	if (index->snapshot.meta.dim > 0)
		type->check_same_dim(type, index->snapshot.meta.dim, dim);
	for (int i = 0; i < *count; i++)
	{
		const float *values = (const float *) vectors[i]->data;
		IvfVector *vector = palloc(type->size(type, dim));

		CHECK_FOR_INTERRUPTS();
		type->check_floats(type, values, dim);
		type->from_floats(type, values, dim, vector);
		queries[i].vector = vector;
		ItemPointerSetInvalid(&queries[i].self);
	}
	return queries;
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
	RecallState state = {0};
	IvfCaller caller;
	Snapshot snapshot;
	RecallQuery *queries;
	int count;
	int dim;

	if (PG_ARGISNULL(0) || PG_ARGISNULL(1))
		PG_RETURN_NULL();
	state.k = PG_GETARG_INT32(1);
	if (state.k < 1 || state.k > MAX_K)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("k must be between 1 and %d", MAX_K)));
	state.target =
		ivf_target_open(PG_GETARG_OID(0), IVF_ACCESS_READ, "ivf_recall()");
	ivf_index_distance(state.target.index, &state.distance);
	ivf_record_init(&state.record);
	snapshot = ivf_target_snapshot(&state.target);
	PushActiveSnapshot(snapshot);
	state.heap_fetch =
		ivf_heap_fetch_begin(state.target.index, state.target.heap, snapshot);
	caller = ivf_become_owner(state.target.heap);

	queries = PG_ARGISNULL(2)
				  ? sample_queries(&state, &count)
				  : given_queries(&state, PG_GETARG_ARRAYTYPE_P(2), &count);
	dim = state.target.index->snapshot.meta.dim;
	for (int done = 0; dim > 0 && done < count;)
	{
		int batch = Min(Min(count - done, MAX_BATCH),
						(int) (BATCH_BYTES / sizeof(float) / dim));

		measure_batch(&state, queries + done, batch);
		done += batch;
	}
	ivf_become_caller(caller);
	ivf_heap_fetch_end(state.heap_fetch);
	PopActiveSnapshot();
	UnregisterSnapshot(snapshot);
	ivf_target_close(&state.target);

	if (state.wanted == 0)
		PG_RETURN_NULL();
	PG_RETURN_FLOAT8((double) state.found / (double) state.wanted);
}
