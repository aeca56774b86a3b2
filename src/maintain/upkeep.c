/*
 * upkeep.c
 *	  All the maintenance that an index is due, for VACUUM and ivf_maintain().
 *
 * Each task finds for itself whether it is due, from the meta page or the
 * directory, so a call takes up whatever inserts or an earlier call have left.
 *
 * The maintenance lock is taken for one segment at a time, so that inserts can
 * go on splitting lists under a throttled VACUUM.  Only the rare tasks that
 * replace all segments hold it for long; inserts then just append.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "utils/memutils.h"

#include "maintain/health.h"
#include "maintain/maintain.h"
#include "maintain/origins.h"
#include "maintain/retrain.h"
#include "route/hnsw_sync.h"

/*
 * Bounds the rounds of maintain_segments().  A merged segment may still be
 * thin, but each round leaves far fewer such segments.
 */
#define MAX_ROUNDS 32

/*
 * A survey adds little to a call that has packed 1 / BUSY_SHARE of the rows.
 */
#define BUSY_SHARE 128

/*
 * A retraining needs temporary files and room for new runs.  If it failed in
 * every VACUUM, the table would never be frozen.  So after this many failures
 * in a row, only every other VACUUM tries.
 */
#define MAX_FAILED_RETRAININGS 2

/* The state of one ivf_upkeep(). */
typedef struct Upkeep
{
	IvfIndex *index;
	bool in_vacuum;
	int64 changed;		   /* rows, for ivf_renew_calibration() */
	MemoryContext context; /* for one task */
} Upkeep;

/*
 * Does what one segment needs, and returns whether it was rewritten.  The
 * caller holds the maintenance lock.
 */
static bool
maintain_segment(Upkeep *upkeep, IvfSegment *segment, IvfMergeRule merge)
{
	IvfIndex *index = upkeep->index;
	MemoryContext old = MemoryContextSwitchTo(upkeep->context);
	IvfOutcome outcome =
		ivf_maintain_segment(index, segment, merge, IVF_NO_LIMITS);

	/* If an insert has just made it due, the next one will say so again. */
	if (!outcome.rewritten && segment->slot.chores != 0)
		ivf_segment_set_chores(&index->store, &index->snapshot.meta, segment,
							   0, IVF_CHORE_REWRITE);
	MemoryContextSwitchTo(old);
	MemoryContextReset(upkeep->context);
	upkeep->changed += outcome.changed;
	return outcome.rewritten;
}

/*
 * Maintains the segments that have chores, or all if thorough is true, and
 * then, round by round, those that this has made.
 *
 * In the first round, a thin segment is merged only if it has lost rows.
 * Later rounds see new segments, which have lost none yet, so there any thin
 * one is merged.
 *
 * Returns false if writers add rows faster than they can be packed: a round
 * has met many new rows, and no fewer than the round before.
 */
static bool
maintain_segments(Upkeep *upkeep, bool thorough)
{
	IvfStore *store = &upkeep->index->store;
	uint64 after = 0;
	int64 changed_before = PG_INT64_MAX;
	bool any = true;

	for (int round = 0; any && round < MAX_ROUNDS; round++)
	{
		IvfSegmentList list;
		IvfMeta meta;
		int64 changed = upkeep->changed;

		any = false;
		ivf_directory_list(store, &meta, IVF_ALL_CLASSES, &list);
		for (int i = 0; i < list.count; i++)
		{
			IvfSegment *segment = &list.segments[i];

			if (round == 0 ? !thorough && segment->slot.chores == 0
						   : segment->slot.born <= after)
				continue;
			vecx_vacuum_delay_point();
			ivf_lock_maintenance(store);
			any |= maintain_segment(upkeep, segment,
									round == 0 ? IVF_MERGE_THINNED
											   : IVF_MERGE_THIN);
			ivf_unlock_maintenance(store);
		}
		pfree(list.segments);
		after = meta.version;

		changed = upkeep->changed - changed;
		if (changed >= Max(changed_before, (int64) IVF_RUN_MAX_ROWS))
			return false;
		changed_before = changed;
	}
	return true;
}

/*
 * Does the index need a retraining?  Unless surveys is true, it is surveyed
 * only if its trials suggest so.
 */
static bool
is_unwell(IvfIndex *index, bool surveys)
{
	IvfMeta *meta = &index->snapshot.meta;
	double misplaced;
	bool unwell;

	ivf_index_refresh(index);
	if (ivf_is_unwell(index, 0))
		return true;
	if (!surveys && !ivf_survey_is_due(meta))
		return false;
	misplaced = ivf_misplaced_share(index);
	unwell = ivf_is_unwell(index, misplaced);

	/*
	 * Correct the trials if they were wrong.  Otherwise the next VACUUM would
	 * survey again in vain, or miss a retraining that this one fails at.
	 */
	ivf_lock_maintenance(&index->store);
	ivf_index_refresh(index);
	if (ivf_survey_is_due(meta) != unwell)
	{
		meta->health.misplaced = (float) misplaced;
		ivf_meta_write(&index->store, meta);
	}
	ivf_unlock_maintenance(&index->store);
	return unwell;
}

/* Clusters all rows afresh.  The caller holds the maintenance lock. */
static void
retrain(IvfIndex *index)
{
	IvfRetraining retraining;

	ivf_retraining_begin(&retraining, index);
	ivf_retraining_cluster(&retraining);
	ivf_retraining_finish(&retraining);
}

/*
 * Counts VACUUM's retraining as failed until it has finished, or returns false
 * if this VACUUM should not try.  The caller holds the maintenance lock.
 */
static bool
attempt_retraining(IvfIndex *index)
{
	IvfMeta *meta = &index->snapshot.meta;
	bool tries = meta->failed_retrainings < MAX_FAILED_RETRAININGS;

	meta->failed_retrainings =
		tries ? meta->failed_retrainings + 1 : MAX_FAILED_RETRAININGS - 1;
	ivf_meta_write(&index->store, meta);
	if (!tries)
		ereport(WARNING,
				(errmsg("skipping retraining of index \"%s\"",
						RelationGetRelationName(index->relation)),
				 errdetail("Earlier attempts failed or were cancelled."),
				 errhint("Call ivf_maintain() on the index to try again.")));
	return tries;
}

/*
 * Retrains an index that splits and merges cannot mend.  Unfit origins call
 * for new centroids too, since the rows that are far from them were routed
 * almost at random.  Fixed centroids stay, though.
 *
 * origin is the stamp of the origins that the index had before it was judged.
 * If it has others, somebody else has retrained it since.
 */
static void
cure(Upkeep *upkeep, uint64 origin)
{
	IvfIndex *index = upkeep->index;
	IvfMeta *meta = &index->snapshot.meta;
	MemoryContext old;

	ivf_lock_maintenance(&index->store);
	ivf_index_refresh(index);
	if (meta->origin.stamp != origin ||
		(upkeep->in_vacuum && !attempt_retraining(index)))
	{
		ivf_unlock_maintenance(&index->store);
		return;
	}

	old = MemoryContextSwitchTo(upkeep->context);
	if (meta->flags & IVF_META_FIXED_CENTROIDS)
		ivf_origins_fit(index);
	else
		retrain(index);
	meta->failed_retrainings = 0;
	ivf_meta_write(&index->store, meta);
	ivf_unlock_maintenance(&index->store);
	MemoryContextSwitchTo(old);
	MemoryContextReset(upkeep->context);

	/*
	 * Rows that came meanwhile may have made long tails.  If their late splits
	 * counted, each retraining of a busy table would call for the next.
	 */
	(void) maintain_segments(upkeep, false);
	ivf_lock_maintenance(&index->store);
	ivf_index_refresh(index);
	meta->health.hasty_rows = 0;
	ivf_meta_write(&index->store, meta);
	ivf_unlock_maintenance(&index->store);
}

/*
 * Packs, splits and merges the segments that need it, retrains an
 * index that is unwell, and brings its codebook, graph, stretch and
 * calibration up to date.  Returns the number of steps that the index has made
 * meanwhile.
 *
 * Unless thorough is true, only segments with chores are opened, which is
 * enough if no rows were removed and no step was cut short.  mode is
 * IVF_CALIBRATE_IN_VACUUM only if no other VACUUM can run.  The caller holds
 * no lock on the index's pages or segments.
 */
int64
ivf_upkeep(IvfIndex *index, bool thorough, IvfCalibrationMode mode)
{
	IvfMeta *meta = &index->snapshot.meta;
	uint64 version = meta->version;
	uint64 origin;
	bool kept_up;
	Upkeep upkeep = {.index = index,
					 .in_vacuum = mode == IVF_CALIBRATE_IN_VACUUM};

	upkeep.context = AllocSetContextCreate(CurrentMemoryContext, "ivf upkeep",
										   ALLOCSET_DEFAULT_SIZES);

	/* An insert that was cancelled in its turn has not marked its segment. */
	kept_up = maintain_segments(&upkeep, thorough || meta->attempts.count > 0);

	/* Writers that outrun this would undo a retraining before it ended. */
	origin = meta->origin.stamp;
	if (!kept_up)
		ereport(LOG, (errmsg("maintenance of index \"%s\" could not keep up "
							 "with inserts",
							 RelationGetRelationName(index->relation))));
	else if (is_unwell(index, thorough || (uint64) upkeep.changed >
											  meta->rows / BUSY_SHARE))
		cure(&upkeep, origin);

	ivf_lock_maintenance(&index->store);
	ivf_index_refresh(index);
	ivf_train_and_reencode(index);
	ivf_unlock_maintenance(&index->store);
	ivf_graph_vacuum(index);

	ivf_lock_maintenance(&index->store);
	ivf_stretch_train(index);
	ivf_renew_calibration(index, upkeep.changed, mode);

	/* What inserts failed at has been done, so let them try again. */
	if (meta->attempts.count > 0)
	{
		meta->attempts = (IvfAttempts){0};
		ivf_meta_write(&index->store, meta);
	}
	ivf_unlock_maintenance(&index->store);
	MemoryContextDelete(upkeep.context);
	return (int64) (meta->version - version);
}
