/*
 * rewrite_finish.c
 *	  Putting a rewrite's new segments in place of the old ones.
 *
 * New runs are written while inserts go on appending to the old segments.  At
 * the end the appended rows are moved too, the last of them with the old
 * segments locked exclusively, and one WAL record commits the step.  Only then
 * are the old pages freed.
 *
 * Rows are moved in passes over the old segments.  While writers are slower
 * than one process, each pass is shorter than the one before.  If they are
 * faster, the locks are taken early, and let go for a moment after each
 * "burst" of rows.  That lets every waiting writer append one row, so none
 * waits for long, and yet the passes get shorter.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "route/hnsw_sync.h"
#include "route/router.h"
#include "store/fault.h"
#include "store/tail.h"
#include "write/rewrite.h"

/*
 * Inserts can be kept waiting while a burst of this many rows is moved.  It
 * doubles after each locked pass that is not clearly shorter than the last.
 */
#define FIRST_BURST 128

/* The state of catch_up(). */
typedef struct CatchUp
{
	IvfRewrite *rewrite;
	MemoryContext context; /* for one row */
	int64 budget;		   /* rows that may be moved; negative if exceeded */
	int64 burst;		   /* 0 until the old segments are locked */
	int64 moved;		   /* in this pass */
	bool shut_out;		   /* no insert has got in since this pass began */
} CatchUp;

/*
 * Appends a row to the segment that an insert would choose among those born in
 * this step.  Nobody else can see them yet, so no segment lock is needed.
 */
static void
move_row(IvfIndex *index, ItemPointerData address)
{
	IvfRoutingKey routing;
	IvfRecord record;
	IvfSegment segment;
	IvfRowCounts counts;

	ivf_record_init(&record);
	ivf_record_read(index, address, ivf_entry_part(index->schema), &record);
	ivf_routing_key_init(&routing, index->schema, &record);
	if (ivf_route_row(index, &routing, index->snapshot.meta.version,
					  &segment) != 1)
		ivf_corrupted(&index->store, ItemPointerGetBlockNumber(&address),
					  "A row is in a list that does not cover it.");
	counts =
		ivf_segment_append(index, &segment, &record, address, routing.point);

	/* No insert may ever come to see that this tail is long. */
	if (counts.tail == VECX_BLOCK_ROWS)
		ivf_segment_set_chores(&index->store, &index->snapshot.meta, &segment,
							   IVF_CHORE_REWRITE, 0);
}

/* Moves the rows that an old segment's tail has gained since the last pass. */
static void
move_appended_rows(CatchUp *state, IvfOldSegment *source)
{
	IvfIndex *index = state->rewrite->index;
	IvfRun run;
	IvfTail tail;
	IvfEntry entry;

	if (!ivf_run_open(&run, &index->store, &index->snapshot.meta, source->run))
		ivf_run_lost(&run);
	ivf_run_close(&run);
	ivf_tail_resume(&tail, &run, source->rest);

	/* While inserts get in, the tail may grow faster than it is read. */
	while ((state->shut_out ||
			!ivf_tail_has_finished(&tail, run.header.tail_last)) &&
		   ivf_tail_next(&tail, &entry) && --state->budget >= 0)
	{
		if (state->burst > 0 && state->moved > 0 &&
			state->moved % state->burst == 0)
		{
			ivf_unlock_segments_exclusive(&index->store,
										  state->rewrite->locks);
			ivf_lock_segments_exclusive(&index->store, state->rewrite->locks);
			state->shut_out = false;
		}
		if (!entry.dead)
			move_row(index, entry.row);
		MemoryContextReset(state->context);
		source->rest = ivf_tail_rest(&tail);
		state->moved++;
	}
}

/* Makes a pass, and returns whether it was an eighth shorter than the last. */
static bool
make_pass(CatchUp *state)
{
	int64 before = state->moved;

	state->moved = 0;
	state->shut_out = state->burst > 0;
	for (int i = 0; i < state->rewrite->nold && state->budget >= 0; i++)
	{
		CHECK_FOR_INTERRUPTS();
		move_appended_rows(state, &state->rewrite->old_segments[i]);
	}
	return state->moved < before - before / 8;
}

/*
 * Moves all the rows that have been appended to the old segments, and returns
 * how many, or -1 if they are more than most_rows.  Either way, the old
 * segments are left locked exclusively.
 */
static int64
catch_up(IvfRewrite *rewrite, int64 most_rows)
{
	CatchUp state = {
		.rewrite = rewrite, .budget = most_rows, .moved = PG_INT64_MAX};
	MemoryContext old;

	state.context = AllocSetContextCreate(CurrentMemoryContext, "ivf catch-up",
										  ALLOCSET_DEFAULT_SIZES);
	old = MemoryContextSwitchTo(state.context);

	while (make_pass(&state) && state.moved > FIRST_BURST / 2)
		;

	ivf_lock_segments_exclusive(&rewrite->index->store, rewrite->locks);
	state.burst = FIRST_BURST;
	state.moved = PG_INT64_MAX;
	do
	{
		if (!make_pass(&state))
			state.burst *= 2;
	} while (!state.shut_out);

	MemoryContextSwitchTo(old);
	MemoryContextDelete(state.context);
	return state.budget >= 0 ? most_rows - state.budget : -1;
}

/* Frees a stream of the old meta page, unless the new one has it too. */
static void
free_if_replaced(IvfStore *store, IvfStreamRef old, IvfStreamRef new)
{
	if (old.stamp != 0 && old.stamp != new.stamp)
		ivf_stream_free(store, old);
}

/*
 * Frees what a committed rewrite has replaced.  old is the meta page before.
 */
static void
free_old_pages(IvfRewrite *rewrite, const IvfMeta *old)
{
	IvfStore *store = &rewrite->index->store;
	const IvfMeta *new = &rewrite->step.meta;

	for (int i = 0; i < rewrite->nold; i++)
		ivf_segment_free(store, rewrite->old_segments[i].run);
	free_if_replaced(store, old->origin, new->origin);
	free_if_replaced(store, old->codebook, new->codebook);
	free_if_replaced(store, old->stretch, new->stretch);
	free_if_replaced(store, old->queries, new->queries);
}

/*
 * Moves the rows that were inserted meanwhile, commits the step, frees the old
 * pages, and updates the router's graph unless the rewrite is bulk.  The new
 * segments must cover every class and key that the old ones accepted, and no
 * task may still be queued.
 *
 * If more than most_rows were inserted, this gives the step up as an error
 * would, refreshes the index's snapshot, and returns false.
 *
 * Briefly locks the old segments exclusively, so the caller holds no segment
 * lock.  The maintenance lock stays held.
 */
bool
ivf_rewrite_try_finish(IvfRewrite *rewrite, int64 most_rows)
{
	IvfStore *store = &rewrite->index->store;
	int64 moved;
	IvfMeta old;

	ivf_meta_read(store, &old);
	ivf_rewrite_adopt_meta(rewrite);
	ivf_pause_in_step();

	moved = catch_up(rewrite, most_rows);
	if (moved >= 0)
	{
		/* Such rows had a choice only among the new segments. */
		if (!rewrite->step.bulk)
			rewrite->step.meta.health.hasty_rows += moved;
		ivf_step_commit(&rewrite->step);
	}
	ivf_unlock_segments_exclusive(store, rewrite->locks);
	if (moved < 0)
	{
		ivf_index_refresh(rewrite->index);
		return false;
	}

	free_old_pages(rewrite, &old);
	ivf_step_end(&rewrite->step);
	ivf_rewrite_adopt_meta(rewrite);
	ivf_graph_follow(rewrite->index, &rewrite->step);
	return true;
}

/* Like ivf_rewrite_try_finish(), however many rows were inserted meanwhile. */
void
ivf_rewrite_finish(IvfRewrite *rewrite)
{
	(void) ivf_rewrite_try_finish(rewrite, PG_INT64_MAX);
}
