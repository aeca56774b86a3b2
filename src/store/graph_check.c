/*
 * graph_check.c
 *	  Verifying the hnsw router's graph, while it may be changing.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "store/graph.h"

typedef struct Check
{
	IvfGraph graph;
	const IvfMeta *meta;
	IvfNode *other;

	/* The cells that need a node, by stamp, and which have been given one. */
	const IvfCell **cells;
	bool *named;
	Size count;

	/* The first block at which graph and directory disagree. */
	BlockNumber mismatch;
} Check;

static int
compare_cells(const void *a, const void *b)
{
	return ivf_compare_stamps(&(*(const IvfCell *const *) a)->slot.stamp,
							  &(*(const IvfCell *const *) b)->slot.stamp);
}

/* Is the node the first to name its cell, and a true copy of it? */
static bool
claim_cell(Check *check, IvfNode *node)
{
	IvfCell wanted = {.slot.stamp = node->stamp};
	const IvfCell *cell = &wanted;
	const IvfCell **found = bsearch(&cell, check->cells, check->count,
									sizeof(IvfCell *), compare_cells);
	int8 *sketch = ivf_node_sketch(check->other);

	if (found == NULL || check->named[found - check->cells])
		return false;
	check->named[found - check->cells] = true;
	cell = *found;
	return node->below == ivf_place(cell->block, cell->position) &&
		   node->scale == cell->slot.scale && node->norm == cell->slot.norm &&
		   ivf_cell_sketch(check->graph.store, check->meta, cell, sketch) &&
		   memcmp(sketch, ivf_node_sketch(node), check->graph.width) == 0;
}

/* Reading a node verifies that it is there, and in the given layer. */
static void
check_node(IvfPlace place, IvfNode *node, void *arg)
{
	Check *check = arg;
	IvfPlace links[IVF_MAX_LINKS];
	int count = ivf_node_links(&check->graph, node, links);

	for (int i = 0; i < count; i++)
	{
		if (links[i] == place || (i > 0 && links[i] <= links[i - 1]))
			ivf_corrupted(check->graph.store, ivf_place_block(place),
						  "A node's links are out of order.");
		ivf_graph_read(&check->graph, links[i], node->layer, check->other);
	}
	if (node->layer > 0)
		ivf_graph_read(&check->graph, node->below, node->layer - 1,
					   check->other);
	else if (node->stamp != 0 && !claim_cell(check, node) &&
			 check->mismatch == InvalidBlockNumber)
		check->mismatch = ivf_place_block(place);
}

/* cells are all that are alive at meta's version. */
void
ivf_graph_check(IvfStore *store, const IvfMeta *meta, const IvfCellList *cells)
{
	Check check = {.meta = meta, .mismatch = InvalidBlockNumber};
	IvfGraph *graph = &check.graph;
	IvfMeta now;

	if (meta->graph.stamp == 0)
		return;
	ivf_graph_open(graph, store, meta);
	check.other = palloc(graph->node_size);
	check.named = palloc0(cells->count);
	check.cells = MemoryContextAllocHuge(CurrentMemoryContext,
										 cells->count * sizeof(IvfCell *));
	for (int i = 0; i < cells->count; i++)
	{
		const IvfCell *cell = &cells->cells[i];

		if (!ivf_slot_is_loose(meta, &cell->slot, cell->low.parts))
			check.cells[check.count++] = cell;
	}
	qsort(check.cells, check.count, sizeof(IvfCell *), compare_cells);

	if (graph->meta.layers > 0)
		ivf_graph_read(graph, graph->meta.entry, graph->meta.layers - 1,
					   check.other);
	ivf_graph_scan(graph, check_node, &check);

	/* Only a graph that is up to date, and has stayed so, need agree. */
	ivf_meta_read(store, &now);
	if (graph->meta.version != now.version)
		return;
	if (check.mismatch != InvalidBlockNumber)
		ivf_corrupted(store, check.mismatch,
					  "A node does not agree with the directory.");
	for (Size i = 0; i < check.count; i++)
	{
		if (!check.named[i])
			ivf_corrupted(store, check.cells[i]->block,
						  "A list has no node in the graph.");
	}
}
