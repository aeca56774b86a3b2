/*
 * filter.c
 *	  Compiling scan keys into tests.
 *
 * Calling the key's operator is always right.  A quicker test takes its place
 * only where the types prove that it means the same.
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "miscadmin.h"
#include "port/pg_bitutils.h"
#include "utils/array.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "ivf/filter.h"

/* From this many arguments on, a sieve spares most rows the binary search. */
#define SIEVE_MIN_ARGUMENTS 8
#define SIEVE_BITS_PER_ARGUMENT 32
#define SIEVE_MAX_BITS (1U << 24)

IvfFilter *
ivf_filter_create(IvfIndex *index)
{
	IvfFilter *filter = palloc0(sizeof(IvfFilter));

	filter->index = index;
	filter->classes = IVF_ALL_CLASSES;
	return filter;
}

static IvfTest *
new_test(IvfTestKind kind)
{
	IvfTest *test = palloc0(sizeof(IvfTest));

	test->kind = kind;
	test->low = PG_INT64_MIN;
	test->high = PG_INT64_MAX;
	return test;
}

/* Ranges are merged, and calls go last, where the fewest rows are left. */
static void
add_test(IvfFilter *filter, int number, IvfTest *test)
{
	IvfTest **link = &filter->tests[number];

	if (!filter->has_tests)
	{
		filter->has_tests = true;
		filter->scratch = AllocSetContextCreate(
			CurrentMemoryContext, "ivf filter", ALLOCSET_DEFAULT_SIZES);
		initStringInfo(&filter->data);
	}
	for (int i = 0; i < filter->index->nkeys; i++)
		filter->prunes |= filter->index->keys[i] == number;

	while (*link != NULL && (*link)->kind < test->kind)
		link = &(*link)->next;
	if (*link != NULL && (*link)->kind == IVF_TEST_RANGE &&
		test->kind == IVF_TEST_RANGE)
	{
		test->low = Max(test->low, (*link)->low);
		test->high = Min(test->high, (*link)->high);
		*link = (*link)->next;
	}
	test->next = *link;
	*link = test;
	if (test->low > test->high)
		filter->classes = 0;
}

/* Operators are strict, so a NULL argument matches nothing and is left out. */
static void
collect_arguments(IvfTest *test, ScanKey key)
{
	Datum *elements = &key->sk_argument;
	bool *nulls = NULL;
	int count = (key->sk_flags & SK_ISNULL) ? 0 : 1;
	bool toastable = get_typlen(key->sk_subtype) == -1;

	if (count > 0 && (key->sk_flags & SK_SEARCHARRAY))
	{
		ArrayType *array = DatumGetArrayTypeP(key->sk_argument);
		int16 length;
		bool by_value;
		char align;

		get_typlenbyvalalign(ARR_ELEMTYPE(array), &length, &by_value, &align);
		deconstruct_array(array, ARR_ELEMTYPE(array), length, by_value, align,
						  &elements, &nulls, &count);
	}

	test->arguments = MemoryContextAllocHuge(CurrentMemoryContext,
											 count * sizeof(IvfArgument));
	for (int i = 0; i < count; i++)
	{
		if (nulls == NULL || !nulls[i])
			test->arguments[test->narguments++].datum =
				toastable ? PointerGetDatum(PG_DETOAST_DATUM(elements[i]))
						  : elements[i];
	}
}

static inline int
compare_arguments(const IvfArgument *a, const IvfArgument *b)
{
	return (a->key > b->key) - (a->key < b->key);
}

#define ST_SORT sort_arguments
#define ST_ELEMENT_TYPE IvfArgument
#define ST_COMPARE(a, b) compare_arguments(a, b)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* Readies an equality whose arguments have their keys. */
static void
index_arguments(IvfTest *test)
{
	uint32 bits;

	sort_arguments(test->arguments, test->narguments);
	test->keyed = true;
	test->low = test->arguments[0].key;
	test->high = test->arguments[test->narguments - 1].key;
	if (test->narguments < SIEVE_MIN_ARGUMENTS)
		return;

	bits = pg_nextpower2_32((uint32) Min(
		(uint64) test->narguments * SIEVE_BITS_PER_ARGUMENT, SIEVE_MAX_BITS));
	test->sieve = palloc0(bits / BITS_PER_BYTE);
	test->sieve_mask = bits - 1;
	for (int i = 0; i < test->narguments; i++)
	{
		uint32 position = ivf_sieve_position(test, test->arguments[i].key);

		test->sieve[position / 64] |= UINT64CONST(1) << position % 64;
	}
}

static void
match_nothing(IvfTest *test)
{
	test->low = PG_INT64_MAX;
	test->high = PG_INT64_MIN;
}

static void
compile_comparison(IvfTest *test, StrategyNumber strategy, int64 ordinal)
{
	test->kind = strategy == IVF_NOT_EQUAL ? IVF_TEST_EXCEPT : IVF_TEST_RANGE;
	if ((strategy == BTLessStrategyNumber && ordinal == PG_INT64_MIN) ||
		(strategy == BTGreaterStrategyNumber && ordinal == PG_INT64_MAX))
	{
		match_nothing(test);
		return;
	}
	if (strategy <= BTEqualStrategyNumber)
		test->high = ordinal - (strategy == BTLessStrategyNumber);
	if (strategy >= BTEqualStrategyNumber && strategy != IVF_NOT_EQUAL)
		test->low = ordinal + (strategy == BTGreaterStrategyNumber);
}

/* These two return false if the key is not of their kind. */
static bool
compile_ordinals(IvfTest *test, const IvfColumn *column, ScanKey key)
{
	if (!column->integer || key->sk_strategy > IVF_NOT_EQUAL ||
		(test->narguments > 1 && key->sk_strategy != BTEqualStrategyNumber))
		return false;
	for (int i = 0; i < test->narguments; i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (!ivf_argument_ordinal(column, key->sk_subtype,
								  test->arguments[i].datum,
								  &test->arguments[i].key))
			return false;
	}

	if (test->narguments == 1)
		compile_comparison(test, key->sk_strategy, test->arguments[0].key);
	else
	{
		test->kind = IVF_TEST_SET;
		index_arguments(test);
	}
	return true;
}

static bool
compile_equality(IvfTest *test, const IvfColumn *column, ScanKey key)
{
	if (column->integer || key->sk_strategy != BTEqualStrategyNumber)
		return false;
	for (int i = 0; i < test->narguments; i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (!ivf_argument_key(column, key->sk_subtype, key->sk_collation,
							  test->arguments[i].datum,
							  &test->arguments[i].key))
			return false;
	}
	index_arguments(test);
	return true;
}

/* Narrows the keys for which the operator is worth calling. */
static void
compile_bounds(IvfTest *test, const IvfColumn *column, ScanKey key)
{
	int64 least = PG_INT64_MAX;
	int64 greatest = PG_INT64_MIN;

	if (key->sk_strategy > BTGreaterStrategyNumber)
		return;
	for (int i = 0; i < test->narguments; i++)
	{
		int64 low;
		int64 high;

		CHECK_FOR_INTERRUPTS();
		if (!ivf_argument_bounds(column, key->sk_subtype, key->sk_collation,
								 test->arguments[i].datum, &low, &high))
			return;
		least = Min(least, low);
		greatest = Max(greatest, high);
	}
	if (key->sk_strategy <= BTEqualStrategyNumber)
		test->high = greatest;
	if (key->sk_strategy >= BTEqualStrategyNumber)
		test->low = least;
}

static IvfTest *
compile_key(const IvfColumn *column, ScanKey key)
{
	IvfTest *test;

	if (key->sk_flags & SK_SEARCHNOTNULL)
		return new_test(IVF_TEST_NOT_NULL);
	if (key->sk_flags & SK_SEARCHNULL)
	{
		test = new_test(IVF_TEST_NULL);
		test->low = test->high = IVF_NULL_KEY;
		return test;
	}

	test = new_test(IVF_TEST_CALL);
	test->function = &key->sk_func;
	test->collation = key->sk_collation;
	collect_arguments(test, key);
	if (test->narguments == 0)
		match_nothing(test);
	else if (!compile_ordinals(test, column, key) &&
			 !compile_equality(test, column, key))
		compile_bounds(test, column, key);
	return test;
}

/* The key is on a filter column, and must outlive the filter. */
void
ivf_filter_add_key(IvfFilter *filter, ScanKey key)
{
	IvfIndex *index = filter->index;
	int attribute = key->sk_attno - 1;
	int number = attribute - (attribute > index->vector_attribute);

	Assert(index->columns[number].attribute == attribute);
	add_test(filter, number, compile_key(&index->columns[number], key));
}
