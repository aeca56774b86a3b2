/*
 * router.h
 *	  Which segments a search may open, and which segment takes a new row.
 *
 * The router is what IVF papers call the coarse quantizer.  The flat router
 * compares a point with the sketch of every centroid in the directory.  The
 * hnsw router searches a graph of the centroids instead.  The graph is only a
 * hint: each segment that it finds is looked up in the directory, and if one
 * has been replaced, the flat router takes over.
 *
 * Both go by the index's snapshot.  Their callers hold no buffer lock.
 */
#ifndef IVF_ROUTER_H
#define IVF_ROUTER_H

#include "index/options.h"
#include "index/record.h"
#include "route/probe_rule.h"

/* Which segments a search concerns. */
typedef struct IvfSelection
{
	uint32 classes;

	/* For calibration. */
	bool only_clustered;
	uint32 without_list; /* the number of a list to leave out, or 0 */

	/* Whether a range has a wanted partition key; NULL if all keys are. */
	bool (*overlaps)(const int64 *low, const int64 *high, void *arg);
	void *arg;

	/* Tells which segments are pruned by their summaries; NULL if none is. */
	const struct IvfSummaryTest *summary_test;
} IvfSelection;

/* The segments that the router has listed for a search. */
typedef struct IvfProbes
{
	IvfProbe *probes; /* palloc'd; the caller may free it */
	int count;
	int capacity;
	uint64 version; /* of the directory that they are from */
	int64 rows;		/* in their runs */
	bool one_key;	/* all the clustered ones have the same partition key */

	/*
	 * If the graph found them, they are only the nearest, and route can find
	 * more; otherwise route is NULL.  credit is how many more lists may be
	 * opened before a nearer one might have been missed.  The caller takes 1
	 * from it for each list that it opens, and must call ivf_route_wider()
	 * when it reaches 0.
	 */
	struct IvfRoute *route;
	int credit;
	const IvfSelection *selection;
} IvfProbes;

/* A segment that could take a row. */
typedef struct IvfNeighbour
{
	IvfSegment segment;
	float score; /* the squared distance of its sketch from the row */
} IvfNeighbour;

/* router.c: for searches. */
extern bool ivf_route_search(IvfIndex *index, const IvfQuery *query,
							 const IvfSelection *selection, IvfProbes *probes);
extern bool ivf_graph_serves(const IvfIndex *index,
							 const IvfSelection *selection,
							 const IvfOptions *options);
extern bool ivf_route_by_graph(IvfIndex *index, const IvfQuery *query,
							   const IvfSelection *selection,
							   const IvfOptions *options,
							   const IvfProbeRule *rule, IvfProbes *probes);
extern bool ivf_route_wider(IvfProbes *probes);

/* route_row.c: for inserts and maintenance. */
extern int ivf_route_nearest(IvfIndex *index, const IvfRoutingKey *routing,
							 uint64 born, IvfNeighbour *nearest, int count);
extern int ivf_route_row(IvfIndex *index, const IvfRoutingKey *routing,
						 uint64 born, IvfSegment *segment);

#endif /* IVF_ROUTER_H */
