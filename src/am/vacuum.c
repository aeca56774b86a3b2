/*
 * vacuum.c
 *	  Removing dead rows, and tidying up afterwards.
 *
 * A dead row goes in two stages.  First its entry is marked dead in its
 * segment.  Then the sweep, a pass over the whole file, removes it from the
 * row store, and also frees the pages that failed steps have leaked.
 *
 * A VACUUM that has no rows to remove sweeps only if the meta page says that
 * pages may have leaked.  Otherwise it reads little more than the directory,
 * whose slots say where work has been left for it.
 *
 * The maintenance lock is mostly taken for one segment at a time, and is never
 * held across a cost-based delay, so that inserts can go on splitting lists
 * under a throttled VACUUM.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "commands/vacuum.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "am/am.h"
#include "maintain/maintain.h"
#include "store/sweep.h"
#include "store/tail.h"

/* The state of one call of ambulkdelete or amvacuumcleanup. */
typedef struct Vacuum
{
	IvfIndex *index;
	IndexBulkDeleteResult *stats;
	IndexBulkDeleteCallback is_dead; /* NULL in cleanup */
	void *state;					 /* for is_dead */
	MemoryContext context;			 /* current until end_vacuum() */
	MemoryContext caller;			 /* current before and after */
} Vacuum;

/* Opens the index in a memory context of its own, and switches to that. */
static void
begin_vacuum(Vacuum *vacuum, IndexVacuumInfo *info,
			 IndexBulkDeleteResult *stats)
{
	vacuum->stats =
		stats != NULL ? stats : palloc0(sizeof(IndexBulkDeleteResult));
	vacuum->context = AllocSetContextCreate(CurrentMemoryContext, "ivf vacuum",
											ALLOCSET_DEFAULT_SIZES);
	vacuum->caller = MemoryContextSwitchTo(vacuum->context);
	vacuum->index = ivf_index_open(info->index);
}

static IndexBulkDeleteResult *
end_vacuum(Vacuum *vacuum)
{
	MemoryContextSwitchTo(vacuum->caller);
	MemoryContextDelete(vacuum->context);
	return vacuum->stats;
}

/*
 * Lists the live segments, and returns the directory version that they are of.
 * The index's snapshot is left as it was.
 */
static uint64
list_all_segments(IvfIndex *index, IvfSegmentList *segments)
{
	IvfMeta meta;

	ivf_directory_list(&index->store, &meta, IVF_ALL_CLASSES, segments);
	return meta.version;
}

/*
 * Marks the entries of dead rows in a segment, unless a step has replaced it.
 * The caller holds the maintenance lock.
 */
static void
vacuum_segment(Vacuum *vacuum, IvfSegment *segment)
{
	IvfIndex *index = vacuum->index;
	IvfRun run;

	ivf_index_refresh(index);
	if (!ivf_segment_refresh(&index->store, segment))
		return;
	ivf_segment_open(index, segment, &run);
	vacuum->stats->tuples_removed +=
		ivf_run_vacuum(&run, vacuum->is_dead, vacuum->state);
	vacuum->stats->tuples_removed +=
		(double) ivf_tail_vacuum(&run, vacuum->is_dead, vacuum->state);
}

/*
 * Sweeps the file.  The caller holds the maintenance lock, under which it has
 * refreshed the snapshot and listed all segments.  The lock is needed only to
 * note which stamps are in use, and is released before the sweep itself.
 */
static void
unlock_and_sweep(Vacuum *vacuum, IndexVacuumInfo *info,
				 const IvfSegmentList *segments)
{
	IvfStore *store = &vacuum->index->store;
	IvfMeta *meta = &vacuum->index->snapshot.meta;
	uint64 untidy_steps = meta->started - meta->tidy_steps;
	bool was_wanted = ivf_meta_wants_sweep(meta);
	IvfStamps stamps;

	ivf_stamps_collect(&stamps, meta, segments);
	ivf_unlock_maintenance(store);

	store->strategy = info->strategy;
	ivf_sweep(store, &stamps, vacuum->is_dead, vacuum->state, vacuum->stats);
	store->strategy = NULL;
	if (!was_wanted)
		return;

	/* Steps that have failed meanwhile still count, for the next sweep. */
	ivf_lock_maintenance(store);
	ivf_index_refresh(vacuum->index);
	meta->tidy_steps += untidy_steps;
	meta->timeline = GetWALInsertionTimeLine();
	ivf_meta_write(store, meta);
	ivf_unlock_maintenance(store);
}

/*
 * ambulkdelete: removes the rows for which is_dead returns true.  Returns
 * stats, updated, or palloc'd statistics if stats is NULL.
 *
 * During the first round a step may move dead entries out of a segment that
 * has not been visited, but only into segments born since the round began.
 * Those get a second round, with the maintenance lock held throughout so that
 * nothing can move.  After that no live segment refers to a dead row, and the
 * sweep can remove the rows themselves.
 */
IndexBulkDeleteResult *
ivf_bulk_delete(IndexVacuumInfo *info, IndexBulkDeleteResult *stats,
				IndexBulkDeleteCallback is_dead, void *state)
{
	Vacuum vacuum = {.is_dead = is_dead, .state = state};
	IvfIndex *index;
	IvfSegmentList segments;
	uint64 version;

	begin_vacuum(&vacuum, info, stats);
	index = vacuum.index;

	version = list_all_segments(index, &segments);
	for (int i = 0; i < segments.count; i++)
	{
		vecx_vacuum_delay_point();
		ivf_lock_maintenance(&index->store);
		vacuum_segment(&vacuum, &segments.segments[i]);
		ivf_unlock_maintenance(&index->store);
	}

	ivf_lock_maintenance(&index->store);
	list_all_segments(index, &segments);
	for (int i = 0; i < segments.count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (segments.segments[i].slot.born > version)
			vacuum_segment(&vacuum, &segments.segments[i]);
	}

	/* Tell running searches that rows may go missing; see index/reader.h. */
	ivf_index_refresh(index);
	index->snapshot.meta.vacuums++;
	ivf_meta_write(&index->store, &index->snapshot.meta);

	unlock_and_sweep(&vacuum, info, &segments);
	return end_vacuum(&vacuum);
}

/*
 * Counts the index's live rows, without the maintenance lock.  If a segment's
 * pages have been reused meanwhile, the rows that its run began with count.
 */
static double
count_live_rows(IvfIndex *index)
{
	IvfSegmentList segments;
	int64 rows = 0;

	ivf_index_list_segments(index, IVF_ALL_CLASSES, &segments);
	for (int i = 0; i < segments.count; i++)
	{
		IvfRowCounts counts;

		vecx_vacuum_delay_point();
		rows += ivf_segment_count_rows(index, &segments.segments[i], &counts)
					? counts.packed + counts.tail
					: segments.segments[i].slot.rows;
	}
	pfree(segments.segments);
	return (double) rows;
}

/* Returns ivf_meta_wants_sweep(), once any step under way has ended. */
static bool
wants_sweep(IvfIndex *index)
{
	ivf_lock_maintenance(&index->store);
	ivf_index_refresh(index);
	ivf_unlock_maintenance(&index->store);
	return ivf_meta_wants_sweep(&index->snapshot.meta);
}

/* Sweeps the file, with no rows to remove. */
static void
sweep_for_leaks(Vacuum *vacuum, IndexVacuumInfo *info)
{
	IvfSegmentList segments;

	ivf_lock_maintenance(&vacuum->index->store);
	ivf_index_list_segments(vacuum->index, IVF_ALL_CLASSES, &segments);
	unlock_and_sweep(vacuum, info, &segments);
}

/*
 * amvacuumcleanup: does all the maintenance that is due.  stats is NULL if
 * ambulkdelete was not called.  Returns the statistics, palloc'd in that case.
 * Does nothing for ANALYZE.
 */
IndexBulkDeleteResult *
ivf_vacuum_cleanup(IndexVacuumInfo *info, IndexBulkDeleteResult *stats)
{
	Vacuum vacuum = {0};
	IvfIndex *index;
	bool thorough;
	bool sweeps;
	bool sweeps_first;

	if (info->analyze_only)
		return stats;
	begin_vacuum(&vacuum, info, stats);
	index = vacuum.index;

	thorough = stats != NULL || wants_sweep(index);

	/*
	 * The sweep comes last, so that a cancel leaves it due, and all the rest.
	 * But a retraining that has failed may need its leaked pages to succeed.
	 */
	sweeps = stats == NULL && thorough;
	sweeps_first = sweeps && index->snapshot.meta.failed_retrainings > 0;
	if (sweeps_first)
		sweep_for_leaks(&vacuum, info);
	(void) ivf_upkeep(index, thorough, IVF_CALIBRATE_IN_VACUUM);
	if (sweeps && !sweeps_first)
		sweep_for_leaks(&vacuum, info);

	/*
	 * To count the rows is to open every segment.  Where that is not worth it,
	 * the table's count serves, unless the index is partial.
	 */
	vacuum.stats->num_index_tuples =
		thorough ? count_live_rows(index) : Max(info->num_heap_tuples, 0);
	vacuum.stats->estimated_count =
		!thorough && RelationGetIndexPredicate(info->index) != NIL;
	vacuum.stats->num_pages = RelationGetNumberOfBlocks(info->index);
	return end_vacuum(&vacuum);
}
