/*
 * candidates.c
 *	  The rows of opened segments that wait to be re-ranked.
 *
 * A row in a chunk is known by its number: the chunk's number times 32, plus
 * its place in the chunk.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "common/hashfn.h"
#include "miscadmin.h"

#include "index/recall_constants.h"
#include "index/record.h"
#include "search/candidates.h"
#include "store/readahead.h"
#include "util/minheap.h"
#include "util/quantile.h"

/*
 * A block is deferred unless it is among the PROMISING_BLOCKS best so far.  A
 * search for ten rows takes rows from about half that number of blocks.
 */
#define PROMISING_BLOCKS 80

/*
 * The most rows that are made ready at once, by whether the last ones were all
 * in shared buffers.
 */
#define READY_FROM_MEMORY 10
#define READY_FROM_DISK 32

/* Chunks are allocated in slabs of this many, which is just under 8 kB. */
#define SLAB_CHUNKS 23

/* The chunks by which prefetching is ahead of ivf_candidates_take_all(). */
#define CHUNKS_AHEAD 4

/*
 * ivf_candidates_nth_bound() samples enough rows for SAMPLES_BELOW of them to
 * be below its answer, but at most MAX_SAMPLES.
 */
#define SAMPLES_BELOW 16
#define MAX_SAMPLES 32768

/* A set of packed row addresses, with 64 neighbouring ones in an entry. */
typedef struct SeenEntry
{
	uint64 key;
	uint64 bits;
	char status;
} SeenEntry;

#define SH_PREFIX seen
#define SH_ELEMENT_TYPE SeenEntry
#define SH_KEY_TYPE uint64
#define SH_KEY key
#define SH_HASH_KEY(table, key) murmurhash32((uint32) ((key) ^ (key) >> 32))
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

struct IvfCandidates
{
	IvfIndex *index;
	IvfCandidateCounts counts;

	/* Deferred rows.  An item's value is an index into deferrals. */
	bool may_defer;
	IvfMinHeap deferred;
	IvfDeferral *deferrals;
	Size ndeferrals;
	Size max_deferrals;
	IvfMinHeap promising; /* the best blocks' least bounds, negated */

	/* Rows in chunks, as a heap of groups; see minheap.h. */
	IvfMinHeap chunks;
	Size nchunks;
	IvfChunk **slabs;
	Size nslabs;
	Size max_slabs;

	/* Ready rows, by number. */
	IvfMinHeap ready;
	bool readahead;	   /* pages may be asked for before they are needed */
	bool rows_on_disk; /* the last readahead had to read from the disk */

	/* All rows ever in a chunk; NULL until ivf_candidates_expect_repeats(). */
	seen_hash *seen;
};

static inline IvfChunk *
chunk_of(const IvfCandidates *candidates, uint64 row)
{
	uint64 chunk = row / VECX_BLOCK_ROWS;

	return &candidates->slabs[chunk / SLAB_CHUNKS][chunk % SLAB_CHUNKS];
}

static inline ItemPointerData
address_of(const IvfCandidates *candidates, uint64 row)
{
	return chunk_of(candidates, row)->rows[row % VECX_BLOCK_ROWS];
}

/* Returns the chunk that items[i] of the heap of chunks stands for. */
static inline IvfChunk *
queued_chunk(const IvfCandidates *candidates, Size i)
{
	return chunk_of(candidates, candidates->chunks.items[i].value);
}

/*
 * Makes an empty set of candidates in the current memory context, in which all
 * later calls must be made too.  Unless may_defer, every block is admitted.
 */
IvfCandidates *
ivf_candidates_create(IvfIndex *index, bool may_defer)
{
	IvfCandidates *candidates = palloc0(sizeof(IvfCandidates));

	candidates->index = index;
	candidates->may_defer = may_defer;
	candidates->max_deferrals = 64;
	candidates->deferrals =
		palloc(candidates->max_deferrals * sizeof(IvfDeferral));
	ivf_minheap_init(&candidates->deferred, candidates->max_deferrals);
	ivf_minheap_init(&candidates->promising, PROMISING_BLOCKS);

	ivf_minheap_init(&candidates->chunks, 256);
	candidates->max_slabs = 64;
	candidates->slabs = palloc(candidates->max_slabs * sizeof(IvfChunk *));

	ivf_minheap_init(&candidates->ready, (Size) 2 * READY_FROM_DISK);
	candidates->readahead = ivf_readahead_enabled(&index->store);
	return candidates;
}

/* Returns the counts of rows added and taken, which stay up to date. */
const IvfCandidateCounts *
ivf_candidates_counts(const IvfCandidates *candidates)
{
	return &candidates->counts;
}

/*
 * Should a scored block, whose least bound is given, become a chunk now?  If
 * not, the caller must pass it to ivf_candidates_defer().
 *
 * Nothing is deferred once the search has proved to be a long one, or while so
 * few rows are known to match that it may have to take them all.
 */
bool
ivf_candidates_admit(IvfCandidates *candidates, float least)
{
	IvfMinHeap *promising = &candidates->promising;

	if (!candidates->may_defer || least == -INFINITY ||
		candidates->counts.taken >= PROMISING_BLOCKS)
		return true;
	if (promising->count < PROMISING_BLOCKS)
		ivf_minheap_push(promising, -least, 0);
	else if (-least > promising->items[0].key)
		ivf_minheap_replace(promising, (IvfMinHeapItem){.key = -least});
	else
		return candidates->counts.matching <= IVF_EXACT_ROWS;
	return true;
}

/*
 * Returns a chunk for the caller to fill.  It is the same one until that is
 * passed to ivf_candidates_keep_chunk().
 */
IvfChunk *
ivf_candidates_next_chunk(IvfCandidates *candidates)
{
	if (candidates->nchunks == candidates->nslabs * SLAB_CHUNKS)
	{
		IVF_ARRAY_MAKE_ROOM(IvfChunk *, candidates->slabs, candidates->nslabs,
							candidates->max_slabs);
		candidates->slabs[candidates->nslabs++] =
			palloc(SLAB_CHUNKS * sizeof(IvfChunk));
	}
	return chunk_of(candidates, candidates->nchunks * VECX_BLOCK_ROWS);
}

/* Adds a chunk's members to seen, and returns those that were not in it. */
static uint32
see_rows(IvfCandidates *candidates, const IvfChunk *chunk)
{
	uint32 unseen = chunk->members;

	for (uint32 left = chunk->members; left != 0; left &= left - 1)
	{
		int row = pg_rightmost_one_pos32(left);
		uint64 address = ivf_address_pack(chunk->rows[row]);
		uint64 bit = UINT64CONST(1) << address % 64;
		bool found;
		SeenEntry *entry = seen_insert(candidates->seen, address / 64, &found);

		if (!found)
			entry->bits = 0;
		if (entry->bits & bit)
			unseen &= ~(1U << row);
		entry->bits |= bit;
	}
	return unseen;
}

/*
 * Adds the rows of the chunk from ivf_candidates_next_chunk().  The caller has
 * filled in all its fields, and least is the least of its bounds.  Returns how
 * many rows were added, which is fewer than its members if some are repeats.
 */
int
ivf_candidates_keep_chunk(IvfCandidates *candidates, IvfChunk *chunk,
						  float least)
{
	int count;

	if (candidates->seen != NULL)
	{
		chunk->members = see_rows(candidates, chunk);
		least = INFINITY;
		for (int row = 0; row < VECX_BLOCK_ROWS; row++)
		{
			if ((chunk->members >> row & 1) == 0)
				chunk->lower[row] = INFINITY;
			least = Min(least, chunk->lower[row]);
		}
	}
	if (chunk->members == 0)
		return 0;

	count = ivf_count_rows(chunk->members);
	chunk->maybe &= chunk->members;
	candidates->counts.added += count;
	candidates->counts.matching += count - ivf_count_rows(chunk->maybe);
	ivf_minheap_push(&candidates->chunks, least,
					 candidates->nchunks++ * VECX_BLOCK_ROWS);
	return count;
}

/*
 * Remembers the blocks of a segment that were not admitted.  least is the
 * least bound of any row in them.
 */
void
ivf_candidates_defer(IvfCandidates *candidates, const IvfDeferral *deferral,
					 float least)
{
	IVF_ARRAY_MAKE_ROOM(IvfDeferral, candidates->deferrals,
						candidates->ndeferrals, candidates->max_deferrals);
	candidates->deferrals[candidates->ndeferrals] = *deferral;
	ivf_minheap_push(&candidates->deferred, least, candidates->ndeferrals++);
	candidates->counts.added += deferral->rows;
}

/*
 * From now on, a row that has been in a chunk is not added again.  The caller
 * needs this when it turns to a newer directory, in whose segments it may meet
 * rows that have moved.  A row keeps its address when it moves.
 */
void
ivf_candidates_expect_repeats(IvfCandidates *candidates)
{
	if (candidates->seen != NULL)
		return;
	candidates->seen = seen_create(CurrentMemoryContext, 256, NULL);
	for (Size i = 0; i < candidates->nchunks; i++)
	{
		CHECK_FOR_INTERRUPTS();
		see_rows(candidates, chunk_of(candidates, i * VECX_BLOCK_ROWS));
	}
}

/* Counts a row that was taken as a maybe, and has since passed the filter. */
void
ivf_candidates_note_match(IvfCandidates *candidates)
{
	candidates->counts.matching++;
}

static inline double
least_not_deferred(const IvfCandidates *candidates)
{
	return Min(ivf_minheap_least(&candidates->chunks),
			   ivf_minheap_least(&candidates->ready));
}

/* Returns the least bound of any row, or infinity if none is left. */
double
ivf_candidates_least(const IvfCandidates *candidates)
{
	double least = least_not_deferred(candidates);

	return Min(least, ivf_minheap_least(&candidates->deferred));
}

/* Is the row with the least bound deferred, so that it cannot be taken yet? */
bool
ivf_candidates_least_is_deferred(const IvfCandidates *candidates)
{
	return ivf_minheap_least(&candidates->deferred) <
		   least_not_deferred(candidates);
}

/*
 * Takes the deferral with the least bound, or returns false if there is none.
 * Its rows no longer count as added, so the caller must scan them again.
 */
bool
ivf_candidates_take_deferral(IvfCandidates *candidates, IvfDeferral *deferral)
{
	if (candidates->deferred.count == 0)
		return false;
	*deferral =
		candidates->deferrals[ivf_minheap_pop(&candidates->deferred).value];
	candidates->counts.added -= deferral->rows;
	return true;
}

/* Does some row in a chunk come before all the ready ones? */
static bool
chunk_goes_first(const IvfCandidates *candidates)
{
	return candidates->chunks.count > 0 &&
		   (candidates->ready.count == 0 ||
			ivf_minheap_before(candidates->chunks.items[0],
							   candidates->ready.items[0]));
}

/*
 * Makes the best row of the chunks ready, and the next few below limit too.
 * Their pages are asked for together, so that the waits for them overlap.
 */
static void
make_ready(IvfCandidates *candidates, double limit)
{
	IvfIndex *index = candidates->index;
	IvfMinHeap *chunks = &candidates->chunks;
	Size wanted =
		candidates->rows_on_disk ? READY_FROM_DISK : READY_FROM_MEMORY;
	Size length = ivf_record_vector_size(index);
	BlockNumber blocks[IVF_READAHEAD_PAGES];
	int count = 0;

	do
	{
		IvfMinHeapItem row = ivf_minheap_take_from_group(
			chunks, queued_chunk(candidates, 0)->lower);

		ivf_minheap_add(&candidates->ready, row);
		count += ivf_row_pages(address_of(candidates, row.value), length,
							   blocks + count, IVF_READAHEAD_PAGES - count);
	} while (candidates->readahead && candidates->ready.count < wanted &&
			 ivf_minheap_least(chunks) < limit && count < IVF_READAHEAD_PAGES);

	if (count > 1 && candidates->readahead)
		candidates->rows_on_disk =
			ivf_readahead(&index->store, blocks, count) > 0;
}

/*
 * Takes the row with the least bound, as a batch of one.  There must be such a
 * row, and it must not be deferred.  limit only tells which further rows are
 * likely to be taken soon.  The caller holds no buffer lock.
 */
void
ivf_candidates_take(IvfCandidates *candidates, double limit, IvfBatch *batch)
{
	IvfMinHeap *ready = &candidates->ready;
	IvfMinHeapItem row;

	while (chunk_goes_first(candidates))
		make_ready(candidates, limit);
	row = ivf_minheap_pop(ready);
	candidates->counts.taken++;

	batch->count = 1;
	batch->rows[0] = address_of(candidates, row.value);
	batch->maybe =
		chunk_of(candidates, row.value)->maybe >> row.value % VECX_BLOCK_ROWS &
		1;
	batch->estimated = row.key > -INFINITY;
	batch->source = chunk_of(candidates, row.value)->source;
}

/*
 * Estimates the n-th least bound from a sample of the rows in chunks, of which
 * there are at least 2 n.  The result is no less than the least bound.
 */
double
ivf_candidates_nth_bound(const IvfCandidates *candidates, int64 n)
{
	Size chunks = candidates->chunks.count;
	uint64 places = (uint64) chunks * VECX_BLOCK_ROWS;
	int count = (int) Min(places * SAMPLES_BELOW / n, MAX_SAMPLES);
	float *samples = palloc(count * sizeof(float));
	double bound;

	for (int i = 0; i < count; i++)
		samples[i] = queued_chunk(candidates, i * chunks / count)
						 ->lower[i % VECX_BLOCK_ROWS];
	bound = ivf_quantile(samples, count, (double) n / (double) places);
	pfree(samples);
	return Max(bound, ivf_minheap_least(&candidates->chunks));
}

/*
 * Takes from a chunk every row whose bound is at most limit, and appends it to
 * rows.  There must be at least one.  Returns the least bound that is left.
 */
static float
take_from_chunk(IvfChunk *chunk, double limit, uint64 *rows, Size *count)
{
	float least;

	do
	{
		int row = vecx_kernels->take_least(chunk->lower, &least);

		rows[(*count)++] = ivf_address_pack(chunk->rows[row]) |
						   (chunk->maybe >> row & 1 ? IVF_CANDIDATE_MAYBE : 0);
	} while (least <= limit);
	return least;
}

/*
 * Takes every row whose bound is at most limit, and returns them in no order
 * as a palloc'd array of *count elements; see IVF_CANDIDATE_MAYBE.  This
 * cannot be mixed with deferral or with ivf_candidates_take().
 */
uint64 *
ivf_candidates_take_all(IvfCandidates *candidates, double limit, Size *count)
{
	IvfMinHeap *heap = &candidates->chunks;
	IvfCandidateCounts *counts = &candidates->counts;
	Size chunks = heap->count;
	Size room = 0;
	uint64 *rows;

	Assert(candidates->ready.count == 0 && candidates->deferred.count == 0);

	/* An infinite bound marks a row that is absent. */
	limit = Min(limit, FLT_MAX);
	for (Size i = 0; i < chunks; i++)
		room += heap->items[i].key <= limit ? VECX_BLOCK_ROWS : 0;
	room = Min(room, (Size) (counts->added - counts->taken));
	rows = MemoryContextAllocHuge(CurrentMemoryContext,
								  mul_size(room, sizeof(uint64)));

	/* Rebuild the heap in place.  Adding never overwrites an unread item. */
	*count = heap->count = 0;
	for (Size i = 0; i < chunks; i++)
	{
		IvfMinHeapItem item = heap->items[i];

		CHECK_FOR_INTERRUPTS();
		if (i + CHUNKS_AHEAD < chunks &&
			heap->items[i + CHUNKS_AHEAD].key <= limit)
			vecx_prefetch(queued_chunk(candidates, i + CHUNKS_AHEAD),
						  sizeof(IvfChunk));
		if (item.key <= limit)
			item.key = take_from_chunk(queued_chunk(candidates, i), limit,
									   rows, count);
		if (item.key < INFINITY)
			ivf_minheap_add(heap, item);
	}
	counts->taken += (int64) *count;
	return rows;
}

/*
 * Calls visit for each row that has been taken or is ready, in the order in
 * which their chunks were added.  No page is locked meanwhile.
 */
void
ivf_candidates_visit_taken(const IvfCandidates *candidates,
						   IvfTakenVisitor visit, void *arg)
{
	for (Size i = 0; i < candidates->nchunks; i++)
	{
		const IvfChunk *chunk = chunk_of(candidates, i * VECX_BLOCK_ROWS);

		CHECK_FOR_INTERRUPTS();
		for (int row = 0; row < VECX_BLOCK_ROWS; row++)
		{
			if (chunk->lower[row] == INFINITY && (chunk->members >> row & 1))
				visit(chunk->run, chunk->rows[row], arg);
		}
	}
}

/* Drops every row that is left, and keeps the memory for new ones. */
void
ivf_candidates_discard(IvfCandidates *candidates)
{
	candidates->deferred.count = candidates->ndeferrals = 0;
	candidates->chunks.count = candidates->nchunks = 0;
	candidates->ready.count = 0;
}
