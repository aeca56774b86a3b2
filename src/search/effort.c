/*
 * effort.c
 *	  How hard a search must look for its recall_target.
 *
 * Calibration gives the probe rule a threshold for each recall.  How far that
 * holds for a search depends on how much the search is like the trials:
 *
 *	  The trials were		Threshold				 Self-check
 *	  the user's queries	as calibrated			 only for gross misses
 *	  stored rows			adapted to the query	 normal
 *	  unlike this search	at least the prior one	 strict
 *
 * The last is so if most trials were in other partition keys, if they were
 * stored rows and the query is far from all of those, if they were the user's
 * queries and this one is clearly another kind, or if the rows have changed
 * faster than inserts could run new trials.  It is also so between a
 * retraining and its calibration.
 */
#include "postgres.h"

#include <math.h>

#include "index/recall_constants.h"
#include "search/effort.h"

/*
 * Returns the threshold at which calibration found that a share miss of the
 * true neighbours is in unopened lists.  It is infinite, so that every list is
 * opened, if the index is not calibrated for this release's rule.
 */
static double
scope_threshold(const IvfMeta *meta, IvfScope scope, double miss)
{
	const IvfThresholds *thresholds = &meta->thresholds[scope];
	double level = -2 * log2(miss);
	double last;
	double threshold;
	int below;

	if (meta->rule_version != IVF_RULE_VERSION ||
		thresholds->samples < IVF_MIN_SAMPLES || miss <= 0)
		return INFINITY;

	/* Interpolate up to the last trusted level, and extrapolate beyond it. */
	last = Min(2 * log2(thresholds->samples / IVF_MIN_SAMPLES_BEYOND),
			   IVF_THRESHOLD_LEVELS - 1);
	below = (int) Min(Max(level, 0), Min(last, IVF_THRESHOLD_LEVELS - 2));
	threshold = thresholds->levels[below] +
				(Min(level, last) - below) * (thresholds->levels[below + 1] -
											  thresholds->levels[below]);
	if (level > last)
		threshold *= 1 + IVF_EXTRA_PER_LEVEL * (level - last);

	/* A damaged level may be negative or NaN. */
	return threshold >= 0 ? threshold : INFINITY;
}

/* The same for a search that may or may not span several partition keys. */
static double
calibrated_threshold(const IvfMeta *meta, bool spans_keys, double miss)
{
	double threshold = scope_threshold(meta, IVF_SCOPE_KEY, miss);

	if (spans_keys)
		return Max(threshold, scope_threshold(meta, IVF_SCOPE_ALL, miss));
	return threshold;
}

/* Were the thresholds calibrated with the queries that the index keeps? */
static bool
has_asked_kept_queries(const IvfMeta *meta)
{
	return meta->sampled_queries != 0;
}

/*
 * Do they fit this query?  Not if those queries have been replaced since, or
 * all their trials are overdue.  Nor if they have huge directions and it has
 * not, which shows in how much the stretch shrinks it.
 */
static bool
is_fitted(const IvfQuery *query)
{
	const IvfMeta *meta = &query->index->snapshot.meta;

	return has_asked_kept_queries(meta) && meta->overdue < IVF_ALL_OVERDUE &&
		   meta->sampled_queries == meta->queries.stamp &&
		   (query->shrunk == NULL || query->shrinkage * query->shrinkage >=
										 meta->trial_means.shrinkage);
}

/*
 * Returns the share of true neighbours that may be left in unopened lists.  It
 * has a margin where the search is unlike the trials of calibration, and where
 * those were few.
 */
static double
allowed_miss(const IvfRequest *request, const IvfQuery *query)
{
	int nqueries = query->index->snapshot.meta.nqueries;
	double miss = 1 - request->options.recall_target;

	if (is_fitted(query))
		miss *= IVF_FITTED_MISS_SHARE -
				IVF_FEW_QUERIES_MARGIN / Max(nqueries, IVF_MIN_TRIAL_QUERIES);
	else
		miss *= IVF_PROBE_MISS_SHARE;
	if (request->filter->has_tests || request->discards)
		miss *= IVF_FILTERED_MISS_SHARE;
	return miss;
}

/* Have the rows changed much faster than inserts could run new trials? */
static bool
is_stale(const IvfMeta *meta)
{
	return meta->overdue >= IVF_STALE_PERCENT;
}

/* Are the probes only some of the segments that the search concerns? */
static bool
is_partial(const IvfProbes *probes)
{
	return probes == NULL || probes->route != NULL;
}

/* Does calibration say little about this search? */
static bool
is_unlike_trials(const IvfRequest *request, const IvfQuery *query,
				 const IvfProbes *probes)
{
	const IvfMeta *meta = &query->index->snapshot.meta;

	if (is_stale(meta) || (has_asked_kept_queries(meta) && !is_fitted(query)))
		return true;
	if (probes == NULL)
		return false;
	if (request->selection.overlaps != NULL &&
		(double) probes->rows < IVF_MAJORITY_SHARE * (double) meta->rows)
		return true;
	return !is_fitted(query) &&
		   ivf_rule_is_far(query, probes->probes, probes->count);
}

/* Returns ivf_rule_prior_threshold() for the lists that a search concerns. */
static double
prior_threshold(const IvfQuery *query, const IvfProbes *probes, double miss)
{
	double lists = 0;

	if (is_partial(probes))
		lists = query->index->snapshot.meta.lists;
	else
	{
		int home = ivf_home_origin(query, probes->probes, probes->count);

		for (int i = 0; i < probes->count; i++)
			lists += probes->probes[i].flags == IVF_SEGMENT_CLUSTERED &&
					 probes->probes[i].origin == home;
	}
	return ivf_rule_prior_threshold(query, Max(lists, 1), miss);
}

/*
 * Returns the least threshold for a search that is unlike the trials.  Its
 * data may be of any kind, so it gets what hard data needs.  The user's
 * queries may need far less than usual ones, though; so if the trials asked
 * those, it gets no more than the hardest of them needed.
 */
static double
cautious_threshold(const IvfQuery *query, const IvfProbes *probes, double miss)
{
	const IvfMeta *meta = &query->index->snapshot.meta;
	double most =
		meta->thresholds[IVF_SCOPE_KEY].levels[IVF_THRESHOLD_LEVELS - 1];
	double prior = prior_threshold(query, probes, miss);

	return is_fitted(query) && most < prior ? most : prior;
}

/* Sets the fields for ivf_effort_lead().  The search concerns so many rows. */
static void
share_top_k(IvfEffort *effort, const IvfRequest *request,
			const IvfQuery *query, double rows)
{
	const IvfMeta *meta = &query->index->snapshot.meta;
	double spread = Min(meta->trial_means.spread, IVF_MAX_SPREAD);
	double least = is_fitted(query) ? 0 : IVF_LEAST_SPREAD;

	effort->share = Max(rows, 1) / (Max(rows, 1) + request->other_rows);
	effort->lead = ivf_rule_shared_lead(query) * Max(spread, least);
}

/*
 * Returns the effort for an approximate search.  probes is the segments that
 * have been listed for it, or NULL if the graph is about to list some.
 */
IvfEffort
ivf_choose_effort(const IvfRequest *request, const IvfQuery *query,
				  const IvfProbes *probes)
{
	const IvfMeta *meta = &query->index->snapshot.meta;
	bool partial = is_partial(probes);
	double rows = partial ? (double) meta->rows : (double) probes->rows;
	bool spans_keys = partial ? meta->nkeys > 0 : !probes->one_key;
	double miss = allowed_miss(request, query);
	double tolerance = IVF_TOLERANCE * pow(miss, IVF_TOLERANCE_POWER);
	IvfEffort effort = {.threshold =
							calibrated_threshold(meta, spans_keys, miss),
						.strictness = {.tolerance = tolerance,
									   .least_spread = IVF_LEAST_SPREAD},
						.share = 1};

	/*
	 * Under nprobe, the inner product's lists are still ranked by the rule's
	 * key, which needs a finite threshold to mean anything.
	 */
	if (request->options.nprobe > 0)
	{
		if (isinf(effort.threshold))
			effort.threshold = IVF_UNCALIBRATED_THRESHOLD;
		return effort;
	}
	if (rows + request->other_rows <= IVF_OPEN_ALL_ROWS)
		effort.threshold = INFINITY;
	if (isinf(effort.threshold))
		return effort;

	share_top_k(&effort, request, query, rows);
	if (!is_fitted(query))
		effort.threshold = ivf_rule_adapt_threshold(query, effort.threshold);
	if (is_unlike_trials(request, query, probes))
	{
		effort.threshold =
			Max(effort.threshold, cautious_threshold(query, probes, miss));
		if (!is_fitted(query))
			effort.strictness.least_spread = IVF_STRICT_LEAST_SPREAD;
	}
	else if (is_fitted(query))
		effort.strictness =
			(IvfStrictness){.tolerance = IVF_FITTED_TOLERANCE * tolerance};
	return effort;
}

/* Returns the effort for a trial, which was given a least threshold. */
IvfEffort
ivf_trial_effort(const IvfQuery *query, const IvfProbes *probes,
				 double threshold)
{
	double prior = prior_threshold(query, probes, 1 - IVF_GENEROUS_RECALL);

	return (IvfEffort){.threshold = Max(threshold, prior), .share = 1};
}

/*
 * Returns the threshold that a query has at least, at usual recall targets,
 * for being far from the rows.  That is 0 if it is not far.
 */
double
ivf_far_threshold(const IvfQuery *query, const IvfProbes *probes)
{
	if (!ivf_rule_is_far(query, probes->probes, probes->count))
		return 0;
	return prior_threshold(query, probes, IVF_FAR_MISS);
}

/*
 * Returns how much farther than the query's last wanted row a search must look
 * once it has given out so many rows, as a multiple of
 * IvfProbeRule.deviation.
 *
 * Calibration ties recall to the score of an index's own IVF_LOOKAHEAD-th row.
 * Where several indexes compete for a top-k, each has fewer of the wanted
 * rows, and they are nearer than that; the probe rule would open too few lists
 * for them.  As scores thin out exponentially, the index's own row lies a
 * spread farther for each factor e by which it has too few.
 */
double
ivf_effort_lead(const IvfEffort *effort, int64 returned)
{
	double share = Max(effort->share, (double) returned / IVF_LOOKAHEAD);

	return share < 1 ? -effort->lead * log(share) : 0;
}
