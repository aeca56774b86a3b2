/*
 * bounds_estimated.c
 *	  The lower bounds of an approximate search, which hold for most rows.
 *
 * A code gives an unbiased estimate of a row's score, and the standard
 * deviation of its error.  The bound is the estimate less a few deviations.
 * One lookup table, made once, serves all the segments that have one origin.
 */
#include "postgres.h"

#include <math.h>

#include "index/recall_constants.h"
#include "search/bounds.h"

typedef struct EstimatedBounds
{
	IvfBounds base;
	IvfQuery *query;
	float deviations;

	/* Of the last segment that was measured. */
	uint64 stamp; /* 0 if that was done by its sketch */
	IvfOffset offset;
	VecxRemainder remainder;

	float *centroid; /* scratch space */
} EstimatedBounds;

/*
 * Would the error of the segment's sketch spoil the estimates?  It would if
 * the sketch is coarse, or if the codes have half a byte a dimension or more,
 * as they then err less than any sketch does.
 */
static bool
needs_centroid(const IvfProbe *probe, const IvfRun *run)
{
	return probe->coarse ||
		   (run->codec.quantizer != &vecx_quantizer_binary &&
			2 * vecx_code_size(&run->codec) >= (Size) run->dim);
}

/*
 * Sets self->offset and self->remainder for a segment.  False if it is stale.
 *
 * With a stretch, the centroid is always read: a sketch's error grows with the
 * whole query, while that of the codes grows only with the shrunk one.
 */
static bool
measure_segment(EstimatedBounds *self, const IvfProbe *probe, IvfRun *run)
{
	IvfQuery *query = self->query;
	bool stretched = query->index->snapshot.stretch != NULL;

	if (!stretched && !needs_centroid(probe, run))
	{
		self->stamp = 0;
		self->offset = probe->offset;
		self->remainder =
			ivf_query_remainder(query, self->offset, probe->length);
		return true;
	}
	if (self->stamp == probe->stamp)
		return true;

	if (self->centroid == NULL)
		self->centroid = ivf_alloc_floats(run->dim);
	if (!ivf_run_centroid(run, self->centroid))
		return false;
	self->stamp = probe->stamp;
	self->offset = ivf_query_exact_offset(query, self->centroid);
	self->remainder =
		stretched ? ivf_query_shrunk_remainder(query, self->centroid)
				  : ivf_query_remainder(query, self->offset, probe->length);
	return true;
}

static void
set_terms(const EstimatedBounds *self, VecxBounder *bounder)
{
	bounder->terms.estimate = ivf_query_terms(
		bounder->scorer, self->offset, self->remainder, self->deviations);
}

static bool
estimates_for_run(IvfBounds *bounds, const IvfProbe *probe, IvfRun *run,
				  const IvfRunScores *scores, VecxBounder *bounder)
{
	EstimatedBounds *self = (EstimatedBounds *) bounds;

	if (run->codec.strips == 0)
		return true;
	if (!measure_segment(self, probe, run))
		return false;
	bounder->scorer = ivf_query_scorer(self->query, probe->origin, run);
	if (bounder->scorer == NULL)
		return false;
	set_terms(self, bounder);
	return true;
}

static bool
estimates_for_tail(IvfBounds *bounds, const IvfProbe *probe, IvfRun *run,
				   VecxBounder *bounder)
{
	EstimatedBounds *self = (EstimatedBounds *) bounds;

	if (run->tail_codec.strips == 0)
		return true;
	if (!measure_segment(self, probe, run))
		return false;
	bounder->scorer =
		ivf_query_row_scorer(self->query, probe->origin, &run->tail_codec);
	set_terms(self, bounder);
	return true;
}

/*
 * Returns the number of standard deviations by which estimates are lowered;
 * see IVF_RERANK_TAIL_SHARE.
 */
static float
deviations_for(double recall_target)
{
	double tail = IVF_RERANK_TAIL_SHARE * (1 - recall_target);

	return (float) Max(sqrt(-2 * log(tail)) - IVF_NORMAL_QUANTILE_OFFSET, 0);
}

/*
 * Returns bounds for a query, which must outlive them, in the current memory
 * context.  options->recall_target is below 1.  Under oversample the bounds
 * are the bare estimates, as the number of rows to re-rank is then fixed.
 */
IvfBounds *
ivf_estimated_bounds(IvfQuery *query, const IvfOptions *options)
{
	EstimatedBounds *self = palloc0(sizeof(EstimatedBounds));

	self->base.for_run = estimates_for_run;
	self->base.for_tail = estimates_for_tail;
	self->query = query;
	if (options->oversample == 0)
		self->deviations = deviations_for(options->recall_target);
	return &self->base;
}
