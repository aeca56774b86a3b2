/*
 * kept_queries.c
 *	  The sample of real queries that ivf_calibrate() has given the index.
 */
#include "postgres.h"

#include "index/recall_constants.h"
#include "maintain/kept_queries.h"
#include "write/rewrite.h"

/* The most bytes in a stream, with a page to spare for its prefix. */
#define MAX_BYTES ((Size) (IVF_STREAM_MAX_PAGES - 1) * IVF_STREAM_PAGE_BYTES)

/* Returns how many queries of dim dimensions an index can keep. */
int
ivf_queries_capacity(int dim)
{
	return (int) Min(MAX_BYTES / (dim * sizeof(float)), IVF_MAX_KEPT_QUERIES);
}

/*
 * Returns the stamp of the kept queries if they are enough for calibration to
 * ask them, and otherwise 0, which stands for stored rows.
 */
uint64
ivf_queries_for_trials(const IvfMeta *meta)
{
	return meta->nqueries >= IVF_MIN_TRIAL_QUERIES ? meta->queries.stamp : 0;
}

/*
 * Replaces the kept queries by count points of the coded class, in one step.
 * count is at most ivf_queries_capacity(), and 0 to keep none.  The caller
 * holds the maintenance lock, and has a current snapshot.
 */
void
ivf_queries_keep(IvfIndex *index, const float *points, int count)
{
	IvfRewrite rewrite;
	IvfMeta *meta = &rewrite.step.meta;

	if (count == 0 && index->snapshot.meta.nqueries == 0)
		return;
	ivf_rewrite_begin(&rewrite, index, false);
	meta->queries = (IvfStreamRef){0};
	meta->nqueries = (uint16) count;
	meta->stretch_rows = 0;
	if (count > 0)
	{
		meta->queries = ivf_stream_write(
			&index->store, ivf_step_stamps(&rewrite.step, 1),
			(const char *) points, (Size) count * meta->dim * sizeof(float));
		ivf_meta_require(meta, IVF_FEATURE_KEPT_QUERIES);
	}
	ivf_rewrite_finish(&rewrite);
}

/*
 * Reads one of the queries that the index's snapshot has, counted from 0.
 * Returns false if a later step has replaced them and their pages are reused.
 * The caller holds no buffer lock.
 */
bool
ivf_queries_read(IvfIndex *index, int number, float *point)
{
	const IvfMeta *meta = &index->snapshot.meta;
	Size size = meta->dim * sizeof(float);
	IvfStream stream;
	bool whole = ivf_stream_open(&stream, &index->store, meta->queries,
								 meta->version) &&
				 ivf_stream_copy(&stream, number * size, size, point);

	ivf_stream_close(&stream);
	if (whole &&
		(stream.length != meta->nqueries * size ||
		 !(vecx_kernels->dot(point, point, meta->dim) <= IVF_MAX_CODED_NORM)))
		ivf_corrupted(&index->store, meta->queries.head,
					  "The kept queries are malformed.");
	return whole;
}

/*
 * The same under the maintenance lock, which keeps them from being replaced.
 */
void
ivf_queries_read_locked(IvfIndex *index, int number, float *point)
{
	if (!ivf_queries_read(index, number, point))
		ivf_corrupted(&index->store, index->snapshot.meta.queries.head,
					  "The kept queries' pages have been given away.");
}
