/*
 * vacuum.c
 *	  Removing dead rows, and tidying up afterwards.
 *
 * A dead row goes in two stages.  First its entry is marked dead in its
 * segment.  Then the sweep, a pass over the whole file, removes it from the
 * row store, and also frees the pages that failed steps have leaked.
 *
 * The maintenance lock is mostly taken for one segment at a time, and is never
 * held across a cost-based delay, so that inserts can go on splitting lists
 * under a throttled VACUUM.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "am/am.h"
#include "maintain/maintain.h"
#include "route/hnsw_sync.h"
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
	IvfStamps stamps;

	ivf_stamps_collect(&stamps, &vacuum->index->snapshot.meta, segments);
	ivf_unlock_maintenance(store);

	store->strategy = info->strategy;
	ivf_sweep(store, &stamps, vacuum->is_dead, vacuum->state, vacuum->stats);
	store->strategy = NULL;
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
 * Maintains the segments that were born after version after, and adds to
 * *changed what ivf_maintain_segment() reports.  Returns the value of after
 * for the next round, or 0 if nothing was rewritten.
 *
 * In the first round, where after is 0, a thin segment is merged only if it
 * has lost rows.  Later rounds see new segments, which have lost none yet, so
 * there any thin one is merged.
 */
static uint64
maintain_segments(IvfIndex *index, uint64 after, int64 *changed)
{
	IvfSegmentList segments;
	uint64 version = list_all_segments(index, &segments);
	bool any = false;

	for (int i = 0; i < segments.count; i++)
	{
		int64 rows;

		if (segments.segments[i].slot.born <= after)
			continue;
		vecx_vacuum_delay_point();
		ivf_lock_maintenance(&index->store);
		rows = ivf_maintain_segment(index, &segments.segments[i], after > 0);
		ivf_unlock_maintenance(&index->store);
		any |= rows >= 0;
		*changed += Max(rows, 0);
	}
	pfree(segments.segments);
	return any ? version : 0;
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

/*
 * Bounds the rounds of maintain_segments().  A merged segment may still be
 * thin, but each round leaves far fewer such segments.
 */
#define MAX_MAINTENANCE_ROUNDS 32

/*
 * amvacuumcleanup: packs, splits and merges the segments that need it, and
 * brings the router's graph and the calibration up to date.  stats is NULL if
 * ambulkdelete was not called.  Returns the statistics, palloc'd in that case.
 * Does nothing for ANALYZE.
 */
IndexBulkDeleteResult *
ivf_vacuum_cleanup(IndexVacuumInfo *info, IndexBulkDeleteResult *stats)
{
	Vacuum vacuum = {0};
	IvfIndex *index;
	IvfSegmentList segments;
	uint64 version = 0;
	int64 changed = 0;

	if (info->analyze_only)
		return stats;
	begin_vacuum(&vacuum, info, stats);
	index = vacuum.index;

	for (int round = 0; round < MAX_MAINTENANCE_ROUNDS; round++)
	{
		version = maintain_segments(index, version, &changed);
		if (version == 0)
			break;
	}
	ivf_graph_vacuum(index);

	/* Even if nothing changed: a calibration may have been cut short. */
	ivf_lock_maintenance(&index->store);
	ivf_stretch_train(index);
	ivf_renew_calibration(index, changed, IVF_CALIBRATE_IN_VACUUM);
	ivf_unlock_maintenance(&index->store);
	vacuum.stats->num_index_tuples = count_live_rows(index);

	/*
	 * If ambulkdelete has not swept, do it here, to free any pages that a
	 * failed step has leaked.
	 */
	if (stats == NULL)
	{
		ivf_lock_maintenance(&index->store);
		ivf_index_list_segments(index, IVF_ALL_CLASSES, &segments);
		unlock_and_sweep(&vacuum, info, &segments);
	}
	vacuum.stats->num_pages = RelationGetNumberOfBlocks(info->index);
	return end_vacuum(&vacuum);
}
