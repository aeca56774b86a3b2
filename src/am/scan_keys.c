/*
 * scan_keys.c
 *	  Turning the keys of an index scan into a request for a search.
 *
 * Every key is tested inside the index, and xs_recheck is never set.  The
 * executor's recheck would evaluate the query's own expressions for a row
 * before any row-level security policy has passed it.  For the same reason,
 * whether a key raises an error must not depend on which rows match.
 */
#include "postgres.h"

#include <math.h>

#include "access/relscan.h"
#include "executor/executor.h"
#include "utils/array.h"
#include "utils/float.h"

#include "am/scan_keys.h"
#include "filter/summarize.h"
#include "index/reader.h"

/* The right operand of IVF_WITHIN or IVF_WITHIN_OR_NAN. */
typedef struct Ball
{
	const IvfVector *center;
	double radius;
	bool has_nan; /* a row at a NaN distance is inside */
} Ball;

/* Raises the operators' own error if a vector does not suit the index. */
static void
check_dimensions(const IvfIndex *index, const IvfVector *vector)
{
	const IvfVectorType *type = index->schema->type;

	if (index->snapshot.meta.dim != 0)
		type->check_same_dim(type, index->snapshot.meta.dim,
							 type->dimensions(type, vector));
}

/* Makes the search measure distances from center. */
static void
use_center(IvfScanKeys *keys, IvfIndex *index, const IvfVector *center)
{
	keys->center = center;
	if (index->snapshot.meta.dim != 0 &&
		!ivf_vector_is_nan(index->schema, center))
		keys->request.vector = center;
}

/* Interprets the ORDER BY key. */
static void
use_ordering(IvfScanKeys *keys, IvfIndex *index, ScanKey key)
{
	if (key->sk_strategy < IVF_ORDER_DISTANCE ||
		key->sk_strategy > IVF_ORDER_NULL_FIRST)
		elog(ERROR, "unrecognized strategy number: %d", key->sk_strategy);

	/* The copy has no fn_extra, which holds the owner. */
	if (key->sk_strategy == IVF_ORDER_DISTANCE)
		fmgr_info_copy(&keys->distance, &key->sk_func, CurrentMemoryContext);
	keys->owner = ivf_key_owner(key);
	if (keys->owner != NULL)
	{
		keys->request.nan_first = keys->owner->nan_first;
		keys->null_first = keys->owner->null_first;
		keys->request.discards = keys->owner->discards;
		keys->request.other_rows = keys->owner->other_rows;
	}
	else
	{
		keys->request.nan_first = key->sk_strategy != IVF_ORDER_DISTANCE;
		keys->null_first = key->sk_strategy == IVF_ORDER_NULL_FIRST;
	}

	if ((key->sk_flags & SK_ISNULL) == 0)
	{
		const IvfVector *center = DatumGetIvfVector(key->sk_argument);

		check_dimensions(index, center);
		use_center(keys, index, center);
	}
}

/* Returns a palloc'd Ball, or NULL if the value has a NULL field. */
static Ball *
read_ball(const IvfIndex *index, Datum value, StrategyNumber strategy)
{
	HeapTupleHeader tuple = DatumGetHeapTupleHeader(value);
	bool no_center;
	bool no_radius;
	Datum center = GetAttributeByNum(tuple, 1, &no_center);
	Datum radius = GetAttributeByNum(tuple, 2, &no_radius);
	Ball *ball;

	if (no_center || no_radius)
		return NULL;
	ball = palloc(sizeof(Ball));
	ball->center = DatumGetIvfVector(center);
	ball->radius = DatumGetFloat8(radius);

	/* SQL holds that no distance is greater than NaN. */
	ball->has_nan = strategy == IVF_WITHIN_OR_NAN || isnan(ball->radius);
	check_dimensions(index, ball->center);
	return ball;
}

/* Requires a row to be in one of a list of Balls. */
static void
add_ball_test(IvfScanKeys *keys, List *balls)
{
	keys->classes &= balls == NIL ? 0 : ~IVF_NULL_CLASS;
	keys->ball_tests = lappend(keys->ball_tests, balls);
}

/* Interprets "vector within ANY (array of balls)". */
static void
use_ball_array(IvfScanKeys *keys, IvfIndex *index, ScanKey key)
{
	ArrayIterator iterator =
		array_create_iterator(DatumGetArrayTypeP(key->sk_argument), 0, NULL);
	List *balls = NIL;
	Datum value;
	bool isnull;

	while (array_iterate(iterator, &value, &isnull))
	{
		Ball *ball = isnull ? NULL : read_ball(index, value, key->sk_strategy);

		if (ball != NULL)
			balls = lappend(balls, ball);
	}
	array_free_iterator(iterator);
	add_ball_test(keys, balls);
}

static bool
is_same_vector(const IvfVector *a, const IvfVector *b)
{
	return a != NULL && VARSIZE(a) == VARSIZE(b) &&
		   memcmp(a, b, VARSIZE(a)) == 0;
}

/*
 * Interprets "vector within (center, radius)".  If distances are measured from
 * that center, the radius bounds the search.
 */
static void
use_ball(IvfScanKeys *keys, IvfIndex *index, ScanKey key, bool ordered)
{
	IvfRequest *request = &keys->request;
	Ball *ball = read_ball(index, key->sk_argument, key->sk_strategy);

	if (ball == NULL)
	{
		keys->classes = 0;
		return;
	}
	if (!ordered && keys->center == NULL)
		use_center(keys, index, ball->center);
	if (!is_same_vector(keys->center, ball->center))
	{
		add_ball_test(keys, list_make1(ball));
		return;
	}

	/* A NaN radius bounds nothing, and fmin() ignores it. */
	request->bound = fmin(request->bound, ball->radius);
	keys->classes &= ~IVF_NULL_CLASS;
	if (!ball->has_nan)
	{
		request->drops_nan = true;
		keys->classes &= request->vector == NULL ? 0 : ~IVF_NAN_CLASS;
	}
}

/* Interprets a scan key.  Those on the vector mostly just rule out classes. */
static void
use_key(IvfScanKeys *keys, IvfIndex *index, ScanKey key, bool ordered)
{
	if (key->sk_attno - 1 != index->schema->vector_attribute)
		ivf_filter_add_key(keys->request.filter, key);
	else if (key->sk_flags & SK_SEARCHNULL)
		keys->classes &= IVF_NULL_CLASS;
	else if (key->sk_flags & SK_SEARCHNOTNULL)
		keys->classes &= ~IVF_NULL_CLASS;
	else if (key->sk_flags & SK_ISNULL)
		keys->classes = 0;
	else if (key->sk_flags & SK_SEARCHARRAY)
		use_ball_array(keys, index, key);
	else
		use_ball(keys, index, key, ordered);
}

/*
 * Fills *keys from a scan's keys, in the current memory context.  The index's
 * snapshot is fresh.  request.heap_fetch is left for the caller to set.
 */
void
ivf_scan_keys_read(IvfScanKeys *keys, IndexScanDesc scan, IvfIndex *index,
				   IvfCounters *counters)
{
	IvfRequest *request = &keys->request;
	bool ordered = scan->numberOfOrderBys > 0;

	*keys = (IvfScanKeys){.request = ivf_request(index, 0, counters),
						  .classes = ivf_schema_classes(index->schema)};
	if (ordered)
		use_ordering(keys, index, scan->orderByData);
	for (int i = 0; i < scan->numberOfKeys; i++)
		use_key(keys, index, &scan->keyData[i], ordered);

	if (!OidIsValid(keys->distance.fn_oid) &&
		(request->vector != NULL || keys->ball_tests != NIL))
		ivf_index_distance(index, &keys->distance);
	request->distance = &keys->distance;

	/* Only an owner can put late rows in order, or ask for some rows only. */
	request->options = ivf_search_options(scan->indexRelation);
	if (keys->owner == NULL || keys->owner->exact)
		request->options.recall_target = 1;
	if (keys->owner == NULL || !keys->owner->may_cut)
		request->options.max_scan_rows = 0;

	keys->classes &= request->filter->classes;
	request->selection.summary_test = ivf_summary_test_create(request->filter);
	if (request->filter->prunes)
	{
		request->selection.overlaps = ivf_filter_overlaps;
		request->selection.arg = request->filter;
	}
}

static bool
is_in_any(IvfScanKeys *keys, const IvfVector *vector, List *balls)
{
	ListCell *lc;

	foreach(lc, balls)
	{
		const Ball *ball = lfirst(lc);
		double distance = ivf_distance(&keys->distance, vector, ball->center);

		if (isnan(distance) ? ball->has_nan
							: float8_le(distance, ball->radius))
			return true;
	}
	return false;
}

/* Does a row's vector, which is not NULL, pass all of keys->ball_tests? */
bool
ivf_scan_keys_admit(IvfScanKeys *keys, const IvfVector *vector)
{
	ListCell *lc;

	foreach(lc, keys->ball_tests)
	{
		if (!is_in_any(keys, vector, lfirst(lc)))
			return false;
	}
	return true;
}
