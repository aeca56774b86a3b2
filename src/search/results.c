/*
 * results.c
 *	  The re-ranked rows of a search, which wait to be given out.
 *
 * The "frontier" is the greatest score that the search has reached, by a step
 * of the iterator or by giving out a row.  Rows at or beyond it wait, and go
 * out nearest first.  A row that is found behind it is late, and goes out at
 * once.  search/position.h says what that means to the caller.
 *
 * With store = full, a row's distance is known.  With store = int8 it is known
 * only to lie in an interval, and a recheck, which fetches the vector from the
 * table, narrows that to a point.  Such a row waits by the low end of its
 * interval, and is rechecked when it comes first.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "index/reader.h"
#include "index/recall_constants.h"
#include "search/iterator.h"
#include "search/recheck.h"
#include "search/results.h"

/* The waiting queue's first capacity, which is enough for most searches. */
#define FIRST_CAPACITY 128

/*
 * A re-ranked row, whose distance is from low to low + width.  An exact search
 * may hold most of the index in these, so the width is a float.
 */
typedef struct Row
{
	double low;
	float width;
	ItemPointerData address;
	ItemPointerData heap;
} Row;

/* Ties go by address, so that the order depends on the index alone. */
static inline bool
row_before(Row a, Row b)
{
	return a.low < b.low ||
		   (a.low == b.low &&
			ivf_address_pack(a.address) < ivf_address_pack(b.address));
}

#define MH_HEAP RowQueue
#define MH_ITEM Row
#define MH_PREFIX row_queue
#define MH_BEFORE row_before
#include "util/minheap_template.h"

struct IvfResults
{
	const IvfRequest *request;
	const VecxMetric *metric;
	IvfRechecker *rechecker; /* NULL unless the request has heap_fetch */

	RowQueue waiting;

	/*
	 * Waiting rows that cannot be among the first IVF_LOOKAHEAD, in no order.
	 * Most searches end with those, and so never pay for ordering these.
	 */
	RowQueue distant;

	RowQueue undefined; /* rows whose distance is NaN; low is 0 */
	RowQueue late;
	IvfPosition frontier;

	int64 matches;	/* rows added to any of the queues */
	int64 returned; /* rows that have left waiting for good */

	/* The least upper bounds of the rows added to waiting, ascending. */
	double best[IVF_LOOKAHEAD];
};

static inline double
high_of(const Row *row)
{
	return row->low + row->width;
}

/*
 * Makes empty results, in the current memory context.  The request has a
 * vector, and must outlive them.
 */
IvfResults *
ivf_results_create(IvfIndex *index, const IvfRequest *request)
{
	IvfResults *results = palloc0(sizeof(IvfResults));

	results->request = request;
	results->metric = index->schema->metric;
	if (request->heap_fetch != NULL)
		results->rechecker = ivf_rechecker_create(index, request);

	row_queue_init(&results->waiting, FIRST_CAPACITY);
	row_queue_init(&results->distant, FIRST_CAPACITY);
	row_queue_init(&results->undefined, 0);
	row_queue_init(&results->late, 0);
	results->frontier = IVF_POSITION_START;
	for (int i = 0; i < IVF_LOOKAHEAD; i++)
		results->best[i] = INFINITY;
	return results;
}

/*
 * Notes that the iterator has taken a step with this score, which is below the
 * demand's limit.  Call it before adding the rows that the step has found.
 */
void
ivf_results_advance(IvfResults *results, double score)
{
	if (score > -INFINITY)
		results->frontier = Max(results->frontier, ivf_score_position(score));
}

/* No row that is yet to be given out has a position before this one. */
IvfPosition
ivf_results_frontier(const IvfResults *results)
{
	return results->frontier;
}

static inline IvfPosition
position_at(const IvfResults *results, double distance)
{
	return ivf_score_position(results->metric->score(distance));
}

static inline bool
is_behind_frontier(const IvfResults *results, double distance)
{
	return results->frontier != IVF_POSITION_START &&
		   position_at(results, distance) < results->frontier;
}

/* Puts a new waiting row's upper bound into best[], if it belongs there. */
static void
note_upper_bound(IvfResults *results, double high)
{
	double *best = results->best;
	int at = IVF_LOOKAHEAD - 1;

	if (high >= best[at])
		return;
	for (; at > 0 && high < best[at - 1]; at--)
		best[at] = best[at - 1];
	best[at] = high;
}

/*
 * Adds a row to the queue that it belongs in, or drops it if it is not wanted.
 * Its interval is wholly on one side of the request's bound, and of the
 * frontier.  An exact search adds most rows of the index, and passing each
 * through memory would show.
 */
static pg_attribute_always_inline void
add_row(IvfResults *results, Row row)
{
	const IvfRequest *request = results->request;

	if (isnan(row.low) ? request->drops_nan : row.low > request->bound)
		return;
	results->matches++;
	if (isnan(row.low))
	{
		row.low = 0;
		row_queue_add(&results->undefined, row);
		return;
	}

	if (is_behind_frontier(results, row.low))
	{
		row_queue_add(&results->late, row);
		request->counters->rows_late++;
		return;
	}

	/* With intervals, a distant row might overlap one that is given out. */
	if (results->returned < IVF_LOOKAHEAD && results->rechecker == NULL &&
		row.low > results->best[IVF_LOOKAHEAD - 1])
	{
		RowQueue *distant = &results->distant;

		IVF_ARRAY_MAKE_ROOM(Row, distant->items, distant->count,
							distant->capacity);
		distant->items[distant->count++] = row;
		return;
	}
	row_queue_add(&results->waiting, row);
	note_upper_bound(results, high_of(&row));
}

/*
 * Adds a row whose distance is known.  It is dropped if the request does not
 * want a row at that distance.  This may read the table, so the caller holds
 * no buffer lock.
 */
void
ivf_results_add(IvfResults *results, ItemPointerData address,
				ItemPointerData heap, double distance)
{
	add_row(results, (Row){.low = distance, .address = address, .heap = heap});
}

/* Returns the least float that, added to the low end, covers the interval. */
static float
width_of(VecxInterval interval)
{
	float width = (float) (interval.high - interval.low);

	while (interval.low + width < interval.high)
		width = nextafterf(width, INFINITY);
	return width;
}

/*
 * Sets row->low to the row's true distance, which is in the interval.  Returns
 * false if the row is invisible.
 */
static bool
recheck_row(IvfResults *results, Row *row, VecxInterval interval)
{
	const IvfRequest *request = results->request;

	if (ivf_recheck(results->rechecker, row->heap, interval, &row->low))
		return true;
	if (request->suspects != NULL &&
		ivf_heap_fetch_found_dead(request->heap_fetch))
		ivf_suspects_note_dead(request->suspects, row->address);
	return false;
}

/*
 * Like ivf_results_add(), for a row whose vector has been read and is not
 * NULL.  The row is also dropped if a recheck finds that it is invisible.
 * Returns the least that its distance can be.
 */
double
ivf_results_add_record(IvfResults *results, ItemPointerData address,
					   const IvfRecord *record)
{
	const IvfRequest *request = results->request;
	Row row = {.address = address, .heap = record->row.heap};
	VecxInterval interval;

	if (record->lossy == NULL || results->rechecker == NULL)
	{
		row.low =
			ivf_distance(request->distance, record->vector, request->vector);
		add_row(results, row);
		return row.low;
	}

	interval = ivf_lossy_interval(results->rechecker, record);
	row.low = interval.low;
	if (interval.low < interval.high && !(interval.low > request->bound))
	{
		row.width = width_of(interval);
		if (isinf(row.width) || interval.high > request->bound ||
			is_behind_frontier(results, row.low))
		{
			if (!recheck_row(results, &row, interval))
				return interval.low;
			row.width = 0;
		}
	}
	add_row(results, row);
	return row.low;
}

/* Moves the distant rows into the waiting queue, by reusing their array. */
static void
order_distant_rows(IvfResults *results)
{
	RowQueue all = results->distant;

	/* Adding never overwrites an unread item. */
	all.count = 0;
	for (Size i = 0; i < results->distant.count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		row_queue_add(&all, all.items[i]);
	}
	for (Size i = 0; i < results->waiting.count; i++)
		row_queue_add(&all, results->waiting.items[i]);
	results->distant = results->waiting;
	results->distant.count = 0;
	results->waiting = all;
}

/*
 * Says what a row would have to beat to come before the next one to be given
 * out.  demand->end and demand->estimated are not set.
 */
void
ivf_results_demand(IvfResults *results, IvfDemand *demand)
{
	if (results->returned >= IVF_LOOKAHEAD && results->distant.count > 0)
		order_distant_rows(results);

	demand->limit = demand->horizon = INFINITY;
	if (results->waiting.count > 0)
	{
		const Row *first = &results->waiting.items[0];

		demand->limit = results->metric->score(first->low);
		demand->horizon =
			results->metric->score(results->returned < IVF_LOOKAHEAD
									   ? results->best[IVF_LOOKAHEAD - 1]
									   : high_of(first));
	}
	demand->matches = results->matches;
	demand->returned = results->returned;
	demand->waiting =
		(int64) (results->waiting.count + results->distant.count);
}

static IvfHit
make_hit(Row row, IvfPosition position)
{
	return (IvfHit){.address = row.address,
					.heap = row.heap,
					.distance = row.low,
					.position = position};
}

/* Gives out a late row, or returns false if there is none. */
bool
ivf_results_take_late(IvfResults *results, IvfHit *hit)
{
	if (results->late.count == 0)
		return false;
	*hit = make_hit(row_queue_pop(&results->late), results->frontier + 1);
	hit->late = true;
	return true;
}

/* ivf_results_take(), for when a row at a NaN distance is next. */
static IvfTakeOutcome
take_undefined(IvfResults *results, IvfPosition end, IvfHit *hit)
{
	IvfPosition position = ivf_nan_position(results->request->nan_first);

	if (position >= end)
		return IVF_TAKE_END;
	*hit = make_hit(row_queue_pop(&results->undefined), position);
	hit->distance = NAN;
	return IVF_TAKE_HIT;
}

/*
 * Gives out the nearest waiting row, if its position is before end.  The
 * caller has added every row that meets ivf_results_demand(), and holds no
 * buffer lock.
 */
IvfTakeOutcome
ivf_results_take(IvfResults *results, IvfPosition end, IvfHit *hit)
{
	RowQueue *waiting = &results->waiting;
	IvfPosition position;
	Row row;

	/*
	 * Only a row without a code can be at NaN, and such rows meet any demand.
	 * So they are all here before the first row is taken.
	 */
	if (results->undefined.count > 0 &&
		(results->request->nan_first || waiting->count == 0))
		return take_undefined(results, end, hit);
	if (waiting->count == 0)
		return IVF_TAKE_END;
	position = position_at(results, waiting->items[0].low);
	if (position >= end)
		return IVF_TAKE_END;

	row = row_queue_pop(waiting);
	if (row.width > 0)
	{
		VecxInterval interval = {row.low, high_of(&row)};

		/*
		 * An invisible row counts the same whether we or the executor drop it.
		 */
		row.width = 0;
		if (recheck_row(results, &row, interval))
			row_queue_add(waiting, row);
		else
			results->returned++;
		return IVF_TAKE_AGAIN;
	}
	results->returned++;
	results->frontier = position;
	*hit = make_hit(row, position);
	return IVF_TAKE_HIT;
}
