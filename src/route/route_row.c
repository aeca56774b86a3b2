/*
 * route_row.c
 *	  Finding the segment that takes a row.
 *
 * Under every metric, a row goes to the centroid that is nearest in Euclidean
 * distance, since a short residual is what makes its code accurate.
 */
#include "postgres.h"

#include "index/partition_key.h"
#include "route/hnsw_route.h"
#include "route/hnsw_sync.h"
#include "route/router.h"

/* The best segments so far. */
typedef struct Shortlist
{
	const IvfQuery *query; /* set only for a coded row */
	uint64 born;		   /* segments from earlier steps are passed over */
	IvfNeighbour *nearest; /* by ascending score */
	int wanted;
	int found;
	bool clustered; /* a clustered segment was seen, so no other counts */
} Shortlist;

/* An IvfSegmentVisitor's visit function. */
static void
offer_to_shortlist(const IvfSegmentView *view, void *arg)
{
	Shortlist *list = arg;
	bool clustered = (view->slot->flags & IVF_SEGMENT_CLUSTERED) != 0;
	float score = 0;
	int at;

	if ((view->slot->flags & IVF_SEGMENT_SEALED) ||
		view->slot->born < list->born || (list->clustered && !clustered))
		return;
	if (clustered && !list->clustered)
	{
		list->clustered = true;
		list->found = 0;
	}
	if (view->sketch != NULL)
		score = ivf_query_score(list->query, view->slot,
								ivf_query_product(list->query, view));

	at = list->found;
	if (at < list->wanted)
		list->found++;
	else if (score >= list->nearest[--at].score)
		return;
	for (; at > 0 && score < list->nearest[at - 1].score; at--)
		list->nearest[at] = list->nearest[at - 1];
	ivf_segment_from_view(&list->nearest[at].segment, view);
	list->nearest[at].score = score;
}

/*
 * Fills the shortlist through the graph, or leaves it empty and returns false.
 * The graph does not tell partition keys apart, and lacks the segments of a
 * step that is under way.
 */
static bool
find_by_graph(IvfIndex *index, Shortlist *list,
			  const IvfSegmentVisitor *visitor)
{
	IvfOptions options = ivf_index_options(index->relation);
	IvfRoute route;

	if (index->schema->nkeys > 0 || list->born > 0 ||
		!ivf_graph_is_used(&index->snapshot.meta, &options))
		return false;
	ivf_route_begin(&route, list->query, NULL);
	if (ivf_route_follow(&route, Max(options.ef_construction, list->wanted),
						 visitor))
		return true;
	list->found = 0;
	return false;
}

/*
 * Writes to nearest up to count open segments that could take a row, nearest
 * first.  Only segments born at step born or later are considered.  If the
 * row's partition key has lists of its own, the segment that it would share
 * with other keys is passed over.
 *
 * Returns how many were found, or -1 if the index's snapshot is stale.
 * Nothing is locked on return, so unless the caller holds the maintenance
 * lock, a segment may be replaced at once.  Scratch memory is left to the
 * caller's context.
 */
int
ivf_route_nearest(IvfIndex *index, const IvfRoutingKey *routing, uint64 born,
				  IvfNeighbour *nearest, int count)
{
	IvfQuery query;
	IvfKeyTarget target = {.key = routing->key, .nkeys = index->schema->nkeys};
	Shortlist list = {
		.query = &query, .born = born, .nearest = nearest, .wanted = count};
	IvfSegmentVisitor visitor = {
		.classes = IVF_CLASS_BIT(routing->row_class),
		.overlaps = index->schema->nkeys > 0 ? ivf_key_overlaps : NULL,
		.overlaps_arg = &target,
		.visit = offer_to_shortlist,
		.arg = &list,
	};

	if (routing->row_class == IVF_CLASS_CODED)
	{
		ivf_query_init(&query, index, routing->point, VECX_SPACE_EUCLIDEAN);
		visitor.sketch = query.frames[0].sketch;
		if (find_by_graph(index, &list, &visitor))
			return list.found;
	}
	if (!ivf_directory_visit(&index->store, &index->snapshot.meta, &visitor))
		return -1;
	return list.found;
}

/* Like ivf_route_nearest() for one segment, which is set if it returns 1. */
int
ivf_route_row(IvfIndex *index, const IvfRoutingKey *routing, uint64 born,
			  IvfSegment *segment)
{
	IvfNeighbour nearest;
	int found = ivf_route_nearest(index, routing, born, &nearest, 1);

	if (found > 0)
		*segment = nearest.segment;
	return found;
}
