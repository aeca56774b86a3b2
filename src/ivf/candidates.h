/*
 * candidates.h
 *	  The rows of opened cells that passed the filter and await re-ranking.
 *
 * They are kept 32 to a chunk, with a heap of chunks by their best row.  Few
 * rows are ever taken, so this costs one push for 32 rows and drops none.
 */
#ifndef IVF_CANDIDATES_H
#define IVF_CANDIDATES_H

#include "ivf/filter.h"
#include "ivf/heap.h"
#include "ivf/router.h"

/* What ivf_last_scan() reports. */
typedef struct IvfCounters
{
	int64 lists_probed;
	int64 codes_scanned;
	int64 rows_filtered;
	int64 rows_reranked;
	int64 rows_late;
	int64 pages_read;
	int64 rows_confirmed;
} IvfCounters;

typedef struct IvfChunk
{
	float lower[VECX_BLOCK_ROWS]; /* infinite if absent or taken */
	ItemPointerData rows[VECX_BLOCK_ROWS];
	uint32 members;
	uint32 unsure; /* rows that the filter has yet to pass */
	int probe;
} IvfChunk;

/* A chunk's number times 32, plus a row's place in it. */
typedef uint64 IvfCandidate;

typedef struct IvfCandidates
{
	IvfIndex *index;
	IvfQuery *query; /* NULL to leave every lower bound at minus infinity */
	IvfFilter *filter;
	IvfCounters *counters;
	float deviations; /* by which lower bounds are below estimates */

	int64 count; /* ever added */
	int64 sure;	 /* those of them known to pass the filter */

	IvfHeap heap;
	IvfChunk **shelves;
	Size nchunks;
	Size nshelves; /* allocated */
	float *centroid;

	/* The addresses of all rows added, kept once cells may repeat them. */
	struct ivf_seen_hash *seen;
} IvfCandidates;

#define IVF_SHELF_CHUNKS 24

static inline IvfChunk *
ivf_candidate_chunk(const IvfCandidates *candidates, IvfCandidate candidate)
{
	uint64 number = candidate / VECX_BLOCK_ROWS;

	return &candidates->shelves[number / IVF_SHELF_CHUNKS]
							   [number % IVF_SHELF_CHUNKS];
}

static inline ItemPointerData
ivf_candidate_address(const IvfCandidates *candidates, IvfCandidate candidate)
{
	return ivf_candidate_chunk(candidates, candidate)
		->rows[candidate % VECX_BLOCK_ROWS];
}

static inline bool
ivf_candidate_is_unsure(const IvfCandidates *candidates,
						IvfCandidate candidate)
{
	return ivf_candidate_chunk(candidates, candidate)->unsure >>
			   candidate % VECX_BLOCK_ROWS &
		   1;
}

extern void ivf_candidates_init(IvfCandidates *candidates, IvfIndex *index,
								IvfFilter *filter, IvfCounters *counters);
extern bool ivf_candidates_add_cell(IvfCandidates *candidates,
									const IvfProbe *probe, int number,
									BlockNumber following);
extern void ivf_candidates_expect_repeats(IvfCandidates *candidates);
extern IvfCandidate ivf_candidates_take(IvfCandidates *candidates);

#endif /* IVF_CANDIDATES_H */
