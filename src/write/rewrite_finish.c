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

	ivf_record_init(&record);
	ivf_record_read(index, address, ivf_entry_part(index->schema), &record);
	ivf_routing_key_init(&routing, index->schema, &record);
	if (ivf_route_row(index, &routing, index->snapshot.meta.version,
					  &segment) != 1)
		ivf_corrupted(&index->store, ItemPointerGetBlockNumber(&address),
					  "A row is in a list that does not cover it.");
	ivf_segment_append(index, &segment, &record, address, routing.point);
}

/*
 * Moves the rows that were appended to the old segments since their tails were
 * last read, and returns how many.  None of those entries is marked dead, as
 * VACUUM would need the maintenance lock for that.
 */
static int64
move_appended_rows(IvfRewrite *rewrite)
{
	IvfIndex *index = rewrite->index;
	int64 moved = 0;
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf catch-up", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(context);

	for (int i = 0; i < rewrite->nold; i++)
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

/*
 * Moves the rows that were inserted meanwhile, commits the step, frees the old
 * pages, and updates the router's graph unless the rewrite is bulk.  The new
 * segments must cover every class and key that the old ones accepted, and no
 * task may still be queued.
 *
 * Briefly locks the old segments exclusively, so the caller holds no segment
 * lock.  The maintenance lock stays held.
 */
void
ivf_rewrite_finish(IvfRewrite *rewrite)
{
	IvfStore *store = &rewrite->index->store;
	int64 before = PG_INT64_MAX;
	int64 moved;

	/*
	 * Inserts are blocked during the last pass, so make it short: repeat
	 * unlocked passes until one moves few rows, or fails to shrink by an
	 * eighth.
	 */
	ivf_rewrite_adopt_meta(rewrite);
	while ((moved = move_appended_rows(rewrite)) > FEW_APPENDED_ROWS &&
		   moved < before - before / 8)
		before = moved;

	ivf_lock_segments_exclusive(store, rewrite->locks);
	move_appended_rows(rewrite);
	ivf_step_commit(&rewrite->step);
	ivf_unlock_segments_exclusive(store, rewrite->locks);

	for (int i = 0; i < rewrite->nold; i++)
		ivf_segment_free(store, rewrite->old_segments[i].run);
	if (rewrite->old_origin.stamp != 0)
		ivf_stream_free(store, rewrite->old_origin);
	if (rewrite->old_codebook.stamp != 0)
		ivf_stream_free(store, rewrite->old_codebook);
	if (rewrite->old_stretch.stamp != 0)
		ivf_stream_free(store, rewrite->old_stretch);
	ivf_graph_follow(rewrite->index, &rewrite->step);
}
