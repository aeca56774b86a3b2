/*
 * prune.c
 *	  Marking the entries of dead rows, without waiting for VACUUM.
 *
 * A segment's entries are read first, then the table is asked about their heap
 * TIDs, and then the pages that still bear the segment's stamp are changed.
 * That order needs no lock or pin.  An entry is written after its heap tuple,
 * so the table answers either for that tuple or for a later one with the same
 * TID, and in that case the entry's own row is gone already.
 *
 * A step that has read the segment meanwhile copies the entry without its
 * mark.  That loses only time: VACUUM judges the copy like any other entry.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "search/fate.h"
#include "search/prune.h"
#include "store/rows.h"
#include "store/tail.h"
#include "util/array.h"

/* A segment needs a rewrite if over one entry in INVALID_SHARE is invalid. */
#define INVALID_SHARE 5

/* A valid entry that the table is asked about. */
typedef struct Entry
{
	ItemPointerData heap;
	bool killed; /* already */
	IvfFate fate;
	int row;			/* its number, if it is in the run */
	IvfTailPlace place; /* if it is in the tail */
} Entry;

/* The pruning of one segment. */
typedef struct Pruning
{
	IvfIndex *index;
	IvfRun run;

	/* The addresses of the rows to ask about, or NULL for all. */
	const uint64 *wanted;
	Size nwanted;

	/* In stored order, so the first in_run are the run's. */
	Entry *entries;
	Size count;
	Size capacity;
	Size in_run;

	/* Of all the segment's entries, wanted or not: */
	int64 total;
	int64 invalid;
} Pruning;

typedef Entry *EntryPointer;

#define ST_SORT sort_by_heap_tid
#define ST_ELEMENT_TYPE EntryPointer
#define ST_COMPARE(a, b) ItemPointerCompare(&(*(a))->heap, &(*(b))->heap)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* Adds an entry to pruning->entries, if the row at its address is wanted. */
static void
collect_entry(Pruning *pruning, ItemPointerData address, Entry entry)
{
	uint64 packed = ivf_address_pack(address);

	if (pruning->wanted != NULL &&
		bsearch(&packed, pruning->wanted, pruning->nwanted, sizeof(uint64),
				ivf_compare_stamps) == NULL)
		return;
	IVF_ARRAY_MAKE_ROOM(Entry, pruning->entries, pruning->count,
						pruning->capacity);
	pruning->entries[pruning->count++] = entry;
}

/* Collects the entries of the open run.  Returns false if it is stale. */
static bool
collect_run(Pruning *pruning)
{
	IvfRun *run = &pruning->run;
	ItemPointerData tids[IVF_RUN_MAX_ROWS];

	if (!ivf_run_tids(run, tids))
		return false;
	for (int block = 0; block < run->nblocks; block++)
	{
		ItemPointerData rows[VECX_BLOCK_ROWS];
		uint32 killed;

		if (!ivf_run_addresses_and_kills(run, block, rows, &killed))
			return false;
		for (int i = 0; i < VECX_BLOCK_ROWS; i++)
		{
			int row = block * VECX_BLOCK_ROWS + i;

			if (run->valid[block] >> i & 1)
				collect_entry(pruning, rows[i],
							  (Entry){.heap = tids[row],
									  .killed = killed >> i & 1,
									  .row = row});
		}
	}
	pruning->in_run = pruning->count;
	pruning->total = run->header.nrows;
	pruning->invalid = run->header.nrows - ivf_run_valid_rows(run);
	return true;
}

/* Collects the entries of the closed run's tail.  False if it is stale. */
static bool
collect_tail(Pruning *pruning)
{
	IvfTail tail;
	IvfEntry entry;

	ivf_tail_open(&tail, &pruning->run);
	while (ivf_tail_next(&tail, &entry))
	{
		pruning->total++;
		if (entry.dead)
			pruning->invalid++;
		else
			collect_entry(pruning, entry.row,
						  (Entry){.heap = entry.heap,
								  .killed = entry.killed,
								  .place = ivf_tail_place(&tail)});
	}
	return !tail.stale;
}

/* Collects a segment's entries.  Returns false if it is stale. */
static bool
collect_segment(Pruning *pruning, IvfStreamRef ref)
{
	IvfMeta meta = pruning->index->snapshot.meta;
	bool whole;

	/*
	 * ref may be from a version before the snapshot's.  With the earliest one,
	 * a page of another owner always counts as stale, and never as damage.
	 */
	meta.version = 0;
	whole = ivf_run_open(&pruning->run, &pruning->index->store, &meta, ref) &&
			collect_run(pruning);
	ivf_run_close(&pruning->run);
	return whole && collect_tail(pruning);
}

/* Sets the entries' fates, reading the table in the order of its blocks. */
static void
judge_entries(Pruning *pruning, Relation heap)
{
	EntryPointer *sorted = MemoryContextAllocHuge(
		CurrentMemoryContext, mul_size(pruning->count, sizeof(EntryPointer)));
	bool reaches_standbys = RelationNeedsWAL(pruning->index->relation);
	Buffer visibility_map = InvalidBuffer;
	IvfJudge judge;

	for (Size i = 0; i < pruning->count; i++)
		sorted[i] = &pruning->entries[i];
	sort_by_heap_tid(sorted, pruning->count);

	ivf_judge_begin(&judge, heap, RelationGetNumberOfBlocks(heap),
					&visibility_map);
	for (Size i = 0; i < pruning->count; i++)
	{
		Entry *entry = sorted[i];

		CHECK_FOR_INTERRUPTS();
		entry->fate = ivf_judge_row(&judge, entry->heap);
		if (entry->fate == IVF_FATE_DEAD && !reaches_standbys)
			entry->fate = IVF_FATE_GONE;

		/* A whole segment is pruned for a rewrite, which forgets kills. */
		if (entry->fate == IVF_FATE_DEAD && pruning->wanted == NULL)
			entry->fate = IVF_FATE_ALIVE;
	}
	ivf_judge_end(&judge);
	if (BufferIsValid(visibility_map))
		ReleaseBuffer(visibility_map);
}

static bool
needs_killing(const Entry *entry)
{
	return entry->fate == IVF_FATE_DEAD && !entry->killed;
}

/*
 * Makes the index require IVF_FEATURE_KILLED_ENTRIES, and returns false if
 * that cannot be done now.  It takes the maintenance lock, which need not keep
 * the members of a parallel group apart.
 */
static bool
allow_kills_in_runs(IvfIndex *index)
{
	IvfMeta *meta = &index->snapshot.meta;

	if (meta->required_features & IVF_FEATURE_KILLED_ENTRIES)
		return true;
	if (IsInParallelMode() ||
		!ivf_meta_try_require(&index->store, IVF_FEATURE_KILLED_ENTRIES))
		return false;

	/* A holder of the maintenance lock may write this copy back. */
	ivf_meta_require(meta, IVF_FEATURE_KILLED_ENTRIES);
	return true;
}

/* Marks the run's dead entries, and returns how many it invalidated. */
static int
mark_run(Pruning *pruning)
{
	uint32 gone[IVF_RUN_MAX_BLOCKS] = {0};
	uint32 dead[IVF_RUN_MAX_BLOCKS] = {0};
	bool any_gone = false;
	bool any_dead = false;

	for (Size i = 0; i < pruning->in_run; i++)
	{
		const Entry *entry = &pruning->entries[i];
		uint32 bit = 1U << entry->row % VECX_BLOCK_ROWS;

		if (entry->fate == IVF_FATE_GONE)
		{
			gone[entry->row / VECX_BLOCK_ROWS] |= bit;
			any_gone = true;
		}
		else if (needs_killing(entry))
		{
			dead[entry->row / VECX_BLOCK_ROWS] |= bit;
			any_dead = true;
		}
	}
	if (any_dead && allow_kills_in_runs(pruning->index))
		ivf_run_kill(&pruning->run, dead);
	return any_gone ? ivf_run_invalidate(&pruning->run, gone) : 0;
}

/* Marks the tail's dead entries, and returns how many it invalidated. */
static int64
mark_tail(Pruning *pruning)
{
	IvfTailMark *marks = MemoryContextAllocHuge(
		CurrentMemoryContext,
		mul_size(pruning->count - pruning->in_run, sizeof(IvfTailMark)));
	Size count = 0;

	for (Size i = pruning->in_run; i < pruning->count; i++)
	{
		const Entry *entry = &pruning->entries[i];

		if (entry->fate == IVF_FATE_GONE || needs_killing(entry))
			marks[count++] =
				(IvfTailMark){.place = entry->place,
							  .invalidates = entry->fate == IVF_FATE_GONE};
	}
	return ivf_tail_mark(&pruning->run, marks, count);
}

/*
 * Asks the table about some of the valid entries of the segment with a given
 * run, and marks those of dead rows.  addresses has count packed row addresses
 * in ascending order, or is NULL for all the rows.  Nothing is done unless
 * ivf_can_judge() accepts the table.
 *
 * The caller has locked the table since before it learnt of the segment, which
 * need not be alive any more.  It holds no buffer lock and no segment lock.
 * Unless addresses is NULL, the meta page and the index's snapshot may gain
 * IVF_FEATURE_KILLED_ENTRIES, so the caller must not have a step under way.
 */
IvfPruned
ivf_prune_rows(IvfIndex *index, Relation heap, IvfStreamRef run,
			   const uint64 *addresses, Size count)
{
	IvfPruned pruned = {0};
	MemoryContext context;
	MemoryContext old;
	Pruning *pruning;

	if (!ivf_can_judge(heap))
		return pruned;
	context = AllocSetContextCreate(CurrentMemoryContext, "ivf prune",
									ALLOCSET_DEFAULT_SIZES);
	old = MemoryContextSwitchTo(context);

	pruning = palloc0(sizeof(Pruning));
	pruning->index = index;
	pruning->wanted = addresses;
	pruning->nwanted = count;
	pruning->capacity = 64;
	pruning->entries = palloc(pruning->capacity * sizeof(Entry));
	if (collect_segment(pruning, run) && pruning->count > 0)
	{
		judge_entries(pruning, heap);
		pruned.invalidated = mark_run(pruning);
		pruned.invalidated += mark_tail(pruning);
		pruned.needs_rewrite =
			pruned.invalidated > 0 &&
			(pruning->invalid + pruned.invalidated) * INVALID_SHARE >
				pruning->total;
	}

	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
	return pruned;
}

/*
 * Invalidates all the entries of a segment that can be, and returns how many.
 * If that leaves many invalid, the slot gets IVF_CHORE_REWRITE; *segment is
 * not updated.  Locks are as for ivf_prune_rows().
 */
int64
ivf_prune_segment(IvfIndex *index, Relation heap, const IvfSegment *segment)
{
	IvfPruned pruned =
		ivf_prune_rows(index, heap, ivf_slot_run(&segment->slot), NULL, 0);

	if (pruned.needs_rewrite)
		ivf_segment_set_chores(&index->store, &index->snapshot.meta, segment,
							   IVF_CHORE_REWRITE, 0);
	return pruned.invalidated;
}
