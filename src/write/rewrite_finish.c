/*
 * rewrite_finish.c
 *	  Putting a rewrite's new segments in place of the old ones.
 *
 * New runs are written while inserts go on appending to the old segments.  At
 * the end the appended rows are moved too, the last of them with the old
 * segments locked exclusively, and one WAL record commits the step.  Only then
 * are the old pages freed.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "route/hnsw_sync.h"
#include "route/router.h"
#include "store/fault.h"
#include "store/tail.h"
#include "write/rewrite.h"

/* Inserts can be kept waiting while this many appended rows are moved. */
#define FEW_APPENDED_ROWS 64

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

/*
 * Moves the rows that were appended to the old segments since their tails were
 * last read, and returns how many.  Each takes one from *budget, and a
 * negative budget means that some are left.
 */
static int64
move_appended_rows(IvfRewrite *rewrite, int64 *budget)
{
	IvfIndex *index = rewrite->index;
	int64 moved = 0;
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf catch-up", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(context);

	for (int i = 0; i < rewrite->nold && *budget >= 0; i++)
	{
		IvfOldSegment *source = &rewrite->old_segments[i];
		IvfRun run;
		IvfTail tail;
		IvfEntry entry;

		CHECK_FOR_INTERRUPTS();
		if (!ivf_run_open(&run, &index->store, &index->snapshot.meta,
						  source->run))
			ivf_run_lost(&run);
		ivf_run_close(&run);
		ivf_tail_open(&tail, &run);
		for (int64 number = 0; ivf_tail_next(&tail, &entry); number++)
		{
			if (number < source->seen)
				continue;
			if (--*budget < 0)
				break;
			if (!entry.dead)
				move_row(index, entry.row);
			MemoryContextReset(context);
			source->seen++;
			moved++;
		}
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
	return moved;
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
	int64 budget = most_rows;
	int64 before = PG_INT64_MAX;
	int64 moved;
	IvfMeta old;

	ivf_meta_read(store, &old);
	ivf_rewrite_adopt_meta(rewrite);
	ivf_pause_in_step();

	/*
	 * Inserts are blocked during the last pass, so make it short: repeat
	 * unlocked passes until one moves few rows, or fails to shrink by an
	 * eighth.
	 */
	while ((moved = move_appended_rows(rewrite, &budget)) >
			   FEW_APPENDED_ROWS &&
		   moved < before - before / 8)
		before = moved;

	ivf_lock_segments_exclusive(store, rewrite->locks);
	move_appended_rows(rewrite, &budget);
	if (budget >= 0)
	{
		/* Such rows had a choice only among the new segments. */
		if (!rewrite->step.bulk)
			rewrite->step.meta.health.hasty_rows += most_rows - budget;
		ivf_step_commit(&rewrite->step);
	}
	ivf_unlock_segments_exclusive(store, rewrite->locks);
	if (budget < 0)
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
