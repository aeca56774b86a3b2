/*
 * row_sweep.c
 *	  The sweep's work on row pages.  row_sweep.h explains its two passes.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "lib/bloomfilter.h"
#include "miscadmin.h"
#include "postmaster/autovacuum.h"
#include "storage/freespace.h"

#include "store/fault.h"
#include "store/fragment.h"
#include "store/meta.h"
#include "store/readahead.h"
#include "store/row_sweep.h"

/* The filter of lenders may have 1 / FILTER_SHARE of VACUUM's memory. */
#define FILTER_SHARE 4

struct IvfRowSweep
{
	IvfStore *store;
	BlockNumber nblocks;
	IndexBulkDeleteCallback is_dead; /* NULL if no row is to be removed */
	void *state;					 /* for is_dead */

	/* These two are NULL unless the sweep makes two passes. */
	bloom_filter *lenders; /* the LenderKeys in the loans of live stubs */
	uint8 *revisit;		   /* a bit for each block of the second pass */
	bool in_second_pass;
};

/* What names a lender.  Unlike its address, this is in all its fragments. */
typedef struct LenderKey
{
	uint64 heap;
	uint64 crc; /* as wide, so that there is no padding to hash */
} LenderKey;

/* What is to happen to a fragment. */
typedef enum Fate
{
	FATE_KEEP,
	FATE_REMOVE,
	FATE_ORPHAN
} Fate;

/*
 * Makes a filter for as many lenders as nblocks pages can hold.  A false
 * positive keeps a dead row only until the next sweep, which has another seed.
 */
static bloom_filter *
create_filter(BlockNumber nblocks, uint64 seed)
{
	bool own = MyBackendType == B_AUTOVAC_WORKER && autovacuum_work_mem != -1;
	int kilobytes = own ? autovacuum_work_mem : maintenance_work_mem;

	return bloom_create((int64) nblocks * (BLCKSZ / IVF_MIN_LOAN),
						kilobytes / FILTER_SHARE, seed);
}

/*
 * Starts a sweep of the first nblocks blocks, in the current memory context.
 * is_dead names the dead rows, whose entries the caller has invalidated before
 * it advanced meta.vacuums.  If it is NULL, nothing is removed, not even an
 * orphan: the argument in row_sweep.h needs meta.vacuums to have moved.  The
 * caller holds no buffer lock.
 */
IvfRowSweep *
ivf_row_sweep_begin(IvfStore *store, BlockNumber nblocks,
					IndexBulkDeleteCallback is_dead, void *state)
{
	IvfRowSweep *sweep = palloc(sizeof(IvfRowSweep));
	IvfMeta meta;

	*sweep = (IvfRowSweep){.store = store,
						   .nblocks = nblocks,
						   .is_dead = is_dead,
						   .state = state};
	ivf_meta_read(store, &meta);
	if (is_dead != NULL &&
		(meta.required_features & IVF_FEATURE_BORROWED_VECTORS))
	{
		sweep->lenders = create_filter(nblocks, meta.vacuums);
		sweep->revisit = palloc0(nblocks / BITS_PER_BYTE + 1);
	}
	return sweep;
}

static void
note_lender(IvfRowSweep *sweep, const IvfLoan *loan)
{
	LenderKey key = {ivf_address_pack(loan->heap), loan->crc};

	bloom_add_element(sweep->lenders, (unsigned char *) &key, sizeof(key));
}

static bool
may_be_lender(const IvfRowSweep *sweep, const IvfFragment *fragment)
{
	LenderKey key = {ivf_address_pack(fragment->heap), fragment->crc};

	return !bloom_lacks_element(sweep->lenders, (unsigned char *) &key,
								sizeof(key));
}

static bool
is_to_revisit(const IvfRowSweep *sweep, BlockNumber block)
{
	return block < sweep->nblocks &&
		   (sweep->revisit[block / BITS_PER_BYTE] >> block % BITS_PER_BYTE &
			1);
}

/* Decides on a fragment of a block, and notes what the second pass needs. */
static Fate
judge(IvfRowSweep *sweep, BlockNumber block, IvfFragment *fragment)
{
	IvfFragmentKind kind = ivf_fragment_kind(fragment);
	bool dead;

	if (sweep->is_dead == NULL)
		return FATE_KEEP;

	/* An orphan's heap TID may be another row's, so is_dead is not asked. */
	dead = kind == IVF_FRAGMENT_ORPHAN ||
		   sweep->is_dead(&fragment->heap, sweep->state);
	if (!dead)
	{
		if (kind == IVF_FRAGMENT_STUB && sweep->lenders != NULL)
			note_lender(sweep, ivf_fragment_loan(fragment));
		return FATE_KEEP;
	}
	if (sweep->lenders == NULL || kind == IVF_FRAGMENT_STUB ||
		kind == IVF_FRAGMENT_STUB_REST)
		return FATE_REMOVE;

	/* An orphan that is known to be needed already has nothing to wait for. */
	if (kind == IVF_FRAGMENT_ORPHAN && may_be_lender(sweep, fragment))
		return FATE_KEEP;
	if (!sweep->in_second_pass)
	{
		sweep->revisit[block / BITS_PER_BYTE] |= 1U << block % BITS_PER_BYTE;
		return FATE_KEEP;
	}
	return may_be_lender(sweep, fragment) ? FATE_ORPHAN : FATE_REMOVE;
}

/*
 * Gives each fragment of an exclusively locked page the fate at its offset, in
 * one WAL record.  Releases the buffer, and returns the page's room.
 */
static Size
apply_fates(IvfStore *store, Buffer buffer, const Fate *fates)
{
	IvfEdit edit;
	Page page;
	Size room;

	ivf_edit_begin(&edit, store);
	page = ivf_edit_page(&edit, buffer);
	for (OffsetNumber offset = PageGetMaxOffsetNumber(page);
		 offset >= FirstOffsetNumber; offset--)
	{
		IvfFragment *fragment;
		Size size;

		if (fates[offset] == FATE_KEEP)
			continue;

		/* If items overlap, removing one puts another out of range. */
		fragment = ivf_fragment_at(store, buffer, page, offset, &size);
		if (fragment == NULL)
			continue;
		if (fates[offset] == FATE_ORPHAN)
			ivf_fragment_set_state(fragment, IVF_FRAGMENT_ORPHAN,
								   ivf_fragment_remaining(fragment));
		else
		{
			PageIndexTupleDeleteNoCompact(page, offset);
			PageSetHasFreeLinePointers(page);
		}
	}
	room = ivf_row_page_room(page);
	ivf_edit_finish(&edit);
	return room;
}

/* Frees an exclusively locked row page, and releases its buffer. */
static void
free_page(IvfStore *store, Buffer buffer)
{
	IvfEdit edit;
	Page page;

	ivf_edit_begin(&edit, store);
	page = ivf_edit_new_page(&edit, buffer, IVF_PAGE_ROWS);
	ivf_page_opaque(page)->flags |= IVF_PAGE_FREE;
	ivf_edit_finish(&edit);
}

/*
 * Removes from a row page what can be removed by now, and records its room in
 * the free space map.  The caller has locked the buffer exclusively; this
 * unlocks and releases it.  Returns true if the page is now free.
 */
bool
ivf_row_sweep_page(IvfRowSweep *sweep, Buffer buffer)
{
	IvfStore *store = sweep->store;
	BlockNumber block = BufferGetBlockNumber(buffer);
	Page page = BufferGetPage(buffer);
	OffsetNumber last = PageGetMaxOffsetNumber(page);
	Fate fates[MaxOffsetNumber + 1];
	bool changes = false;
	bool any_stays = false;
	Size room;

	for (OffsetNumber offset = FirstOffsetNumber; offset <= last; offset++)
	{
		Size size;
		IvfFragment *fragment =
			ivf_fragment_at(store, buffer, page, offset, &size);

		fates[offset] = FATE_KEEP;
		if (fragment == NULL)
			continue;
		if (!ItemPointerIsValid(&fragment->heap))
			ivf_corrupted(store, block, "A row has no table address.");
		fates[offset] = judge(sweep, block, fragment);
		changes |= fates[offset] != FATE_KEEP;
		any_stays |= fates[offset] != FATE_REMOVE;
	}

	if (!changes)
	{
		room = ivf_row_page_room(page);
		UnlockReleaseBuffer(buffer);
	}
	else if (any_stays)
		room = apply_fates(store, buffer, fates);
	else
	{
		free_page(store, buffer);
		room = IVF_WHOLE_PAGE;
	}
	RecordPageWithFreeSpace(store->index, block, room);
	return room == IVF_WHOLE_PAGE;
}

/* Sweeps blocks first .. end - 1 again, and returns how many that frees. */
static BlockNumber
revisit_range(IvfRowSweep *sweep, BlockNumber first, BlockNumber end)
{
	BlockNumber freed = 0;
	IvfBlockScan pass;
	Buffer buffer;

	ivf_block_scan_begin(&pass, sweep->store, first, end);
	while (BufferIsValid(
		buffer = ivf_block_scan_next(&pass, BUFFER_LOCK_EXCLUSIVE)))
	{
		/* Only this sweep can have freed a page that had a dead row. */
		if (ivf_page_kind(BufferGetPage(buffer)) != IVF_PAGE_ROWS)
			ivf_corrupted(sweep->store, BufferGetBlockNumber(buffer),
						  "The page is of the wrong kind.");
		freed += ivf_row_sweep_page(sweep, buffer);
		vecx_vacuum_delay_point();
	}
	return freed;
}

/*
 * Makes the second pass if there is one, and frees the sweep.  Every row page
 * has been through ivf_row_sweep_page(), and the caller holds no buffer lock.
 * Returns the number of further pages that are now free.
 */
BlockNumber
ivf_row_sweep_finish(IvfRowSweep *sweep)
{
	BlockNumber freed = 0;

	if (sweep->lenders != NULL)
	{
		ivf_pause_point();
		sweep->in_second_pass = true;
		for (BlockNumber first = 0; first < sweep->nblocks;)
		{
			BlockNumber end = first;

			CHECK_FOR_INTERRUPTS();
			while (is_to_revisit(sweep, end))
				end++;
			if (end > first)
				freed += revisit_range(sweep, first, end);
			first = Max(end, first + 1);
		}
		bloom_free(sweep->lenders);
		pfree(sweep->revisit);
	}
	pfree(sweep);
	return freed;
}
