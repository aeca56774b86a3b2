/*
 * query.h
 *	  A point made ready for comparing with sketches and codes.
 *
 * A sketch is a centroid less the origin, rotated, cut to the directory's
 * width and rounded to bytes.  The rotation spreads length evenly over
 * dimensions, so rounding errs alike in all, and those that are kept stand for
 * the rest.
 */
#ifndef IVF_QUERY_H
#define IVF_QUERY_H

#include "ivf/index.h"
#include "store/run.h"

/* The most quantizers that one search can meet. */
#define IVF_MAX_SCORERS 4

typedef struct IvfQuery
{
	IvfIndex *index;
	bool inner_product; /* or else squared Euclidean distances */
	const float *point;
	float norm;			  /* |point|^2 */
	float origin_product; /* <point, origin> */

	/* Less the origin too, unless it is for the inner product. */
	float *rotated;

	int width;
	int16 *sketch;
	double sketch_scale;
	double sketch_norm;

	/* Made when first needed. */
	VecxScorer scorers[IVF_MAX_SCORERS];
	int nscorers;
	VecxScorer row_scorer;
} IvfQuery;

/* How a query stands to a centroid c. */
typedef struct IvfOffset
{
	float score;	 /* |q - c|^2, or -<q,c> */
	float deviation; /* of that, if it comes from sketches */
} IvfOffset;

extern void ivf_query_init(IvfQuery *query, IvfIndex *index,
						   const float *point, bool inner_product);
extern IvfOffset ivf_query_offset(const IvfQuery *query, const IvfSlot *slot,
								  const int8 *sketch);
extern IvfOffset ivf_query_exact_offset(const IvfQuery *query,
										const float *centroid);
extern bool ivf_sketch_is_coarse(const IvfIndex *index, const IvfSlot *slot);
extern const VecxScorer *ivf_query_scorer(IvfQuery *query,
										  const VecxCodec *codec);
extern const VecxScorer *ivf_query_row_scorer(IvfQuery *query,
											  const VecxCodec *codec);
extern VecxEstimate ivf_query_terms(const IvfQuery *query,
									const VecxScorer *scorer, IvfOffset offset,
									float length, float deviations);

extern void ivf_sketch_centroid(const IvfIndex *index, const float *centroid,
								IvfSlot *slot, int8 *sketch);

#endif /* IVF_QUERY_H */
