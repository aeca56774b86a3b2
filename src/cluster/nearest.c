/*
 * nearest.c
 *	  Finds each point's nearest centroid.
 *
 * For one point p, the centroids c rank as the score |c|^2 - 2<p,c>, which
 * dot_matrix computes quickly.  But its rounding error grows with the lengths
 * of p and c, however close together they are.  So the score only dismisses
 * centroids that lose by more than that error, and l2_squared decides between
 * the others.  The answer is thus the same at every kernel level.
 */
#include <float.h>
#include <math.h>

#include "cluster/kmeans.h"
#include "kernel/kernel.h"

/* The products of one block take 24 kB of stack. */
#define BLOCK_POINTS 48
#define BLOCK_CENTROIDS 128

/* Up to this many centroids, scoring first costs more than it saves. */
#define DIRECT_CENTROIDS 2

/* Centroids dismissed at once, by a loop that compilers vectorize. */
#define CHUNK 16

#define UNMEASURED (-1.0f)

typedef struct Centroids
{
	const float *vectors;
	const float *norms;
	int k;
	int dim;
	float tolerance; /* most error of a score, over |p|^2 + |c|^2 */
} Centroids;

/* The search for one point's centroid. */
typedef struct Search
{
	const float *point;
	float slack;	/* the point's share of the errors of two scores */
	int best;		/* the nearest centroid so far */
	float floor;	/* it surely loses to a score below this */
	float ceiling;	/* and surely beats one above this */
	float distance; /* its squared distance, or UNMEASURED */
} Search;

static float
distance_to(const Centroids *set, const float *point, int j)
{
	return vecx_kernels->l2_squared(
		point, set->vectors + (size_t) j * set->dim, set->dim);
}

static float
best_distance(const Centroids *set, Search *search)
{
	if (search->distance < 0)
		search->distance = distance_to(set, search->point, search->best);
	return search->distance;
}

/* Weighs centroid j, whose score is low to high, against the best so far. */
static inline void
challenge(const Centroids *set, Search *search, int j, float low, float high)
{
	float distance = UNMEASURED;

	if (j > 0 && !(high < search->floor))
	{
		distance = distance_to(set, search->point, j);
		if (distance >= best_distance(set, search))
			return;
	}
	search->best = j;
	search->floor = low - search->slack;
	search->ceiling = high + search->slack;
	search->distance = distance;
}

/* Might any of CHUNK centroids be nearer than the best so far? */
static inline bool
any_contender(const float *low_norms, const float *products, float ceiling)
{
	int losers = 0;

	for (int j = 0; j < CHUNK; j++)
		losers += low_norms[j] - 2 * products[j] > ceiling;
	return losers < CHUNK;
}

/* Searches count centroids from first on, for npoints adjacent points. */
static void
search_block(const Centroids *set, int first, int count, Search *searches,
			 int npoints)
{
	float products[BLOCK_POINTS * BLOCK_CENTROIDS];
	float low_norms[BLOCK_CENTROIDS];
	float margins[BLOCK_CENTROIDS];

	for (int j = 0; j < count; j++)
	{
		float error = set->norms[first + j] * set->tolerance;

		low_norms[j] = set->norms[first + j] - error;
		margins[j] = 2 * error;
	}
	vecx_kernels->dot_matrix(searches[0].point, npoints,
							 set->vectors + (size_t) first * set->dim, count,
							 set->dim, products);
	for (int i = 0; i < npoints; i++)
	{
		const float *row = products + (size_t) i * count;
		Search search = searches[i];

		for (int start = 0; start < count; start += CHUNK)
		{
			int end = start + CHUNK;

			if (end > count)
				end = count;
			else if (!any_contender(low_norms + start, row + start,
									search.ceiling))
				continue;
			for (int j = start; j < end; j++)
			{
				float low = low_norms[j] - 2 * row[j];

				if (!(low > search.ceiling))
					challenge(set, &search, first + j, low, low + margins[j]);
			}
		}
		searches[i] = search;
	}
}

static void
search_by_score(const Centroids *set, Search *searches, int npoints)
{
	for (int i = 0; i < npoints; i++)
	{
		const float *point = searches[i].point;
		float norm = vecx_kernels->dot(point, point, set->dim);

		/* FLT_MIN covers products that underflow. */
		searches[i].slack = 2 * set->tolerance * norm + FLT_MIN;
	}
	for (int first = 0; first < set->k; first += BLOCK_CENTROIDS)
	{
		int left = set->k - first;

		search_block(set, first,
					 left < BLOCK_CENTROIDS ? left : BLOCK_CENTROIDS, searches,
					 npoints);
	}
}

static void
search_directly(const Centroids *set, Search *searches, int npoints)
{
	for (int i = 0; i < npoints; i++)
		for (int j = 1; j < set->k; j++)
			challenge(set, &searches[i], j, -INFINITY, INFINITY);
}

void
vecx_nearest_centroids(const float *points, int npoints,
					   const float *centroids, const float *norms, int k,
					   int dim, int32_t *nearest, float *distance)
{
	Centroids set = {centroids, norms, k, dim, vecx_score_tolerance(dim)};
	Search searches[BLOCK_POINTS];

	for (int first = 0; first < npoints; first += BLOCK_POINTS)
	{
		int left = npoints - first;
		int count = left < BLOCK_POINTS ? left : BLOCK_POINTS;

		for (int i = 0; i < count; i++)
			searches[i] =
				(Search){.point = points + (size_t) (first + i) * dim,
						 .floor = -INFINITY,
						 .ceiling = INFINITY,
						 .distance = UNMEASURED};
		if (k <= DIRECT_CENTROIDS)
			search_directly(&set, searches, count);
		else
			search_by_score(&set, searches, count);
		for (int i = 0; i < count; i++)
		{
			nearest[first + i] = searches[i].best;
			if (distance != NULL)
				distance[first + i] = best_distance(&set, &searches[i]);
		}
	}
}
