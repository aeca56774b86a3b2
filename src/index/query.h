/*
 * query.h
 *	  A point made ready for comparing with sketches and codes.
 *
 * A sketch is a scalar-quantized centroid: the centroid less its origin,
 * rotated, cut to IVF_SKETCH_MAX_DIM dimensions and rounded to a byte each.
 * The rotation spreads a vector's length evenly over its dimensions, so
 * rounding errs alike in all, and those that are kept can stand for the rest.
 * A query gets a sketch too, with 11 bits an element, so that routing is a
 * product of integers.
 *
 * Sketches and lookup tables err in proportion to the distance from the
 * origin.  So an index with distant populations of rows has an origin in each,
 * and a query has a "frame" for each origin.
 */
#ifndef IVF_QUERY_H
#define IVF_QUERY_H

#include <math.h>

#include "index/index.h"
#include "index/recall_constants.h"
#include "store/run.h"

/* A query as it is measured from one origin. */
typedef struct IvfFrame
{
	float origin_product; /* <point, origin> */

	/*
	 * The point, rotated.  In Euclidean space the origin is subtracted first.
	 * That would change an inner product, so there origin_product makes up for
	 * it, and all frames share this and the sketch.
	 */
	float *rotated;

	/* sketch_scale * sketch is about the first elements of rotated. */
	int16 *sketch;
	double sketch_scale;
	double sketch_norm; /* |sketch_scale * sketch|^2 */
	float sketch_noise; /* the standard deviation of an element's rounding */

	/* Lookup tables for codes.  Each is NULL until it is first needed. */
	VecxScorer scorers[VECX_QUANTIZER_IDS];
	uint64 codebook_stamp; /* of the codebook behind the pq table */
	VecxScorer row_scorer; /* for tails */
} IvfFrame;

typedef struct IvfQuery
{
	IvfIndex *index;
	VecxSpace space;
	bool on_sphere; /* as for the index's metric */
	const float *point;
	float norm; /* |point|^2 */
	int width;	/* of a sketch */

	/* Of the origins and the stretch that the rest was made for. */
	uint64 origin_stamp;
	uint64 stretch_stamp;

	/*
	 * One for each origin.  The first is made at once.  Any other has rotated
	 * NULL until ivf_query_product() meets a segment that is measured from it.
	 */
	IvfFrame *frames;

	/*
	 * With a stretch, codes are scored with the point shrunk, and then
	 * rotated.  Without one, both are NULL.
	 */
	float *shrunk;
	float *shrunk_rotated;
	float shrinkage; /* how many times shorter shrunk is; 1 without it */
} IvfQuery;

/* How far a query q is from a centroid c. */
typedef struct IvfOffset
{
	float score;	 /* |q - c|^2, or -<q,c> */
	float deviation; /* of score's error; 0 unless it comes from sketches */
} IvfOffset;

extern void ivf_query_init(IvfQuery *query, IvfIndex *index,
						   const float *point, VecxSpace space);
extern void ivf_query_follow_origin(IvfQuery *query);
extern int32 ivf_query_other_product(const IvfQuery *query,
									 const IvfSegmentView *view);
extern double ivf_off_origin(const IvfIndex *index, const float *point);
extern IvfOffset ivf_query_exact_offset(const IvfQuery *query,
										const float *centroid);
extern const VecxScorer *ivf_query_scorer(IvfQuery *query, int origin,
										  IvfRun *run);
extern const VecxScorer *ivf_query_row_scorer(IvfQuery *query, int origin,
											  const VecxCodec *codec);
extern VecxRemainder ivf_query_remainder(const IvfQuery *query,
										 IvfOffset offset, float length);
extern VecxRemainder ivf_query_shrunk_remainder(IvfQuery *query,
												float *centroid);
extern VecxEstimate ivf_query_terms(const VecxScorer *scorer, IvfOffset offset,
									VecxRemainder remainder, float deviations);

extern void ivf_sketch_centroid(const IvfIndex *index, const float *centroid,
								IvfSlot *slot, int8 *sketch);

/*
 * Returns the product of a coded segment's sketch with the query's from the
 * same origin, and makes that origin's frame if need be.  The view's visitor
 * has the sketch of the first frame.  A directory page may be locked.
 */
static inline int32
ivf_query_product(const IvfQuery *query, const IvfSegmentView *view)
{
	if (likely(view->slot->origin == 0))
		return view->product;
	return ivf_query_other_product(query, view);
}

/*
 * Returns the score of a slot's centroid, where sum is from
 * ivf_query_product().  The result is finite, even if the slot is damaged.
 */
static inline float
ivf_query_score(const IvfQuery *query, const IvfSlot *slot, int32 sum)
{
	const IvfFrame *frame = &query->frames[slot->origin];
	double product = frame->sketch_scale * slot->scale * sum;
	float score =
		(float) (query->space == VECX_SPACE_INNER_PRODUCT
					 ? -product - frame->origin_product
					 : frame->sketch_norm + slot->norm - 2 * product);

	if (unlikely(!isfinite(score)))
		return 0;
	return query->space == VECX_SPACE_INNER_PRODUCT ? score : Max(score, 0);
}

/*
 * Returns the standard deviation of the error in a score from
 * ivf_query_score().  origin, noise and norm are the slot's.  The result is
 * finite.
 */
static inline float
ivf_query_deviation(const IvfQuery *query, int origin, float score,
					float noise, float norm)
{
	float own_noise = query->frames[origin].sketch_noise;
	float both = noise + own_noise;
	float deviation =
		query->space == VECX_SPACE_INNER_PRODUCT
			? noise * sqrtf(query->norm) + own_noise * sqrtf(norm)
			: both * (2 * sqrtf(score) + both * (float) query->width / 2);

	return isfinite(deviation) ? deviation : 0;
}

/*
 * Does a slot's sketch err so much, beside the segment's radius, that its
 * codes should be estimated with the centroid itself?  The origin of a tight
 * population may be far from the query, whose own sketch then errs the more.
 */
static inline bool
ivf_sketch_is_coarse(const IvfQuery *query, const IvfSlot *slot)
{
	const IvfMetaSnapshot *snapshot = &query->index->snapshot;
	float tolerance = IVF_SKETCH_TOLERANCE * slot->radius;
	float noise = slot->noise;

	if (snapshot->norigins > 1 && query->space == VECX_SPACE_EUCLIDEAN)
		noise = Max(noise, query->frames[slot->origin].sketch_noise);
	return snapshot->meta.dim > IVF_SKETCH_MAX_DIM ||
		   noise * noise * (float) snapshot->meta.dim > tolerance * tolerance;
}

#endif /* IVF_QUERY_H */
