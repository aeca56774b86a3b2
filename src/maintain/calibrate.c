/*
 * calibrate.c
 *	  Measuring what threshold the probe rule needs for each recall.
 *
 * Trial searches (trial.c) give samples, each the threshold at which one true
 * neighbour would just have been found.  The share of samples above a
 * threshold is then the share of neighbours that a search with it misses.  The
 * meta page keeps quantiles of the samples.
 *
 * The latest samples are kept, and renewed in step with the rows that come and
 * go, so a growing index needs no pause to recalibrate.  When all are due, the
 * new ones replace the old at once, so that the meta page can say how every
 * one of them was taken.
 */
#include "postgres.h"

#include <math.h>

#include "common/pg_prng.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "maintain/health.h"
#include "maintain/kept_queries.h"
#include "maintain/trial_sources.h"
#include "parallel/tasks.h"
#include "store/calibration.h"
#include "util/quantile.h"

/* The trials that it takes to renew all samples. */
#define ALL_TRIALS ((int) ((double) IVF_MAX_SAMPLES / IVF_LOOKAHEAD))

/* The samples that one call has taken for a scope, by one kind of trial. */
typedef struct NewSamples
{
	float *values; /* sorted */
	int count;
	IvfTrialTraits sums; /* over them, of their trials' traits */
} NewSamples;

typedef struct Calibration
{
	IvfIndex *index;
	IvfTasks *tasks; /* or NULL */
	pg_prng_state random;
	IvfTrialBatch *batch;
	IvfTrialPages pages; /* for all scopes together, in an insert */
	int scopes;
	bool replace;	/* the old samples are to go, and say nothing meanwhile */
	int kinds;		/* of trial that are run: the first so many */
	double overdue; /* the share of ALL_TRIALS that is due but put off */
	NewSamples taken[IVF_SCOPES][IVF_TRIAL_KINDS];
	IvfTrialSources sources;
} Calibration;

/* Returns the sample beyond which the share of a level lies; see meta.h. */
static float
level_of(const float *sorted, int count, int level)
{
	return sorted[(int) ((1 - exp2(-0.5 * level)) * count)];
}

/*
 * Returns a level of a scope's thresholds by the best samples at hand, or
 * infinity if those are few.
 */
static double
present_level(const Calibration *calibration, IvfScope scope, int level)
{
	const IvfThresholds *old =
		&calibration->index->snapshot.meta.thresholds[scope];
	int64 count = old->samples;
	double value = old->levels[level];

	if (calibration->replace)
	{
		count = 0;
		value = 0;
		for (int kind = 0; kind < calibration->kinds; kind++)
		{
			const NewSamples *taken = &calibration->taken[scope][kind];

			count = Max(count, taken->count);
			if (taken->count > 0)
				value =
					Max(value, level_of(taken->values, taken->count, level));
		}
	}
	return count >= IVF_MIN_GENEROUS_SAMPLES && value >= 0 ? value : INFINITY;
}

/* Adds a finished trial's samples to those of its kind, unsorted. */
static void
collect_samples(NewSamples *taken, const IvfTrial *trial)
{
	memcpy(taken->values + taken->count, trial->samples,
		   trial->count * sizeof(float));
	taken->count += trial->count;
	taken->sums.off_origin += (float) trial->count * trial->traits.off_origin;
	taken->sums.shrinkage += (float) trial->count * trial->traits.shrinkage;
	taken->sums.spread += (float) trial->count * trial->traits.spread;
}

/*
 * Runs count trials of each kind, at most IVF_BATCH_TRIALS, and adds their
 * samples to the scope's new ones.  If kept queries are asked, first is
 * the number of the first, modulo meta.nqueries.
 */
static void
run_batch(Calibration *calibration, IvfScope scope, int first, int count)
{
	IvfIndex *index = calibration->index;
	IvfTrialBatch *batch = calibration->batch;
	NewSamples *taken = calibration->taken[scope];
	int nqueries = Max(index->snapshot.meta.nqueries, 1);
	int trials = 0;

	batch->scope = scope;
	batch->thresholds = (IvfTrialThresholds){
		.generous = IVF_GENEROSITY * present_level(calibration, scope,
												   IVF_THRESHOLD_LEVELS - 1),
		.usual = present_level(calibration, scope, IVF_USUAL_LEVEL)};
	batch->page_limits =
		(IvfTrialPages){index->store.pages_read +
							calibration->pages.begin / calibration->scopes,
						index->store.pages_read +
							calibration->pages.most / calibration->scopes};
	for (int i = 0; i < count; i++)
	{
		bool drawn = true;

		for (int kind = 0; kind < calibration->kinds; kind++)
		{
			IvfTrial *trial = &batch->trials[trials + kind];

			*trial = (IvfTrial){.kind = (IvfTrialKind) kind,
								.query = (first + i) % nqueries};
			drawn &= ivf_trial_draw(&calibration->sources, index,
									&calibration->random, trial);
		}
		if (drawn)
			trials += calibration->kinds;
	}
	ivf_tasks_run(calibration->tasks, index, ivf_calibration_task, batch,
				  trials);

	for (int i = 0; i < trials; i++)
	{
		collect_samples(&taken[batch->trials[i].kind], &batch->trials[i]);
		if (batch->mode == IVF_CALIBRATE_IN_INSERT &&
			batch->trials[i].kind == IVF_TRIAL_WHOLE &&
			!batch->trials[i].put_off)
			ivf_note_trial_row(&index->snapshot.meta,
							   batch->trials[i].misplaced);
		if (batch->trials[i].put_off)
			calibration->overdue +=
				1.0 / (ALL_TRIALS * calibration->scopes * calibration->kinds);
	}
	for (int kind = 0; kind < calibration->kinds; kind++)
		ivf_sort_floats(taken[kind].values, taken[kind].count);
}

/*
 * Writes the samples to store for a scope, at most IVF_MAX_SAMPLES, and
 * returns how many.  Each of their quantiles is the greatest among the kinds
 * of trial, so a threshold serves every kind.  They are shuffled, as the first
 * will be the first to be renewed.
 */
static int
merge_kinds(Calibration *calibration, IvfScope scope, float *merged)
{
	const NewSamples *taken = calibration->taken[scope];
	int count = 0;

	for (int kind = 0; kind < calibration->kinds; kind++)
		count = Max(count, Min(taken[kind].count, IVF_MAX_SAMPLES));
	for (int i = 0; i < count; i++)
	{
		double share = (i + 0.5) / count;
		Size place = pg_prng_uint64_range(&calibration->random, 0, i);
		float value = 0;

		for (const NewSamples *kind = taken; kind < taken + calibration->kinds;
			 kind++)
		{
			if (kind->count > 0)
				value = Max(value, kind->values[(int) (share * kind->count)]);
		}

		/* The Fisher-Yates shuffle, inside out. */
		if (place < (Size) i)
			merged[i] = merged[place];
		merged[place] = value;
	}
	return count;
}

/* Renews a share of the values behind *mean, unless that is not known. */
static void
renew_mean(float *mean, float new_mean, float share)
{
	bool known = *mean > 0 && isfinite(*mean);

	*mean = known ? (1 - share) * *mean + share * new_mean : new_mean;
}

/*
 * Stores a scope's new samples, and brings the snapshot's copy of the meta
 * page up to date.
 */
static void
store_samples(Calibration *calibration, IvfScope scope)
{
	IvfIndex *index = calibration->index;
	IvfMeta *meta = &index->snapshot.meta;
	IvfThresholds *thresholds = &meta->thresholds[scope];
	const NewSamples *taken = &calibration->taken[scope][IVF_TRIAL_WHOLE];
	float merged[IVF_MAX_SAMPLES];
	float all[IVF_MAX_SAMPLES];
	int added = merge_kinds(calibration, scope, merged);
	int count;

	if (added == 0)
		return;
	if (calibration->replace)
		thresholds->samples = 0;
	if (scope == IVF_SCOPE_KEY && thresholds->samples == 0)
	{
		meta->sampled_queries = calibration->batch->queries;
		meta->trial_version = IVF_TRIAL_VERSION;
	}

	count = ivf_samples_add(&index->store, meta, scope, merged, added, all);
	ivf_sort_floats(all, count);
	thresholds->samples = count;
	for (int level = 0; level < IVF_THRESHOLD_LEVELS; level++)
		thresholds->levels[level] = level_of(all, count, level);

	if (scope == IVF_SCOPE_KEY && taken->count > 0)
	{
		IvfTrialTraits *means = &meta->trial_means;
		float share = (float) added / (float) count;

		renew_mean(&means->off_origin,
				   taken->sums.off_origin / (float) taken->count, share);
		renew_mean(&means->shrinkage,
				   taken->sums.shrinkage / (float) taken->count, share);
		renew_mean(&means->spread, taken->sums.spread / (float) taken->count,
				   share);
	}
}

/*
 * Runs so many trials of each kind in each scope, and stores their samples.
 * Those are dropped if the index got other queries or was retrained while
 * VACUUM had released the lock; whoever did that has calibrated it too.
 */
static void
run_trials(Calibration *calibration, int trials)
{
	IvfIndex *index = calibration->index;
	IvfMeta *meta = &index->snapshot.meta;
	uint64 origin = meta->origin.stamp;
	int overdue = meta->overdue;
	int first = (int) pg_prng_uint64_range(&calibration->random, 0,
										   Max(meta->nqueries, 1) - 1);

	for (int scope = 0; scope < calibration->scopes; scope++)
	{
		NewSamples *taken = calibration->taken[scope];

		for (int kind = 0; kind < calibration->kinds; kind++)
			taken[kind].values =
				palloc((Size) trials * IVF_LOOKAHEAD * sizeof(float));
		for (int done = 0; done < trials && ivf_trial_sources_list(
												&calibration->sources, index);
			 done += IVF_BATCH_TRIALS)
			run_batch(calibration, scope, first + done,
					  Min(trials - done, IVF_BATCH_TRIALS));
	}
	if (meta->origin.stamp != origin ||
		calibration->batch->queries != ivf_queries_for_trials(meta))
		return;

	for (int scope = 0; scope < calibration->scopes; scope++)
		store_samples(calibration, scope);
	if (calibration->replace)
		meta->sampled_rows = meta->rows;

	/* Inserts may have put off more while VACUUM had released the lock. */
	overdue = Max(meta->overdue - overdue, 0) +
			  (int) (100 * calibration->overdue +
					 pg_prng_double(&calibration->random));
	meta->overdue = (uint8) Min(overdue, IVF_ALL_OVERDUE);
	ivf_meta_write(&index->store, meta);
}

/*
 * Release 0.1.0 does not read rule_version, and would take another rule's
 * thresholds for its own.  Only a format_version above 1 keeps it out.
 */
StaticAssertDecl(IVF_RULE_VERSION == 1,
				 "adopt_rule() must make release 0.1.0 refuse the index");

/* Drops thresholds that were measured for another release's probe rule. */
static void
adopt_rule(IvfIndex *index)
{
	IvfMeta *meta = &index->snapshot.meta;

	if (meta->rule_version == IVF_RULE_VERSION)
		return;
	memset(meta->thresholds, 0, sizeof(meta->thresholds));
	meta->rule_version = IVF_RULE_VERSION;
	ivf_meta_write(&index->store, meta);
}

/*
 * Are all samples due, whatever has changed?  They are if they are few, or
 * were not taken as they would be now.
 *
 * With kept queries, they also are once the index has grown or shrunk.  What
 * inserts renew comes from only some of the queries, and lags behind the rows.
 */
static bool
all_are_due(const IvfMeta *meta, IvfCalibrationMode mode)
{
	double change = fabs((double) meta->rows - (double) meta->sampled_rows);

	if (mode != IVF_CALIBRATE_IN_INSERT && meta->sampled_queries != 0 &&
		change > IVF_REFIT_SHARE * (double) meta->rows)
		return true;
	return meta->thresholds[IVF_SCOPE_KEY].samples <
			   IVF_SETTLED_SHARE * IVF_MAX_SAMPLES ||
		   meta->trial_version != IVF_TRIAL_VERSION ||
		   meta->sampled_queries != ivf_queries_for_trials(meta);
}

/*
 * For an index that has become too small for its overdue trials.  Its searches
 * then open every list, as those of any small index do.
 */
static void
forget_calibration(IvfIndex *index)
{
	IvfMeta *meta = &index->snapshot.meta;

	memset(meta->thresholds, 0, sizeof(meta->thresholds));
	meta->overdue = 0;
	ivf_meta_write(&index->store, meta);
}

/* Notes that the share due of all trials is overdue, and runs none. */
static void
put_off_all(Calibration *calibration, double due)
{
	IvfMeta *meta = &calibration->index->snapshot.meta;
	int overdue = (int) (100 * due + pg_prng_double(&calibration->random));

	if (overdue <= meta->overdue)
		return;
	meta->overdue = (uint8) Min(overdue, IVF_ALL_OVERDUE);
	ivf_meta_write(&calibration->index->store, meta);
}

/*
 * See ivf_renew_calibration().  tasks is NULL unless a build has workers, and
 * pages counts only in an insert.
 */
static void
calibrate(IvfIndex *index, IvfTasks *tasks, int64 changed,
		  IvfCalibrationMode mode, IvfTrialPages pages)
{
	Calibration calibration = {.index = index,
							   .pages = pages,
							   .tasks = tasks,
							   .scopes =
								   index->schema->nkeys > 0 ? IVF_SCOPES : 1};
	const IvfMeta *meta = &index->snapshot.meta;
	MemoryContext context;
	MemoryContext old;
	char *memory;
	double due;
	int trials;

	ivf_index_refresh(index);
	if (meta->rows < IVF_MIN_CALIBRATED_ROWS || meta->lists < 2)
	{
		if (meta->overdue > 0)
			forget_calibration(index);
		return;
	}
	adopt_rule(index);
	pg_prng_seed(&calibration.random, meta->version + (meta->vacuums << 32) +
										  ((uint64) meta->overdue << 56));

	/* Round the trials that are due at random, so that fractions add up. */
	due = Min(meta->overdue / 100.0 +
				  (double) changed / (IVF_RENEWAL_SHARE * (double) meta->rows),
			  1);
	trials =
		all_are_due(meta, mode)
			? ALL_TRIALS
			: (int) (due * ALL_TRIALS + pg_prng_double(&calibration.random));
	if (mode == IVF_CALIBRATE_IN_INSERT && pages.begin <= 0)
	{
		put_off_all(&calibration, due);
		return;
	}
	if (mode == IVF_CALIBRATE_IN_INSERT && trials > IVF_BATCH_TRIALS)
	{
		trials = IVF_BATCH_TRIALS;
		calibration.overdue = Max(due - (double) trials / ALL_TRIALS, 0);
	}
	if (trials == 0)
		return;
	calibration.replace = trials >= ALL_TRIALS;
	if (calibration.replace)
		trials = Max(trials, meta->nqueries);

	context = AllocSetContextCreate(CurrentMemoryContext, "ivf calibration",
									ALLOCSET_DEFAULT_SIZES);
	old = MemoryContextSwitchTo(context);
	calibration.batch = ivf_tasks_space(tasks, sizeof(IvfTrialBatch), &memory);
	calibration.batch->mode = mode;
	calibration.batch->queries = ivf_queries_for_trials(meta);
	calibration.kinds = calibration.batch->queries == 0 ? IVF_TRIAL_KINDS : 1;
	run_trials(&calibration, trials);
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
}

/*
 * Renews the samples that are due, where changed is the number of rows that
 * have just come or gone.  An index with a single list, or with fewer than
 * IVF_MIN_CALIBRATED_ROWS, is not calibrated.  The index's snapshot is
 * refreshed.
 *
 * The caller holds the maintenance lock and no buffer lock.  In VACUUM, the
 * lock is released and taken again before each trial.
 */
void
ivf_renew_calibration(IvfIndex *index, int64 changed, IvfCalibrationMode mode)
{
	Assert(mode != IVF_CALIBRATE_IN_INSERT);
	calibrate(index, NULL, changed, mode, (IvfTrialPages){0});
}

/*
 * Like ivf_renew_calibration(), but runs at most one batch of trials, within
 * the given pages.  The rest become overdue.
 */
void
ivf_calibrate_in_insert(IvfIndex *index, int64 changed, IvfTrialPages pages)
{
	calibrate(index, NULL, changed, IVF_CALIBRATE_IN_INSERT, pages);
}

/*
 * Takes all the samples of a new index, and surveys it.  tasks is NULL without
 * workers.
 */
void
ivf_calibrate_build(IvfIndex *index, IvfTasks *tasks)
{
	calibrate(index, tasks, 0, IVF_CALIBRATE_AT_ONCE, (IvfTrialPages){0});
	ivf_note_trained(index);
}
