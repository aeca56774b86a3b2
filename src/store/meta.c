/*
 * meta.c
 *	  The meta page.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "access/xloginsert.h"
#include "miscadmin.h"

#include "store/lock.h"
#include "store/meta.h"

/*
 * Writes the meta page as the first page of an empty fork.  That is a whole
 * index, since segments are made when a row needs them.  The caller has zeroed
 * meta and set the fields that the build fixes; this sets the rest.  The main
 * fork's page is not logged here: the build logs it with all the others.
 */
void
ivf_meta_create(IvfStore *store, ForkNumber fork, IvfMeta *meta)
{
	Buffer buffer =
		ReadBufferExtended(store->index, fork, P_NEW, RBM_ZERO_AND_LOCK, NULL);
	Page page = BufferGetPage(buffer);

	if (BufferGetBlockNumber(buffer) != IVF_META_BLOCK)
		elog(ERROR, "index \"%s\" already contains data",
			 RelationGetRelationName(store->index));

	meta->magic = IVF_MAGIC;
	meta->format_version = meta->min_format_version = IVF_BUILT_FORMAT_VERSION;
	meta->map = InvalidBlockNumber;
	meta->calibration = InvalidBlockNumber;
	meta->timeline = GetWALInsertionTimeLine();

	START_CRIT_SECTION();
	ivf_page_init(page, IVF_PAGE_META);
	memcpy(PageGetContents(page), meta, sizeof(IvfMeta));
	ivf_page_set_used(page, sizeof(IvfMeta));
	MarkBufferDirty(buffer);

	/* Generic WAL would skip this, as the relation is unlogged. */
	if (fork == INIT_FORKNUM)
		log_newpage_buffer(buffer, true);
	END_CRIT_SECTION();
	UnlockReleaseBuffer(buffer);
}

static void
check_fields(IvfStore *store, const IvfMeta *meta)
{
	if (meta->nkeys > IVF_MAX_KEYS || meta->nfilters >= INDEX_MAX_KEYS ||
		meta->nsummarized > meta->nfilters || meta->version > meta->started ||
		meta->reclaimed > meta->version || meta->tidy_steps > meta->started ||
		meta->pq_m > meta->dim ||
		(meta->pq_m == 0) != (meta->codebook.stamp == 0) ||
		(meta->nqueries == 0) != (meta->queries.stamp == 0) ||
		(meta->dim == 0 && meta->nqueries > 0) ||
		(meta->dim == 0 && meta->stretch.stamp != 0) ||
		(meta->flags & ~IVF_META_FIXED_CENTROIDS) != 0 ||
		(meta->dim == 0 && meta->coded > 0) || meta->lists > meta->coded ||
		meta->coded > meta->segments ||
		!ivf_block_exists(store, meta->segments))
		ivf_corrupted(store, IVF_META_BLOCK, "A field is out of range.");
}

/*
 * Refuses an index that this release must not touch.  No other field can be
 * judged before this, as a newer format may give it another meaning.
 */
static void
check_version(IvfStore *store, const IvfMeta *meta)
{
	uint64 unknown = meta->required_features & ~IVF_KNOWN_FEATURES;

	if (meta->min_format_version == 0 ||
		meta->min_format_version > meta->format_version)
		ivf_corrupted(store, IVF_META_BLOCK,
					  "The format version is out of range.");
	if (meta->min_format_version <= IVF_FORMAT_VERSION && unknown == 0)
		return;

	ereport(
		ERROR,
		(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
		 errmsg("index \"%s\" was written by a newer release of vecx",
				RelationGetRelationName(store->index)),
		 meta->min_format_version > IVF_FORMAT_VERSION
			 ? errdetail(
				   "The index needs format version %u, and this release reads up to %d.",
				   meta->min_format_version, IVF_FORMAT_VERSION)
			 : errdetail(
				   "The index needs features that this release lacks (mask 0x%llx).",
				   (unsigned long long) unknown),
		 errhint("Install the newer vecx, or REINDEX the index.")));
}

/*
 * Copies the meta page to *meta, and raises an error if it is damaged or too
 * new.  It is share-locked for the copy only; the caller holds no buffer lock.
 */
void
ivf_meta_read(IvfStore *store, IvfMeta *meta)
{
	Buffer buffer = ivf_page_lock_kind(store, IVF_META_BLOCK,
									   BUFFER_LOCK_SHARE, IVF_PAGE_META);

	memcpy(meta, PageGetContents(BufferGetPage(buffer)), sizeof(IvfMeta));
	UnlockReleaseBuffer(buffer);

	if (meta->magic != IVF_MAGIC)
		ivf_corrupted(store, IVF_META_BLOCK, "The magic number is wrong.");

	/* Release 0.1.0 wrote neither field, and had the first rule. */
	if (meta->min_format_version == 0)
		meta->min_format_version = meta->format_version;
	if (meta->rule_version == 0)
		meta->rule_version = 1;

	check_version(store, meta);
	check_fields(store, meta);
}

/*
 * Marks a copy of the meta page as needing an IVF_FEATURE_* bit.  It must be
 * written no later than the first structure that an older release would
 * misread becomes part of the index.
 */
void
ivf_meta_require(IvfMeta *meta, uint64 feature)
{
	meta->required_features |= feature;
	meta->format_version =
		Max(meta->format_version, IVF_FEATURES_FORMAT_VERSION);
	meta->min_format_version =
		Max(meta->min_format_version, IVF_FEATURES_FORMAT_VERSION);
}

/*
 * Makes the index require an IVF_FEATURE_* bit, for a caller that does not
 * hold the maintenance lock and can do without the feature.  Returns false if
 * the bit is not set yet and that lock is taken.  The caller holds no buffer
 * lock and no segment lock.
 */
bool
ivf_meta_try_require(IvfStore *store, uint64 feature)
{
	IvfMeta meta;

	ivf_meta_read(store, &meta);
	if (meta.required_features & feature)
		return true;
	if (!ivf_try_lock_maintenance(store))
		return false;
	ivf_meta_read(store, &meta);
	ivf_meta_require(&meta, feature);
	ivf_meta_write(store, &meta);
	ivf_unlock_maintenance(store);
	return true;
}

/*
 * Raises an error with the given detail unless the index requires a feature
 * that the caller has seen in use.  That may be newer than its snapshot, so
 * this reads the meta page, and the caller holds no buffer lock.
 */
void
ivf_meta_check_feature(IvfStore *store, uint64 feature, const char *detail)
{
	IvfMeta meta;

	ivf_meta_read(store, &meta);
	if (!(meta.required_features & feature))
		ivf_corrupted(store, IVF_META_BLOCK, detail);
}

/*
 * Might the index have pages that only a sweep can regain?  It might if a step
 * was cut short, or was made by a release that did not count tidy_steps.  It
 * also might after a promotion, as replay does not keep the free space map.
 *
 * The caller read meta under the maintenance lock, and is not in recovery.
 */
bool
ivf_meta_wants_sweep(const IvfMeta *meta)
{
	return meta->tidy_steps != meta->started ||
		   meta->timeline != GetWALInsertionTimeLine();
}

/*
 * Locks the meta page exclusively, adds it to an edit, and returns the
 * contents to change.  The caller holds the maintenance lock, and locks no
 * further page for this edit: the meta page comes last in the lock order.
 */
IvfMeta *
ivf_meta_edit(IvfEdit *edit)
{
	Buffer buffer = ivf_page_lock_kind(edit->store, IVF_META_BLOCK,
									   BUFFER_LOCK_EXCLUSIVE, IVF_PAGE_META);
	Page page = ivf_edit_page(edit, buffer);

	ivf_page_set_used(page, Max(ivf_page_used(page), sizeof(IvfMeta)));
	return (IvfMeta *) PageGetContents(page);
}

/*
 * Replaces the meta page's contents, in one WAL record.  The caller has held
 * the maintenance lock since it read them, and holds no buffer lock.
 */
void
ivf_meta_write(IvfStore *store, const IvfMeta *meta)
{
	IvfEdit edit;

	/* Totals that were damaged may have wrapped around since. */
	check_fields(store, meta);
	ivf_edit_begin(&edit, store);
	memcpy(ivf_meta_edit(&edit), meta, sizeof(IvfMeta));
	ivf_edit_finish(&edit);
}
