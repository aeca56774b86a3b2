/*
 * drain.c
 *	  Taking all the candidates at once, in the order of the row store.
 *
 * Lists are scattered over the row store, so reading them one after another
 * would visit each page once for each of its rows.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "ivf/candidates.h"
#include "store/fetch.h"

/* A packed address has 48 bits. */
#define UNSURE_BIT 48

/* A counting sort by ranges of blocks, which are no more than the rows. */
typedef struct Sort
{
	int shift;
	Size *places; /* for each range, that of its next row */
	uint64 *rows; /* NULL while they are counted */
} Sort;

static void
sort_pass(const IvfCandidates *candidates, Sort *sort, BlockNumber last)
{
	for (Size i = 0; i < candidates->nchunks; i++)
	{
		const IvfChunk *chunk =
			ivf_candidate_chunk(candidates, i * VECX_BLOCK_ROWS);

		CHECK_FOR_INTERRUPTS();
		for (uint32 left = chunk->members; left != 0; left &= left - 1)
		{
			int row = pg_rightmost_one_pos32(left);
			ItemPointerData address = chunk->rows[row];
			uint64 block =
				Min(ItemPointerGetBlockNumberNoCheck(&address), last);
			Size place = sort->places[block >> sort->shift]++;

			if (sort->rows != NULL)
				sort->rows[place] = ivf_address_pack(address) |
									(uint64) (chunk->unsure >> row & 1)
										<< UNSURE_BIT;
		}
	}
}

static uint64 *
sorted_rows(const IvfCandidates *candidates, Size count)
{
	/* An address beyond it is damaged, which reading it will show. */
	BlockNumber last = RelationGetNumberOfBlocks(candidates->index->relation);
	Sort sort = {0};
	Size ranges;
	Size before = 0;

	while ((uint64) last >> sort.shift > count)
		sort.shift++;
	ranges = ((uint64) last >> sort.shift) + 1;
	sort.places = palloc_extended(mul_size(ranges, sizeof(Size)),
								  MCXT_ALLOC_HUGE | MCXT_ALLOC_ZERO);
	sort_pass(candidates, &sort, last);
	for (Size i = 0; i < ranges; i++)
	{
		Size rows = sort.places[i];

		sort.places[i] = before;
		before += rows;
	}
	Assert(before == count);
	sort.rows = MemoryContextAllocHuge(CurrentMemoryContext,
									   mul_size(count, sizeof(uint64)));
	sort_pass(candidates, &sort, last);
	pfree(sort.places);
	return sort.rows;
}

/*
 * Takes every row, and numbers them anew from 0.  Returns how many they are.
 * None must have been taken or deferred, and no more may be added.
 */
IvfCandidate
ivf_candidates_drain(IvfCandidates *candidates)
{
	Size count = (Size) candidates->count;
	uint64 *rows;

	Assert(candidates->taken == 0 && candidates->deferred.count == 0);
	if (count == 0)
		return 0;
	rows = sorted_rows(candidates, count);
	for (Size i = 0; i < count; i++)
	{
		IvfChunk *chunk = ivf_candidate_chunk(candidates, i);
		Size row = i % VECX_BLOCK_ROWS;

		if (row == 0)
		{
			CHECK_FOR_INTERRUPTS();
			chunk->unsure = 0;
		}
		chunk->rows[row] = ivf_address_unpack(rows[i]);
		chunk->unsure |= (uint32) (rows[i] >> UNSURE_BIT) << row;
	}
	pfree(rows);
	candidates->heap.count = 0;
	candidates->taken = (int64) count;
	return count;
}

static void
fetch_rows(IvfCandidates *candidates, IvfCandidate first, IvfCandidate end)
{
	Size length = ivf_record_vector_size(candidates->index);
	BlockNumber blocks[IVF_FETCH_PAGES];
	BlockNumber previous = InvalidBlockNumber;
	int count = 0;

	for (IvfCandidate i = first; i < end; i++)
	{
		ItemPointerData address = ivf_candidate_address(candidates, i);
		BlockNumber block = ItemPointerGetBlockNumberNoCheck(&address);

		/* The rest of a row is on the pages before. */
		if (block != previous)
			count += ivf_row_pages(address, block - 1 == previous ? 0 : length,
								   blocks + count, IVF_FETCH_PAGES - count);
		previous = block;
	}
	ivf_pages_fetch(&candidates->index->store, blocks, count);
}

/* Is called before each drained chunk is read, to ask for the next one's pages. */
void
ivf_candidates_approach(IvfCandidates *candidates, IvfCandidate next,
						IvfCandidate end)
{
	IvfCandidate following = next + VECX_BLOCK_ROWS;

	if (candidates->may_fetch)
		fetch_rows(candidates, next == 0 ? 0 : following,
				   Min(following + VECX_BLOCK_ROWS, end));
}
