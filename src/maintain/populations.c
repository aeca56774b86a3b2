/*
 * populations.c
 *	  Finding the distant populations among a sample of an index's segments.
 *
 * A ball is grown around a site, until it reaches SEPARATION times as far as
 * the root mean square distance of the rows in it.  Within ordinary data that
 * never ends: each widening brings in farther rows, until it has them all.  If
 * it does end, the sites in the ball are a population, and are set aside.  The
 * sites that are left in the end form one more.
 *
 * The sites with the least radii are tried first, so that a tight population
 * is found before a wide one around it can take it in.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "kernel/kernel.h"
#include "maintain/populations.h"

/*
 * Sketches and lookup tables err by about a hundredth of the distance from the
 * origin, so nearer populations can share one.
 */
#define SEPARATION 16

/* In place of a population's number, for a site that is in none yet. */
#define UNCLAIMED (-1)

typedef struct Population
{
	int number; /* in the order of finding */
	int sites;
	double rows;
} Population;

/* The state of one ivf_find_populations(). */
typedef struct Census
{
	const IvfSites *sample;
	int *numbers;	  /* of each site's population, or UNCLAIMED */
	float *distances; /* squared, of each unclaimed site from the seed */
	Population found[IVF_MAX_ORIGINS];
	int count;
} Census;

/* Orders IvfSites by radius, and then by list. */
static int
compare_sites(const void *a, const void *b)
{
	const IvfSlot *x = &((const IvfSite *) a)->slot;
	const IvfSlot *y = &((const IvfSite *) b)->slot;

	if (x->radius != y->radius)
		return x->radius < y->radius ? -1 : 1;
	return (x->list > y->list) - (x->list < y->list);
}

/* Orders Populations by their rows, largest first. */
static int
compare_populations(const void *a, const void *b)
{
	const Population *x = a;
	const Population *y = b;

	if (x->rows != y->rows)
		return x->rows > y->rows ? -1 : 1;
	return x->number - y->number;
}

static bool
is_large_enough(const IvfSites *sample, const Population *population)
{
	return population->sites >= IVF_MIN_POPULATION_SEGMENTS &&
		   population->rows >= sample->min_rows;
}

/*
 * Grows a ball around a seed, among the unclaimed sites.  Returns its squared
 * radius if it holds a population, and infinity if it comes to hold them all.
 */
static double
grow_ball(Census *census, const IvfSite *seed)
{
	const IvfSites *sample = census->sample;
	double reach = 0;

	for (int i = 0; i < sample->count; i++)
	{
		if (census->numbers[i] == UNCLAIMED)
			census->distances[i] = vecx_kernels->l2_squared(
				seed->centroid, sample->sites[i].centroid, sample->dim);
	}

	/* Each round takes in at least the site at next. */
	for (;;)
	{
		Population ball = {0};
		double squares = 0;
		double next = INFINITY;

		CHECK_FOR_INTERRUPTS();
		for (int i = 0; i < sample->count; i++)
		{
			const IvfSlot *slot = &sample->sites[i].slot;
			double distance = census->distances[i];

			if (census->numbers[i] != UNCLAIMED)
				continue;
			if (distance <= reach)
			{
				ball.sites++;
				ball.rows += slot->rows;
				squares += slot->rows * (distance + ivf_slot_square(slot));
			}
			else if (distance < next)
				next = distance;
		}
		if (isinf(next))
			return INFINITY;

		squares *= SEPARATION * SEPARATION / Max(ball.rows, 1);
		if (squares < next && is_large_enough(sample, &ball))
			return reach;
		reach = Max(squares, next);
	}
}

/*
 * Makes a population of the unclaimed sites whose distances are within reach.
 * It is dropped if it is too small, unless it is the first.
 */
static void
claim_sites(Census *census, double reach)
{
	const IvfSites *sample = census->sample;
	Population population = {.number = census->count};

	for (int i = 0; i < sample->count; i++)
	{
		if (census->numbers[i] == UNCLAIMED && census->distances[i] <= reach)
		{
			census->numbers[i] = population.number;
			population.sites++;
			population.rows += sample->sites[i].slot.rows;
		}
	}
	if (is_large_enough(sample, &population) ||
		(census->count == 0 && population.sites > 0))
		census->found[census->count++] = population;
}

/* Sets center to the mean of a population's rows. */
static void
find_center(const Census *census, const Population *population, float *center)
{
	const IvfSites *sample = census->sample;
	double *sums = palloc0(sample->dim * sizeof(double));

	for (int i = 0; i < sample->count; i++)
	{
		const IvfSite *site = &sample->sites[i];

		if (census->numbers[i] != population->number)
			continue;
		for (int j = 0; j < sample->dim; j++)
			sums[j] += (double) site->slot.rows * site->centroid[j];
	}
	for (int j = 0; j < sample->dim; j++)
		center[j] = (float) (sums[j] / population->rows);
	pfree(sums);
}

/*
 * Writes the centers of a sample's populations, largest first, and returns how
 * many.  centers has room for IVF_MAX_ORIGINS, or for one for each site if
 * those are fewer.  The sites are sorted, and the result does not depend on
 * the order that they had.  The time grows with the square of their number.
 */
int
ivf_find_populations(IvfSites *sample, float *centers)
{
	Census census = {.sample = sample,
					 .numbers = palloc(sample->count * sizeof(int)),
					 .distances = palloc0(sample->count * sizeof(float))};

	qsort(sample->sites, sample->count, sizeof(IvfSite), compare_sites);
	for (int i = 0; i < sample->count; i++)
		census.numbers[i] = UNCLAIMED;

	for (int i = 0; i < sample->count && census.count < IVF_MAX_ORIGINS - 1;
		 i++)
	{
		double reach;

		if (census.numbers[i] != UNCLAIMED)
			continue;
		reach = grow_ball(&census, &sample->sites[i]);
		if (!isinf(reach))
			claim_sites(&census, reach);
	}
	claim_sites(&census, INFINITY);

	qsort(census.found, census.count, sizeof(Population), compare_populations);
	for (int i = 0; i < census.count; i++)
		find_center(&census, &census.found[i],
					centers + (Size) i * sample->dim);
	pfree(census.numbers);
	pfree(census.distances);
	return census.count;
}
