/*
 * codebook_train.c
 *	  Giving an index its codebook, from the residuals of its packed rows.
 *
 * Product quantization (pq) cuts a residual, a row's point less its centroid,
 * into sub-vectors, and stores for each the number of the nearest codeword.
 * The codebook holds the codewords; see index/codebook.h.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "index/codebook.h"
#include "index/options.h"
#include "maintain/maintain.h"
#include "quant/pq.h"
#include "write/rewrite.h"

/* The most residuals to train on when an insert may be waiting. */
#define QUICK_SAMPLE (2 * VECX_PQ_MIN_SAMPLE)

/* Stores a codebook of m sub-vectors, in a step that replaces no segment. */
static void
install_codebook(IvfIndex *index, int m, const char *codebook)
{
	IvfRewrite rewrite;

	ivf_rewrite_begin(&rewrite, index, false);
	rewrite.step.meta.codebook = ivf_stream_write(
		&index->store, ivf_step_stamps(&rewrite.step, 1), codebook,
		vecx_pq_codebook_size(index->snapshot.meta.dim, m));
	rewrite.step.meta.pq_m = (uint16) m;
	ivf_rewrite_finish(&rewrite);
}

/*
 * Trains a codebook on up to most residuals, and installs it.  pq_m is the
 * reloption.  Returns false if there are too few useful rows, or if more than
 * half of the sample is dead.
 */
static bool
train_and_install(IvfIndex *index, int pq_m, int most)
{
	int dim = index->snapshot.meta.dim;
	IvfSizing sizing = ivf_sizing(index, (double) index->snapshot.meta.rows);
	VecxPqTraining job = {
		.dim = dim,
		.m = ivf_resolve_pq_m(pq_m, dim),
		.seed = index->snapshot.meta.seed,
		.poll = ivf_poll_interrupts,
	};
	IvfSegmentList segments;
	uint64 rows;
	Size memory;
	float *residuals;
	char *codebook;

	ivf_index_list_segments(index, IVF_CLASS_BIT(IVF_CLASS_CODED), &segments);
	rows = ivf_count_residuals(&segments);
	if (rows < (uint64) VECX_PQ_MIN_SAMPLE)
		return false;

	/*
	 * No clustering job is running, so cluster_memory is free, except for what
	 * a build still holds as shared memory for its workers.
	 */
	memory = sizing.point_memory + sizing.cluster_memory;
	if (index->build != NULL)
		memory -= Min(index->build->shared_memory, sizing.cluster_memory);
	most = Min(most, ivf_points_that_fit(memory, dim));
	most = (int) Min((uint64) most, rows);
	residuals = ivf_alloc_floats((Size) most * dim);
	job.count = ivf_sample_residuals(index, &segments, most, residuals);
	if (job.count < most / 2)
		return false;

	/* The codewords must suit what ivf_encode_point() will encode. */
	for (Size i = 0; i < (Size) job.count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (index->snapshot.stretch != NULL)
			vecx_stretch(index->snapshot.stretch, dim, residuals + i * dim);
		vecx_rotate(index->snapshot.rotation, residuals + i * dim);
	}

	codebook = palloc(vecx_pq_codebook_size(dim, job.m));
	vecx_pq_train(&job, residuals, codebook,
				  MemoryContextAllocHuge(CurrentMemoryContext,
										 vecx_pq_train_space(&job)));
	install_codebook(index, job.m, codebook);
	return true;
}

/*
 * Does the index want a codebook, have none, and seem to have rows enough?  It
 * must have a second coded segment: every rewrite of a sole one starts afresh,
 * and would drop the codebook again.
 */
bool
ivf_codebook_is_due(const IvfIndex *index)
{
	const IvfMeta *meta = &index->snapshot.meta;

	return ivf_index_options(index->relation).quantizer == VECX_QUANTIZER_PQ &&
		   meta->codebook.stamp == 0 && meta->coded > 1 &&
		   meta->rows >= (uint64) VECX_PQ_MIN_SAMPLE;
}

/*
 * Trains and installs a codebook if that is due.  Returns whether it did.
 * Existing runs keep their codes.  full_sample asks for a better codebook at
 * the cost of time.
 *
 * The caller holds the maintenance lock or is building the index.  It has a
 * current snapshot, and is not in a step.
 */
bool
ivf_codebook_train(IvfIndex *index, bool full_sample)
{
	IvfOptions options = ivf_index_options(index->relation);
	MemoryContext context;
	MemoryContext old;
	bool trained;

	if (!ivf_codebook_is_due(index))
		return false;

	context = AllocSetContextCreate(CurrentMemoryContext, "ivf codebook",
									ALLOCSET_DEFAULT_SIZES);
	old = MemoryContextSwitchTo(context);
	trained =
		train_and_install(index, options.pq_m,
						  full_sample ? VECX_PQ_AMPLE_SAMPLE : QUICK_SAMPLE);
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
	return trained;
}
