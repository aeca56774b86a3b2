/*
 * segment_scan.c
 *	  Turning the rows of one segment into candidates.
 *
 * The run comes first.  The filter gives a mask for each block of 32 rows, and
 * only blocks with a row left are scored.  Then the tail's entries are
 * filtered and scored one by one.
 *
 * A search spends most of its time here, waiting for memory.  So each stage
 * prefetches what the next one will read, as far ahead as the next segment.
 */
#include "postgres.h"

#include "search/segment_scan.h"
#include "store/buffer_hint.h"
#include "store/tail.h"

/* What a filter reads of a run's first page, if it tests an early column. */
#define COLUMN_PREFETCH_BYTES 1024

/* Most of a typical tail. */
#define TAIL_PREFETCH_BYTES 2048

/*
 * The scan of one segment.  Those of its functions that return a bool return
 * false if the segment has turned stale.
 */
typedef struct SegmentScan
{
	const IvfSegmentScanner *scanner;
	const IvfProbe *probe;
	BlockNumber following; /* the first page of the next segment, at a guess */
	uint64 deferred;	   /* the blocks of a rescan; 0 in a first scan */
	bool looked_at_rows;   /* its columns' bounds did not rule them all out */
	IvfEntryCounts entries;
	IvfRun run;
} SegmentScan;

/* Entries of a tail, gathered into the shape of a block. */
typedef struct TailBlock
{
	int count;
	uint32 maybe;
	int32 sums[VECX_BLOCK_ROWS];
	float factors[VECX_FACTORS][VECX_BLOCK_ROWS];
} TailBlock;

static inline bool
is_rescan(const SegmentScan *scan)
{
	return scan->deferred != 0;
}

static void
prefetch_page(SegmentScan *scan, BlockNumber block, Size bytes)
{
	if (block != InvalidBlockNumber)
		ivf_hint_prefetch(&scan->scanner->index->store, block, bytes);
}

/*
 * Gives the rows in mask the bound -infinity, which forces their re-ranking,
 * and marks the others as absent.  Returns the least bound.
 */
static float
set_no_bounds(float *lower, uint32 mask)
{
	for (int row = 0; row < VECX_BLOCK_ROWS; row++)
		lower[row] = (mask >> row & 1) ? -INFINITY : INFINITY;
	return -INFINITY;
}

/* Marks the rows in mask as absent, and returns the least bound left. */
static float
remove_bounds(float *lower, uint32 mask)
{
	float least = INFINITY;

	for (int row = 0; row < VECX_BLOCK_ROWS; row++)
	{
		if (mask >> row & 1)
			lower[row] = INFINITY;
		least = Min(least, lower[row]);
	}
	return least;
}

/* Adds a chunk, whose bounds and addresses are set, to the candidates. */
static void
keep_chunk(SegmentScan *scan, IvfChunk *chunk, uint32 members, uint32 maybe,
		   float least)
{
	int count;

	chunk->members = members;
	chunk->maybe = maybe;
	chunk->source = scan->probe->place;
	chunk->run = ivf_probe_run(scan->probe);
	count = ivf_candidates_keep_chunk(scan->scanner->candidates, chunk, least);
	if (!is_rescan(scan))
		scan->scanner->counters->codes_scanned += count;
}

/* Fills in the lower bounds of the blocks that scores lists. */
static bool
score_blocks(SegmentScan *scan, IvfRunScores *scores)
{
	IvfBounds *bounds = scan->scanner->bounds;
	bool filtered = scan->scanner->filter->has_tests;
	VecxBounder bounder = {0};

	/*
	 * Without a filter, every block of a segment is needed, so each segment's
	 * scoring prefetches the start of the following one.  Otherwise it is only
	 * now known which blocks to prefetch.
	 */
	if (bounds != NULL && (filtered || is_rescan(scan)))
		ivf_run_prefetch(&scan->run, scores);

	if (bounds != NULL &&
		!bounds->for_run(bounds, scan->probe, &scan->run, scores, &bounder))
		return false;
	if (bounder.scorer == NULL)
	{
		for (int i = 0; i < scores->count; i++)
			scores->least[i] =
				set_no_bounds(scores->lower[i], scores->masks[i]);
		return true;
	}
	return ivf_run_score(&scan->run, &bounder,
						 filtered ? InvalidBlockNumber : scan->following,
						 scores);
}

/* Defers the scored blocks that are not admitted, and returns their set. */
static uint64
defer_blocks(SegmentScan *scan, const IvfRunScores *scores)
{
	IvfCandidates *candidates = scan->scanner->candidates;
	IvfDeferral deferral = {.probe = *scan->probe};
	float least = INFINITY;

	for (int i = 0; i < scores->count; i++)
	{
		if (ivf_candidates_admit(candidates, scores->least[i]))
		{
			ivf_run_prefetch_addresses(&scan->run, scores->blocks[i]);
			continue;
		}
		deferral.blocks |= UINT64CONST(1) << scores->blocks[i];
		deferral.rows += ivf_count_rows(scores->masks[i]);
		least = Min(least, scores->least[i]);
	}
	if (deferral.blocks != 0)
		ivf_candidates_defer(candidates, &deferral, least);
	scan->scanner->counters->codes_scanned += deferral.rows;
	return deferral.blocks;
}

/*
 * Scores the blocks that scores lists, and makes a chunk of each that is not
 * deferred.  maybe has a mask for every block of the run.
 */
static bool
add_blocks(SegmentScan *scan, IvfRunScores *scores, const uint32 *maybe)
{
	uint64 deferred = 0;

	if (!score_blocks(scan, scores))
		return false;
	if (!is_rescan(scan))
	{
		deferred = defer_blocks(scan, scores);
		prefetch_page(scan, scan->run.header.tail_first, TAIL_PREFETCH_BYTES);
	}
	for (int i = 0; i < scores->count; i++)
	{
		int block = scores->blocks[i];
		IvfChunk *chunk;
		uint32 killed;

		if (deferred >> block & 1)
			continue;
		chunk = ivf_candidates_next_chunk(scan->scanner->candidates);
		memcpy(chunk->lower, scores->lower[i], sizeof(chunk->lower));
		if (!ivf_run_addresses_and_kills(&scan->run, block, chunk->rows,
										 &killed))
			return false;
		if (killed != 0 && scan->scanner->skips_killed)
		{
			scan->entries.lost +=
				ivf_count_rows(killed & scan->run.valid[block]);
			scores->masks[i] &= ~killed;
			scores->least[i] = remove_bounds(chunk->lower, killed);
		}
		keep_chunk(scan, chunk, scores->masks[i], maybe[block],
				   scores->least[i]);
	}
	return true;
}

/* Filters the rows of the open run, and adds or defers those that are left. */
static bool
scan_run(SegmentScan *scan)
{
	const IvfSegmentScanner *scanner = scan->scanner;
	IvfRun *run = &scan->run;
	uint32 masks[IVF_RUN_MAX_BLOCKS];
	uint32 maybe[IVF_RUN_MAX_BLOCKS];
	IvfRunScores scores;

	prefetch_page(scan, run->header.tail_first, VECX_CACHE_LINE);
	scan->entries.total = run->header.nrows;
	scan->entries.lost = run->header.nrows - ivf_run_valid_rows(run);
	for (int block = 0; block < run->nblocks; block++)
	{
		bool wanted = !is_rescan(scan) || (scan->deferred >> block & 1);

		masks[block] = wanted ? run->valid[block] : 0;
		maybe[block] = 0;
	}
	if (scanner->filter->has_tests)
	{
		prefetch_page(scan, scan->following, COLUMN_PREFETCH_BYTES);
		if (!ivf_filter_run(scanner->filter, run, masks, maybe))
			return !run->stream.stale;
	}
	scan->looked_at_rows = true;

	scores.count = 0;
	for (int block = 0; block < run->nblocks; block++)
	{
		if (!is_rescan(scan))
			scanner->counters->rows_filtered +=
				ivf_count_rows(run->valid[block] & ~masks[block]);
		scores.blocks[scores.count] = block;
		scores.masks[scores.count] = masks[block];
		scores.count += masks[block] != 0;
	}
	return scores.count == 0 || add_blocks(scan, &scores, maybe);
}

/*
 * Adds a block's entries to the candidates, and empties it.  The next chunk
 * already has their addresses.
 */
static void
keep_tail_block(SegmentScan *scan, TailBlock *block,
				const VecxBounder *bounder)
{
	IvfChunk *chunk = ivf_candidates_next_chunk(scan->scanner->candidates);
	uint32 mask = ivf_block_mask(block->count, 0);
	float least;

	if (bounder->scorer != NULL)
		least = vecx_bound_block(bounder, block->sums, block->factors[0], mask,
								 chunk->lower);
	else
		least = set_no_bounds(chunk->lower, mask);
	keep_chunk(scan, chunk, mask, block->maybe, least);
	block->count = 0;
	block->maybe = 0;
}

/* Adds the tail's matching rows.  A tail is short, so none is deferred. */
static bool
scan_tail(SegmentScan *scan)
{
	const IvfSegmentScanner *scanner = scan->scanner;
	IvfBounds *bounds = scanner->bounds;
	VecxBounder bounder = {0};
	TailBlock block = {0};
	IvfTail tail;
	IvfEntry entry;

	if (bounds != NULL &&
		!bounds->for_tail(bounds, scan->probe, &scan->run, &bounder))
		return false;

	/* A reader locks one page at a time. */
	ivf_run_close(&scan->run);
	scan->looked_at_rows = true;

	ivf_tail_open(&tail, &scan->run);
	while (ivf_tail_next(&tail, &entry))
	{
		IvfMatch match;

		scan->entries.total++;
		if (entry.dead || (entry.killed && scanner->skips_killed))
		{
			scan->entries.lost++;
			continue;
		}
		match = ivf_filter_entry(scanner->filter, &entry, tail.block);
		if (match == IVF_MATCH_NO)
		{
			scanner->counters->rows_filtered++;
			continue;
		}
		ivf_candidates_next_chunk(scanner->candidates)->rows[block.count] =
			entry.row;
		block.maybe |= (uint32) (match == IVF_MATCH_MAYBE) << block.count;
		if (bounder.scorer != NULL)
		{
			block.sums[block.count] =
				vecx_binary_row_sum(bounder.scorer, entry.code);
			for (int i = 0; i < VECX_FACTORS; i++)
				block.factors[i][block.count] = entry.factors[i];
		}
		if (++block.count == VECX_BLOCK_ROWS)
			keep_tail_block(scan, &block, &bounder);
	}
	if (block.count > 0)
		keep_tail_block(scan, &block, &bounder);
	return !tail.stale;
}

/*
 * Scans a segment's run, and unless this is a rescan its tail.  The caller has
 * set scan->following and scan->deferred.  No page is left locked.
 */
static bool
scan_segment(SegmentScan *scan, const IvfSegmentScanner *scanner,
			 const IvfProbe *probe)
{
	IvfIndex *index = scanner->index;
	bool whole;

	scan->scanner = scanner;
	scan->probe = probe;
	scan->looked_at_rows = false;
	whole = ivf_run_open(&scan->run, &index->store, &index->snapshot.meta,
						 ivf_probe_run(probe)) &&
			scan_run(scan);
	if (whole && !is_rescan(scan) &&
		scan->run.header.tail_first != InvalidBlockNumber)
		whole = scan_tail(scan);
	ivf_run_close(&scan->run);
	return whole;
}

/*
 * Adds or defers the rows of a segment that the filter does not rule out.  The
 * probe is of the version of the index's snapshot.  following is the first
 * page of the segment that will probably be scanned next, or
 * InvalidBlockNumber.  *entries is set unless it is NULL or the segment is
 * stale.  The caller holds no buffer lock, and none is held on return.
 */
IvfScanOutcome
ivf_scan_segment(const IvfSegmentScanner *scanner, const IvfProbe *probe,
				 BlockNumber following, IvfEntryCounts *entries)
{
	SegmentScan scan;

	scan.following = following;
	scan.deferred = 0;
	if (!scan_segment(&scan, scanner, probe))
		return IVF_SCAN_STALE;
	if (entries != NULL)
		*entries = scan.entries;
	if (!scan.looked_at_rows || probe->row_class != IVF_CLASS_CODED ||
		(probe->flags & IVF_SEGMENT_SEALED))
		return IVF_SCAN_UNCOUNTED;
	scanner->counters->lists_probed++;
	return IVF_SCAN_LIST;
}

/*
 * Scores the blocks of a deferral again, and adds their rows.  Returns false
 * where ivf_scan_segment() would return IVF_SCAN_STALE.
 */
bool
ivf_scan_deferred(const IvfSegmentScanner *scanner,
				  const IvfDeferral *deferral)
{
	SegmentScan scan;

	scan.following = InvalidBlockNumber;
	scan.deferred = deferral->blocks;
	return scan_segment(&scan, scanner, &deferral->probe);
}
