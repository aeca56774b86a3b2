/*
 * graph.c
 *	  Reading and writing the nodes of the hnsw router's graph.
 *
 * A reader locks one page at a time, and needs no heavyweight lock.  A writer
 * holds the maintenance lock, and writes a node before any link to it, so
 * every WAL record leaves a graph that can be searched.  Callers hold no
 * buffer lock, and none is left held.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "kernel/kernel.h"
#include "store/buffer_hint.h"
#include "store/graph.h"
#include "store/stream.h"

/* How many nodes ivf_graph_multiply() prefetches beyond the current one. */
#define NODES_AHEAD 4

/* An IvfLocation in six bytes, the most significant part first. */
typedef struct Link
{
	uint16 parts[3];
} Link;

IVF_ASSERT_STORED_SIZE(Link, 6);

StaticAssertDecl(sizeof(IvfNode) + IVF_SKETCH_MAX_DIM +
						 sizeof(Link[IVF_MAX_LINKS]) <=
					 IVF_CONTENTS_SIZE,
				 "a node must fit on a page");

static inline Size
links_offset(const IvfGraph *graph)
{
	return sizeof(IvfNode) + SHORTALIGN(graph->width);
}

static inline IvfNode *
node_at(const IvfGraph *graph, Page page, int position)
{
	return (IvfNode *) (PageGetContents(page) +
						(Size) position * graph->node_size);
}

static inline bool
nodes_fit(const IvfGraph *graph, int count)
{
	return (Size) count * graph->node_size <= IVF_CONTENTS_SIZE;
}

/*
 * Sets up a handle on the graph that meta describes, which must exist
 * (meta->graph.stamp is not 0).  It reads no page, and needs no closing.
 */
void
ivf_graph_open(IvfGraph *graph, IvfStore *store, const IvfMeta *meta)
{
	graph->store = store;
	graph->meta = meta->graph;
	graph->version = meta->version;
	graph->width = ivf_sketch_dim(meta->dim);
	graph->node_size =
		(int) MAXALIGN(links_offset(graph) + sizeof(Link) * 2 * graph->meta.m);
	graph->stale = false;
	if (graph->meta.m < IVF_MIN_M || graph->meta.m > IVF_MAX_M ||
		graph->meta.layers > IVF_MAX_LAYERS)
		ivf_corrupted(store, IVF_META_BLOCK,
					  "The graph's shape is out of range.");
}

/*
 * Unpacks the links of a whole node into links[], which has room for 2 m of
 * them, and returns their number.
 */
int
ivf_node_links(const IvfGraph *graph, IvfNode *node, IvfLocation *links)
{
	const Link *stored = (Link *) ((char *) node + links_offset(graph));

	for (int i = 0; i < node->nlinks; i++)
		links[i] = (IvfLocation) stored[i].parts[0] << 32 |
				   (IvfLocation) stored[i].parts[1] << 16 | stored[i].parts[2];
	return node->nlinks;
}

/*
 * Replaces the links of a whole node in memory; count is at most 2 m.  links[]
 * is sorted in place first, so that a search locks each of their pages once.
 */
void
ivf_node_set_links(const IvfGraph *graph, IvfNode *node, IvfLocation *links,
				   int count)
{
	Link *stored = (Link *) ((char *) node + links_offset(graph));

	Assert(count <= 2 * graph->meta.m);
	qsort(links, count, sizeof(IvfLocation), ivf_compare_stamps);
	for (int i = 0; i < count; i++)
		stored[i] = (Link){{(uint16) (links[i] >> 32),
							(uint16) (links[i] >> 16), (uint16) links[i]}};
	node->nlinks = (uint16) count;
}

/*
 * Pins and locks a page of the graph.  Returns InvalidBuffer if the graph has
 * turned stale, which cannot happen to a handle of the current version under
 * the maintenance lock.
 */
static Buffer
lock_graph_page(IvfGraph *graph, BlockNumber block, int mode)
{
	Buffer buffer = ivf_page_lock(graph->store, block, mode);
	Page page = BufferGetPage(buffer);
	const IvfPageOpaque *opaque = ivf_page_opaque(page);

	if (ivf_page_kind(page) != IVF_PAGE_GRAPH ||
		opaque->stamp != graph->meta.stamp)
	{
		UnlockReleaseBuffer(buffer);
		ivf_expect_stale(graph->store, block, graph->version);
		graph->stale = true;
		return InvalidBuffer;
	}
	if (opaque->width != graph->node_size || !nodes_fit(graph, opaque->count))
		ivf_corrupted(graph->store, block, "The nodes are of the wrong size.");
	return buffer;
}

/*
 * Finds a node on its page, and verifies it.  It must be in the given layer,
 * unless that is -1.
 */
static IvfNode *
checked_node(const IvfGraph *graph, Page page, IvfLocation location, int layer)
{
	IvfNode *node;

	if (ivf_location_position(location) >= ivf_page_opaque(page)->count)
		ivf_corrupted(graph->store, ivf_location_block(location),
					  "A link leads to no node.");
	node = node_at(graph, page, ivf_location_position(location));
	if (node->nlinks > 2 * graph->meta.m || node->layer >= IVF_MAX_LAYERS ||
		(layer >= 0 && node->layer != layer))
		ivf_corrupted(graph->store, ivf_location_block(location),
					  "A node's layer or number of links is wrong.");
	return node;
}

/*
 * Copies a whole node, of graph->node_size bytes.  It is an error if there is
 * none at the location, or if layer is not -1 and the node is in another.
 * Returns false if the graph is stale.
 */
bool
ivf_graph_read(IvfGraph *graph, IvfLocation location, int layer, IvfNode *node)
{
	Buffer buffer = lock_graph_page(graph, ivf_location_block(location),
									BUFFER_LOCK_SHARE);

	if (!BufferIsValid(buffer))
		return false;
	memcpy(node, checked_node(graph, BufferGetPage(buffer), location, layer),
		   graph->node_size);
	UnlockReleaseBuffer(buffer);
	return true;
}

/* Prefetches a node's header and sketch, if its page has a buffer hint. */
static void
prefetch_node(const IvfGraph *graph, IvfLocation location)
{
	int position = ivf_location_position(location);
	const char *page =
		ivf_hint_prefetch(graph->store, ivf_location_block(location), 1);

	if (page != NULL && nodes_fit(graph, position + 1))
		vecx_prefetch(page + IVF_CONTENTS_OFFSET +
						  (Size) position * graph->node_size,
					  links_offset(graph) + VECX_CACHE_LINE - 1);
}

/*
 * For each of count nodes in a layer, copies its header to headers[i], and
 * sets products[i] to the inner product of its sketch and the given one.
 * Consecutive locations on one page share a lock.  Returns false if the graph
 * is stale.
 */
bool
ivf_graph_multiply(IvfGraph *graph, const IvfLocation *locations, int count,
				   int layer, const int16 *sketch, IvfNode *headers,
				   int32 *products)
{
	int ahead = 0;

	for (int i = 0; i < count;)
	{
		BlockNumber block = ivf_location_block(locations[i]);
		Buffer buffer;

		while (ahead < Min(count, i + 1 + NODES_AHEAD))
			prefetch_node(graph, locations[ahead++]);
		buffer = lock_graph_page(graph, block, BUFFER_LOCK_SHARE);
		if (!BufferIsValid(buffer))
			return false;
		for (; i < count && ivf_location_block(locations[i]) == block; i++)
		{
			IvfNode *node = checked_node(graph, BufferGetPage(buffer),
										 locations[i], layer);

			headers[i] = *node;
			vecx_kernels->dot_int8(sketch, ivf_node_sketch(node), graph->width,
								   1, graph->width, ivf_node_sketch(node),
								   &products[i]);
		}
		UnlockReleaseBuffer(buffer);
	}
	return true;
}

/*
 * Copies a page, which must have the given number in the graph.  Returns false
 * if the graph is stale.
 */
static bool
copy_page(IvfGraph *graph, BlockNumber block, uint32 number, Page copy)
{
	Buffer buffer;

	CHECK_FOR_INTERRUPTS();
	buffer = lock_graph_page(graph, block, BUFFER_LOCK_SHARE);
	if (!BufferIsValid(buffer))
		return false;
	memcpy(copy, BufferGetPage(buffer), BLCKSZ);
	UnlockReleaseBuffer(buffer);
	if (ivf_page_opaque(copy)->position != number)
		ivf_corrupted(graph->store, block,
					  "The graph's pages are out of order.");
	return true;
}

/*
 * Calls back for each node, of all layers, on the pages that graph->meta
 * counts, the newest page first.  Returns false if the graph is stale, also if
 * it was the callback that found it so.
 */
bool
ivf_graph_scan(IvfGraph *graph, IvfNodeCallback callback, void *arg)
{
	BlockNumber block = graph->meta.last;
	PGAlignedBlock copy;

	for (uint32 left = graph->meta.pages; left > 0; left--)
	{
		if (!copy_page(graph, block, left - 1, copy.data))
			return false;
		for (int i = 0; i < ivf_page_opaque(copy.data)->count; i++)
			callback(
				ivf_location(block, i),
				checked_node(graph, copy.data, ivf_location(block, i), -1),
				arg);
		block = ivf_page_opaque(copy.data)->next;
	}
	return !graph->stale;
}

/*
 * Adds to the edit the graph's last page, or a new one if that has no room for
 * a node, and returns it.  A new page is counted in graph->meta.
 */
static Page
page_with_room(IvfGraph *graph, IvfEdit *edit)
{
	IvfPageOpaque *opaque;
	Buffer buffer;
	Page page;

	if (graph->meta.pages > 0)
	{
		buffer =
			lock_graph_page(graph, graph->meta.last, BUFFER_LOCK_EXCLUSIVE);
		if (nodes_fit(graph,
					  ivf_page_opaque(BufferGetPage(buffer))->count + 1))
			return ivf_edit_page(edit, buffer);
		UnlockReleaseBuffer(buffer);
	}
	buffer = ivf_page_allocate(graph->store);
	page = ivf_edit_new_page(edit, buffer, IVF_PAGE_GRAPH);
	opaque = ivf_page_opaque(page);
	opaque->stamp = graph->meta.stamp;
	opaque->next = graph->meta.last;
	opaque->position = graph->meta.pages++;
	opaque->width = (uint16) graph->node_size;
	graph->meta.last = BufferGetBlockNumber(buffer);
	return page;
}

/*
 * Adds a whole node, and returns its location.  Its layer is at most
 * graph->meta.layers; the first node of a new layer becomes the graph's entry
 * point.  graph->meta is saved in the same WAL record, but its counts of nodes
 * are the caller's to keep.  The caller holds the maintenance lock.
 */
IvfLocation
ivf_graph_append(IvfGraph *graph, const IvfNode *node)
{
	IvfEdit edit;
	Page page;
	int position;
	IvfLocation location;

	ivf_edit_begin(&edit, graph->store);
	page = page_with_room(graph, &edit);
	position = ivf_page_opaque(page)->count++;
	memcpy(node_at(graph, page, position), node, graph->node_size);
	ivf_page_set_used(page, (Size) (position + 1) * graph->node_size);

	location = ivf_location(graph->meta.last, position);
	if (node->layer == graph->meta.layers)
	{
		graph->meta.entry = location;
		graph->meta.layers++;
	}
	ivf_meta_edit(&edit)->graph = graph->meta;
	ivf_edit_finish(&edit);
	return location;
}

/*
 * Overwrites a whole node with one of the same layer, in one WAL record.  The
 * caller holds the maintenance lock.
 */
void
ivf_graph_write(IvfGraph *graph, IvfLocation location, const IvfNode *node)
{
	Buffer buffer = lock_graph_page(graph, ivf_location_block(location),
									BUFFER_LOCK_EXCLUSIVE);
	IvfEdit edit;

	ivf_edit_begin(&edit, graph->store);
	memcpy(checked_node(graph, ivf_edit_page(&edit, buffer), location,
						node->layer),
		   node, graph->node_size);
	ivf_edit_finish(&edit);
}

/*
 * Writes graph->meta to the meta page.  The caller holds the maintenance lock.
 */
void
ivf_graph_save(IvfGraph *graph)
{
	IvfEdit edit;

	ivf_edit_begin(&edit, graph->store);
	ivf_meta_edit(&edit)->graph = graph->meta;
	ivf_edit_finish(&edit);
}

/* Frees the pages of a graph that has been dropped. */
static void
free_pages(IvfGraph *graph)
{
	BlockNumber block = graph->meta.last;
	PGAlignedBlock copy;

	/* A page with another stamp ends this; VACUUM's sweep frees the rest. */
	for (uint32 left = graph->meta.pages;
		 left > 0 && copy_page(graph, block, left - 1, copy.data); left--)
	{
		ivf_pages_free(graph->store, graph->meta.stamp, &block, 1);
		block = ivf_page_opaque(copy.data)->next;
	}
}

/*
 * Drops the graph, if there is one, and starts an empty one with the given m,
 * unless that is 0.
 *
 * This makes a step of its own.  The step gives the new graph a stamp that a
 * sweep under way will not take for leaked, and its new version tells readers
 * that the old pages were freed and are not damaged.  The caller holds the
 * maintenance lock, has no step under way, and must read the meta page again.
 */
void
ivf_graph_replace(IvfStore *store, int m)
{
	IvfStep step;
	IvfMeta old;

	ivf_meta_read(store, &old);
	ivf_step_begin(&step, store, false);
	memset(&step.meta.graph, 0, sizeof(IvfGraphMeta));
	if (m > 0)
	{
		step.meta.graph.stamp = ivf_step_stamps(&step, 1);
		step.meta.graph.origin = step.meta.origin.stamp;
		step.meta.graph.last = InvalidBlockNumber;
		step.meta.graph.m = (uint16) m;
	}
	ivf_step_commit(&step);

	if (old.graph.stamp != 0)
	{
		IvfGraph graph;

		ivf_graph_open(&graph, store, &old);
		free_pages(&graph);
	}
	ivf_step_end(&step);
}
