/*
 * prune.c
 *	  Applying a filter to ranges: of partition keys, and of values' prefixes.
 *
 * To "prune" is to rule out a directory page, a segment or a run by its range
 * alone.  In this file a "key" is one column's share of a partition key; see
 * index/partition_key.h.
 *
 * The keys of strings are in the order of their bytes, so that no change to a
 * collation can misplace one.  A clause that follows another order, or none,
 * says nothing about a range of them.  It can still rule out a range that is a
 * single key, if the value can be read back from that: its operator is called
 * on the value.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_database.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "filter/filter.h"
#include "index/partition_key.h"
#include "util/float_order.h"

/*
 * On a column that is not a partition key, a test with more arguments than
 * this gets no ranges.  The bounds of a summary or a run would seldom miss
 * them all.
 */
#define MAX_SUMMARY_ARGUMENTS 64

/*
 * Is the collation defined to sort text by its bytes?  libc's C and POSIX are,
 * and so are those of the builtin provider.
 */
static bool
sorts_by_bytes(Oid collation)
{
	bool database = collation == DEFAULT_COLLATION_OID;
	int cache = database ? DATABASEOID : COLLOID;
	HeapTuple tuple;
	char provider;
	Datum locale;
	bool isnull;
	bool bytes = false;

	if (!OidIsValid(collation))
		return false;
	tuple = SearchSysCache1(
		cache, ObjectIdGetDatum(database ? MyDatabaseId : collation));
	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for collation %u", collation);
	if (database)
		provider = ((Form_pg_database) GETSTRUCT(tuple))->datlocprovider;
	else
		provider = ((Form_pg_collation) GETSTRUCT(tuple))->collprovider;
	locale = SysCacheGetAttr(cache, tuple,
							 database ? Anum_pg_database_datcollate
									  : Anum_pg_collation_collcollate,
							 &isnull);
	if (provider == COLLPROVIDER_LIBC && !isnull)
	{
		char *name = TextDatumGetCString(locale);

		bytes = strcmp(name, "C") == 0 || strcmp(name, "POSIX") == 0;
	}
#if PG_VERSION_NUM >= 170000
	bytes |= provider == COLLPROVIDER_BUILTIN;
#endif
	ReleaseSysCache(tuple);
	return bytes;
}

/*
 * Is the test one of <, <=, =, >= and >, in an order that the column's keys
 * follow, apart from the hash in their last bits?
 */
static bool
follows_keys(const IvfColumn *column, const IvfTest *test)
{
	if (test->strategy > BTGreaterStrategyNumber)
		return false;
	if (column->type == NUMERICOID)
		return test->type == NUMERICOID || test->cast != NULL;
	return ivf_test_compares_bytes(column, test) &&
		   (column->type == UUIDOID || column->type == BYTEAOID ||
			sorts_by_bytes(test->collation));
}

static void
fill_key(IvfKey *key, int64 part)
{
	for (int i = 0; i < IVF_MAX_KEYS; i++)
		key->parts[i] = part;
}

/*
 * Widens a range to all keys that differ from its ends only in their hashes.
 */
static void
ignore_hashes(IvfKeyRange *range, const IvfColumn *column)
{
	range->low.parts[column->key_parts - 1] &= ~IVF_KEY_HASH_MASK;
	range->high.parts[column->key_parts - 1] |= IVF_KEY_HASH_MASK;
}

/*
 * Returns a range that has the key of every value that passes a test with
 * argument "number".  It is inclusive even for < and >, as different values
 * may share a key.
 */
static IvfKeyRange
argument_range(const IvfColumn *column, const IvfTest *test, int number)
{
	IvfKeyRange range = {0};
	int64 *parts = range.low.parts;

	if (test->type == FLOAT8OID)
		parts[0] =
			ivf_float_ordinal(DatumGetFloat8(test->arguments[number].datum));
	else if (column->bytewise && !test->keyed)
		ivf_string_prefix(column, ivf_argument_value(column, test, number),
						  parts);
	else
		ivf_value_key(column, ivf_argument_value(column, test, number), parts);
	range.high = range.low;

	if (!test->keyed)
		ignore_hashes(&range, column);
	if (test->strategy < BTEqualStrategyNumber)
		fill_key(&range.low, PG_INT64_MIN);
	if (test->strategy > BTEqualStrategyNumber)
		fill_key(&range.high, PG_INT64_MAX);
	return range;
}

/*
 * Orders ranges by their low ends, then by their high ends.  No range of a
 * test lies strictly within another, so the high ends come out sorted too,
 * which meets_ranges() relies on.
 */
static int
compare_ranges(const void *a, const void *b, void *unused)
{
	const IvfKeyRange *x = a;
	const IvfKeyRange *y = b;
	int order = ivf_key_compare(x->low.parts, y->low.parts, IVF_MAX_KEYS);

	return order != 0
			   ? order
			   : ivf_key_compare(x->high.parts, y->high.parts, IVF_MAX_KEYS);
}

/*
 * Sets test->ranges, in the current memory context, for a compiled test on a
 * column without ordinals.  They stay NULL if the test says nothing about the
 * order of keys, or if nothing would be pruned with them.  This may read
 * catalogs.
 */
void
ivf_test_find_ranges(IvfTest *test, const IvfColumn *column)
{
	if (test->kind != IVF_TEST_CALL ||
		(!column->partitions &&
		 (!column->bytewise || test->narguments > MAX_SUMMARY_ARGUMENTS)) ||
		!(test->keyed || follows_keys(column, test)))
		return;
	test->ranges = MemoryContextAllocHuge(
		CurrentMemoryContext, mul_size(test->narguments, sizeof(IvfKeyRange)));
	for (int i = 0; i < test->narguments; i++)
	{
		CHECK_FOR_INTERRUPTS();
		test->ranges[i] = argument_range(column, test, i);
	}
	qsort_interruptible(test->ranges, test->narguments, sizeof(IvfKeyRange),
						compare_ranges, NULL);
}

/*
 * Does one of a test's ranges overlap low .. high, which are keys of the given
 * number of parts?  True if the test has no ranges.
 */
static bool
meets_ranges(const IvfTest *test, const int64 *low, const int64 *high,
			 int parts)
{
	int first = 0;
	int end = test->narguments;

	if (test->ranges == NULL)
		return true;
	while (first < end)
	{
		int middle = first + (end - first) / 2;

		if (ivf_key_compare(test->ranges[middle].high.parts, low, parts) < 0)
			first = middle + 1;
		else
			end = middle;
	}
	return first < test->narguments &&
		   ivf_key_compare(test->ranges[first].low.parts, high, parts) <= 0;
}

/*
 * Might a value with exactly this key pass a test?  It tries the value, if
 * that can be read back from the key.  A keyed test has been judged by its
 * ranges or bounds already.  The key of a character(n) lacks the padding,
 * which a pattern would see, so only comparisons are tried on it.
 */
static bool
key_may_pass(const IvfFilter *filter, const IvfColumn *column,
			 const IvfTest *test, const int64 *key)
{
	char bytes[IVF_KEY_MAX_BYTES];
	IvfValue value;
	MemoryContext old;
	bool passes;

	if (test->keyed ||
		(column->type == BPCHAROID && test->kind == IVF_TEST_CALL &&
		 !ivf_test_compares_bytes(column, test)) ||
		!ivf_key_value(column, key, bytes, &value))
		return true;
	old = MemoryContextSwitchTo(filter->scratch);
	passes = ivf_test_value(column, test, value) != IVF_MATCH_NO;
	MemoryContextSwitchTo(old);
	MemoryContextReset(filter->scratch);
	return passes;
}

/*
 * Might a row pass, if its whole partition key is from low to high, inclusive?
 * This is an IvfSegmentVisitor's overlaps function, and filter is the
 * IvfFilter.  It may call operators, so the caller holds no buffer lock.
 *
 * Keys are ordered column by column.  So after the first column in which low
 * and high differ, the range allows any value, and later columns are not
 * tested.
 */
bool
ivf_filter_overlaps(const int64 *low, const int64 *high, void *filter)
{
	const IvfFilter *self = filter;
	const IvfIndex *index = self->index;
	bool single = true;

	for (int i = 0; i < index->schema->nkeys && single;)
	{
		const IvfColumn *column =
			&index->schema->columns[index->schema->keys[i]];
		int parts = column->key_parts;

		single = ivf_key_compare(low + i, high + i, parts) == 0;
		for (const IvfTest *test = self->tests[index->schema->keys[i]];
			 test != NULL; test = test->next)
		{
			if (column->integer || test->kind == IVF_TEST_NULL
					? !ivf_test_may_match(test, low[i], high[i])
					: !meets_ranges(test, low + i, high + i, parts))
				return false;
			if (single && !key_may_pass(self, column, test, low + i))
				return false;
		}
		i += parts;
	}
	return true;
}

/*
 * Might a row pass the tests of column "number", if its value is NULL or has
 * an ivf_value_prefix() from min to max?  The column has no ordinals, and min
 * is above max if there are only NULLs.  No operator is called, so a page may
 * be locked.
 */
bool
ivf_filter_overlaps_prefixes(const IvfFilter *filter, int number, int64 min,
							 int64 max)
{
	const IvfColumn *column = &filter->index->schema->columns[number];
	IvfKeyRange range;

	/* The padding of a character(n) is in its prefix, but not in its key. */
	if (!column->bytewise || column->type == BPCHAROID)
		return true;
	fill_key(&range.low, PG_INT64_MIN);
	fill_key(&range.high, PG_INT64_MAX);
	range.low.parts[0] = min;
	range.high.parts[0] = max;
	ignore_hashes(&range, column);

	for (const IvfTest *test = filter->tests[number]; test != NULL;
		 test = test->next)
	{
		if (test->kind != IVF_TEST_NULL &&
			(min > max || !meets_ranges(test, range.low.parts,
										range.high.parts, column->key_parts)))
			return false;
	}
	return true;
}
