/*
 * codebook.c
 *	  Reading the codebook, and finding the codec of a run.
 */
#include "postgres.h"

#include "index/codebook.h"
#include "index/options.h"
#include "quant/pq.h"

/*
 * Raises an error if the option pq_m exceeds the index's dimensions.  dim is 0
 * if those are not known yet, and then any pq_m passes.
 */
void
ivf_check_pq_m(Relation relation, int pq_m, int dim)
{
	if (dim > 0 && pq_m > dim)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("pq_m of index \"%s\" cannot exceed its %d dimensions",
						RelationGetRelationName(relation), dim),
				 errhint("Set pq_m to at most %d, or to 0 for the default.",
						 dim)));
}

/*
 * Returns the number of sub-vectors for a new codebook, given the option pq_m.
 * An option above dim is lowered rather than refused: it may have been set
 * just as the first vector came, unseen by ivf_check_pq_m(), and that must not
 * make maintenance fail.
 */
int
ivf_resolve_pq_m(int pq_m, int dim)
{
	return pq_m > 0 ? Min(pq_m, dim) : vecx_pq_default_m(dim);
}

/*
 * Reads the codebook of the index's snapshot, which must have one, and makes
 * *codec from it.  codec->codebook is palloc'd, and is the caller's to free.
 *
 * Returns false if the snapshot is stale: a later step has dropped the
 * codebook, and its pages have been reused.  The caller holds no buffer lock.
 */
bool
ivf_codebook_read(IvfIndex *index, VecxCodec *codec)
{
	const IvfMeta *meta = &index->snapshot.meta;
	Size size = vecx_pq_codebook_size(meta->dim, meta->pq_m);
	void *bytes = palloc(size);
	IvfStream stream;
	bool whole = ivf_stream_open(&stream, &index->store, meta->codebook,
								 meta->version) &&
				 ivf_stream_copy(&stream, 0, size, bytes);

	ivf_stream_close(&stream);
	if (!whole)
	{
		pfree(bytes);
		return false;
	}
	if (!vecx_pq_codebook_is_valid(meta->dim, meta->pq_m, bytes,
								   stream.length))
		ivf_corrupted(&index->store, meta->codebook.head,
					  "The codebook is malformed.");
	*codec = vecx_pq_codec(meta->dim, meta->pq_m, bytes);

	/*
	 * shrink corrects the estimates for queries that spread as the residuals
	 * do, and are as long.  A stretch is for queries that do neither.
	 */
	if (meta->stretch.stamp != 0)
		codec->shrink = 0;
	return true;
}

/*
 * Raises a corruption error unless a pq run was encoded with the codebook of
 * the index's snapshot.
 */
void
ivf_run_expect_codebook(IvfIndex *index, const IvfRun *run)
{
	if (run->header.codebook != ivf_codebook_number(&index->snapshot.meta) ||
		run->header.strips !=
			(index->snapshot.meta.pq_m + 1) / VECX_STRIP_ROW_BYTES)
		ivf_corrupted(&index->store, run->stream.ref.head,
					  "A run was encoded with another codebook.");
}

/*
 * Sets *codec to the one that encoded a run, which is live in the index's
 * snapshot.  For pq, this releases the run's buffer by ivf_run_close(), reads
 * the codebook as ivf_codebook_read() does, and returns its result.  Otherwise
 * it returns true.  The caller holds no buffer lock other than the run's.
 */
bool
ivf_run_codec(IvfIndex *index, IvfRun *run, VecxCodec *codec)
{
	*codec = run->codec;
	if (codec->quantizer != &vecx_quantizer_pq)
		return true;
	ivf_run_close(run);
	ivf_run_expect_codebook(index, run);
	return ivf_codebook_read(index, codec);
}

/*
 * Returns the codec for a new run of the coded class.  It is that of the
 * option "quantizer", but binary while pq has no codebook or a build needs
 * codes.  A codebook is palloc'd.
 *
 * The caller holds the maintenance lock, or works for a leader that does, so
 * the codebook cannot be dropped meanwhile.  It holds no buffer lock.
 */
VecxCodec
ivf_codec_for_new_run(IvfIndex *index)
{
	int id = ivf_index_options(index->relation).quantizer;
	VecxCodec codec;

	if (index->build != NULL && index->build->needs_codes)
		id = VECX_QUANTIZER_BINARY;
	if (id != VECX_QUANTIZER_PQ)
		return vecx_codec(vecx_quantizer_find(id), index->snapshot.meta.dim);
	if (index->snapshot.meta.codebook.stamp == 0)
		return vecx_codec(&vecx_quantizer_binary, index->snapshot.meta.dim);
	if (!ivf_codebook_read(index, &codec))
		ivf_corrupted(&index->store, index->snapshot.meta.codebook.head,
					  "The codebook's pages have been given away.");
	return codec;
}
