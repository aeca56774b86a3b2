/*
 * stretch_train.c
 *	  Giving an index a stretch that suits its queries, or taking it away.
 *
 * quant/stretch.h says what a stretch is.  Every code in the index depends on
 * it, so it changes only in a step that replaces every coded segment.  Thus
 * all the segments of a version have the stretch of that version, and nobody
 * ever needs two.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "maintain/kept_queries.h"
#include "maintain/maintain.h"
#include "quant/stretch_fit.h"
#include "route/hnsw_sync.h"
#include "route/router.h"

/* The queries, and the residuals, that a stretch is fitted to. */
#define MIN_SAMPLE 8
#define MAX_SAMPLE 512

/* A VecxStretchSample has this many arrays of vectors. */
#define SAMPLE_ARRAYS 4

/*
 * A stretch must divide the error of estimates by MIN_GAIN.  It has to pay for
 * a search's reading of centroids, and for the loss of exact bounds.
 */
#define MIN_GAIN 2.0

/* It must divide that of the index's present stretch by this to replace it. */
#define MIN_FURTHER_GAIN 1.25

/* The stretch is chosen again once the rows have grown by this factor. */
#define REFIT_GROWTH 4

/*
 * Writes the centroid that scores best for a point, among those of all
 * partition keys.  The index has a coded segment.
 */
static void
find_best_centroid(IvfIndex *index, const float *point, float *centroid)
{
	IvfSelection selection = {.classes = IVF_CLASS_BIT(IVF_CLASS_CODED)};
	const IvfProbe *best;
	IvfProbes probes;
	IvfQuery query;
	IvfRun run;

	ivf_query_init(&query, index, point, index->schema->metric->space);
	if (!ivf_route_search(index, &query, &selection, &probes) ||
		probes.count == 0)
		ivf_corrupted(&index->store, index->snapshot.meta.map,
					  "The directory has lost its lists.");
	best = &probes.probes[0];
	for (int i = 1; i < probes.count; i++)
	{
		if (probes.probes[i].offset.score < best->offset.score)
			best = &probes.probes[i];
	}
	if (!ivf_run_open(&run, &index->store, &index->snapshot.meta,
					  ivf_probe_run(best)) ||
		!ivf_run_centroid(&run, centroid))
		ivf_run_lost(&run);
	ivf_run_close(&run);
}

/* Gives a sample some of the kept queries, and their centroids. */
static void
sample_queries(IvfIndex *index, VecxStretchSample *sample)
{
	int count = index->snapshot.meta.nqueries;
	Size dim = sample->dim;
	float *queries = ivf_alloc_floats(sample->nqueries * dim);
	float *centroids = ivf_alloc_floats(sample->nqueries * dim);
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf routing", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(context);

	for (int i = 0; i < sample->nqueries; i++)
	{
		float *point = queries + i * dim;

		CHECK_FOR_INTERRUPTS();
		ivf_queries_read_locked(
			index, ivf_sample_position(i, sample->nqueries, count), point);
		find_best_centroid(index, point, centroids + i * dim);
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
	sample->queries = queries;
	sample->centroids = centroids;
}

/*
 * Returns the pivot for a new stretch.  Zero has a meaning for the inner
 * product, and on the sphere.  Otherwise the rows may be far from it, and the
 * origin is taken.  The stretch keeps a copy, as the origin may be replaced.
 */
static const float *
choose_pivot(const IvfIndex *index)
{
	if (ivf_index_is_inner_product(index) || index->schema->metric->on_sphere)
		return palloc0(index->snapshot.meta.dim * sizeof(float));
	return index->snapshot.origin;
}

/* Fills in a sample.  False if there are too few queries or packed rows. */
static bool
take_sample(IvfIndex *index, VecxStretchSample *sample)
{
	int count = index->snapshot.meta.nqueries;
	int dim = index->snapshot.meta.dim;
	IvfSegmentList segments;
	IvfSizing sizing;
	float *residuals;
	int most;
	int wanted;

	if (count < MIN_SAMPLE)
		return false;
	sizing = ivf_sizing(index, (double) index->snapshot.meta.rows);
	most = ivf_points_that_fit(
		(sizing.point_memory + sizing.cluster_memory) / SAMPLE_ARRAYS, dim);
	most = Min(Max(most, 2 * MIN_SAMPLE), MAX_SAMPLE);

	ivf_index_list_segments(index, IVF_CLASS_BIT(IVF_CLASS_CODED), &segments);
	wanted = (int) Min((uint64) most, ivf_count_residuals(&segments));
	residuals = ivf_alloc_floats((Size) wanted * dim);
	*sample = (VecxStretchSample){
		.dim = dim,
		.inner_product = ivf_index_is_inner_product(index),
		.pivot = choose_pivot(index),
		.nqueries = Min(count, most),
		.nresiduals =
			ivf_sample_residuals(index, &segments, wanted, residuals),
		.residuals = residuals,
		.poll = ivf_poll_interrupts,
	};
	if (sample->nresiduals < MIN_SAMPLE)
		return false;
	sample_queries(index, sample);
	sample->scratch = ivf_alloc_floats((Size) (sample->nqueries + 1) * dim);
	return true;
}

/*
 * Returns the stretch that the index should have for its queries: the one in
 * its snapshot, a new one that is palloc'd, or NULL for none.
 */
static const VecxStretch *
choose_stretch(IvfIndex *index)
{
	VecxStretch *fitted = palloc(vecx_stretch_size(VECX_STRETCH_MAX_DIRECTIONS,
												   index->snapshot.meta.dim));
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf stretch sample", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(context);
	const VecxStretch *chosen = NULL;
	VecxStretchSample sample;

	if (ivf_index_options(index->relation).quantizer != VECX_QUANTIZER_NONE &&
		take_sample(index, &sample) && vecx_stretch_fit(&sample, fitted))
	{
		const VecxStretch *present = index->snapshot.stretch;
		double error = vecx_stretch_error(&sample, fitted);

		if (error * MIN_GAIN < vecx_stretch_error(&sample, NULL))
			chosen = fitted;
		if (chosen != NULL && present != NULL &&
			error * MIN_FURTHER_GAIN >= vecx_stretch_error(&sample, present))
			chosen = present;
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
	return chosen;
}

/* Encodes all rows again under a new stretch, or under none, in one step. */
static void
replace_stretch(IvfIndex *index, const VecxStretch *stretch)
{
	IvfSegmentList segments;
	IvfRewrite rewrite;

	ivf_index_list_segments(index, IVF_CLASS_BIT(IVF_CLASS_CODED), &segments);
	ivf_rewrite_begin(&rewrite, index, true);
	ivf_rewrite_set_stretch(&rewrite, stretch);
	ivf_reencode_segments(&rewrite, segments.segments, segments.count);
	ivf_rewrite_finish(&rewrite);
}

/* Was any coded segment written before the index's codebook? */
static bool
predates_codebook(IvfIndex *index)
{
	IvfSegmentList segments;

	ivf_index_list_segments(index, IVF_CLASS_BIT(IVF_CLASS_CODED), &segments);
	for (int i = 0; i < segments.count; i++)
	{
		if (segments.segments[i].slot.born <
			ivf_stamp_step(index->snapshot.meta.codebook.stamp))
			return true;
	}
	return false;
}

/*
 * Remakes what replace_stretch() has dropped or left behind, as far as it is
 * still missing: the codebook, the pq codes and the router's graph.
 */
static void
restore_codebook_and_graph(IvfIndex *index)
{
	const IvfMeta *meta = &index->snapshot.meta;

	ivf_codebook_train(index, true);
	if (predates_codebook(index))
		ivf_reencode_all(index);
	if (meta->graph.stamp != 0 && meta->graph.version != meta->version)
		ivf_graph_build(index);
}

/*
 * Have the kept queries changed since the stretch was last chosen, or has the
 * index outgrown the rows that it was chosen on?
 */
static bool
is_due(const IvfMeta *meta)
{
	if (meta->stretch_rows == 0)
		return (meta->required_features & IVF_FEATURE_KEPT_QUERIES) != 0;
	return meta->nqueries > 0 &&
		   meta->rows / REFIT_GROWTH > meta->stretch_rows;
}

/*
 * Fits the index's codes to the queries that it keeps, if that is due.  If
 * they would not clearly gain from a stretch, or there are none, the index is
 * left without one.  It stays due until all is done, so the next call finishes
 * one that was cut short.
 *
 * The caller holds the maintenance lock.  The snapshot is refreshed.  Searches
 * and inserts go on meanwhile.
 */
void
ivf_stretch_train(IvfIndex *index)
{
	IvfMeta *meta = &index->snapshot.meta;
	const VecxStretch *stretch;
	MemoryContext context;
	MemoryContext old;

	ivf_index_refresh(index);
	if (!is_due(meta))
		return;
	context = AllocSetContextCreate(CurrentMemoryContext, "ivf stretch",
									ALLOCSET_DEFAULT_SIZES);
	old = MemoryContextSwitchTo(context);
	stretch = choose_stretch(index);
	if (stretch != index->snapshot.stretch)
		replace_stretch(index, stretch);
	restore_codebook_and_graph(index);
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);

	meta->stretch_rows = Max(meta->rows, 1);
	ivf_meta_write(&index->store, meta);
}
