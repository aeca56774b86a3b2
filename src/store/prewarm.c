/*
 * prewarm.c
 *	  Loading the pages from which searches choose their rows.
 *
 * That is all pages in use but those of the row store, of which a search reads
 * only a few, and those that only maintenance reads.  They lie scattered among
 * the row pages, so they are found by their links and not by a pass over the
 * file.
 *
 * What turns stale meanwhile is passed over.  The step that replaced it has
 * just written the new pages, so those are in shared buffers.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "store/directory_page.h"
#include "store/graph.h"
#include "store/prewarm.h"
#include "store/readahead.h"
#include "store/tail.h"

/* Loads count blocks, whatever they hold by now. */
static void
load_blocks(IvfStore *store, const BlockNumber *blocks, int count)
{
	for (int i = 0; i < count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		if (i % IVF_READAHEAD_PAGES == 0 && ivf_readahead_enabled(store))
		{
			BlockNumber ahead[IVF_READAHEAD_PAGES];
			int batch = Min(count - i, IVF_READAHEAD_PAGES);

			memcpy(ahead, blocks + i, batch * sizeof(BlockNumber));
			ivf_readahead(store, ahead, batch);
		}
		UnlockReleaseBuffer(
			ivf_page_lock(store, blocks[i], BUFFER_LOCK_SHARE));
	}
}

/* Loads the map, and the directory pages that it lists.  Returns how many. */
static int64
load_directory(IvfStore *store, const IvfMeta *meta)
{
	BlockNumber next = meta->map;
	int64 pages = 0;

	for (uint32 position = 0; next != InvalidBlockNumber; position++)
	{
		PGAlignedBlock entries;
		BlockNumber blocks[IVF_CONTENTS_SIZE / sizeof(IvfMapEntry)];
		int count;

		next = ivf_map_read(store, meta->nkeys, next, position, entries.data,
							&count);
		for (int i = 0; i < count; i++)
			blocks[i] = ivf_map_entry(entries.data, meta->nkeys, i)->block;
		load_blocks(store, blocks, count);
		pages += 1 + count;
	}
	return pages;
}

/* An IvfNodeCallback, for a scan that is made only to read the pages. */
static void
ignore_node(IvfLocation location, IvfNode *node, void *arg)
{
}

/* Loads the router's graph, if there is one, and returns its pages. */
static int64
load_graph(IvfStore *store, const IvfMeta *meta)
{
	IvfGraph graph;

	if (meta->graph.stamp == 0)
		return 0;
	ivf_graph_open(&graph, store, meta);
	return ivf_graph_scan(&graph, ignore_node, NULL) ? graph.meta.pages : 0;
}

/* Loads a stream, if there is one, and returns its pages. */
static int
load_stream(IvfStore *store, const IvfMeta *meta, IvfStreamRef ref)
{
	IvfStream stream;
	bool opened;

	if (ref.stamp == 0)
		return 0;
	opened = ivf_stream_open(&stream, store, ref, meta->version);
	ivf_stream_close(&stream);
	if (!opened)
		return 0;
	load_blocks(store, stream.blocks + 1, stream.npages - 1);
	return stream.npages;
}

/* Loads a segment's run and tail, and returns their pages. */
static int64
load_segment(IvfStore *store, const IvfMeta *meta, const IvfSlot *slot)
{
	IvfRun run;
	IvfTail tail;
	IvfEntry entry;
	bool opened = ivf_run_open(&run, store, meta, ivf_slot_run(slot));

	ivf_run_close(&run);
	if (!opened)
		return 0;
	load_blocks(store, run.stream.blocks + 1, run.stream.npages - 1);
	ivf_tail_open(&tail, &run);
	while (ivf_tail_next(&tail, &entry))
		continue;
	return (int64) run.stream.npages + tail.position;
}

/*
 * Loads the pages into shared buffers, and returns their number, including
 * those that were there already.  segments must be all that are alive at
 * meta's version.  The caller holds no buffer lock, and needs no other.
 */
int64
ivf_store_prewarm(IvfStore *store, const IvfMeta *meta,
				  const IvfSegmentList *segments)
{
	int64 pages = 1; /* the meta page, which the caller has read */

	for (int i = 0; i < segments->count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		pages += load_segment(store, meta, &segments->segments[i].slot);
	}

	/* If not all fit, the most used pages should be the last to be evicted. */
	pages += load_stream(store, meta, meta->codebook);
	pages += load_stream(store, meta, meta->stretch);
	pages += load_stream(store, meta, meta->origin);
	pages += load_graph(store, meta);
	pages += load_directory(store, meta);
	return pages;
}
