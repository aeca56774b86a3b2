/*
 * sweep.c
 *	  Passes over every page, in the order of the file.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "miscadmin.h"
#include "storage/freespace.h"
#include "utils/memutils.h"

#include "store/readahead.h"
#include "store/row_sweep.h"
#include "store/sweep.h"

/* The stamps in the meta page, which are no segment's. */
#define SHARED_STAMPS 5

/*
 * Collects the stamps in use at meta's version.  segments must be all that are
 * alive at it.  The array is allocated in the current memory context.
 *
 * For ivf_sweep(), the caller must have read meta under the maintenance lock.
 * Otherwise the new pages of a step under way would pass for leaked.
 */
void
ivf_stamps_collect(IvfStamps *stamps, const IvfMeta *meta,
				   const IvfSegmentList *segments)
{
	stamps->stamps = MemoryContextAllocHuge(
		CurrentMemoryContext,
		((Size) segments->count + SHARED_STAMPS) * sizeof(uint64));
	stamps->count = 0;
	stamps->last_step = meta->started;
	for (int i = 0; i < segments->count; i++)
		stamps->stamps[stamps->count++] = segments->segments[i].slot.stamp;
	stamps->stamps[stamps->count++] = meta->origin.stamp;
	stamps->stamps[stamps->count++] = meta->codebook.stamp;
	stamps->stamps[stamps->count++] = meta->graph.stamp;
	stamps->stamps[stamps->count++] = meta->queries.stamp;
	stamps->stamps[stamps->count++] = meta->stretch.stamp;
	qsort(stamps->stamps, stamps->count, sizeof(uint64), ivf_compare_stamps);
}

static bool
stamp_is_in_use(Page page, const IvfStamps *stamps)
{
	return bsearch(&ivf_page_opaque(page)->stamp, stamps->stamps,
				   stamps->count, sizeof(uint64), ivf_compare_stamps) != NULL;
}

static bool
page_is_leaked(Page page, const IvfStamps *stamps)
{
	return ivf_page_is_stamped(page) &&
		   ivf_stamp_step(ivf_page_opaque(page)->stamp) <= stamps->last_step &&
		   !stamp_is_in_use(page, stamps);
}

/*
 * Like ivf_block_scan_next(), but a page that is neither new nor of a known
 * kind is reported as corruption.
 */
static Buffer
lock_next_page(IvfBlockScan *pass, int mode)
{
	Buffer buffer = ivf_block_scan_next(pass, mode);

	if (BufferIsValid(buffer) && !PageIsNew(BufferGetPage(buffer)) &&
		ivf_page_kind(BufferGetPage(buffer)) == IVF_PAGE_NONE)
		ivf_corrupted(pass->store, BufferGetBlockNumber(buffer),
					  "The page is of no known kind.");
	return buffer;
}

/*
 * Counts the index's pages, share-locking one at a time, and raises an error
 * for one that is malformed.  The maintenance lock is not needed, but without
 * it the counts are approximate, and counts->lost means corruption only if no
 * step has committed since the stamps were collected.
 */
void
ivf_count_pages(IvfStore *store, const IvfStamps *stamps,
				IvfPageCounts *counts)
{
	IvfBlockScan pass;
	Buffer buffer;

	memset(counts, 0, sizeof(IvfPageCounts));
	counts->lost = InvalidBlockNumber;
	ivf_block_scan_begin(&pass, store, 0,
						 RelationGetNumberOfBlocks(store->index));
	while (BufferIsValid(buffer = lock_next_page(&pass, BUFFER_LOCK_SHARE)))
	{
		Page page = BufferGetPage(buffer);

		if (ivf_page_is_free(page))
		{
			counts->free++;
			if (ivf_page_is_stamped(page) && stamp_is_in_use(page, stamps))
				counts->lost = BufferGetBlockNumber(buffer);
		}
		else if (page_is_leaked(page, stamps))
			counts->leaked++;
		else
		{
			ivf_page_check_hole(store, buffer);
			counts->pages[ivf_page_kind(page)]++;
		}
		UnlockReleaseBuffer(buffer);
		CHECK_FOR_INTERRUPTS();
	}
}

/*
 * Removes the rows that is_dead names from the row store, frees leaked pages,
 * renews the free space map, and sets the page counts in stats.  is_dead is
 * NULL if there are no rows to remove.
 *
 * The caller has marked those rows' entries dead in all live segments, and
 * advanced meta.vacuums.  It collected the stamps under the maintenance lock,
 * which it need not hold now; it holds no buffer lock.  Pages that are added
 * to the file meanwhile are not visited, as they hold no row that is_dead
 * knows of, and no stub whose lender is in danger; see row_sweep.h.
 */
void
ivf_sweep(IvfStore *store, const IvfStamps *stamps,
		  IndexBulkDeleteCallback is_dead, void *state,
		  IndexBulkDeleteResult *stats)
{
	BlockNumber nblocks = ivf_count_blocks(store);
	IvfRowSweep *rows = ivf_row_sweep_begin(store, nblocks, is_dead, state);
	BlockNumber nfree = 0;
	BlockNumber emptied;
	IvfBlockScan pass;
	Buffer buffer;

	ivf_block_scan_begin(&pass, store, IVF_META_BLOCK + 1, nblocks);
	while (
		BufferIsValid(buffer = lock_next_page(&pass, BUFFER_LOCK_EXCLUSIVE)))
	{
		BlockNumber block = BufferGetBlockNumber(buffer);
		Page page = BufferGetPage(buffer);

		if (ivf_page_is_free(page))
		{
			UnlockReleaseBuffer(buffer);
			RecordPageWithFreeSpace(store->index, block, IVF_WHOLE_PAGE);
			nfree++;
		}
		else if (page_is_leaked(page, stamps))
		{
			uint64 stamp = ivf_page_opaque(page)->stamp;

			UnlockReleaseBuffer(buffer);
			ivf_pages_free(store, stamp, &block, 1);
			stats->pages_newly_deleted++;
			nfree++;
		}
		else if (ivf_page_kind(page) != IVF_PAGE_ROWS)
			UnlockReleaseBuffer(buffer);
		else if (ivf_row_sweep_page(rows, buffer))
		{
			stats->pages_newly_deleted++;
			nfree++;
		}
		vecx_vacuum_delay_point();
	}
	emptied = ivf_row_sweep_finish(rows);
	stats->pages_newly_deleted += emptied;
	nfree += emptied;

	FreeSpaceMapVacuum(store->index);
	stats->num_pages = nblocks;
	stats->pages_deleted = stats->pages_free = nfree;
}
