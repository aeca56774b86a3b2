/*
 * bounds_exact.c
 *	  The lower bounds of an exact search, which hold for every row.
 *
 * quant/exact_bounds.h has the geometry.  It needs binary codes.  Unlike
 * estimates, these bounds use a new lookup table for each segment, made from
 * the query and the true centroid.  They then depend on neither the index's
 * origin nor a code's bias, so no large terms cancel and rounding can be
 * bounded.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"

#include "search/bounds.h"

/* Re-ranking fewer rows of a run is quicker than making a table for them. */
#define MIN_BOUNDED_ROWS 16

typedef struct ExactBounds
{
	IvfBounds base;
	const IvfIndex *index;
	const float *point;
	bool filtered;
	VecxScorer scorer;

	/* Of the last segment whose centroid was read. */
	uint64 stamp;
	float *centroid;
	float *direction; /* rotated */
	VecxExactTerms terms;
} ExactBounds;

/*
 * Do a codec's codes give exact bounds?  Under a stretch A they do not, as
 * they tell the length of A r, and the bounds need that of the residual r.  A
 * stretch may come or go whenever the search refreshes the index's snapshot.
 */
static bool
gives_bounds(const ExactBounds *self, const VecxCodec *codec)
{
	return codec->quantizer == &vecx_quantizer_binary &&
		   self->index->snapshot.stretch == NULL;
}

/* Fills in all of *bounder but its table.  False if the segment is stale. */
static bool
use_segment(ExactBounds *self, const IvfProbe *probe, IvfRun *run,
			VecxBounder *bounder)
{
	const IvfIndex *index = self->index;

	if (self->stamp != probe->stamp)
	{
		if (!ivf_run_centroid(run, self->centroid))
			return false;
		self->terms = index->schema->metric->exact_terms(
			self->point, self->centroid, run->dim, self->direction);
		vecx_rotate(index->snapshot.rotation, self->direction);
		self->stamp = probe->stamp;
	}
	*bounder = (VecxBounder){
		.scorer = &self->scorer, .exact = true, .terms.exact = self->terms};
	return true;
}

static bool
exact_for_run(IvfBounds *bounds, const IvfProbe *probe, IvfRun *run,
			  const IvfRunScores *scores, VecxBounder *bounder)
{
	ExactBounds *self = (ExactBounds *) bounds;

	if (!gives_bounds(self, &run->codec) ||
		pg_popcount((const char *) scores->masks,
					(int) (scores->count * sizeof(uint32))) < MIN_BOUNDED_ROWS)
		return true;
	if (!use_segment(self, probe, run, bounder))
		return false;
	vecx_quantizer_binary.prepare(&self->scorer, self->direction);
	return true;
}

static bool
exact_for_tail(IvfBounds *bounds, const IvfProbe *probe, IvfRun *run,
			   VecxBounder *bounder)
{
	ExactBounds *self = (ExactBounds *) bounds;

	/*
	 * If the run's centroid was not read, the filter left too few of its rows
	 * for a table, and will leave fewer still of the tail's.
	 */
	if (!gives_bounds(self, &run->tail_codec) ||
		(self->filtered && self->stamp != probe->stamp))
		return true;
	if (!use_segment(self, probe, run, bounder))
		return false;
	vecx_binary_row_prepare(&self->scorer, self->direction);
	return true;
}

/*
 * Returns bounds for a query's point, which must outlive them, in the current
 * memory context.  The index's metric has exact_terms, and its rows are stored
 * in full.  filtered says whether the search tests any column.
 */
IvfBounds *
ivf_exact_bounds(const IvfIndex *index, const float *point, bool filtered)
{
	ExactBounds *self = palloc0(sizeof(ExactBounds));
	int dim = index->snapshot.meta.dim;
	VecxCodec codec = vecx_codec(&vecx_quantizer_binary, dim);
	Size table_size = Max(codec.quantizer->table_size(&codec),
						  vecx_binary_row_table_size(&codec));

	self->base.for_run = exact_for_run;
	self->base.for_tail = exact_for_tail;
	self->index = index;
	self->point = point;
	self->filtered = filtered;
	self->scorer.codec = codec;
	self->scorer.table = ivf_alloc_floats(table_size / sizeof(float) + 1);
	self->centroid = palloc(dim * sizeof(float));
	self->direction = ivf_alloc_floats(dim);
	return &self->base;
}
