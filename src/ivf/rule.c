/*
 * rule.c
 *	  When a search must open a cell.
 *
 * For Euclidean distances, let d be the squared distance of the last row that
 * is wanted, and gap how much the cell's centroid is farther, squared, than
 * the nearest one.  The cell is opened if
 *
 *	  gap * scale < breadth * d^1.5
 *
 * The gap says how far the cell's border is.  With that power, one breadth
 * gives at least its recall at larger LIMITs and under filters.
 *
 * Calibration sees only near cells.  When a filter leaves nothing near, the
 * rows that are wanted lie in far cells, all with much the same gap.  So a
 * cell is also opened if a row that points at the query no more than chance
 * allows would be near enough: this is the guard.
 *
 * For the inner product, a cell is opened if its farthest row would be good
 * enough, were the cosine between its residual and the query the breadth.
 *
 * Ranks order cells as scores do, and spare each of them a cube root.
 */
#include "postgres.h"

#include <math.h>

#include "ivf/rule.h"

/*
 * The guard's cosine, in standard deviations of a random one, and its limit.
 */
#define GUARD_DEVIATIONS 3.0
#define MAX_GUARD 0.6

/* A centroid is taken to be this many deviations nearer than its sketch. */
#define SKETCH_DEVIATIONS 2

/* With fewer samples, a breadth would be a guess. */
#define MIN_SAMPLES 500

/* A level needs this many samples beyond it. */
#define MIN_MISSES 4.0

/* Past the last level that was measured, each further one adds this share. */
#define EXTRA_PER_LEVEL 0.06

/* The breadth at which the given share of the ten nearest rows is missed. */
double
ivf_rule_breadth(const IvfBreadths *breadths, double miss)
{
	double level = -2 * log2(miss);
	double last;
	double breadth;
	int below;

	if (breadths->samples < MIN_SAMPLES || miss <= 0)
		return INFINITY;
	last =
		Min(2 * log2(breadths->samples / MIN_MISSES), IVF_BREADTH_LEVELS - 1);
	below = (int) Min(Max(level, 0), Min(last, IVF_BREADTH_LEVELS - 2));

	breadth = breadths->levels[below] +
			  (Min(level, last) - below) *
				  (breadths->levels[below + 1] - breadths->levels[below]);
	if (level > last)
		breadth *= 1 + EXTRA_PER_LEVEL * (level - last);
	return breadth >= 0 ? breadth : INFINITY;
}

void
ivf_rule_init(IvfRule *rule, const IvfQuery *query, const IvfProbes *probes,
			  double breadth)
{
	const IvfProbe *nearest = NULL;

	memset(rule, 0, sizeof(IvfRule));
	rule->inner_product = query->inner_product;
	rule->breadth = breadth;
	if (query->inner_product)
	{
		rule->scale = sqrtf(query->norm);
		return;
	}

	rule->guard =
		Min(GUARD_DEVIATIONS / sqrt(query->index->meta.dim), MAX_GUARD);
	for (int i = 0; i < probes->count; i++)
	{
		const IvfProbe *probe = &probes->probes[i];

		if ((probe->flags & IVF_CELL_CLUSTERED) &&
			(nearest == NULL || probe->offset.score < nearest->offset.score))
			nearest = probe;
	}
	if (nearest != NULL)
	{
		rule->nearest = nearest->offset.score;
		rule->scale = Max(sqrt(rule->nearest), nearest->radius);
	}
}

static double
least_score(const IvfProbe *probe)
{
	return (double) probe->offset.score -
		   SKETCH_DEVIATIONS * (double) probe->offset.deviation;
}

static double
guard_score(const IvfRule *rule, const IvfProbe *probe)
{
	double squared = Max(least_score(probe), 0);

	return squared +
		   probe->radius * (probe->radius - 2 * rule->guard * sqrt(squared));
}

/* Never NaN, even if the slot was damaged. */
double
ivf_rule_rank(const IvfRule *rule, const IvfProbe *probe)
{
	double rank;

	if (!(probe->flags & IVF_CELL_CLUSTERED) || isinf(rule->breadth))
		return -INFINITY;

	if (rule->inner_product)
		rank =
			least_score(probe) - rule->breadth * rule->scale * probe->radius;
	else
	{
		double gap = least_score(probe) - rule->nearest;
		double guard = guard_score(rule, probe);

		if (gap <= 0)
			return -INFINITY;
		rank = guard * sqrt(guard);
		if (gap * rule->scale < rank * rule->breadth)
			rank = gap * rule->scale / rule->breadth;
	}
	return isnan(rank) ? -INFINITY : rank;
}

double
ivf_rule_score(const IvfRule *rule, double rank)
{
	return rule->inner_product || rank < 0 ? rank : cbrt(rank * rank);
}

/*
 * The score up to which cells are opened when the query wants no row beyond a
 * bound.  A tight one is far below the distances that calibration has seen.
 * There, the gaps that matter shrink only as the bound's square root does.
 */
double
ivf_rule_bound(const IvfRule *rule, double bound)
{
	double typical = rule->scale * rule->scale;

	if (rule->inner_product || bound >= typical)
		return bound;
	return cbrt(bound * typical * typical);
}

/*
 * The least breadth that opens a cell when the last wanted row has this score.
 */
double
ivf_rule_needed_breadth(const IvfRule *rule, const IvfProbe *probe,
						double score)
{
	double needed;

	if (!(probe->flags & IVF_CELL_CLUSTERED))
		return 0;
	if (rule->inner_product)
		needed = (least_score(probe) - score) / (rule->scale * probe->radius);
	else if (guard_score(rule, probe) < score)
		return 0;
	else
		needed = (least_score(probe) - rule->nearest) * rule->scale /
				 (score * sqrt(score));

	/* If it is infinite, then rows tie, and any of them will do. */
	return needed > 0 && isfinite(needed) ? needed : 0;
}
