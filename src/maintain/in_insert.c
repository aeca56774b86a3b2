/*
 * in_insert.c
 *	  The share of maintenance that an insert does.
 *
 * An insert that finds work due takes a "turn": at most one rewrite, and some
 * trials of calibration.  It never has to.  What it leaves is marked in the
 * segment's slot or the meta page, for a later insert or for VACUUM.
 *
 * A step that is cancelled has achieved nothing, and fails the user's insert.
 * So a turn begins only what fits its "allowance".  Work is estimated from the
 * rows and their dimensions, in microseconds of a typical processor with the
 * pages in memory.  Without a timeout no clock is read, and the same inserts
 * give the same index.
 *
 * The estimate may be too low, and a client may have a timeout of its own.  So
 * the meta page counts the turns that were begun and not finished.  After one,
 * turns are allowed only a part of what it was.  Ever fewer of them may try
 * more, until such a turn succeeds.
 */
#include "postgres.h"

#include <math.h>

#include "common/hashfn.h"
#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/timeout.h"
#include "utils/timestamp.h"
#include "utils/wait_event.h"

#include "index/options.h"
#include "maintain/in_insert.h"
#include "maintain/maintain.h"
#include "search/prune.h"
#include "store/calibration.h"

/*
 * A turn does what it need not do, such as rebalancing neighbours, only within
 * WORK_PER_ROW for each row that its statement has inserted.  So single-row
 * inserts stay quick, and bulk loads leave little undone.  No turn is allowed
 * more than MAX_WORK.  Under a timeout, it must be expected to end within the
 * first TIMEOUT_SHARE of that.
 */
#define WORK_PER_ROW 5000.0
#define MAX_WORK 500000.0
#define TIMEOUT_SHARE 0.5

/*
 * The most rows that a turn rewrites of one segment, or moves after them.
 * Only VACUUM can deal with a segment that has grown beyond that.
 */
#define MAX_ROWS (2 * (int64) IVF_RUN_MAX_ROWS)

/*
 * The work of a step itself; of each row that it writes, and each dimension of
 * that; and what clustering adds to those two in a split.  These and the rest
 * are what one x86-64 server took, plus a quarter.
 */
#define STEP_WORK 200.0
#define ROW_WORK 0.4
#define DIMENSION_WORK 0.003
#define SPLIT_ROW_WORK 1.6
#define SPLIT_DIMENSION_WORK 0.005

/* What a quantizer adds to DIMENSION_WORK. */
static const double encoding_work[VECX_QUANTIZER_IDS] = {
	[VECX_QUANTIZER_BINARY] = 0.0015,
	[VECX_QUANTIZER_INT8] = 0.004,
	[VECX_QUANTIZER_PQ] = 0.014,
};

/* The work of training a codebook, for each dimension. */
#define CODEBOOK_WORK 1000.0

/* The work of a page that a trial reads, without a codebook and with one. */
#define TRIAL_PAGE_WORK 1.2
#define PQ_TRIAL_PAGE_WORK 2.4

/*
 * After n unfinished turns, others are allowed 1 / BACKOFF of the least work
 * that failed.  One in RETRY_BASE^n is exempt, but at least one in
 * RETRY_BASE^MAX_RETRY_POWER.
 */
#define BACKOFF 4
#define RETRY_BASE 16
#define MAX_RETRY_POWER 3

/*
 * A row that repeats a vector mostly replaces an older version, and should
 * cost little WAL.  So it lets a tail grow to REPEAT_TAIL times the run, and
 * at least to MIN_REPEAT_TAIL rows.  An UPDATE of a whole table then rewrites
 * no list.
 */
#define REPEAT_TAIL 1.5
#define MIN_REPEAT_TAIL (2 * VECX_BLOCK_ROWS)

/*
 * With more writers than processors, the one that maintains gets too little
 * time to keep up with the others.  So once a list is LAG_FACTOR times too
 * large, an insert into it sleeps while another has its turn, for at most
 * MAX_NAPS of NAP_MS.
 */
#define LAG_FACTOR 1.2
#define MAX_NAPS 8
#define NAP_MS 1

/*
 * Once TRIAL_PERCENT of the trials are overdue, one insert in TRIAL_INSERTS
 * takes a turn just for those.
 */
#define TRIAL_PERCENT 2
#define TRIAL_INSERTS 8

/* The work that a turn may still do. */
typedef struct Allowance
{
	double most;	 /* in all */
	double optional; /* of that, it begins what can wait only within this */
} Allowance;

/* Is the insert one in so many, drawn by its TID?  salt names the draw. */
static bool
is_one_in(const IvfInsertion *insertion, uint32 many, uint32 salt)
{
	uint64 tid = ivf_address_pack(insertion->tid);

	return hash_bytes_uint32_extended((uint32) (tid ^ tid >> 32), salt) %
			   many ==
		   0;
}

/*
 * Returns the microseconds that a timeout leaves for turns; see TIMEOUT_SHARE.
 */
static double
work_before(TimeoutId timeout)
{
	TimestampTz start;

	if (!get_timeout_active(timeout))
		return INFINITY;
	start = get_timeout_start_time(timeout);
	return TIMEOUT_SHARE *
			   (double) (get_timeout_finish_time(timeout) - start) -
		   (double) (GetCurrentTimestamp() - start);
}

/* Returns the most work that the statement's timeouts leave room for. */
static double
work_before_timeout(void)
{
#if PG_VERSION_NUM >= 170000
	return fmin(work_before(STATEMENT_TIMEOUT),
				work_before(TRANSACTION_TIMEOUT));
#else
	return work_before(STATEMENT_TIMEOUT);
#endif
}

/* Returns the work that turns are held to after unfinished ones. */
static double
ceiling_after(IvfAttempts failed)
{
	return failed.count > 0 ? failed.work / BACKOFF : MAX_WORK;
}

/* Returns a turn's allowance.  failed is from the meta page. */
static Allowance
choose_allowance(const IvfInsertion *insertion, IvfAttempts failed)
{
	double most = fmin(work_before_timeout(), MAX_WORK);
	uint32 odds = 1;

	for (uint32 i = 0; i < Min(failed.count, MAX_RETRY_POWER); i++)
		odds *= RETRY_BASE;
	if (!is_one_in(insertion, odds, 0))
		most = fmin(most, ceiling_after(failed));
	return (Allowance){most,
					   Min(most, WORK_PER_ROW * (double) insertion->rows)};
}

static void
spend(Allowance *allowance, double work)
{
	allowance->most -= work;
	allowance->optional -= work;
}

/* Returns the work for each row in a rewrite of a segment with so many. */
static double
row_work(const IvfIndex *index, const IvfSegment *segment, int64 rows)
{
	const IvfMeta *meta = &index->snapshot.meta;
	int quantizer = ivf_index_options(index->relation).quantizer;
	double work;

	if (quantizer == VECX_QUANTIZER_PQ && meta->codebook.stamp == 0)
		quantizer = VECX_QUANTIZER_BINARY;
	work = ROW_WORK + meta->dim * (DIMENSION_WORK + encoding_work[quantizer]);
	if (ivf_segment_is_overfull(index, segment, rows))
		work += SPLIT_ROW_WORK + meta->dim * SPLIT_DIMENSION_WORK;
	return work;
}

static int64
segment_rows(const IvfInsertion *insertion)
{
	return insertion->counts.packed + insertion->counts.tail;
}

/* Returns the least work that a rewrite of the insert's segment takes. */
static double
needed_work(const IvfIndex *index, const IvfInsertion *insertion)
{
	int64 rows = segment_rows(insertion);

	if (rows > MAX_ROWS)
		return INFINITY;
	return STEP_WORK +
		   (double) rows * row_work(index, &insertion->segment, rows);
}

/* Should an insert that repeats a vector leave a segment that is due? */
static bool
can_wait(const IvfInsertion *insertion)
{
	const IvfRowCounts *counts = &insertion->counts;

	return insertion->is_repeat &&
		   segment_rows(insertion) < MAX_ROWS * 3 / 4 &&
		   (double) counts->tail <=
			   Max(REPEAT_TAIL * counts->packed, MIN_REPEAT_TAIL);
}

/*
 * Takes the locks for a turn, or returns false.  Only if may_nap is true does
 * this wait, and then for another insert and not for long.  It sleeps rather
 * than queue for the lock, since a turn that reads from the disk may outlast
 * this statement's timeout.
 */
static bool
take_turn(IvfIndex *index, bool may_nap)
{
	for (int naps = 0;; naps++)
	{
		IvfTurn turn = ivf_try_take_turn(&index->store);

		if (turn != IVF_TURN_IS_AN_INSERTS || !may_nap || naps == MAX_NAPS ||
			work_before_timeout() < 1000.0 * NAP_MS * MAX_NAPS)
			return turn == IVF_TURN_TAKEN;
		(void) WaitLatch(MyLatch,
						 WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
						 NAP_MS, PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		CHECK_FOR_INTERRUPTS();
	}
}

/* Returns what failed will be if a turn of so much work does not finish. */
static IvfAttempts
one_more(IvfAttempts failed, double work)
{
	return (IvfAttempts){
		.count = Min(failed.count, MAX_RETRY_POWER) + 1,
		.work = (float) (failed.count > 0 ? fmin(failed.work, work) : work)};
}

static void
write_attempts(IvfIndex *index, IvfAttempts attempts)
{
	index->snapshot.meta.attempts = attempts;
	ivf_meta_write(&index->store, &index->snapshot.meta);
}

/* Rewrites the insert's segment, after training the codebook if that fits. */
static IvfOutcome
rewrite(IvfIndex *index, IvfInsertion *insertion, Allowance *allowance)
{
	IvfSegment *segment = &insertion->segment;
	double codebook_work = CODEBOOK_WORK * index->snapshot.meta.dim;
	IvfRewriteLimits limits = {.moved = MAX_ROWS};
	IvfOutcome outcome;
	double each;

	/*
	 * As in nbtree's bottom-up deletion, an update suggests that old versions
	 * have filled the segment.  Without them it may not have to split.
	 */
	if (insertion->is_update)
		(void) ivf_prune_segment(index, insertion->heap, segment);

	if (codebook_work <= allowance->optional &&
		ivf_codebook_train(index, false))
		spend(allowance, codebook_work);

	each = row_work(index, segment, segment_rows(insertion));

	/*
	 * A repeat should cost little WAL, so it leaves the neighbours alone, and
	 * does not split a list for old versions that will soon be gone.
	 */
	limits.has_versions = insertion->is_repeat;
	if (!insertion->is_repeat)
		limits.rows = (int64) ((allowance->optional - STEP_WORK) / each);
	outcome = ivf_maintain_segment(index, segment, IVF_MERGE_NONE, limits);
	spend(allowance, STEP_WORK + each * (double) outcome.rows);
	return outcome;
}

/* Runs the trials that are due and fit. */
static void
calibrate(IvfIndex *index, int64 changed, Allowance *allowance)
{
	double each = index->snapshot.meta.codebook.stamp != 0 ? PQ_TRIAL_PAGE_WORK
														   : TRIAL_PAGE_WORK;
	int64 before = index->store.pages_read;
	IvfTrialPages pages = {.most = (int64) (allowance->most / each)};

	/* Leave room for the last trials that begin. */
	pages.begin = (int64) Min((allowance->optional - WORK_PER_ROW / 2) / each,
							  IVF_INSERT_TRIAL_PAGES);

	/* Without samples, searches open every list.  That cannot wait. */
	if (index->snapshot.meta.thresholds[IVF_SCOPE_KEY].samples <
		IVF_SETTLED_SHARE * IVF_MAX_SAMPLES)
		pages.begin =
			Max(pages.begin, Min(pages.most, IVF_INSERT_TRIAL_PAGES) / 4);
	ivf_calibrate_in_insert(index, changed, pages);
	spend(allowance, each * (double) (index->store.pages_read - before));
}

/*
 * Does the work of a turn whose locks are held, and returns false if that was
 * to include a rewrite which does not fit.
 */
static bool
use_turn(IvfIndex *index, IvfInsertion *insertion, bool rewrites)
{
	double needed = rewrites ? needed_work(index, insertion) : WORK_PER_ROW;
	IvfAttempts failed;
	Allowance allowance;
	IvfOutcome outcome = {0};
	double most;

	ivf_index_refresh(index);
	if (rewrites && !ivf_segment_refresh(&index->store, &insertion->segment))
		return true;
	failed = index->snapshot.meta.attempts;
	allowance = choose_allowance(insertion, failed);
	most = allowance.most;
	if (!(needed <= most))
		return false;

	write_attempts(index, one_more(failed, Max(needed, allowance.optional)));
	if (rewrites)
		outcome = rewrite(index, insertion, &allowance);
	if (outcome.rewritten || !rewrites)
		calibrate(index, outcome.changed, &allowance);
	write_attempts(index, most - allowance.most > ceiling_after(failed)
							  ? (IvfAttempts){0}
							  : failed);
	return outcome.rewritten;
}

/* Takes a turn if it can.  The arguments and the result are use_turn()'s. */
static bool
try_turn(IvfIndex *index, IvfInsertion *insertion, bool rewrites)
{
	bool lags = rewrites &&
				ivf_segment_is_overfull(
					index, &insertion->segment,
					(int64) ((double) segment_rows(insertion) / LAG_FACTOR));
	bool done;

	if (!ivf_index_options(index->relation).maintain_on_insert ||
		segment_rows(insertion) > MAX_ROWS || !take_turn(index, lags))
		return false;
	done = use_turn(index, insertion, rewrites);
	ivf_end_turn(&index->store);
	return done;
}

/*
 * Does an insert's share of the maintenance that is due, after it has appended
 * its entry.  The caller holds no lock on the index's pages or segments.
 */
void
ivf_maintain_in_insert(IvfIndex *index, IvfInsertion *insertion)
{
	const IvfSegment *segment = &insertion->segment;

	if (!ivf_segment_is_due(index, segment, &insertion->counts))
	{
		if (index->snapshot.meta.overdue >= TRIAL_PERCENT &&
			is_one_in(insertion, TRIAL_INSERTS, 1))
			(void) try_turn(index, insertion, false);
	}
	else if ((can_wait(insertion) || !try_turn(index, insertion, true)) &&
			 (segment->slot.chores & IVF_CHORE_REWRITE) == 0)
		ivf_segment_set_chores(&index->store, &index->snapshot.meta, segment,
							   IVF_CHORE_REWRITE, 0);
}
