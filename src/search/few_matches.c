/*
 * few_matches.c
 *	  A short cut for a filter that very few rows pass.
 *
 * A search with at most IVF_EXACT_ROWS matches must open every segment that
 * may have one, and re-rank them all.  Ranking the centroids and scoring codes
 * would then be wasted.  So if the segments' summaries rule out all but a few,
 * their matches are simply collected.  The attempt is given up as soon as it
 * looks hopeless, which for most filters is within the first directory page.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "filter/summarize.h"
#include "index/recall_constants.h"
#include "search/few_matches.h"
#include "search/segment_scan.h"
#include "store/readahead.h"

/*
 * At most IVF_EXACT_ROWS segments may survive their summaries.  So after a
 * share s of the directory, the attempt is given up if more than
 * s * IVF_EXACT_ROWS + SLACK_SEGMENTS have.
 */
#define SLACK_SEGMENTS 12

/*
 * Reading the vectors of ROWS_PER_SEGMENT rows costs no more than reading a
 * segment's codes.  So up to that many matches a segment, on average, the
 * short cut pays even beyond IVF_EXACT_ROWS in all.
 */
#define ROWS_PER_SEGMENT 2

/* A segment's first page is prefetched this many segments before its turn. */
#define SEGMENTS_AHEAD 2

/* The segments whose summaries are consistent with the filter. */
typedef struct Survivors
{
	const IvfSummaryTest *summary_test;
	uint64 total;	/* segments in the directory */
	uint64 visited; /* so far */
	bool hopeless;
	int count;
	IvfProbe probes[IVF_EXACT_ROWS];
} Survivors;

/* An IvfSegmentVisitor's visit function, which collects the survivors. */
static void
test_summary(const IvfSegmentView *view, void *arg)
{
	Survivors *survivors = arg;
	int count = survivors->count;

	survivors->visited++;

	/* Only a segment with a sketch has a summary. */
	if (survivors->hopeless ||
		(view->sketch != NULL &&
		 !ivf_summary_consistent(survivors->summary_test, view->sketch)))
		return;
	survivors->hopeless = count == IVF_EXACT_ROWS ||
						  (count > SLACK_SEGMENTS &&
						   (count - SLACK_SEGMENTS) * survivors->total >
							   IVF_EXACT_ROWS * survivors->visited);
	if (!survivors->hopeless)
		ivf_probe_init(&survivors->probes[survivors->count++], view->slot);
}

/*
 * Fills in *survivors.  Returns false if they are too many, or if the index's
 * snapshot is stale.
 */
static bool
find_survivors(IvfIndex *index, const IvfSelection *selection,
			   Survivors *survivors)
{
	IvfSegmentVisitor visitor = {
		.classes = selection->classes,
		.summary = ivf_summary_test_span(selection->summary_test),
		.visit = test_summary,
		.arg = survivors,
		.done = &survivors->hopeless};

	survivors->summary_test = selection->summary_test;
	survivors->total = index->snapshot.meta.segments;
	survivors->visited = 0;
	survivors->hopeless = false;
	survivors->count = 0;
	return ivf_directory_visit(&index->store, &index->snapshot.meta,
							   &visitor) &&
		   !survivors->hopeless;
}

static void
read_first_pages_ahead(IvfStore *store, const IvfProbe *probes, int count)
{
	BlockNumber blocks[IVF_EXACT_ROWS];

	for (int i = 0; i < count; i++)
		blocks[i] = probes[i].head;
	ivf_readahead(store, blocks, count);
}

/*
 * Adds the survivors' matches to the scanner's candidates.  Returns false if
 * they are too many, or a segment is stale.
 */
static bool
scan_survivors(const IvfSegmentScanner *scanner, const Survivors *survivors)
{
	IvfStore *store = &scanner->index->store;
	const IvfProbe *probes = survivors->probes;
	int count = survivors->count;
	int64 most = Max(IVF_EXACT_ROWS, ROWS_PER_SEGMENT * count);
	int64 misses = store->misses;
	bool readahead = ivf_readahead_enabled(store);

	for (int i = 0; i < count; i++)
	{
		BlockNumber following = i + SEGMENTS_AHEAD < count
									? probes[i + SEGMENTS_AHEAD].head
									: InvalidBlockNumber;

		CHECK_FOR_INTERRUPTS();

		/* If one segment was not in shared buffers, the rest may not be. */
		if (readahead && store->misses > misses)
		{
			read_first_pages_ahead(store, probes + i, count - i);
			readahead = false;
		}
		if (ivf_scan_segment(scanner, &probes[i], following, NULL) ==
				IVF_SCAN_STALE ||
			ivf_candidates_counts(scanner->candidates)->added > most)
			return false;
	}
	return true;
}

/*
 * Returns candidates that hold every row that may match the request, all to be
 * re-ranked.  Returns NULL, having counted nothing, if the short cut does not
 * suit the request, the rows are too many, or the index's snapshot proves
 * stale; the caller then searches as usual.  The caller holds no buffer lock.
 */
IvfCandidates *
ivf_find_few_matches(IvfIndex *index, const IvfRequest *request)
{
	IvfCounters counters = *request->counters;
	IvfSegmentScanner scanner = {.index = index,
								 .filter = request->filter,
								 .counters = &counters,
								 .skips_killed = request->skips_killed};
	Survivors survivors;

	/*
	 * A partition key leaves few segments to rank anyway, and with a bound the
	 * codes may spare most of the rows.
	 */
	if (request->selection.summary_test == NULL ||
		request->selection.overlaps != NULL || !isnan(request->bound) ||
		!find_survivors(index, &request->selection, &survivors))
		return NULL;

	scanner.candidates = ivf_candidates_create(index, false);
	if (!scan_survivors(&scanner, &survivors))
		return NULL;
	*request->counters = counters;
	return scanner.candidates;
}
