/*
 * rerank_batch.c
 *	  The rounds in which an exact search takes its candidates.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"
#include "storage/shmem.h"
#include "utils/memutils.h"

#include "index/recall_constants.h"
#include "index/record.h"
#include "search/rerank_batch.h"
#include "store/readahead.h"

/*
 * The first round re-ranks FIRST_ROUND rows.  Until IVF_LOOKAHEAD rows are
 * out, each later one takes EARLY_GROWTH times the total so far, but no row
 * that cannot be among those.
 */
#define FIRST_ROUND 1024
#define EARLY_GROWTH 31

/*
 * After that, a round adds returned / DOUBLING_ROWS of the total so far, and
 * from DOUBLING_ROWS rows on doubles it.  So a LIMIT just above IVF_LOOKAHEAD
 * costs little more, and a long stream needs few rounds.
 */
#define DOUBLING_ROWS 40

/* Should a round of the given rows rather take all that are left? */
static bool
should_be_last(const IvfIndex *index, const IvfCandidateCounts *counts,
			   int64 rows)
{
	BlockNumber pages;

	if (rows >= (counts->added - counts->taken) / 2)
		return true;

	/* If shared buffers cannot keep the index, do not read it twice. */
	pages = RelationGetNumberOfBlocks(index->relation);
	return pages > (BlockNumber) NBuffers && rows >= pages / 2;
}

/*
 * Returns the lower bound up to which the next round should take candidates.
 * returned is the number of rows that the search has given out.  A row matters
 * if it scores below limit, and some candidate's bound is below that.
 */
double
ivf_round_reach(const IvfIndex *index, const IvfCandidates *candidates,
				int64 returned, double limit)
{
	const IvfCandidateCounts *counts = ivf_candidates_counts(candidates);
	bool early = returned < IVF_LOOKAHEAD;
	int64 rows =
		early ? counts->taken * EARLY_GROWTH
			  : counts->taken * Min(returned, DOUBLING_ROWS) / DOUBLING_ROWS;
	double reach = INFINITY;

	rows = Max(rows, FIRST_ROUND);
	if (!should_be_last(index, counts, rows))
		reach = ivf_candidates_nth_bound(candidates, rows);
	return early ? Min(reach, limit) : reach;
}

/* Block numbers in equal ranges, for a counting sort. */
typedef struct Ranges
{
	BlockNumber last; /* a damaged address beyond it is sorted as this */
	int shift;		  /* a range has 2^shift blocks */
	Size *next;		  /* for each range, where its next row goes */
} Ranges;

static inline Size *
range_of(const Ranges *ranges, uint64 row)
{
	ItemPointerData address = ivf_address_unpack(row);
	uint64 block =
		Min(ItemPointerGetBlockNumberNoCheck(&address), ranges->last);

	return &ranges->next[block >> ranges->shift];
}

static inline int
compare_addresses(uint64 a, uint64 b)
{
	a &= ~IVF_CANDIDATE_MAYBE;
	b &= ~IVF_CANDIDATE_MAYBE;
	return (a > b) - (a < b);
}

#define ST_SORT sort_by_address
#define ST_ELEMENT_TYPE uint64
#define ST_COMPARE(a, b) compare_addresses(*(a), *(b))
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/*
 * Sorts within each range that has more rows than a batch.  Those may be stubs
 * (store/rows.h), of which neighbours mostly borrow from the same page.
 */
static void
sort_crowded_ranges(IvfRound *round, const Size *ends, Size nranges)
{
	Size start = 0;

	for (Size i = 0; i < nranges; i++)
	{
		if (ends[i] - start > IVF_BATCH_SIZE)
			sort_by_address(round->rows + start, ends[i] - start);
		start = ends[i];
	}
}

/*
 * Sorts a round's rows by their blocks, in linear time.  There are about as
 * many ranges as rows, so a range has several blocks only where the rows are
 * sparse, and few of them share a page anyway.
 */
static void
sort_by_block(IvfRound *round)
{
	Ranges ranges = {.last =
						 RelationGetNumberOfBlocks(round->index->relation)};
	uint64 *unsorted = round->rows;
	Size nranges;
	Size before = 0;

	while ((uint64) ranges.last >> ranges.shift > round->count)
		ranges.shift++;
	nranges = ((uint64) ranges.last >> ranges.shift) + 1;
	ranges.next = palloc_extended(mul_size(nranges, sizeof(Size)),
								  MCXT_ALLOC_HUGE | MCXT_ALLOC_ZERO);
	for (Size i = 0; i < round->count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		++*range_of(&ranges, unsorted[i]);
	}
	for (Size i = 0; i < nranges; i++)
	{
		Size count = ranges.next[i];

		ranges.next[i] = before;
		before += count;
	}

	round->rows = MemoryContextAllocHuge(
		CurrentMemoryContext, mul_size(round->count, sizeof(uint64)));
	for (Size i = 0; i < round->count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		round->rows[(*range_of(&ranges, unsorted[i]))++] = unsorted[i];
	}
	sort_crowded_ranges(round, ranges.next, nranges);
	pfree(ranges.next);
	pfree(unsorted);
}

/* Asks for the pages of the batch that ivf_round_next() will give next. */
static void
read_next_batch_ahead(IvfRound *round)
{
	Size end = Min(round->done + IVF_BATCH_SIZE, round->count);
	Size length = ivf_record_vector_size(round->index);
	BlockNumber blocks[IVF_READAHEAD_PAGES];
	BlockNumber previous = InvalidBlockNumber;
	int count = 0;

	if (!round->readahead)
		return;
	for (Size i = round->done; i < end; i++)
	{
		ItemPointerData address = ivf_address_unpack(round->rows[i]);
		BlockNumber block = ItemPointerGetBlockNumberNoCheck(&address);

		/*
		 * A row's other fragments are on the page before, which may be listed
		 * already.
		 */
		if (block != previous)
			count +=
				ivf_row_pages(address, block - 1 == previous ? 0 : length,
							  blocks + count, IVF_READAHEAD_PAGES - count);
		previous = block;
	}
	ivf_readahead(&round->index->store, blocks, count);
}

/*
 * Starts a round with every candidate whose lower bound is at most reach.  The
 * round before it has ended.  The caller holds no buffer lock.
 */
void
ivf_round_begin(IvfRound *round, IvfIndex *index, IvfCandidates *candidates,
				double reach)
{
	Assert(round->rows == NULL);
	*round = (IvfRound){.index = index,
						.readahead = ivf_readahead_enabled(&index->store)};
	round->rows = ivf_candidates_take_all(candidates, reach, &round->count);
	sort_by_block(round);
	read_next_batch_ahead(round);
}

/*
 * Fills *batch with the round's next rows, or returns false if the round has
 * ended.  The caller holds no buffer lock.
 */
bool
ivf_round_next(IvfRound *round, IvfBatch *batch)
{
	if (round->done == round->count)
	{
		if (round->rows != NULL)
			pfree(round->rows);
		round->rows = NULL;
		return false;
	}

	batch->count = (int) Min(round->count - round->done, IVF_BATCH_SIZE);
	batch->maybe = 0;
	batch->estimated = false;
	for (int i = 0; i < batch->count; i++)
	{
		uint64 row = round->rows[round->done++];

		batch->rows[i] = ivf_address_unpack(row);
		if (row & IVF_CANDIDATE_MAYBE)
			batch->maybe |= 1U << i;
	}
	read_next_batch_ahead(round);
	return true;
}
