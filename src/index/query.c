/*
 * query.c
 *	  A point made ready for comparing with sketches and codes.
 */
#include "postgres.h"

#include <math.h>

#include "utils/memutils.h"

#include "index/codebook.h"
#include "index/query.h"

static void
rotate_from_origin(const IvfIndex *index, int origin, const float *point,
				   float *out)
{
	vecx_kernels->subtract(point, ivf_origin(index, origin),
						   index->snapshot.meta.dim, out);
	vecx_rotate(index->snapshot.rotation, out);
}

/* The factor that restores the length lost with a sketch's cut dimensions. */
static double
sketch_gain(int dim)
{
	return sqrt((double) dim / ivf_sketch_dim(dim));
}

/*
 * Makes the sketch of a centroid, from the nearest origin in the index's
 * snapshot.  Writes ivf_sketch_dim() bytes to sketch, and sets the slot's
 * origin, scale, norm, noise and length.
 */
void
ivf_sketch_centroid(const IvfIndex *index, const float *centroid,
					IvfSlot *slot, int8 *sketch)
{
	int dim = index->snapshot.meta.dim;
	int width = ivf_sketch_dim(dim);
	float *rotated = palloc(dim * sizeof(float));
	int32 squares = 0;

	slot->origin = ivf_nearest_origin(index, centroid);
	rotate_from_origin(index, slot->origin, centroid, rotated);
	slot->scale =
		(float) (vecx_kernels->quantize_int8(rotated, width, sketch) *
				 sketch_gain(dim));
	for (int i = 0; i < width; i++)
		squares += sketch[i] * sketch[i];
	slot->norm = (float) ((double) slot->scale * slot->scale * squares);
	slot->noise = slot->scale * VECX_ROUNDING_DEVIATION;
	slot->length = vecx_kernels->dot(centroid, centroid, dim);
	pfree(rotated);
}

/* Sets the fields of a query that follow from the index's stretch. */
static void
shrink_query(IvfQuery *query, const float *point)
{
	const IvfMetaSnapshot *snapshot = &query->index->snapshot;
	int dim = snapshot->meta.dim;
	Size size = dim * sizeof(float);
	float before = vecx_kernels->l2_squared(
		point, vecx_stretch_pivot(snapshot->stretch), dim);
	float after;

	query->shrunk = memcpy(ivf_alloc_floats(dim), point, size);
	vecx_stretch_query(snapshot->stretch, dim, query->shrunk);
	query->shrunk_rotated = memcpy(ivf_alloc_floats(dim), query->shrunk, size);
	vecx_rotate(snapshot->rotation, query->shrunk_rotated);

	after = vecx_kernels->dot(query->shrunk, query->shrunk, dim);
	if (after < before)
		query->shrinkage = Min(sqrtf(before / after), VECX_STRETCH_MAX_FACTOR);
}

/* Sets the rotated point and the sketch of the frame for an origin. */
static void
sketch_query(const IvfQuery *query, int origin)
{
	const IvfIndex *index = query->index;
	IvfFrame *frame = &query->frames[origin];
	MemoryContext context = GetMemoryChunkContext(query->frames);
	int dim = index->snapshot.meta.dim;
	int64 squares = 0;

	frame->rotated = MemoryContextAlloc(context, dim * sizeof(float));
	if (query->space == VECX_SPACE_INNER_PRODUCT)
	{
		memcpy(frame->rotated, query->point, dim * sizeof(float));
		vecx_rotate(index->snapshot.rotation, frame->rotated);
	}
	else
		rotate_from_origin(index, origin, query->point, frame->rotated);

	frame->sketch = MemoryContextAlloc(context, query->width * sizeof(int16));
	frame->sketch_scale = vecx_kernels->quantize_int11(
							  frame->rotated, query->width, frame->sketch) *
						  sketch_gain(dim);
	for (int i = 0; i < query->width; i++)
		squares += (int64) frame->sketch[i] * frame->sketch[i];
	frame->sketch_norm =
		frame->sketch_scale * frame->sketch_scale * (double) squares;
	frame->sketch_noise =
		(float) (frame->sketch_scale * VECX_ROUNDING_DEVIATION);
}

/* Makes the frame for an origin.  The first must be made before the others. */
static void
make_frame(const IvfQuery *query, int origin)
{
	const IvfIndex *index = query->index;
	IvfFrame *frame = &query->frames[origin];

	if (origin > 0 && query->space == VECX_SPACE_INNER_PRODUCT)
		*frame = query->frames[0];
	else
		sketch_query(query, origin);
	frame->origin_product = vecx_kernels->dot(
		query->point, ivf_origin(index, origin), index->snapshot.meta.dim);
}

/*
 * Prepares a point for comparisons in the given space, for the origins in the
 * index's snapshot.  The point is not copied.  What this and later calls
 * allocate is in the current memory context, and is freed only with it.
 */
void
ivf_query_init(IvfQuery *query, IvfIndex *index, const float *point,
			   VecxSpace space)
{
	int dim = index->snapshot.meta.dim;

	query->index = index;
	query->space = space;
	query->on_sphere = index->schema->metric->on_sphere;
	query->origin_stamp = index->snapshot.origin_stamp;
	query->stretch_stamp = index->snapshot.stretch_stamp;
	query->point = point;
	query->norm = vecx_kernels->dot(point, point, dim);
	query->width = ivf_sketch_dim(dim);
	query->shrunk = query->shrunk_rotated = NULL;
	query->shrinkage = 1;
	if (index->snapshot.stretch != NULL)
		shrink_query(query, point);

	query->frames = palloc0(index->snapshot.norigins * sizeof(IvfFrame));
	make_frame(query, 0);
}

/* ivf_query_product() for a segment whose origin is not the first. */
int32
ivf_query_other_product(const IvfQuery *query, const IvfSegmentView *view)
{
	int origin = ivf_slot_origin(query->index, view->slot, view->block);
	const IvfFrame *frame = &query->frames[origin];
	int32 product;

	Assert(query->origin_stamp == query->index->snapshot.origin_stamp);
	if (frame->rotated == NULL)
		make_frame(query, origin);
	if (query->space == VECX_SPACE_INNER_PRODUCT)
		return view->product;
	vecx_kernels->dot_int8(frame->sketch, view->sketch, query->width, 1,
						   query->width, view->sketch, &product);
	return product;
}

/*
 * Prepares the query again if the index's snapshot has new origins, as it has
 * after all centroids were replaced, or a new stretch.  Call this after
 * refreshing the snapshot.
 */
void
ivf_query_follow_origin(IvfQuery *query)
{
	const IvfMetaSnapshot *snapshot = &query->index->snapshot;

	if (query->origin_stamp != snapshot->origin_stamp ||
		query->stretch_stamp != snapshot->stretch_stamp)
		ivf_query_init(query, query->index, query->point, query->space);
}

/*
 * Returns the share of a point's length that is at right angles to an origin
 * in the index's snapshot: the sine of the angle between them, or 1 if either
 * is zero.  The origin is the one with which it has the greatest product, as
 * that is where a search by the inner product goes.
 */
double
ivf_off_origin(const IvfIndex *index, const float *point)
{
	const float *origin = ivf_origin(index, 0);
	int dim = index->snapshot.meta.dim;
	double product = vecx_kernels->dot(point, origin, dim);
	double norms;

	for (int i = 1; i < index->snapshot.norigins; i++)
	{
		double other = vecx_kernels->dot(point, ivf_origin(index, i), dim);

		if (other > product)
		{
			product = other;
			origin = ivf_origin(index, i);
		}
	}
	norms = (double) vecx_kernels->dot(point, point, dim) *
			vecx_kernels->dot(origin, origin, dim);
	return norms > 0 ? sqrt(Max(1 - product * product / norms, 0)) : 1;
}

/* Returns the query's offset from a centroid that is given in full. */
IvfOffset
ivf_query_exact_offset(const IvfQuery *query, const float *centroid)
{
	int dim = query->index->snapshot.meta.dim;
	IvfOffset offset = {0};

	offset.score = query->space == VECX_SPACE_INNER_PRODUCT
					   ? -vecx_kernels->dot(query->point, centroid, dim)
					   : vecx_kernels->l2_squared(query->point, centroid, dim);
	return offset;
}

/* Tables live as long as the query's other parts. */
static void *
alloc_table(const IvfQuery *query, Size size)
{
	MemoryContext old =
		MemoryContextSwitchTo(GetMemoryChunkContext(query->frames));
	void *table = ivf_alloc_floats(size / sizeof(float) + 1);

	MemoryContextSwitchTo(old);
	return table;
}

/*
 * Returns the frame that has the lookup tables for an origin's segments.
 * Codes do not depend on the origin under the inner product or a stretch.
 */
static IvfFrame *
table_frame(const IvfQuery *query, int origin)
{
	if (query->space == VECX_SPACE_INNER_PRODUCT || query->shrunk != NULL)
		return &query->frames[0];
	return &query->frames[origin];
}

/* Returns the vector from which a frame's lookup tables are made. */
static const float *
table_source(const IvfQuery *query, const IvfFrame *frame)
{
	return query->shrunk != NULL ? query->shrunk_rotated : frame->rotated;
}

/*
 * Returns the query's scorer for a run's codes.  origin is that of its
 * segment, which ivf_query_product() has seen.  A scorer is made once for each
 * quantizer and origin.  For pq this may close the run to read the codebook,
 * and returns NULL if that has turned stale.
 */
const VecxScorer *
ivf_query_scorer(IvfQuery *query, int origin, IvfRun *run)
{
	IvfIndex *index = query->index;
	const VecxQuantizer *quantizer = run->codec.quantizer;
	IvfFrame *frame = table_frame(query, origin);
	VecxScorer *scorer = &frame->scorers[quantizer->id];
	VecxCodec *codec = &scorer->codec;

	if (quantizer == &vecx_quantizer_pq)
	{
		ivf_run_expect_codebook(index, run);
		if (frame->codebook_stamp != index->snapshot.meta.codebook.stamp)
			scorer->table = NULL;
		frame->codebook_stamp = index->snapshot.meta.codebook.stamp;
	}
	if (scorer->table != NULL)
		return scorer;

	if (!ivf_run_codec(index, run, codec))
		return NULL;
	scorer->table = alloc_table(query, quantizer->table_size(codec));
	quantizer->prepare(scorer, table_source(query, frame));

	/* The table has all that scoring needs. */
	if (codec->codebook != NULL)
		pfree(unconstify(void *, codec->codebook));
	codec->codebook = NULL;
	return scorer;
}

/* Like ivf_query_scorer(), for the binary codes of tails.  Never NULL. */
const VecxScorer *
ivf_query_row_scorer(IvfQuery *query, int origin, const VecxCodec *codec)
{
	IvfFrame *frame = table_frame(query, origin);
	VecxScorer *scorer = &frame->row_scorer;

	if (scorer->table == NULL)
	{
		scorer->codec = *codec;
		scorer->table = alloc_table(query, vecx_binary_row_table_size(codec));
		vecx_binary_row_prepare(scorer, table_source(query, frame));
	}
	return scorer;
}

/*
 * Measures q - w c, to whose length the error of an estimate is proportional,
 * for an index without a stretch.  offset is from the segment's centroid c,
 * and length is |c|^2.
 *
 * vecx_encode() has the algebra.  In Euclidean space w is 1; for the inner
 * product it is free, and the projection of q on c makes that length least.
 */
VecxRemainder
ivf_query_remainder(const IvfQuery *query, IvfOffset offset, float length)
{
	VecxRemainder remainder = {.bias_weight = 1, .norm = offset.score};

	if (query->space == VECX_SPACE_INNER_PRODUCT)
	{
		remainder.bias_weight = length > 0 ? -offset.score / length : 0;
		remainder.norm =
			query->norm + (double) remainder.bias_weight * offset.score;
	}
	return remainder;
}

/*
 * Like ivf_query_remainder(), for an index with a stretch.  That takes the
 * centroid in full, which is overwritten.
 */
VecxRemainder
ivf_query_shrunk_remainder(IvfQuery *query, float *centroid)
{
	const IvfIndex *index = query->index;
	bool inner_product = ivf_index_is_inner_product(index);
	int dim = index->snapshot.meta.dim;

	vecx_stretch_centroid(index->snapshot.stretch, dim, inner_product,
						  centroid);
	return vecx_remainder(query->shrunk, dim, inner_product, centroid);
}

/*
 * Returns the terms with which the kernel "estimate" turns a segment's sums
 * and factors into lower bounds: estimated scores less the given number of
 * standard deviations.  offset and remainder are for the segment's centroid.
 */
VecxEstimate
ivf_query_terms(const VecxScorer *scorer, IvfOffset offset,
				VecxRemainder remainder, float deviations)
{
	double rounding =
		(double) scorer->rounding_radius * scorer->rounding_radius;

	return (VecxEstimate){
		.base = offset.score - deviations * offset.deviation,
		.weight = remainder.bias_weight,
		.step = scorer->step,
		.offset = scorer->offset,
		.spread = deviations * (float) sqrt(Max(remainder.norm, 0) + rounding),
	};
}
