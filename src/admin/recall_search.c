/*
 * recall_search.c
 *	  Searching for a query of ivf_recall(), as a top-k node would.
 *
 * The parts are searched one after another and share a bound, and the choice
 * among their rows is that of topk/pool.c.  topk/README defines the terms.
 * That pool takes tuples of a plan.  Here it matters only where a row was
 * found, and whether it is among the true k nearest.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "optimizer/plancat.h"
#include "utils/memutils.h"

#include "admin/recall.h"
#include "index/recall_constants.h"
#include "plan/plan.h"

#define MH_HEAP FarthestFirst
#define MH_ITEM IvfPosition
#define MH_PREFIX farthest
#define MH_BEFORE(a, b) ((a) > (b))
#include "util/minheap_template.h"

/* The positions of the rows that the searches have given. */
typedef struct Pool
{
	Size wanted;			 /* the bound is the reach of this many rows */
	FarthestFirst first;	 /* the least positions; at most wanted */
	FarthestFirst true_rows; /* those of all the true neighbours */
} Pool;

/* Returns the IvfRequest.other_rows of a query on the named table. */
double
ivf_recall_other_rows(const IvfParts *parts)
{
	double total = 0;
	double most = 0;

	for (int i = 0; i < parts->count; i++)
	{
		BlockNumber pages;
		double tuples;
		double all_visible;

		estimate_rel_size(parts->targets[i].heap, NULL, &pages, &tuples,
						  &all_visible);
		tuples = clamp_row_est(tuples);
		total += tuples;
		most = Max(most, tuples);
	}
	return ivf_competing_rows(total, most);
}

static IvfPosition
pool_bound(const Pool *pool)
{
	return pool->first.count < pool->wanted ? IVF_POSITION_END
											: pool->first.items[0];
}

static void
pool_add(Pool *pool, IvfPosition position, bool is_true)
{
	if (pool->first.count < pool->wanted)
		farthest_add(&pool->first, position);
	else if (position < pool_bound(pool))
		farthest_replace(&pool->first, position);
	if (is_true)
		farthest_add(&pool->true_rows, position);
}

/*
 * Returns how many true neighbours are among the first k rows of the pool's
 * list, and empties the pool.
 *
 * The n-th row of the list is the best one within the reach of n that is not
 * among those before it, and a true neighbour is better than any other row.
 * So each takes the first free place whose reach it is within.  Giving each
 * the last such place instead places as many, and suits the order of the
 * heaps.
 */
static int
count_chosen(Pool *pool, int k)
{
	FarthestFirst *true_rows = &pool->true_rows;
	int chosen = 0;

	for (Size n = k; n > 0; n--)
	{
		Size rows = Max(n, IVF_LOOKAHEAD);
		IvfPosition reach;

		while (pool->first.count > rows)
			farthest_pop(&pool->first);
		reach =
			pool->first.count < rows ? IVF_POSITION_END : pool->first.items[0];
		while (true_rows->count > 0 && true_rows->items[0] > reach)
			farthest_pop(true_rows);
		if (true_rows->count == 0)
			break;
		farthest_pop(true_rows);
		chosen++;
	}
	return chosen;
}

/* The argument of holds_out(). */
typedef struct PartQuery
{
	const IvfRecallPart *part;
	const IvfRecallQuery *query;
} PartQuery;

/* An IvfRequest's holds_out callback. */
static bool
holds_out(ItemPointerData address, const void *arg)
{
	const PartQuery *asked = arg;

	return ivf_recall_holds_out(asked->query,
								(IvfRecallRow){asked->part, address});
}

/* Searches a part as far as the pool's bound, with a scan's options. */
static void
search_part(IvfRecall *recall, const IvfRecallPart *part,
			const IvfRecallQuery *query, Pool *pool)
{
	IvfTarget *target = part->target;
	IvfCounters counters = {0};
	IvfRequest request =
		ivf_request(target->index, IVF_NUMBER_CLASSES, &counters);
	IvfCaller caller = ivf_become_owner(target->heap);
	PartQuery asked = {part, query};
	IvfSearch *search;
	IvfHit hit;

	request.vector = query->vector;
	request.distance = &recall->distance;
	request.options = ivf_search_options(target->index->relation);
	request.other_rows = recall->other_rows;
	request.holds_out = holds_out;
	request.holds_out_arg = &asked;
	request.heap_fetch = part->heap_fetch;
	ivf_reader_refresh(&target->reader);
	search = ivf_search_begin(&target->reader, &request);
	while (ivf_search_next_before(search, pool_bound(pool), &hit))
	{
		CHECK_FOR_INTERRUPTS();
		if (ivf_recall_sees(part, &hit))
			pool_add(pool, hit.position, hit.distance <= query->farthest);
	}
	ivf_become_caller(caller);
}

/*
 * Returns how many rows of a query's exact answer a top-k over all the parts
 * finds.
 */
int
ivf_recall_search(IvfRecall *recall, const IvfRecallQuery *query)
{
	Pool pool = {.wanted = Max(recall->k, IVF_LOOKAHEAD)};
	MemoryContext per_part;
	MemoryContext old;
	int found;

	if (query->wanted == 0)
		return 0;
	farthest_init(&pool.first, pool.wanted);
	farthest_init(&pool.true_rows, pool.wanted);
	per_part = AllocSetContextCreate(CurrentMemoryContext, "ivf search",
									 ALLOCSET_DEFAULT_SIZES);
	old = MemoryContextSwitchTo(per_part);
	for (int i = 0; i < recall->nparts; i++)
	{
		search_part(recall, &recall->parts[i], query, &pool);
		MemoryContextReset(per_part);
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(per_part);

	found = count_chosen(&pool, recall->k);
	pfree(pool.first.items);
	pfree(pool.true_rows.items);
	return Min(found, query->wanted);
}
