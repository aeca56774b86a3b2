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
 *	  mostly in other keys	at least the prior one	 strict
 */
#include "postgres.h"

#include <math.h>

#include "index/recall_constants.h"
#include "search/effort.h"

/*
 * Returns the share of true neighbours that may be left in unopened lists.  It
 * has a margin where the search is unlike the trials of calibration.
 */
static double
allowed_miss(const IvfRequest *request, const IvfMeta *meta)
{
	double margin = 1;

	if (request->other_rows > 0)
		margin = pow(1 + request->other_rows / Max((double) meta->rows, 1),
					 -IVF_SHARED_MISS_POWER);
	if (request->filter->has_tests || request->discards)
		margin = Min(margin, IVF_FILTERED_MISS_SHARE);
	return IVF_PROBE_MISS_SHARE * (1 - request->options.recall_target) *
		   margin;
}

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

/*
 * Returns the least threshold for a search of partition keys that have too few
 * of the rows to have had a say in calibration.  They may hold any kind of
 * data, so they get what hard data needs.
 *
 * The user's queries may need far less than any usual ones.  If the trials
 * used those, the most that a trial needed is therefore enough.
 */
static double
minority_threshold(const IvfQuery *query, const IvfProbes *probes, double miss,
				   bool fitted)
{
	const IvfMeta *meta = &query->index->snapshot.meta;
	double most =
		meta->thresholds[IVF_SCOPE_KEY].levels[IVF_THRESHOLD_LEVELS - 1];
	double prior;
	int lists = 0;

	for (int i = 0; i < probes->count; i++)
		lists += probes->probes[i].flags == IVF_SEGMENT_CLUSTERED;
	prior = ivf_rule_prior_threshold(query, Max(lists, 1), miss);
	return fitted && most < prior ? most : prior;
}

/*
 * Returns the effort for an approximate search.  probes is all the segments
 * that the search concerns, or NULL if that is the whole index and they have
 * not been listed.
 */
IvfEffort
ivf_choose_effort(const IvfRequest *request, const IvfQuery *query,
				  const IvfProbes *probes)
{
	const IvfMeta *meta = &query->index->snapshot.meta;
	double rows = probes != NULL ? (double) probes->rows : (double) meta->rows;
	bool spans_keys = probes != NULL ? !probes->one_key : meta->nkeys > 0;
	bool fitted = meta->sampled_queries != 0 &&
				  meta->sampled_queries == meta->queries.stamp;
	bool some_keys = probes != NULL && request->selection.overlaps != NULL;
	double miss = allowed_miss(request, meta);
	IvfEffort effort = {
		.threshold = calibrated_threshold(meta, spans_keys, miss),
		.strictness = {.tolerance = miss, .least_spread = IVF_LEAST_SPREAD}};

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

	if (!fitted)
		effort.threshold = ivf_rule_adapt_threshold(query, effort.threshold);
	if (some_keys && rows < IVF_MAJORITY_SHARE * (double) meta->rows)
	{
		effort.threshold = Max(
			effort.threshold, minority_threshold(query, probes, miss, fitted));
		if (!fitted)
			effort.strictness.least_spread = IVF_STRICT_LEAST_SPREAD;
	}
	else if (fitted)
		effort.strictness =
			(IvfStrictness){.tolerance = IVF_FITTED_TOLERANCE * miss};
	return effort;
}
