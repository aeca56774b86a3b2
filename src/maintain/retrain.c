/*
 * retrain.c
 *	  Replacing all the centroids of an index that is in use.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "maintain/health.h"
#include "maintain/maintain.h"
#include "maintain/origins.h"
#include "maintain/retrain.h"
#include "route/hnsw_sync.h"

/* The most rows that an old segment gives to IvfRetraining.samples. */
#define SAMPLES_PER_SEGMENT 8

/*
 * Starts a rewrite, and collects the rows of all coded segments.  The index
 * knows its dimensions.  The caller must put the rows into new segments, and
 * then call ivf_retraining_finish().
 */
void
ivf_retraining_begin(IvfRetraining *self, IvfIndex *index)
{
	IvfMeta *meta = &self->rewrite.step.meta;
	IvfAddresses rows = {0};
	IvfSegmentList segments;

	memset(self, 0, sizeof(IvfRetraining));
	ivf_index_list_segments(index, IVF_CLASS_BIT(IVF_CLASS_CODED), &segments);
	ivf_rewrite_begin(&self->rewrite, index, true);
	ivf_rewrite_start_afresh(&self->rewrite);
	self->rows = ivf_sorter_begin(index->schema->nkeys,
								  self->rewrite.sizing.sort_memory, NULL);

	for (int i = 0; i < segments.count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		rows.count = 0;
		ivf_rewrite_take(&self->rewrite, &segments.segments[i], &rows);
		ivf_sort_addresses(index, self->rows, IVF_CLASS_CODED, &rows);
		self->count += rows.count;
		for (int j = 0; j < Min(rows.count, SAMPLES_PER_SEGMENT); j++)
			ivf_addresses_add(&self->samples, rows.items[j]);
	}
	ivf_sorter_sort(self->rows);
	meta->lists = 0;
	meta->flags &= ~IVF_META_FIXED_CENTROIDS;

	/* The old baselines serve if this stops before ivf_note_trained(). */
	meta->health.hasty_rows = 0;
	meta->health.misplaced = 0;
	meta->health.trained_rows = (float) Max(self->count, 1);
	ivf_rewrite_set_size(&self->rewrite, meta->dim, self->count);
}

/* Puts the rows into lists by k-means, as a build does. */
void
ivf_retraining_cluster(IvfRetraining *self)
{
	IvfMeta *meta = &self->rewrite.step.meta;
	IvfMeta old;
	IvfKeyLayout layout;

	/*
	 * Without thresholds, searches would open every list until calibration is
	 * done.  Overdue ones get at least the prior threshold; see effort.c.
	 */
	ivf_meta_read(&self->rewrite.index->store, &old);
	memcpy(meta->thresholds, old.thresholds, sizeof(meta->thresholds));
	meta->overdue = IVF_ALL_OVERDUE;

	ivf_key_layout_init(&layout, &self->rewrite, IVF_CLASS_CODED, self->count);
	ivf_lay_out_group(&self->rewrite, &layout, self->rows, IVF_CLASS_CODED);
}

/*
 * Commits the rewrite, and remakes the origins, the codebook and the graph,
 * which depended on the old centroids.
 */
void
ivf_retraining_finish(IvfRetraining *self)
{
	IvfIndex *index = self->rewrite.index;

	ivf_sorter_end(self->rows);
	ivf_rewrite_finish(&self->rewrite);
	ivf_origins_fit(index);
	ivf_train_and_reencode(index);
	ivf_graph_build(index);
	ivf_note_trained(index);
}
