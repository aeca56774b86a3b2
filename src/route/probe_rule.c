/*
 * probe_rule.c
 *	  When a search must open a list.
 *
 * There is a rule for each space.  Each gives a list a key, by which the lists
 * are ranked, and from the key and the rank a score.  A change to either may
 * have to raise IVF_RULE_VERSION.
 *
 * Below, q is the query, c a list's centroid, and d the score of the last row
 * that is wanted.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "index/recall_constants.h"
#include "route/probe_rule.h"

/* The rule of one space.  Each operation x is described at ivf_rule_x(). */
typedef struct IvfRuleOperations
{
	void (*init)(IvfProbeRule *rule, const IvfQuery *query);
	float (*key)(const IvfProbeRule *rule, const IvfProbe *probe);
	void (*keys)(IvfProbeRule *rule, const IvfProbe *probes, int count,
				 float *keys, float *guards);
	double (*score)(const IvfProbeRule *rule, float key, int rank);
	float (*guard)(const IvfProbeRule *rule,
				   const IvfProbe *probe); /* or NULL */
	double (*bound)(const IvfProbeRule *rule, double bound);
	double (*needed_threshold)(const IvfProbeRule *rule, const IvfProbe *probe,
							   double score);
	double (*prior_threshold)(const IvfQuery *query, double lists,
							  double miss);
	double (*adapt_threshold)(const IvfQuery *query, double threshold);
	bool (*is_far)(const IvfQuery *query, const IvfProbe *probes, int count);
	double shared_lead;
} IvfRuleOperations;

/* How much nearer a centroid may be than its sketch says. */
static inline float
sketch_slack(const IvfProbe *probe)
{
	return IVF_SKETCH_DEVIATIONS * probe->offset.deviation;
}

/* A damaged slot may give NaN or infinity.  Its segment is opened at once. */
static inline float
usable_key(float key)
{
	return key < INFINITY ? key : -INFINITY;
}

/*
 * Sets rule->deviation for scores that fall by slope as a residual's cosine
 * with the query rises by 1.  A damaged slot may make that anything.
 */
static void
set_deviation(IvfProbeRule *rule, float slope)
{
	rule->deviation =
		slope > 0 && slope < INFINITY ? slope * rule->random_cosine : 0;
}

/*
 * ---- Euclidean space ----
 *
 * Lists are ranked by the squared distances of their centroids.  Let gap be
 * how much that of a list exceeds the first list's, and scale that of the
 * nearest centroid, but at least the square of that list's radius.  The list
 * is opened if
 *
 *	  gap / scale * rank^(3/4) < threshold * (d / scale)^3
 *
 * The gap says how far away the list's border is.  The rank keeps a query that
 * has no close centroid from opening most lists.  Where d is well below the
 * scale, as within a tight cluster, the cube gives way to a line.  A list's
 * score is the d at which the two sides are equal.
 *
 * Calibration sees only near lists.  When a filter leaves no row nearby, the
 * wanted rows lie in far lists, whose gaps are all much the same.  So a list
 * is also opened if it could have a near enough row by chance: one at its
 * typical radius, whose residual has a cosine of rule->guard with q - c.  This
 * second test is the guard.
 *
 * Where lengths vary, a wide list may have a few rows close to its centroid,
 * which are near to many queries.  So the guard also imagines the list's
 * innermost row.  The more that stands out from the others, the less random
 * its direction is taken to be: its cosine is the square of the share by which
 * it is nearer than the typical radius.
 */

static void
euclidean_init(IvfProbeRule *rule, const IvfQuery *query)
{
	rule->on_sphere = query->on_sphere;
}

/*
 * The mean of scattered rows is nearer to the middle of the data than any of
 * them, and so seems near to every query.  Lists are ranked better if each
 * centroid is moved out again, straight away from a pivot: the center of the
 * sphere for the cosine, and otherwise the list's origin.  Its squared
 * distance from the pivot grows by "added".  Returns its squared distance from
 * the query after that.
 */
static inline float
outward_distance(const IvfProbeRule *rule, const IvfProbe *probe)
{
	const IvfQuery *query = rule->query;
	float query_squared =
		rule->on_sphere ? query->norm
						: (float) query->frames[probe->origin].sketch_norm;
	float squared = rule->on_sphere ? probe->length : probe->norm;
	float added = (rule->on_sphere ? 1 : IVF_RULE_OUTWARD_SHARE) *
				  probe->radius * probe->radius;
	float ratio = added / (squared + FLT_MIN);
	float twice_product = query_squared + squared - probe->offset.score;

	if (!(ratio < IVF_RULE_MAX_OUTWARD))
		return probe->offset.score;

	/*
	 * Measured from the pivot, the centroid grows by a share
	 * sqrt(1 + ratio) - 1.  That is written in a form that cannot cancel.
	 */
	return probe->offset.score + added -
		   twice_product * ratio / (1 + sqrtf(1 + ratio));
}

/* The squared distance of the nearer of the rows that the guard imagines. */
static inline float
guard_score(const IvfProbeRule *rule, const IvfProbe *probe)
{
	float distance = sqrtf(probe->offset.score);
	float inward = (float) probe->inward * (1.0F / PG_UINT8_MAX);
	float inner = probe->radius * (1 - inward);

	return probe->offset.score - sketch_slack(probe) +
		   Min(probe->radius * (probe->radius - 2 * rule->guard * distance),
			   inner * (inner - 2 * inward * inward * distance));
}

static float
euclidean_key(const IvfProbeRule *rule, const IvfProbe *probe)
{
	return usable_key(outward_distance(rule, probe) - sketch_slack(probe));
}

static void
euclidean_keys(IvfProbeRule *rule, const IvfProbe *probes, int count,
			   float *keys, float *guards)
{
	float nearest = INFINITY;
	float closest_score = INFINITY;
	int closest = -1; /* the list with the nearest centroid, as it is */

	for (int i = 0; i < count; i++)
	{
		const IvfProbe *probe = &probes[i];
		float distance;

		if (!(probe->flags & IVF_SEGMENT_CLUSTERED))
		{
			keys[i] = -INFINITY;
			guards[i] = INFINITY;
			continue;
		}
		distance = outward_distance(rule, probe);
		keys[i] = usable_key(distance - sketch_slack(probe));
		guards[i] = usable_key(guard_score(rule, probe));
		nearest = distance < nearest ? distance : nearest;
		if (probe->offset.score < closest_score)
		{
			closest_score = probe->offset.score;
			closest = i;
		}
	}
	if (closest < 0)
		return;

	/* Always open the list that a row equal to the query would go to. */
	keys[closest] = -INFINITY;
	rule->nearest = nearest;

	/* A query may lie right on a centroid, but its neighbours do not. */
	rule->scale =
		Max(closest_score, probes[closest].radius * probes[closest].radius);
	set_deviation(rule, 2 * sqrtf(rule->scale) * probes[closest].radius);
}

/* rank^(3/4) */
static double
rank_weight(int rank)
{
	double root = sqrt(rank);

	return root * sqrt(root);
}

/* The cube on the rule's right side, with its line.  ratio is d / scale. */
static double
allowance(double ratio)
{
	return ratio < IVF_RULE_KNEE ? ratio * IVF_RULE_KNEE * IVF_RULE_KNEE
								 : ratio * ratio * ratio;
}

/* The inverse of allowance(). */
static double
ratio_allowing(double allowed)
{
	return allowed < IVF_RULE_KNEE * IVF_RULE_KNEE * IVF_RULE_KNEE
			   ? allowed / (IVF_RULE_KNEE * IVF_RULE_KNEE)
			   : cbrt(allowed);
}

static double
euclidean_score(const IvfProbeRule *rule, float key, int rank)
{
	double gap = (double) key - rule->nearest;
	double score;

	if (!(gap > 0))
		return -INFINITY;
	score = rule->scale *
			ratio_allowing(
				gap * rank_weight(rank) /
				(rule->scale * Max(rule->threshold, IVF_MIN_THRESHOLD)));
	return score < INFINITY ? score : -INFINITY;
}

/*
 * The rows within a bound lie in a ball of radius sqrt(bound), which crosses a
 * list's border by at most that radius.  So as a tight bound shrinks, the gaps
 * that matter shrink only with its square root, and not as fast as allowance()
 * has it.
 */
static double
euclidean_bound(const IvfProbeRule *rule, double bound)
{
	if (bound >= rule->scale || bound <= 0)
		return bound;
	return rule->scale * ratio_allowing(sqrt(bound / rule->scale));
}

static double
euclidean_needed_threshold(const IvfProbeRule *rule, const IvfProbe *probe,
						   double score)
{
	return (outward_distance(rule, probe) - sketch_slack(probe) -
			rule->nearest) *
		   rank_weight(probe->place.rank) /
		   (rule->scale * allowance(score / rule->scale));
}

static double
euclidean_prior_threshold(const IvfQuery *query, double lists, double miss)
{
	return IVF_PRIOR_EUCLIDEAN * (1 / sqrt(miss) - 1) * pow(lists, 2.0 / 3);
}

/* The rule measures all in units of the query's own scale. */
static double
euclidean_adapt_threshold(const IvfQuery *query, double threshold)
{
	return threshold;
}

/*
 * A query may be far outside the nearest list.  It may also be in the hollow
 * middle of the data, as a mean of several rows is; the nearest centroid is
 * then that of a wide list, whose rows are all much farther out.
 */
static bool
euclidean_is_far(const IvfQuery *query, const IvfProbe *probes, int count)
{
	const IvfProbe *closest = NULL;
	float square;

	for (const IvfProbe *probe = probes; probe < probes + count; probe++)
	{
		if ((closest == NULL || probe->offset.score < closest->offset.score) &&
			(probe->flags & IVF_SEGMENT_CLUSTERED))
			closest = probe;
	}
	if (closest == NULL)
		return false;
	square = closest->radius * closest->radius;
	return closest->offset.score > IVF_FAR_RATIO * square ||
		   closest->norm + square >
			   IVF_FAR_RATIO * query->frames[closest->origin].sketch_norm;
}

/*
 * ---- The inner product ----
 *
 * A row c + r scores -<q,c> - <q,r>.  The threshold stands for the cosine
 * between q and the residual r of a list's farthest row, so the list is opened
 * if
 *
 *	  -<q,c> - threshold * |q| * max_radius < d
 *
 * The left side is both its key and its score.  A threshold above 1 counts as
 * 1.  Ranks play no part, and there is no guard.
 *
 * The threshold thus decides the order of the lists too.  A trial opens many
 * more than a search, but must do so in a search's order.  So its keys are for
 * the lower threshold rule->ranking, and the rest counts alike for all lists.
 */

static void
product_init(IvfProbeRule *rule, const IvfQuery *query)
{
	rule->scale = sqrtf(query->norm);
}

static inline float
product_key(const IvfProbeRule *rule, const IvfProbe *probe)
{
	float reward = (float) Min(rule->ranking, 1) * rule->scale;

	return usable_key(probe->offset.score - sketch_slack(probe) -
					  reward * probe->radius);
}

static void
product_keys(IvfProbeRule *rule, const IvfProbe *probes, int count,
			 float *keys, float *guards)
{
	int home = ivf_home_origin(rule->query, probes, count);
	float radii = 0;
	int at_home = 0;

	for (int i = 0; i < count; i++)
	{
		keys[i] = (probes[i].flags & IVF_SEGMENT_CLUSTERED)
					  ? product_key(rule, &probes[i])
					  : -INFINITY;
		guards[i] = INFINITY;
		if (probes[i].origin == home)
		{
			radii += probes[i].radius;
			at_home++;
		}
	}
	rule->mean_radius = radii / (float) Max(at_home, 1);
	set_deviation(rule, rule->scale * rule->mean_radius);
}

static double
product_score(const IvfProbeRule *rule, float key, int rank)
{
	double further = Min(rule->threshold, 1) - Min(rule->ranking, 1);

	return further > 0 ? key - further * rule->scale * rule->mean_radius : key;
}

static double
product_bound(const IvfProbeRule *rule, double bound)
{
	return bound + rule->guard * IVF_BOUND_GUARD_SHARE * rule->scale *
					   rule->mean_radius;
}

static double
product_needed_threshold(const IvfProbeRule *rule, const IvfProbe *probe,
						 double score)
{
	return (probe->offset.score - sketch_slack(probe) - score) /
		   ((double) rule->scale * probe->radius);
}

static double
product_prior_threshold(const IvfQuery *query, double lists, double miss)
{
	return (IVF_PRIOR_PRODUCT + IVF_PRIOR_PRODUCT_SLOPE * log(lists / miss)) *
		   ivf_off_origin(query->index, query->point);
}

/*
 * Rows that lie on one side of zero, as non-negative ones do, spend much of
 * their length on the direction of the origin, in which they may differ
 * little.  A query that spends less on it has greater cosines with residuals
 * than any trial had.  How much greater depends on how the rows vary in that
 * direction: not at all if they vary as in any other, and in proportion if
 * they do not vary.
 */
static double
product_adapt_threshold(const IvfQuery *query, double threshold)
{
	double trials = query->index->snapshot.meta.trial_means.off_origin;
	double own = ivf_off_origin(query->index, query->point);

	return trials > 0 && own > trials
			   ? threshold * pow(own / trials, IVF_OFF_ORIGIN_POWER)
			   : threshold;
}

/* Only a query's direction counts, so it has no distance from the rows. */
static bool
product_is_far(const IvfQuery *query, const IvfProbe *probes, int count)
{
	return false;
}

/*
 * ---- What the search calls ----
 */

static const IvfRuleOperations rules[VECX_SPACES] = {
	[VECX_SPACE_EUCLIDEAN] =
		{
			.init = euclidean_init,
			.key = euclidean_key,
			.keys = euclidean_keys,
			.score = euclidean_score,
			.guard = guard_score,
			.bound = euclidean_bound,
			.needed_threshold = euclidean_needed_threshold,
			.prior_threshold = euclidean_prior_threshold,
			.adapt_threshold = euclidean_adapt_threshold,
			.is_far = euclidean_is_far,
			.shared_lead = IVF_SHARED_LEAD_EUCLIDEAN,
		},
	[VECX_SPACE_INNER_PRODUCT] =
		{
			.init = product_init,
			.key = product_key,
			.keys = product_keys,
			.score = product_score,
			.bound = product_bound,
			.needed_threshold = product_needed_threshold,
			.prior_threshold = product_prior_threshold,
			.adapt_threshold = product_adapt_threshold,
			.is_far = product_is_far,
			.shared_lead = IVF_SHARED_LEAD_PRODUCT,
		},
};

/*
 * Returns a threshold that needs no calibration: one at which hard real data
 * in so many lists leaves a share miss of the true neighbours unfound.
 */
double
ivf_rule_prior_threshold(const IvfQuery *query, double lists, double miss)
{
	return rules[query->space].prior_threshold(query, lists, miss);
}

/* Adapts a threshold that was calibrated on stored rows to a query. */
double
ivf_rule_adapt_threshold(const IvfQuery *query, double threshold)
{
	return rules[query->space].adapt_threshold(query, threshold);
}

/*
 * Does a query lie where few rows do, to judge by the nearest of the lists
 * that it has been compared with?
 */
bool
ivf_rule_is_far(const IvfQuery *query, const IvfProbe *probes, int count)
{
	return rules[query->space].is_far(query, probes, count);
}

/* Returns the space's IVF_SHARED_LEAD_* constant. */
double
ivf_rule_shared_lead(const IvfQuery *query)
{
	return rules[query->space].shared_lead;
}

/*
 * Starts the rule for a query.  That is enough for ivf_rule_key(); the
 * functions after it need ivf_rule_keys() first.
 */
void
ivf_rule_init(IvfProbeRule *rule, const IvfQuery *query, double threshold)
{
	/* What a stretch takes from a query is where the rows hardly differ. */
	double cosine =
		1 / (sqrt(query->index->snapshot.meta.dim) * query->shrinkage);

	*rule = (IvfProbeRule){
		.query = query,
		.operations = &rules[query->space],
		.threshold = threshold,
		.ranking = threshold,
		.random_cosine = (float) cosine,
		.guard = (float) Min(IVF_GUARD_DEVIATIONS * cosine, IVF_MAX_GUARD)};
	rule->operations->init(rule, query);
}

/* Returns the key by which a clustered segment is ranked.  Never NaN. */
float
ivf_rule_key(const IvfProbeRule *rule, const IvfProbe *probe)
{
	return rule->operations->key(rule, probe);
}

/*
 * Fits the rule to a search's segments, and writes two floats for each.  keys
 * gets the key by which it is ranked, which is -infinity if it must be opened
 * in any case.  guards gets the score that the guard gives it, or infinity for
 * none.
 */
void
ivf_rule_keys(IvfProbeRule *rule, const IvfProbe *probes, int count,
			  float *keys, float *guards)
{
	rule->operations->keys(rule, probes, count, keys, guards);
}

/*
 * Returns the score of the segment with this key, whose list is the rank-th,
 * from 1.  The score is never NaN or +infinity.
 */
double
ivf_rule_score(const IvfProbeRule *rule, float key, int rank)
{
	return isinf(rule->threshold) ? -INFINITY
								  : rule->operations->score(rule, key, rank);
}

/*
 * Returns the score up to which segments are opened when no row that scores
 * above bound is wanted.  It may exceed bound, since a tight bound is far
 * below the scores that calibration has seen.
 */
double
ivf_rule_bound(const IvfProbeRule *rule, double bound)
{
	return rule->operations->bound(rule, bound);
}

/*
 * Returns whether the guard opens a segment at any threshold, if the last
 * wanted row has the given score.
 */
bool
ivf_rule_guards(const IvfProbeRule *rule, const IvfProbe *probe, double score)
{
	return rule->operations->guard != NULL &&
		   rule->operations->guard(rule, probe) < score;
}

/*
 * Returns the least threshold at which an opened segment would have been
 * opened by its rank, had the last wanted row had the given score.  It is 0 if
 * any would do.
 */
double
ivf_rule_needed_threshold(const IvfProbeRule *rule, const IvfProbe *probe,
						  double score)
{
	double needed;

	if (probe->place.rank <= 1)
		return 0;
	needed = rule->operations->needed_threshold(rule, probe, score);

	/* It is infinite only where rows tie, and then any of them will do. */
	return needed > 0 && isfinite(needed) ? needed : 0;
}
