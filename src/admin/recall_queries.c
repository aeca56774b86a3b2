/*
 * recall_queries.c
 *	  The queries of ivf_recall(): the user's, or rows drawn at random.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "admin/recall.h"

/*
 * How many rows serve as queries if the user gives none.  Where a query finds
 * either all of a group of copies or none, the result then errs by about 0.01.
 */
#define SAMPLED_QUERIES 500

/* A sample of rows that is being drawn, by reservoir sampling. */
typedef struct Reservoir
{
	IvfRecallQuery *queries; /* room for SAMPLED_QUERIES */
	int count;
	uint64 seen; /* rows that have been offered */
	pg_prng_state random;
} Reservoir;

/* Makes a query of a row.  Its copy of the vector is in the given context. */
static void
set_query(IvfRecallQuery *query, const IvfRecallPart *part, const IvfHit *hit,
		  const IvfVector *vector, MemoryContext context)
{
	Size size = VARSIZE(vector);

	if (query->vector != NULL)
		pfree(unconstify(IvfVector *, query->vector));
	query->vector = memcpy(MemoryContextAlloc(context, size), vector, size);
	query->row = (IvfRecallRow){part, hit->address};
}

/* Offers each coded row of a part to the sample, which takes visible ones. */
static void
draw_from_part(Reservoir *sample, const IvfRecallPart *part)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf search", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(context);
	IvfCaller caller = ivf_become_owner(part->target->heap);
	IvfReader *reader = &part->target->reader;
	IvfSearch *search = ivf_search_everything(
		reader, IVF_CLASS_BIT(IVF_CLASS_CODED), IVF_RECORD_TID);
	IvfRecord record;
	IvfHit hit;

	ivf_record_init(&record);
	for (; ivf_search_next(search, &hit); sample->seen++)
	{
		uint64 at =
			sample->count < SAMPLED_QUERIES
				? (uint64) sample->count
				: pg_prng_uint64_range(&sample->random, 0, sample->seen);
		const IvfVector *vector;

		if (at >= SAMPLED_QUERIES ||
			!ivf_reader_read(reader, hit.address, IVF_RECORD_VECTOR, &record))
			continue;
		vector = ivf_recall_vector(part, &record);
		if (vector == NULL || !ivf_recall_sees(part, &hit))
			continue;
		set_query(&sample->queries[at], part, &hit, vector, old);
		sample->count = Max(sample->count, (int) at + 1);
	}
	ivf_become_caller(caller);
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
}

/*
 * Returns up to SAMPLED_QUERIES rows of all the parts as queries, and sets
 * *count.  The seed is fixed, so an unchanged index gives the same rows again.
 */
IvfRecallQuery *
ivf_recall_draw_queries(const IvfRecall *recall, int *count)
{
	Reservoir sample = {.queries =
							palloc0(SAMPLED_QUERIES * sizeof(IvfRecallQuery))};

	pg_prng_seed(&sample.random, 0);
	for (int i = 0; i < recall->nparts; i++)
		draw_from_part(&sample, &recall->parts[i]);
	*count = sample.count;
	return sample.queries;
}

/* Converts the user's queries to the type of the index, and sets *count. */
IvfRecallQuery *
ivf_recall_given_queries(const IvfParts *parts, ArrayType *array, int *count)
{
	const IvfVectorType *type = parts->targets[0].index->schema->type;
	VecxVector **vectors = ivf_vectors_argument(array, "queries", count);
	IvfRecallQuery *queries =
		palloc0(mul_size(*count, sizeof(IvfRecallQuery)));
	int dim = vectors[0]->dim;

	ivf_parts_check_dimensions(parts, dim);
	for (int i = 0; i < *count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		queries[i].vector = ivf_convert_query(type, vectors[i]);
	}
	return queries;
}
