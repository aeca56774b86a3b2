/*
 * split_merge.c
 *	  Splitting and merging clustered lists.
 *
 * Adding or removing a centroid changes which centroid is nearest for rows of
 * the lists around it.  So the rows of a few neighbouring lists are clustered
 * again together with the list's own, much as in SPFresh.  That keeps an index
 * that has grown by inserts as good as one that was built.
 *
 * An insert takes only as many neighbours as it has time for.  If that leaves
 * rows in the wrong lists, VACUUM will notice; see health.c.
 */
#include "postgres.h"

#include <math.h>

#include "index/options.h"
#include "index/partition_key.h"
#include "maintain/maintain.h"
#include "route/router.h"

/* The most other lists that take part in a split or a merge. */
#define MAX_NEIGHBOURS 4

/*
 * Two lists are taken to have no common border if their centroids are more
 * than NEAR_RADII times the larger radius apart.
 */
#define NEAR_RADII 4

typedef struct Neighbour
{
	IvfSegment segment;
	int64 rows;
} Neighbour;

/* The rows of some neighbouring lists, and the centroids to start from. */
typedef struct Region
{
	IvfRewrite *rewrite;
	IvfAddresses *rows;
	float *centroids; /* relative to the origin */
	int k;			  /* number of centroids */
} Region;

/* Orders Neighbours by their rows, largest first. */
static int
compare_sizes(const void *a, const void *b)
{
	int64 x = ((const Neighbour *) a)->rows;
	int64 y = ((const Neighbour *) b)->rows;

	return (x < y) - (x > y);
}

/*
 * Finds up to MAX_NEIGHBOURS clustered lists of segment's key that are nearest
 * to it, and have at most room rows in all.  Lists beyond NEAR_RADII are left
 * out unless however_far is true.  Fills in neighbours, largest first, and
 * returns how many, or -1 if the key has no other list at all.
 */
static int
find_neighbours(IvfIndex *index, const IvfSegment *segment, bool however_far,
				int64 room, Neighbour *neighbours)
{
	IvfRoutingKey routing = {
		.row_class = IVF_CLASS_CODED,
		.key = segment->low,
		.point = ivf_segment_centroid(index, segment),
	};
	IvfNeighbour nearest[MAX_NEIGHBOURS + 1];
	int found =
		ivf_route_nearest(index, &routing, 0, nearest, lengthof(nearest));
	bool others = false;
	int count = 0;

	for (int i = 0; i < found && count < MAX_NEIGHBOURS; i++)
	{
		const IvfSegment *other = &nearest[i].segment;
		float near =
			NEAR_RADII * Max(segment->slot.radius, other->slot.radius);
		IvfRowCounts counts;

		if (other->slot.stamp == segment->slot.stamp ||
			!(other->slot.flags & IVF_SEGMENT_CLUSTERED))
			continue;
		others = true;
		if ((!however_far && nearest[i].score > near * near) ||
			!ivf_segment_count_rows(index, other, &counts) ||
			counts.packed + counts.tail > room)
			continue;
		neighbours[count].segment = *other;
		neighbours[count].rows = counts.packed + counts.tail;
		room -= neighbours[count++].rows;
	}
	qsort(neighbours, count, sizeof(Neighbour), compare_sizes);
	return others ? count : -1;
}

/*
 * Returns the most rows that a split or merge should cluster.  That bounds how
 * long it holds the maintenance lock, and keeps all the points in memory.
 */
static int64
step_rows(const IvfSizing *sizing, int dim)
{
	return Min((MAX_NEIGHBOURS + 2) * sizing->limit,
			   ivf_points_that_fit(sizing->point_memory, dim));
}

/*
 * Takes a neighbour's rows into the region and its rewrite.  Unless
 * keep_centroid is true, the neighbour's list is merged away.
 */
static void
join_neighbour(Region *region, const Neighbour *neighbour, bool keep_centroid)
{
	IvfIndex *index = region->rewrite->index;
	int dim = index->snapshot.meta.dim;

	if (keep_centroid)
		vecx_kernels->subtract(
			ivf_segment_centroid(index, &neighbour->segment),
			index->snapshot.origin, dim,
			region->centroids + (Size) region->k++ * dim);
	ivf_rewrite_take(region->rewrite, &neighbour->segment, region->rows);
}

/*
 * Refines the region's centroids on its rows, and writes a list for each
 * centroid that attracts any.  Without rows, writes one empty list.
 */
static void
recluster_region(Region *region, const IvfKey *key)
{
	IvfRewrite *rewrite = region->rewrite;
	IvfAddresses *rows = region->rows;
	int k = Max(Min(region->k, rows->count), 1);
	int32 *labels = palloc0(rows->count * sizeof(int32));
	int32 *order = palloc(rows->count * sizeof(int32));
	int32 *starts = palloc((k + 1) * sizeof(int32));
	uint64 *members = palloc(rows->count * sizeof(uint64));
	IvfSegmentPlan plan = {
		.row_class = IVF_CLASS_CODED,
		.flags = IVF_SEGMENT_CLUSTERED,
		.low = *key,
		.high = *key,
	};

	ivf_addresses_sort(rows->items, rows->count);
	if (k > 1)
		ivf_points_refine(rewrite->index, rows->items, rows->count, k,
						  rewrite->sizing.point_memory, region->centroids,
						  labels);
	ivf_group_by_label(labels, rows->count, k, starts, order);
	for (int i = 0; i < rows->count; i++)
		members[i] = rows->items[order[i]];

	for (int j = 0; j < k; j++)
	{
		if (starts[j + 1] == starts[j] && k > 1)
			continue;
		plan.list = ivf_rewrite_new_lists(rewrite, 1);
		ivf_rewrite_put(rewrite, &plan, members + starts[j],
						starts[j + 1] - starts[j]);
	}
}

/*
 * Splits a list into at most parts lists, and clusters its neighbours again
 * with them, as far as limits.rows allows.  Thin neighbours are merged away,
 * unless nlist is set.
 *
 * The caller has begun the rewrite, and will finish it.  It has taken segment,
 * whose rows are in rows and fit in one run.  The neighbours' rows are added
 * to rows.  Returns false, with no segment taken or written, if the points are
 * all equal.
 */
bool
ivf_split_list(IvfRewrite *rewrite, const IvfSegment *segment,
			   IvfAddresses *rows, int parts, IvfRewriteLimits limits)
{
	IvfIndex *index = rewrite->index;
	int dim = index->snapshot.meta.dim;
	Neighbour neighbours[MAX_NEIGHBOURS];
	int count;
	Region region = {
		.rewrite = rewrite,
		.rows = rows,
		.centroids = ivf_alloc_floats((Size) (parts + MAX_NEIGHBOURS) * dim),
	};

	ivf_rewrite_choose_origin(rewrite, rows->items, rows->count, NULL);
	region.k = ivf_points_train(
		index, rows->items, rows->count, parts, segment->slot.stamp,
		rewrite->sizing.point_memory, region.centroids);
	if (region.k < 2)
		return false;

	count = find_neighbours(
		index, segment, false,
		Min(step_rows(&rewrite->sizing, dim), limits.rows) - rows->count,
		neighbours);
	for (int i = 0; i < count; i++)
		join_neighbour(&region, &neighbours[i],
					   rewrite->nlist > 0 ||
						   neighbours[i].rows >= rewrite->sizing.min_rows);
	recluster_region(&region, &segment->low);
	return true;
}

/*
 * Gives a thin list's live rows, which number rows, to its neighbours, in a
 * rewrite of its own.  Unless nlist is set, only as many of the neighbours
 * remain as the rows need.  The caller holds the maintenance lock, has a
 * current snapshot, and frees the memory with its context.
 *
 * Does nothing if no neighbour is near and small enough.  *alone then tells
 * whether the key has no other list at all.
 */
IvfOutcome
ivf_merge_list(IvfIndex *index, const IvfSegment *segment, int64 rows,
			   IvfRewriteLimits limits, bool *alone)
{
	int dim = index->snapshot.meta.dim;
	IvfSizing sizing = ivf_sizing(index, (double) index->snapshot.meta.rows);
	Neighbour neighbours[MAX_NEIGHBOURS];
	int count = find_neighbours(
		index, segment, rows == 0,
		Min(step_rows(&sizing, dim), limits.rows) - rows, neighbours);
	IvfAddresses addresses = {0};
	IvfRewrite rewrite;
	Region region = {.rewrite = &rewrite, .rows = &addresses};
	int64 keep;

	*alone = count < 0;
	if (count <= 0)
		return (IvfOutcome){0};

	/*
	 * An empty list has no rows to divide, so one neighbour is enough, however
	 * far.  The step needs it only for rows that are inserted meanwhile.
	 */
	if (rows == 0)
		count = Min(count, 1);
	for (int i = 0; i < count; i++)
		rows += neighbours[i].rows;

	/* Keep enough lists for each to be about two thirds of the target. */
	keep = rows * 3 / 2 / sizing.target + 1;

	ivf_rewrite_begin(&rewrite, index, false);
	region.centroids = ivf_alloc_floats((Size) MAX_NEIGHBOURS * dim);
	ivf_rewrite_take(&rewrite, segment, &addresses);
	for (int i = 0; i < count; i++)
		join_neighbour(&region, &neighbours[i], i < keep || rewrite.nlist > 0);
	recluster_region(&region, &segment->low);
	return ivf_finish_within(&rewrite, addresses.count, limits);
}
