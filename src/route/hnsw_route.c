/*
 * hnsw_route.c
 *	  Finding the segments nearest to a point through the graph.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "route/hnsw_route.h"

/* Slots are prefetched this many before they are looked up. */
#define SLOTS_AHEAD 4

/* Ranks a node as the flat router would rank its segment. */
static double
node_key(const IvfNode *node, int32 product, void *arg)
{
	const IvfRoute *route = arg;
	IvfSlot slot = {.scale = node->scale,
					.norm = node->norm,
					.noise = node->noise,
					.length = node->length,
					.radius = node->radius,
					.max_radius = node->max_radius};
	IvfProbe probe = {0};

	ivf_probe_measure(&probe, route->query, &slot, product);
	ivf_probe_finish(&probe, route->query);
	return route->follows_rule ? ivf_rule_key(&route->rule, &probe)
							   : probe.offset.score;
}

/*
 * Starts a search of the graph in the snapshot of the query's index.  Segments
 * are ranked by the rule, which is copied, or if that is NULL by their
 * centroids' scores.  The route must not be moved, and the query must outlive
 * it.
 */
void
ivf_route_begin(IvfRoute *route, const IvfQuery *query,
				const IvfProbeRule *rule)
{
	IvfIndex *index = query->index;
	IvfGraphQuery target = {
		.sketch = query->frames[0].sketch, .key = node_key, .arg = route};

	route->query = query;
	route->follows_rule = rule != NULL;
	if (rule != NULL)
		route->rule = *rule;
	route->ef = route->looked_up = 0;
	ivf_graph_open(&route->graph, &index->store, &index->snapshot.meta);
	ivf_hnsw_search_begin(&route->search, &route->graph, &target, 0);
}

/*
 * Widens the search to ef nodes, and shows the visitor each segment that this
 * adds.  Returns false if the graph cannot serve: it has been dropped, it gave
 * nothing, or it names a segment that is not alive in the snapshot.  The
 * caller holds no buffer lock.
 */
bool
ivf_route_follow(IvfRoute *route, int ef, const IvfSegmentVisitor *visitor)
{
	IvfStore *store = &route->query->index->store;
	const IvfMeta *meta = &route->query->index->snapshot.meta;
	IvfHnswSearch *search = &route->search;
	int ahead = route->looked_up;

	route->ef = ef;
	if (!ivf_hnsw_search_widen(search, ef))
		return false;
	for (; route->looked_up < search->nvisits; route->looked_up++)
	{
		const IvfVisit *visit = &search->visits[route->looked_up];

		CHECK_FOR_INTERRUPTS();
		for (; ahead < Min(search->nvisits, route->looked_up + SLOTS_AHEAD);
			 ahead++)
			ivf_directory_prefetch(
				store, meta, ivf_location_block(search->visits[ahead].below),
				ivf_location_position(search->visits[ahead].below));

		/* A vacant node has no stamp, and is only passed through. */
		if (visit->stamp != 0 &&
			!ivf_directory_visit_one(
				store, meta, visitor, ivf_location_block(visit->below),
				ivf_location_position(visit->below), visit->stamp))
			return false;
	}
	return search->best.count > 0;
}

/* Could a greater ef find more segments of the index's snapshot? */
bool
ivf_route_can_widen(const IvfRoute *route)
{
	return route->graph.version ==
			   route->query->index->snapshot.meta.version &&
		   route->search.frontier.count > 0;
}
