/*
 * calibrate.c
 *	  ivf_calibrate(): fitting an index to a sample of real queries.
 *
 * The queries are stored first, and the rest follows from them.  So a cancel
 * leaves an index that has either the old queries or the new, and whose
 * searches know whether its thresholds were measured with those; see
 * IvfMeta.sampled_queries.  The next VACUUM does whatever was left undone.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "admin/admin.h"
#include "maintain/kept_queries.h"
#include "maintain/maintain.h"

/* The queries that an index is to keep. */
typedef struct QuerySample
{
	float *points;
	int count;
	int dim;
} QuerySample;

/*
 * Converts one of the user's vectors to a point, or raises an error if an
 * approximate search could not use it.  number counts from 1, and is for
 * messages.
 */
static void
import_query(const IvfSchema *schema, const VecxVector *query, int number,
			 float *point)
{
	IvfVector *vector = ivf_convert_query(schema->type, query);
	IvfRowClass row_class = ivf_vector_point(schema, vector, point);

	pfree(vector);

	if (row_class == IVF_CLASS_NAN)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("query %d is zero", number),
				 errdetail(
					 "The cosine distance from a zero vector is undefined.")));
	if (schema->metric->space == VECX_SPACE_INNER_PRODUCT &&
		vecx_kernels->dot(point, point, query->dim) == 0)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("query %d is zero", number),
				 errdetail("Its inner product with every row is the same.")));
	if (row_class != IVF_CLASS_CODED)
		ereport(ERROR, (errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
						errmsg("query %d is too large or too small", number),
						errdetail("A search for it is always exact.")));
}

/* Takes the repeats out of a sample, which would pass for further evidence. */
static void
drop_repeats(QuerySample *sample)
{
	Size dim = sample->dim;
	int count = 0;

	for (int i = 0; i < sample->count; i++)
	{
		const float *point = sample->points + i * dim;
		int same = 0;

		CHECK_FOR_INTERRUPTS();
		while (same < count && memcmp(point, sample->points + same * dim,
									  dim * sizeof(float)) != 0)
			same++;
		if (same == count)
			memmove(sample->points + count++ * dim, point,
					dim * sizeof(float));
	}
	sample->count = count;
}

/*
 * Checks all the user's queries against all the parts, and returns as many as
 * one can keep, evenly spaced among them.  Nothing is changed.
 */
static QuerySample
import_queries(const IvfParts *parts, ArrayType *array)
{
	const IvfSchema *schema = parts->targets[0].index->schema;
	int count;
	VecxVector **vectors = ivf_vectors_argument(array, "queries", &count);
	QuerySample sample = {.dim = vectors[0]->dim};

	ivf_parts_check_dimensions(parts, sample.dim);
	sample.count = Min(count, ivf_queries_capacity(sample.dim));
	sample.points = ivf_alloc_floats((Size) sample.count * sample.dim);

	/* Of the queries that share a place, the last one stays. */
	for (int i = 0; i < count; i++)
	{
		Size place = (Size) ((int64) i * sample.count / count);

		CHECK_FOR_INTERRUPTS();
		import_query(schema, vectors[i], i + 1,
					 sample.points + place * sample.dim);
	}
	drop_repeats(&sample);
	return sample;
}

/*
 * Makes an index keep a sample, which may be empty, and fits it to that.  An
 * index that does not know its dimensions takes the sample's.
 */
static void
fit_index(IvfIndex *index, const QuerySample *sample)
{
	const IvfVectorType *type = index->schema->type;

	if (sample->count > 0)
	{
		ivf_create_first_segments(index, sample->dim);
		type->check_same_dim(type, index->snapshot.meta.dim, sample->dim);
	}

	ivf_lock_maintenance(&index->store);
	ivf_index_refresh(index);
	ivf_queries_keep(index, sample->points, sample->count);
	/* The codes are fitted here, before the trials that use them. */
	ivf_stretch_train(index);
	ivf_renew_calibration(index, 0, IVF_CALIBRATE_AT_ONCE);
	ivf_unlock_maintenance(&index->store);
	ivf_make_commit_wait(index);
}

/*
 * ivf_calibrate(index, queries) makes the index keep the queries, and
 * calibrates it with them.  If queries is NULL, it goes back to its own rows.
 * The parts of a parent are done one by one, each with all the queries.
 */
PG_FUNCTION_INFO_V1(vecx_ivf_calibrate);
Datum
vecx_ivf_calibrate(PG_FUNCTION_ARGS)
{
	QuerySample sample = {0};
	IvfParts parts;
	MemoryContext per_part;
	MemoryContext old;

	if (PG_ARGISNULL(0))
		ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
						errmsg("index must not be null")));
	parts =
		ivf_parts_open(PG_GETARG_OID(0), IVF_ACCESS_WRITE, "ivf_calibrate()");
	if (!PG_ARGISNULL(1))
		sample = import_queries(&parts, PG_GETARG_ARRAYTYPE_P(1));

	if (sample.count > 0 && sample.count < IVF_MIN_TRIAL_QUERIES)
		ereport(
			WARNING,
			(errcode(ERRCODE_WARNING),
			 errmsg("too few distinct queries to calibrate recall"),
			 errdetail(
				 "With fewer than %d, the index goes on asking its own rows.",
				 IVF_MIN_TRIAL_QUERIES),
			 errhint("Give 500 queries or more.")));

	per_part = AllocSetContextCreate(CurrentMemoryContext, "ivf part",
									 ALLOCSET_DEFAULT_SIZES);
	old = MemoryContextSwitchTo(per_part);
	for (int i = 0; i < parts.count; i++)
	{
		fit_index(parts.targets[i].index, &sample);
		MemoryContextReset(per_part);
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(per_part);
	ivf_parts_close(&parts);
	PG_RETURN_VOID();
}
