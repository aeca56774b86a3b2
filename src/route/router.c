/*
 * router.c
 *	  Listing the segments that a search may open.
 */
#include "postgres.h"

#include <math.h>

#include "filter/summarize.h"
#include "index/recall_constants.h"
#include "route/hnsw_route.h"
#include "route/hnsw_sync.h"
#include "route/router.h"
#include "util/array.h"

/* The most probes to allocate at first, in case meta.segments is damaged. */
#define MAX_FIRST_PROBES 65536

/* What add_probe() works with. */
typedef struct Listing
{
	const IvfQuery *query; /* or NULL */
	const IvfSelection *selection;
	IvfProbes *probes;
	bool by_graph; /* the graph finds the segments that are not loose */

	/* The partition key of the first clustered segment. */
	bool has_key;
	IvfKey key;
} Listing;

/* Clears probes->one_key if a clustered segment brings a second key. */
static void
note_key(Listing *listing, const IvfSegmentView *view)
{
	if (!listing->has_key)
		memcpy(listing->key.parts, view->low, view->nkeys * sizeof(int64));
	listing->has_key = true;
	if (ivf_key_compare(view->low, listing->key.parts, view->nkeys) != 0 ||
		ivf_key_compare(view->high, listing->key.parts, view->nkeys) != 0)
		listing->probes->one_key = false;
}

/* An IvfSegmentVisitor's visit function. */
static void
add_probe(const IvfSegmentView *view, void *arg)
{
	Listing *listing = arg;
	const IvfSummaryTest *summary_test = listing->selection->summary_test;
	IvfProbes *probes = listing->probes;
	const IvfSlot *slot = view->slot;
	IvfProbe *probe;

	if (listing->selection->only_clustered &&
		(!(slot->flags & IVF_SEGMENT_CLUSTERED) ||
		 slot->list == listing->selection->without_list))
		return;
	IVF_ARRAY_MAKE_ROOM(IvfProbe, probes->probes, probes->count,
						probes->capacity);
	probe = &probes->probes[probes->count++];
	ivf_probe_init(probe, slot);
	probes->rows += slot->rows;

	/*
	 * A pruned segment is listed all the same, since it has a rank.  With the
	 * graph it must also take its turn, so that it uses up credit.
	 */
	probe->pruned = summary_test != NULL && view->sketch != NULL &&
					!ivf_summary_consistent(summary_test, view->sketch);
	probe->opened = probe->pruned && !listing->by_graph;

	if (listing->query != NULL && view->sketch != NULL)
	{
		ivf_probe_measure(probe, listing->query, slot,
						  ivf_query_product(listing->query, view));
		probe->coarse = ivf_sketch_is_coarse(listing->query, slot);
	}
	if ((slot->flags & IVF_SEGMENT_CLUSTERED) && view->nkeys > 0)
		note_key(listing, view);
}

/* Completes the probes that add_probe() has measured, from number first on. */
static void
finish_probes(IvfProbes *probes, int first, const IvfQuery *query)
{
	for (int i = first; query != NULL && i < probes->count; i++)
	{
		if (probes->probes[i].row_class == IVF_CLASS_CODED)
			ivf_probe_finish(&probes->probes[i], query);
	}
}

/*
 * Lists the selected segments in the directory, or just the loose ones if the
 * graph is to find the others.  False, with nothing to free, if the snapshot
 * is stale.
 */
static bool
list_directory(IvfIndex *index, const IvfQuery *query,
			   const IvfSelection *selection, bool by_graph, IvfProbes *probes)
{
	const IvfMeta *meta = &index->snapshot.meta;
	Listing listing = {.query = query,
					   .selection = selection,
					   .probes = probes,
					   .by_graph = by_graph};
	IvfSegmentVisitor visitor = {
		.classes = selection->classes,
		.only_loose = by_graph,
		.overlaps = selection->overlaps,
		.overlaps_arg = selection->arg,
		.sketch = query != NULL ? query->frames[0].sketch : NULL,
		.visit = add_probe,
		.arg = &listing,
		.summary = ivf_summary_test_span(selection->summary_test),
	};

	*probes = (IvfProbes){.capacity = 16,
						  .version = meta->version,
						  .one_key = true,
						  .selection = selection};
	if (!by_graph && selection->overlaps == NULL &&
		(selection->classes & IVF_CLASS_BIT(IVF_CLASS_CODED)))
		probes->capacity += (int) Min(meta->segments, MAX_FIRST_PROBES);
	probes->probes = palloc(probes->capacity * sizeof(IvfProbe));

	if (!ivf_directory_visit(&index->store, meta, &visitor))
	{
		pfree(probes->probes);
		return false;
	}
	finish_probes(probes, 0, query);
	return true;
}

/*
 * Lists all the selected segments, and compares them with the query unless
 * that is NULL.  Returns false, with nothing to free, if the index's snapshot
 * has turned stale; the caller must refresh it and try again.
 */
bool
ivf_route_search(IvfIndex *index, const IvfQuery *query,
				 const IvfSelection *selection, IvfProbes *probes)
{
	return list_directory(index, query, selection, false, probes);
}

/*
 * Should a search try ivf_route_by_graph()?  The graph is of all partition
 * keys, so a search for some keys reads their part of the directory instead.
 * Calibration reads the directory too, so that its results hold for either
 * router.
 */
bool
ivf_graph_serves(const IvfIndex *index, const IvfSelection *selection,
				 const IvfOptions *options)
{
	return selection->overlaps == NULL && !selection->only_clustered &&
		   (selection->classes & IVF_CLASS_BIT(IVF_CLASS_CODED)) &&
		   ivf_graph_is_used(&index->snapshot.meta, options);
}

/*
 * Is a graph search with this ef cheaper than reading the directory?  A small
 * ef always counts as that, so that router = hnsw has its effect on a small
 * index.
 */
static bool
graph_is_cheaper(const IvfIndex *index, double ef)
{
	return ef <= Max(index->snapshot.meta.lists / IVF_SLOTS_PER_EF,
					 2 * IVF_FIRST_EF);
}

/*
 * Widens the route to ef, and appends the segments that this finds.  Returns
 * false if the graph cannot serve; see ivf_route_follow().
 */
static bool
add_from_graph(IvfProbes *probes, int ef)
{
	IvfRoute *route = probes->route;
	Listing listing = {.query = route->query,
					   .selection = probes->selection,
					   .probes = probes,
					   .by_graph = true};
	IvfSegmentVisitor visitor = {.sketch = route->query->frames[0].sketch,
								 .visit = add_probe,
								 .arg = &listing};
	int first = probes->count;
	bool found;

	probes->credit += (int) ceil(IVF_TRUSTED_EF_SHARE * ef) -
					  (int) ceil(IVF_TRUSTED_EF_SHARE * route->ef);
	found = ivf_route_follow(route, ef, &visitor);
	finish_probes(probes, first, route->query);
	return found;
}

/*
 * Lists the loose segments of a selection, and the nearest of the others: by
 * the rule, or if that is NULL by their centroids.  The query and the
 * selection must outlive the probes.  Returns false, with nothing to free, if
 * the caller must use ivf_route_search() instead.
 */
bool
ivf_route_by_graph(IvfIndex *index, const IvfQuery *query,
				   const IvfSelection *selection, const IvfOptions *options,
				   const IvfProbeRule *rule, IvfProbes *probes)
{
	double ef = options->ef_search;

	if (ef == 0)
	{
		ef = Max(IVF_FIRST_EF, ceil(options->nprobe / IVF_TRUSTED_EF_SHARE));
		if (!graph_is_cheaper(index, ef))
			return false;
	}
	if (!list_directory(index, query, selection, true, probes))
		return false;

	probes->route = palloc(sizeof(IvfRoute));
	ivf_route_begin(probes->route, query, rule);
	if (add_from_graph(probes, (int) ef))
		return true;
	pfree(probes->probes);
	return false;
}

/*
 * Appends further segments to those from ivf_route_by_graph(), and adds to
 * their credit.  The array may move.  Returns false if it is time to list them
 * all with ivf_route_search(); the probes are then still the caller's to free.
 */
bool
ivf_route_wider(IvfProbes *probes)
{
	const IvfRoute *route = probes->route;
	double ef = ceil(IVF_EF_GROWTH * route->ef);

	return ivf_route_can_widen(route) &&
		   graph_is_cheaper(route->query->index, ef) &&
		   add_from_graph(probes, (int) ef);
}
