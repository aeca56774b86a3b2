/*
 * hnsw_sync.c
 *	  Keeping the hnsw router's graph in agreement with the directory.
 *
 * A step's new segments take over the nodes of those that it killed.  A node
 * that is left over becomes vacant: it names no segment, but searches still
 * pass through it.
 *
 * Any other difference is repaired by comparing the whole graph with the
 * directory, and linking a batch of the segments that lack a node.  A graph is
 * built by repairing an empty one.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "index/recall_constants.h"
#include "index/sizing.h"
#include "kernel/kernel.h"
#include "route/hnsw_insert.h"
#include "route/hnsw_sync.h"
#include "util/array.h"

/* The most segments that ivf_graph_follow() links to repair a graph. */
#define INSERT_BATCH 64

/*
 * A build or VACUUM links all lists in about BATCHES batches, of at least
 * MIN_BATCH segments.  Each batch costs a comparison of the whole graph with
 * the directory, so there must not be many.
 */
#define BATCHES 16
#define MIN_BATCH 1024

/*
 * VACUUM rebuilds a graph with more than 1 / VACANT_SHARE of its nodes vacant.
 */
#define VACANT_SHARE 4

/* The largest ef that find_node() tries before it reads all the graph. */
#define MAX_FIND_EF 64

/*
 * The first block of the memory context for one node.  Most searches fit in
 * it, so that linking a node does not call malloc.
 */
#define NODE_BLOCK_SIZE ((Size) 128 * 1024)

/* A layer 0 node that names a segment. */
typedef struct OccupiedNode
{
	uint64 stamp; /* first, for ivf_compare_stamps() */
	IvfLocation location;
	bool alive; /* the segment was found in the directory */
} OccupiedNode;

/* The state of one update_graph(). */
typedef struct SyncState
{
	IvfIndex *index;
	IvfGraph graph;
	int ef;				   /* the option ef_construction */
	MemoryContext context; /* for one node */

	/* For repair_graph(). */
	OccupiedNode *occupied; /* sorted by stamp */
	Size noccupied;
	Size max_occupied;
	IvfSegmentList missing; /* segments that lack a node */
	int batch;				/* the most that missing may hold */
	bool more;				/* segments are missing beyond the batch */
} SyncState;

/* The node of a segment that a step has killed. */
typedef struct OldNode
{
	uint64 stamp;
	IvfLocation location;
	bool unreachable; /* no search found it, so it needs new links */
} OldNode;

/* Should the index have a graph? */
static bool
is_wanted(const IvfMeta *meta, const IvfOptions *options)
{
	/* Nodes are compared by their sketches, which needs a common origin. */
	if (meta->required_features & IVF_FEATURE_SEVERAL_ORIGINS)
		return false;
	if (options->router != IVF_ROUTER_AUTO)
		return options->router == IVF_ROUTER_HNSW && meta->lists > 1;
	return meta->lists >= (meta->graph.stamp != 0 ? IVF_KEEP_GRAPH_LISTS
												  : IVF_MAKE_GRAPH_LISTS);
}

/*
 * May the router use the graph with this copy of the meta page?  That requires
 * a graph that agrees with meta's version, and options that still ask for one.
 */
bool
ivf_graph_is_used(const IvfMeta *meta, const IvfOptions *options)
{
	return meta->graph.stamp != 0 && meta->graph.version == meta->version &&
		   is_wanted(meta, options);
}

/* Gives a segment a node: old_node's, or a new one if old_node is NULL. */
static void
link_segment(SyncState *state, const IvfSegment *segment,
			 const OldNode *old_node)
{
	MemoryContext old = MemoryContextSwitchTo(state->context);
	IvfGraph *graph = &state->graph;
	IvfNode *node =
		ivf_node_for_segment(graph, &state->index->snapshot.meta, segment);

	if (old_node != NULL)
		ivf_hnsw_replace(graph, old_node->location, node,
						 old_node->unreachable, state->ef);
	else
		ivf_hnsw_insert(graph, node, state->ef);
	MemoryContextSwitchTo(old);
	MemoryContextReset(state->context);
}

/* Makes a layer 0 node vacant.  It keeps its sketch and links. */
static void
vacate(IvfGraph *graph, IvfLocation location)
{
	IvfNode *node = palloc(graph->node_size);

	ivf_graph_read(graph, location, 0, node);
	node->stamp = 0;
	node->below = 0;
	ivf_graph_write(graph, location, node);
	graph->meta.vacant++;
	pfree(node);
}

/* An IvfNodeCallback that looks for the stamp of the OldNode arg. */
static void
match_node(IvfLocation location, IvfNode *node, void *arg)
{
	OldNode *old_node = arg;

	if (node->stamp == old_node->stamp)
		old_node->location = location;
}

/*
 * Sets old_node->location to that of the node with old_node->stamp, whose
 * centroid is target.  Tries ever wider searches, and then all pages.  Returns
 * false if the segment has no node.
 */
static bool
find_node(IvfGraph *graph, const IvfGraphQuery *target, OldNode *old_node)
{
	IvfHnswSearch search;

	ivf_hnsw_search_begin(&search, graph, target, 0);
	for (int ef = 1; ef <= MAX_FIND_EF; ef *= 4)
	{
		ivf_hnsw_search_widen(&search, ef);
		for (int i = 0; i < search.nvisits; i++)
		{
			if (search.visits[i].stamp == old_node->stamp)
			{
				old_node->location = search.visits[i].location;
				return true;
			}
		}
	}
	old_node->unreachable = true;
	ivf_graph_scan(graph, match_node, old_node);
	return old_node->location != 0;
}

/*
 * Tests a segment among the last step's changes.  If born is true, was it
 * added and does it need a node?  If false, was it killed and should it have
 * had one?  Loose segments have no nodes.
 */
static bool
is_change(const IvfMeta *meta, const IvfSegment *segment, bool born)
{
	return (segment->slot.born == meta->version) == born &&
		   !ivf_slot_is_loose(meta, &segment->slot, segment->low.parts);
}

/*
 * Finds the node of the killed segment changes->segments[number], and fills in
 * *old_node.  For each new segment i, pushes number * changes->count + i onto
 * pairs, keyed on the distance between the two.
 */
static void
offer_node(SyncState *state, const IvfSegmentList *changes, int number,
		   OldNode *old_node, IvfMinHeap *pairs)
{
	MemoryContext old = MemoryContextSwitchTo(state->context);
	const IvfMeta *meta = &state->index->snapshot.meta;
	IvfGraph *graph = &state->graph;
	IvfNode *node =
		ivf_node_for_segment(graph, meta, &changes->segments[number]);
	IvfGraphQuery target = ivf_node_query(graph, node);
	bool found;

	old_node->stamp = node->stamp;
	found = find_node(graph, &target, old_node);
	for (int i = 0; found && i < changes->count; i++)
	{
		int32 product;

		if (!is_change(meta, &changes->segments[i], true))
			continue;
		node = ivf_node_for_segment(graph, meta, &changes->segments[i]);
		vecx_kernels->dot_int8(target.sketch, ivf_node_sketch(node),
							   graph->width, 1, graph->width,
							   ivf_node_sketch(node), &product);
		ivf_minheap_push(pairs, ivf_graph_query_key(&target, node, product),
						 (uint64) number * changes->count + i);
		pfree(node);
	}
	MemoryContextSwitchTo(old);
	MemoryContextReset(state->context);
}

/*
 * Hands the nodes of a step's killed segments to its new ones, nearest pairs
 * first.  New segments that are left over get new nodes.
 *
 * Nodes that are left over are vacated last.  So a reader from before the step
 * meets a new segment, and turns to the directory, rather than silently
 * missing an old one.
 */
static void
apply_changes(SyncState *state, const IvfSegmentList *changes)
{
	const IvfMeta *meta = &state->index->snapshot.meta;
	OldNode *old_nodes = palloc0(changes->count * sizeof(OldNode));
	bool *matched = palloc0(changes->count);
	IvfMinHeap pairs;

	ivf_minheap_init(&pairs, changes->count);
	for (int i = 0; i < changes->count; i++)
	{
		if (is_change(meta, &changes->segments[i], false))
			offer_node(state, changes, i, &old_nodes[i], &pairs);
	}
	while (pairs.count > 0)
	{
		uint64 pair = ivf_minheap_pop(&pairs).value;
		uint64 killed = pair / changes->count;
		uint64 born = pair % changes->count;

		if (matched[killed] || matched[born])
			continue;
		matched[killed] = matched[born] = true;
		link_segment(state, &changes->segments[born], &old_nodes[killed]);
	}
	for (int i = 0; i < changes->count; i++)
	{
		if (!matched[i] && is_change(meta, &changes->segments[i], true))
			link_segment(state, &changes->segments[i], NULL);
	}
	for (int i = 0; i < changes->count; i++)
	{
		if (!matched[i] && old_nodes[i].location != 0)
			vacate(&state->graph, old_nodes[i].location);
	}
}

/* An IvfNodeCallback that counts layer 0, and lists its occupied nodes. */
static void
collect_node(IvfLocation location, IvfNode *node, void *arg)
{
	SyncState *state = arg;

	if (node->layer > 0)
		return;
	state->graph.meta.nodes++;
	if (node->stamp == 0)
	{
		state->graph.meta.vacant++;
		return;
	}
	IVF_ARRAY_MAKE_ROOM(OccupiedNode, state->occupied, state->noccupied,
						state->max_occupied);
	state->occupied[state->noccupied++] =
		(OccupiedNode){.stamp = node->stamp, .location = location};
}

/*
 * Visits a live segment: marks its node as alive, or notes that it has none.
 */
static void
match_segment(const IvfSegmentView *view, void *arg)
{
	SyncState *state = arg;
	OccupiedNode *node;

	if (ivf_slot_is_loose(&state->index->snapshot.meta, view->slot, view->low))
		return;
	node = bsearch(&view->slot->stamp, state->occupied, state->noccupied,
				   sizeof(OccupiedNode), ivf_compare_stamps);
	if (node != NULL)
		node->alive = true;
	else if (state->missing.count < state->batch)
		ivf_segment_from_view(ivf_segment_list_grow(&state->missing), view);
	else
		state->more = true;
}

/*
 * Compares the graph with the directory.  Links up to state->batch segments
 * that lack a node, and vacates the nodes of dead segments.
 */
static void
repair_graph(SyncState *state)
{
	IvfIndex *index = state->index;
	IvfGraph *graph = &state->graph;
	IvfSegmentVisitor visitor = {.classes = IVF_CLASS_BIT(IVF_CLASS_CODED),
								 .visit = match_segment,
								 .arg = state};

	state->max_occupied = (Size) index->snapshot.meta.coded + 1;
	state->occupied = MemoryContextAllocHuge(
		CurrentMemoryContext,
		mul_size(state->max_occupied, sizeof(OccupiedNode)));
	graph->meta.nodes = graph->meta.vacant = 0;
	ivf_graph_scan(graph, collect_node, state);
	qsort(state->occupied, state->noccupied, sizeof(OccupiedNode),
		  ivf_compare_stamps);
	ivf_directory_visit(&index->store, &index->snapshot.meta, &visitor);

	for (int i = 0; i < state->missing.count; i++)
		link_segment(state, &state->missing.segments[i], NULL);
	for (Size i = 0; i < state->noccupied; i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (!state->occupied[i].alive)
			vacate(graph, state->occupied[i].location);
	}
}

/*
 * Applies a step's changes, unless step is NULL, and repairs the graph unless
 * that was all that it lacked.  Returns true if the graph then agrees with the
 * directory, and false if more than batch segments were missing.
 */
static bool
update_graph(IvfIndex *index, const IvfStep *step, int batch, int ef)
{
	SyncState state = {.index = index, .ef = ef, .batch = batch};
	IvfGraphMeta *meta = &state.graph.meta;

	state.context = AllocSetContextCreate(CurrentMemoryContext, "ivf node",
										  NODE_BLOCK_SIZE, NODE_BLOCK_SIZE,
										  ALLOCSET_DEFAULT_MAXSIZE);
	ivf_graph_open(&state.graph, &index->store, &index->snapshot.meta);
	if (step != NULL)
		apply_changes(&state, &step->changes);
	if (step == NULL || meta->version != step->previous)
		repair_graph(&state);
	if (!state.more)
		meta->version = index->snapshot.meta.version;
	ivf_graph_save(&state.graph);
	index->snapshot.meta.graph = *meta;
	return !state.more;
}

/*
 * Makes, drops or updates the graph as the options ask.  step is the one that
 * has just committed, or NULL.  The graph is started anew if afresh is true,
 * or if the origin has changed, to which its sketches are relative.  Returns
 * false if more than batch segments were missing, so that there is more to do.
 *
 * The caller holds the maintenance lock or is building the index.  The index's
 * snapshot is current, and is kept so.
 */
static bool
sync_graph(IvfIndex *index, const IvfStep *step, bool afresh, int batch)
{
	const IvfMeta *meta = &index->snapshot.meta;
	IvfOptions options = ivf_index_options(index->relation);
	bool wanted = is_wanted(meta, &options);
	bool done = true;
	MemoryContext context;
	MemoryContext old;

	if (!wanted && meta->graph.stamp == 0)
		return true;
	context = AllocSetContextCreate(CurrentMemoryContext, "ivf graph",
									ALLOCSET_DEFAULT_SIZES);
	old = MemoryContextSwitchTo(context);
	if (afresh || !wanted || meta->graph.stamp == 0 ||
		meta->graph.origin != meta->origin.stamp)
	{
		ivf_graph_replace(&index->store, wanted ? options.m : 0);
		ivf_index_refresh(index);
		step = NULL;
	}
	if (wanted && meta->graph.version != meta->version)
		done = update_graph(index, step, batch, options.ef_construction);
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
	return done;
}

/*
 * Returns the batch size for a build or VACUUM.  The array of missing segments
 * may take half of the memory, but doubles as it grows, hence the 4.
 */
static int
large_batch(const IvfMeta *meta)
{
	Size fit = ivf_maintenance_memory() / 4 / sizeof(IvfSegment);

	return (int) Max(Min(meta->lists / BATCHES, fit), MIN_BATCH);
}

/*
 * Updates the graph after a step has committed, or makes or drops one as the
 * options ask.  An insert may be waiting, so at most INSERT_BATCH missing
 * segments are linked.  Bulk steps may come in a series, so they leave the
 * graph behind until ivf_graph_build().
 *
 * The caller still holds the maintenance lock, and the index's snapshot is the
 * step's meta page.
 */
void
ivf_graph_follow(IvfIndex *index, const IvfStep *step)
{
	if (!step->bulk)
		sync_graph(index, step, false, INSERT_BATCH);
}

/*
 * Drops any graph, and builds a complete new one if the options ask for it.
 * Call this after the last of a series of bulk steps.  The caller holds the
 * maintenance lock or is building the index, and has a current snapshot.
 */
void
ivf_graph_build(IvfIndex *index)
{
	for (bool first = true;
		 !sync_graph(index, NULL, first, large_batch(&index->snapshot.meta));)
		first = false;
}

/* Has the option m changed, or are too many nodes vacant? */
static bool
needs_rebuild(IvfIndex *index)
{
	const IvfGraphMeta *graph = &index->snapshot.meta.graph;

	return graph->m != ivf_index_options(index->relation).m ||
		   graph->vacant > graph->nodes / VACANT_SHARE;
}

/*
 * Completes, rebuilds or drops the graph for VACUUM.  Takes the maintenance
 * lock for one batch at a time, and may sleep in between, so the caller must
 * not hold it.
 */
void
ivf_graph_vacuum(IvfIndex *index)
{
	for (bool first = true, done = false; !done; first = false)
	{
		vecx_vacuum_delay_point();
		ivf_lock_maintenance(&index->store);
		ivf_index_refresh(index);
		done = sync_graph(index, NULL, first && needs_rebuild(index),
						  large_batch(&index->snapshot.meta));
		ivf_unlock_maintenance(&index->store);
	}
}
