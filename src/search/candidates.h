/*
 * candidates.h
 *	  The rows of opened segments that wait to be re-ranked.
 *
 * Each candidate has a lower bound on its score, and they are taken least
 * bound first.  A search scores tens of thousands of rows and takes a few
 * dozen, but may drop none, since it does not know its LIMIT.  So a row is at
 * one of three stages, of rising cost:
 *
 * - Deferred.  Its block of 32 rows was scored, and was not among the best.
 *	 Only the segment is remembered, to be scanned again if the search gets
 *	 that far.
 * - In a chunk, which has the bounds and row addresses of its whole block.
 * - Ready.  It is about to be taken, and its page has been asked for.
 */
#ifndef IVF_CANDIDATES_H
#define IVF_CANDIDATES_H

#include "port/pg_bitutils.h"

#include "route/probe.h"

/* The rows of one block, or up to as many entries of a tail. */
typedef struct IvfChunk
{
	float lower[VECX_BLOCK_ROWS]; /* infinity if the row is absent or taken */
	ItemPointerData rows[VECX_BLOCK_ROWS];
	uint32 members; /* the rows that the chunk began with */
	uint32 maybe;	/* those that the filter must yet test on the stored row */
	IvfListPlace source; /* of their list */
	IvfStreamRef run;	 /* of their segment */
} IvfChunk;

/* The deferred blocks of one segment's run. */
typedef struct IvfDeferral
{
	IvfProbe probe;
	int rows;	   /* in those blocks, that the filter did not rule out */
	uint64 blocks; /* a bit for each */
} IvfDeferral;

StaticAssertDecl(IVF_RUN_MAX_BLOCKS <= 64,
				 "a deferral has a bit for each block");

/* The most rows in a batch: one for each bit of its maybe mask. */
#define IVF_BATCH_SIZE 32

/* Candidates that have been taken, for the caller to re-rank. */
typedef struct IvfBatch
{
	int count;
	ItemPointerData rows[IVF_BATCH_SIZE]; /* addresses in the row store */
	uint32 maybe;		 /* bit i: the filter must yet test rows[i] */
	bool estimated;		 /* they were chosen by an estimate from their codes */
	IvfListPlace source; /* of the row's list, in an approximate search */
} IvfBatch;

/*
 * ivf_candidates_take_all() gives each row as its packed address, which has 48
 * bits, with this bit set if the filter must yet test it.
 */
#define IVF_CANDIDATE_MAYBE (UINT64CONST(1) << 48)

typedef struct IvfCandidateCounts
{
	int64 added;	/* ever put in a chunk, or deferred now */
	int64 matching; /* ever put in a chunk, and known to pass the filter */
	int64 taken;
} IvfCandidateCounts;

typedef struct IvfCandidates IvfCandidates;

/* Is shown a row's address, and the run of the segment that it came from. */
typedef void (*IvfTakenVisitor)(IvfStreamRef run, ItemPointerData address,
								void *arg);

/* Returns the number of rows in a block's mask. */
static inline int
ivf_count_rows(uint32 mask)
{
	/* Most masks are full or empty; pg_popcount32() is an indirect call. */
	if (mask == PG_UINT32_MAX)
		return VECX_BLOCK_ROWS;
	return mask == 0 ? 0 : pg_popcount32(mask);
}

extern IvfCandidates *ivf_candidates_create(IvfIndex *index, bool may_defer);
extern const IvfCandidateCounts *
ivf_candidates_counts(const IvfCandidates *candidates);

/* Adding rows. */
extern bool ivf_candidates_admit(IvfCandidates *candidates, float least);
extern IvfChunk *ivf_candidates_next_chunk(IvfCandidates *candidates);
extern int ivf_candidates_keep_chunk(IvfCandidates *candidates,
									 IvfChunk *chunk, float least);
extern void ivf_candidates_defer(IvfCandidates *candidates,
								 const IvfDeferral *deferral, float least);
extern void ivf_candidates_expect_repeats(IvfCandidates *candidates);
extern void ivf_candidates_note_match(IvfCandidates *candidates);

/* Taking them. */
extern double ivf_candidates_least(const IvfCandidates *candidates);
extern bool ivf_candidates_least_is_deferred(const IvfCandidates *candidates);
extern bool ivf_candidates_take_deferral(IvfCandidates *candidates,
										 IvfDeferral *deferral);
extern void ivf_candidates_take(IvfCandidates *candidates, double limit,
								IvfBatch *batch);
extern double ivf_candidates_nth_bound(const IvfCandidates *candidates,
									   int64 n);
extern uint64 *ivf_candidates_take_all(IvfCandidates *candidates, double limit,
									   Size *count);
extern void ivf_candidates_visit_taken(const IvfCandidates *candidates,
									   IvfTakenVisitor visit, void *arg);
extern void ivf_candidates_discard(IvfCandidates *candidates);

#endif /* IVF_CANDIDATES_H */
