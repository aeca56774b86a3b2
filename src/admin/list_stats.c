/*
 * list_stats.c
 *	  Counting the rows of every list, while the index goes on changing.
 *
 * No lock keeps the segments alive, so one may turn stale before it is read.
 * The directory is then listed again.  What was counted is remembered by
 * stamp, so each pass reads only the segments that are new since the last, and
 * the passes soon catch up with maintenance.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"

#include "admin/admin.h"
#include "maintain/maintain.h"

/* What has been read of a segment: an entry of a hash table. */
typedef struct CountedSegment
{
	uint64 stamp;	   /* the key */
	BlockNumber block; /* of its slot, which never moves */
	int position;
	IvfRowCounts counts;
	float *centroid; /* or NULL */
} CountedSegment;

/* Copies a coded segment's centroid.  False if the segment is stale. */
static bool
read_centroid(IvfIndex *index, const IvfSegment *segment, float *centroid)
{
	IvfRun run;
	bool read = ivf_run_open(&run, &index->store, &index->snapshot.meta,
							 ivf_slot_run(&segment->slot)) &&
				ivf_run_centroid(&run, centroid);

	ivf_run_close(&run);
	return read;
}

/*
 * Adds to counts the segments that are not in it yet, with their centroids if
 * those are asked for.  Returns false if any was stale, and so was left out.
 */
static bool
count_segments(IvfIndex *index, const IvfSegmentList *segments, bool centroids,
			   HTAB *counts)
{
	bool complete = true;

	for (int i = 0; i < segments->count; i++)
	{
		const IvfSegment *segment = &segments->segments[i];
		CountedSegment count = {.stamp = segment->slot.stamp,
								.block = segment->block,
								.position = segment->position};
		const CountedSegment *known =
			hash_search(counts, &count.stamp, HASH_FIND, NULL);

		CHECK_FOR_INTERRUPTS();
		if (known != NULL &&
			(known->block != count.block || known->position != count.position))
			ivf_corrupted(&index->store, segment->block,
						  "Two segments have one stamp.");
		if (known != NULL)
			continue;
		if (centroids && segment->slot.row_class == IVF_CLASS_CODED)
			count.centroid = palloc(index->snapshot.meta.dim * sizeof(float));
		if (ivf_segment_count_rows(index, segment, &count.counts) &&
			(count.centroid == NULL ||
			 read_centroid(index, segment, count.centroid)))
			*(CountedSegment *) hash_search(counts, &count.stamp, HASH_ENTER,
											NULL) = count;
		else
			complete = false;
	}
	return complete;
}

/* Adds a segment to the totals.  Segments must come by their list numbers. */
static void
add_segment(const IvfIndex *index, IvfListStats *stats,
			const IvfSegment *segment, const CountedSegment *count)
{
	int64 rows = count->counts.packed + count->counts.tail;

	stats->rows += rows;
	stats->counts.tail += count->counts.tail;
	stats->counts.dead += count->counts.dead;
	if (ivf_segment_needs_rewrite(index, segment, &count->counts))
		stats->backlog += rows + count->counts.dead;
	if (segment->slot.row_class != IVF_CLASS_CODED)
		return;

	stats->rows_by_quantizer[count->counts.quantizer] += rows;
	if (stats->nlists == 0 ||
		stats->lists[stats->nlists - 1].number != segment->slot.list)
		stats->lists[stats->nlists++] = (IvfList){.number = segment->slot.list,
												  .centroid = count->centroid};
	stats->lists[stats->nlists - 1].rows += rows;
}

/*
 * Counts the rows of every segment and list, and reads the lists' centroids if
 * asked to.  The index's snapshot is refreshed, and the result has just the
 * segments that are alive in it.  Each is counted at a moment of its own, so
 * the numbers are exact only if nobody is writing.
 *
 * The caller holds no buffer lock, and needs no other.  The result's arrays
 * are in the current memory context.
 */
void
ivf_list_stats(IvfIndex *index, bool centroids, IvfListStats *stats)
{
	HASHCTL layout = {.keysize = sizeof(uint64),
					  .entrysize = sizeof(CountedSegment),
					  .hcxt = CurrentMemoryContext};
	HTAB *counts = hash_create("ivf list stats", 256, &layout,
							   HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	IvfSegmentList *segments = &stats->segments;

	memset(stats, 0, sizeof(IvfListStats));
	do
		ivf_index_list_segments(index, IVF_ALL_CLASSES, segments);
	while (!count_segments(index, segments, centroids, counts));

	ivf_sort_by_list_number(segments);
	stats->lists = MemoryContextAllocHuge(CurrentMemoryContext,
										  segments->count * sizeof(IvfList));
	for (int i = 0; i < segments->count; i++)
		add_segment(index, stats, &segments->segments[i],
					hash_search(counts, &segments->segments[i].slot.stamp,
								HASH_FIND, NULL));
	hash_destroy(counts);
}
