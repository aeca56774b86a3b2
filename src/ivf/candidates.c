/*
 * candidates.c
 *	  Opening a cell: filtering its rows, and bounding their distances.
 */
#include "postgres.h"

#include <math.h>

#include "common/hashfn.h"
#include "miscadmin.h"
#include "port/pg_bitutils.h"

#include "ivf/candidates.h"
#include "store/recent.h"
#include "store/tail.h"

/* What a filter reads of a run, if its column is one of the first. */
#define COLUMN_FORESIGHT 1024

/* Most of a typical tail. */
#define TAIL_FORESIGHT 2048

/* 64 neighbouring addresses share an entry. */
typedef struct SeenEntry
{
	uint64 key;
	uint64 bits;
	char status;
} SeenEntry;

#define SH_PREFIX ivf_seen
#define SH_ELEMENT_TYPE SeenEntry
#define SH_KEY_TYPE uint64
#define SH_KEY key
#define SH_HASH_KEY(table, key) murmurhash32((uint32) ((key) ^ (key) >> 32))
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

/* The cell that is being opened. */
typedef struct Opening
{
	IvfCandidates *candidates;
	const IvfProbe *probe;
	int number;
	BlockNumber following;
	IvfOffset offset;
	bool refined;
	bool looked; /* at rows, and not just at summaries */
	IvfRun run;
} Opening;

void
ivf_candidates_init(IvfCandidates *candidates, IvfIndex *index,
					IvfFilter *filter, IvfCounters *counters)
{
	memset(candidates, 0, sizeof(IvfCandidates));
	candidates->index = index;
	candidates->filter = filter;
	candidates->counters = counters;
	ivf_heap_init(&candidates->heap, 512);
	candidates->shelves = palloc(64 * sizeof(IvfChunk *));
}

/* The place of the next chunk, which keep_chunk() makes good. */
static IvfChunk *
next_chunk(IvfCandidates *candidates)
{
	Size shelf = candidates->nshelves;

	if (candidates->nchunks == shelf * IVF_SHELF_CHUNKS)
	{
		if (shelf >= 64 && (shelf & (shelf - 1)) == 0)
			candidates->shelves = repalloc_huge(
				candidates->shelves, mul_size(2 * shelf, sizeof(IvfChunk *)));
		candidates->shelves[shelf] =
			palloc(IVF_SHELF_CHUNKS * sizeof(IvfChunk));
		candidates->nshelves++;
	}
	return ivf_candidate_chunk(candidates,
							   candidates->nchunks * VECX_BLOCK_ROWS);
}

/* Records the masked rows as seen, and returns those that were not yet. */
static uint32
see_rows(IvfCandidates *candidates, const ItemPointerData *rows, uint32 mask)
{
	for (uint32 left = mask; left != 0; left &= left - 1)
	{
		int row = pg_rightmost_one_pos32(left);
		uint64 address = ivf_address_pack(rows[row]);
		uint64 bit = UINT64CONST(1) << address % 64;
		bool found;
		SeenEntry *entry =
			ivf_seen_insert(candidates->seen, address / 64, &found);

		if (!found)
			entry->bits = 0;
		if (entry->bits & bit)
			mask &= ~(1U << row);
		entry->bits |= bit;
	}
	return mask;
}

/* From now on, a row that was added before is passed over. */
void
ivf_candidates_expect_repeats(IvfCandidates *candidates)
{
	if (candidates->seen != NULL)
		return;
	candidates->seen = ivf_seen_create(CurrentMemoryContext, 256, NULL);
	for (Size i = 0; i < candidates->nchunks; i++)
	{
		IvfChunk *chunk = ivf_candidate_chunk(candidates, i * VECX_BLOCK_ROWS);

		CHECK_FOR_INTERRUPTS();
		see_rows(candidates, chunk->rows, chunk->members);
	}
}

/* Which of the masked rows of a chunk, whose addresses are set, are new? */
static uint32
new_rows(IvfCandidates *candidates, const IvfChunk *chunk, uint32 mask)
{
	return candidates->seen == NULL ? mask
									: see_rows(candidates, chunk->rows, mask);
}

/* For rows without codes: each must be re-ranked. */
static float
set_no_bounds(IvfChunk *chunk, uint32 mask)
{
	for (int row = 0; row < VECX_BLOCK_ROWS; row++)
		chunk->lower[row] = (mask >> row & 1) ? -INFINITY : INFINITY;
	return -INFINITY;
}

static inline int
count_rows(uint32 mask)
{
	if (mask == PG_UINT32_MAX)
		return VECX_BLOCK_ROWS;
	return mask == 0 ? 0 : pg_popcount32(mask);
}

static void
keep_chunk(Opening *opening, IvfChunk *chunk, uint32 mask, uint32 unsure,
		   float least)
{
	IvfCandidates *candidates = opening->candidates;
	int count = count_rows(mask);

	chunk->members = mask;
	chunk->unsure = unsure & mask;
	chunk->probe = opening->number;
	ivf_heap_push(&candidates->heap, least, candidates->nchunks++);
	candidates->count += count;
	candidates->sure += count - count_rows(chunk->unsure);
	candidates->counters->codes_scanned += count;
}

static bool
is_scored(const Opening *opening, const VecxCodec *codec)
{
	return opening->candidates->query != NULL && codec->strips > 0;
}

/* With half a byte a dimension, codes err less than any sketch does. */
static bool
has_fine_codes(const IvfRun *run)
{
	return run->codec.quantizer != &vecx_quantizer_binary &&
		   2 * vecx_code_size(&run->codec) >= (Size) run->dim;
}

/* Fetches the centroid itself if its sketch would blur the estimates. */
static bool
refine_offset(Opening *opening)
{
	IvfCandidates *candidates = opening->candidates;

	if (opening->refined ||
		!(opening->probe->coarse || has_fine_codes(&opening->run)))
		return true;
	if (candidates->centroid == NULL)
		candidates->centroid = palloc(opening->run.dim * sizeof(float));
	if (!ivf_run_centroid(&opening->run, candidates->centroid))
		return false;
	opening->offset =
		ivf_query_exact_offset(candidates->query, candidates->centroid);
	opening->refined = true;
	return true;
}

static VecxEstimate
cell_terms(const Opening *opening, const VecxScorer *scorer)
{
	const IvfCandidates *candidates = opening->candidates;

	return ivf_query_terms(candidates->query, scorer, opening->offset,
						   opening->probe->length, candidates->deviations);
}

/*
 * A row is recorded as seen only when nothing more can fail, or it would be
 * lost to the cell that replaces this one.
 */
static bool
add_block(Opening *opening, int block, uint32 mask, uint32 unsure,
		  const VecxScorer *scorer, const VecxEstimate *terms)
{
	IvfChunk *chunk = next_chunk(opening->candidates);
	uint32 fresh;
	float least;

	if (scorer == NULL)
		least = set_no_bounds(chunk, mask);
	else if (!ivf_run_score(&opening->run, block, scorer, terms, mask,
							chunk->lower, &least))
		return false;
	if (!ivf_run_addresses(&opening->run, block, chunk->rows))
		return false;

	fresh = new_rows(opening->candidates, chunk, mask);
	if (unlikely(fresh != mask))
	{
		least = INFINITY;
		for (int row = 0; row < VECX_BLOCK_ROWS; row++)
		{
			if ((fresh >> row & 1) == 0)
				chunk->lower[row] = INFINITY;
			least = Min(least, chunk->lower[row]);
		}
	}
	if (fresh != 0)
		keep_chunk(opening, chunk, fresh, unsure, least);
	return true;
}

static void
foresee_following(const Opening *opening, Size bytes)
{
	if (opening->following != InvalidBlockNumber)
		ivf_recent_foresee(opening->run.stream.store, opening->following,
						   bytes);
}

static void
foresee_tail(const Opening *opening, Size bytes)
{
	if (opening->run.header.tail_first != InvalidBlockNumber)
		ivf_recent_foresee(opening->run.stream.store,
						   opening->run.header.tail_first, bytes);
}

/* Scores the listed blocks, each while the next is on its way from memory. */
static bool
add_blocks(Opening *opening, const int *blocks, int count, const uint32 *masks,
		   const uint32 *unsure)
{
	IvfCandidates *candidates = opening->candidates;
	IvfRun *run = &opening->run;
	const VecxScorer *scorer = NULL;
	VecxEstimate terms;

	if (is_scored(opening, &run->codec))
	{
		/* Without a filter, the last cell has seen to this. */
		if (candidates->filter->has_tests)
			ivf_run_foresee(run, blocks[0]);
		if (!refine_offset(opening))
			return false;
		scorer = ivf_query_scorer(candidates->query, run);
		if (scorer == NULL)
			return false;
		terms = cell_terms(opening, scorer);
	}
	for (int i = 0; i < count; i++)
	{
		if (scorer != NULL && i + 1 < count)
			ivf_run_foresee(run, blocks[i + 1]);
		else if (scorer != NULL && !candidates->filter->has_tests)
			foresee_following(opening, IVF_FORESIGHT);
		if (i == count / 2)
			foresee_tail(opening, TAIL_FORESIGHT);
		if (!add_block(opening, blocks[i], masks[blocks[i]], unsure[blocks[i]],
					   scorer, &terms))
			return false;
	}
	return true;
}

static bool
add_run(Opening *opening)
{
	IvfCandidates *candidates = opening->candidates;
	IvfRun *run = &opening->run;
	uint32 masks[IVF_RUN_MAX_BLOCKS];
	uint32 unsure[IVF_RUN_MAX_BLOCKS];
	int blocks[IVF_RUN_MAX_BLOCKS];
	int count = 0;

	foresee_tail(opening, IVF_CACHE_LINE);
	for (int block = 0; block < run->nblocks; block++)
	{
		masks[block] = run->valid[block];
		unsure[block] = 0;
	}
	if (candidates->filter->has_tests)
	{
		foresee_following(opening, COLUMN_FORESIGHT);
		if (!ivf_filter_run(candidates->filter, run, masks, unsure))
			return !run->stream.stale;
	}
	opening->looked = true;

	for (int block = 0; block < run->nblocks; block++)
	{
		candidates->counters->rows_filtered +=
			count_rows(run->valid[block] & ~masks[block]);
		if (masks[block] != 0)
			blocks[count++] = block;
	}
	return count == 0 || add_blocks(opening, blocks, count, masks, unsure);
}

/* Rows of a tail, gathered into the shape of a block. */
typedef struct TailBlock
{
	int count;
	uint32 unsure;
	int32 sums[VECX_BLOCK_ROWS];
	float factors[VECX_FACTORS][VECX_BLOCK_ROWS];
} TailBlock;

static void
keep_tail_block(Opening *opening, TailBlock *block, const VecxScorer *scorer)
{
	IvfChunk *chunk = next_chunk(opening->candidates);
	uint32 mask = ivf_block_mask(block->count, 0);
	float least;

	mask = new_rows(opening->candidates, chunk, mask);
	if (scorer != NULL)
	{
		VecxEstimate terms = cell_terms(opening, scorer);

		least = vecx_kernels->estimate(block->sums, block->factors[0], &terms,
									   mask, chunk->lower);
	}
	else
		least = set_no_bounds(chunk, mask);
	if (mask != 0)
		keep_chunk(opening, chunk, mask, block->unsure, least);
	block->count = 0;
	block->unsure = 0;
}

static bool
add_tail(Opening *opening)
{
	IvfCandidates *candidates = opening->candidates;
	const VecxScorer *scorer = NULL;
	TailBlock block = {0};
	IvfTail tail;
	IvfEntry entry;

	if (is_scored(opening, &opening->run.tail_codec))
	{
		if (!refine_offset(opening))
			return false;
		scorer =
			ivf_query_row_scorer(candidates->query, &opening->run.tail_codec);
	}
	ivf_run_close(&opening->run);
	opening->looked = true;

	ivf_tail_open(&tail, &opening->run);
	while (ivf_tail_next(&tail, &entry))
	{
		IvfVerdict verdict;

		if (entry.dead)
			continue;
		verdict = ivf_filter_entry(candidates->filter, &entry, tail.block);
		if (verdict == IVF_FAILS)
		{
			candidates->counters->rows_filtered++;
			continue;
		}
		next_chunk(candidates)->rows[block.count] = entry.row;
		block.unsure |= (uint32) (verdict == IVF_UNSURE) << block.count;
		if (scorer != NULL)
		{
			block.sums[block.count] = vecx_binary_row_sum(scorer, entry.code);
			for (int i = 0; i < VECX_FACTORS; i++)
				block.factors[i][block.count] = entry.factors[i];
		}
		if (++block.count == VECX_BLOCK_ROWS)
			keep_tail_block(opening, &block, scorer);
	}
	if (block.count > 0)
		keep_tail_block(opening, &block, scorer);
	return !tail.stale;
}

/*
 * Adds the rows of a cell that pass the filter.  Returns false, having added
 * some of them, if the cell's pages have gone to other use.  following is the
 * first page of the cell that will probably be opened next, if there is one.
 */
bool
ivf_candidates_add_cell(IvfCandidates *candidates, const IvfProbe *probe,
						int number, BlockNumber following)
{
	IvfIndex *index = candidates->index;
	IvfStreamRef ref = {.stamp = probe->stamp, .head = probe->head};
	Opening opening;
	bool whole;

	opening.candidates = candidates;
	opening.probe = probe;
	opening.number = number;
	opening.following = following;
	opening.offset = probe->offset;
	opening.refined = false;
	opening.looked = false;

	whole = ivf_run_open(&opening.run, &index->store, &index->meta, ref) &&
			add_run(&opening) &&
			(opening.run.header.tail_first == InvalidBlockNumber ||
			 add_tail(&opening));
	ivf_run_close(&opening.run);

	if (whole && opening.looked && probe->kind == IVF_CLASS_CODED &&
		!(probe->flags & IVF_CELL_SEALED))
		candidates->counters->lists_probed++;
	return whole;
}

/* Takes the row with the least lower bound.  The heap must not be empty. */
IvfCandidate
ivf_candidates_take(IvfCandidates *candidates)
{
	IvfHeapItem item = candidates->heap.items[0];
	IvfCandidate first = item.value * VECX_BLOCK_ROWS;
	float next;
	int row = vecx_kernels->take_least(
		ivf_candidate_chunk(candidates, first)->lower, &next);

	item.key = next;
	if (next == INFINITY)
		ivf_heap_pop(&candidates->heap);
	else
		ivf_heap_replace(&candidates->heap, item);
	return first + row;
}
