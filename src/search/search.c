/*
 * search.c
 *	  Re-ranking the iterator's candidates, and giving out the results.
 *
 * To re-rank a row is to read its stored vector and apply the SQL operator's
 * own function to it.  So the order among the rows that a search has found is
 * exactly the one that a sort would give.
 */
#include "postgres.h"

#include "search/iterator.h"
#include "search/search.h"

StaticAssertDecl(IVF_BATCH_SIZE <= IVF_MEASURED_ROWS,
				 "a batch must be measured in one call");

struct IvfSearch
{
	IvfReader *reader;
	IvfRequest request;
	IvfIterator *iterator;
	IvfResults *results; /* NULL if the search is unordered */
	IvfRecord record;	 /* the row that was read last */
	int64 estimated;	 /* re-ranked rows that were chosen by an estimate */
};

/*
 * Starts a search.  The caller has taken its MVCC snapshot and then called
 * ivf_reader_refresh(), so the index's snapshot has every row that the MVCC
 * snapshot can see.  request->vector, if there is one, has the index's
 * dimensions.
 *
 * The request is copied, but what it points to must outlive the search.  The
 * search is allocated in the current memory context, must be continued in that
 * context, and is ended by resetting it.  The caller holds no buffer lock,
 * here or in any later call.
 */
IvfSearch *
ivf_search_begin(IvfReader *reader, const IvfRequest *request)
{
	IvfSearch *search = palloc0(sizeof(IvfSearch));

	search->reader = reader;
	search->request = *request;
	ivf_record_init(&search->record);
	search->iterator = ivf_iterator_begin(reader->index, request);
	if (request->vector != NULL)
		search->results = ivf_results_create(reader->index, &search->request);
	return search;
}

/*
 * Refreshes the reader, and starts a search that returns each row of the given
 * classes once, in any order.  ivf_search_record() will have the given part.
 */
IvfSearch *
ivf_search_everything(IvfReader *reader, uint32 classes, IvfRecordPart part)
{
	IvfRequest request =
		ivf_request(reader->index, classes, palloc0(sizeof(IvfCounters)));

	request.part = part;
	ivf_reader_refresh(reader);
	return ivf_search_begin(reader, &request);
}

static inline void
note_read(const IvfRequest *request, ItemPointerData tid)
{
	if (request->suspects != NULL)
		ivf_suspects_note_read(request->suspects, tid);
}

/*
 * Reads row i of a batch into search->record.  Returns false if VACUUM has
 * removed it, or if it fails a test that its segment could not settle.
 */
static bool
read_candidate(IvfSearch *search, const IvfBatch *batch, int i,
			   IvfRecordPart part)
{
	bool untested = batch->maybe >> i & 1;

	if (!ivf_reader_read(search->reader, batch->rows[i],
						 untested ? IVF_RECORD_ALL : part, &search->record))
		return false;
	note_read(&search->request, search->record.row.heap);
	if (!untested)
		return true;
	if (!ivf_filter_record(search->request.filter, &search->record))
	{
		search->request.counters->rows_filtered++;
		return false;
	}
	ivf_iterator_note_match(search->iterator);
	return true;
}

/* Re-ranks the rows of a batch, and adds those that match to the results. */
static void
rerank_batch(IvfSearch *search, const IvfBatch *batch)
{
	const IvfRequest *request = &search->request;
	double distances[IVF_BATCH_SIZE];
	ItemPointerData tids[IVF_BATCH_SIZE];
	uint32 measured = 0;

	/*
	 * Rows that come together are in the order of the row store, and are best
	 * measured on their pages.  A lone row is simply read: if it were in two
	 * fragments, the attempt would have locked its page for nothing.
	 */
	if (batch->count > 1 && batch->maybe == 0)
		measured = ivf_reader_measure(search->reader, batch->rows,
									  batch->count, request->distance,
									  request->vector, distances, tids);

	for (int i = 0; i < batch->count; i++)
	{
		if (request->holds_out != NULL &&
			request->holds_out(batch->rows[i], request->holds_out_arg))
			continue;
		if (measured >> i & 1)
		{
			request->counters->rows_reranked++;
			note_read(request, tids[i]);
			ivf_results_add(search->results, batch->rows[i], tids[i],
							distances[i]);
			continue;
		}
		if (read_candidate(search, batch, i, IVF_RECORD_VECTOR) &&
			search->record.vector != NULL)
		{
			double distance = ivf_results_add_record(
				search->results, batch->rows[i], &search->record);

			request->counters->rows_reranked++;
			search->estimated += batch->estimated;
			ivf_iterator_note_distance(search->iterator, batch, distance);
		}
	}
}

/* ivf_search_next() for a search without a query. */
static bool
next_in_any_order(IvfSearch *search, IvfHit *hit)
{
	const IvfDemand anything = ivf_demand_below(INFINITY);
	IvfBatch batch;

	do
	{
		if (!ivf_iterator_next(search->iterator, &anything, &batch))
			return false;
		Assert(batch.count == 1);
	} while (!read_candidate(search, &batch, 0, search->request.part));

	*hit = (IvfHit){.address = batch.rows[0], .heap = search->record.row.heap};
	return true;
}

/*
 * Gives the next row that is nearer than end, or returns false if the search
 * finds none before it has gone that far.  end never rises from one call to
 * the next, and means nothing without a query.  It cuts the stream of rows
 * short, and does not otherwise change it.
 *
 * The row may be dead, as in any index.  Distances never decrease, except that
 * an approximate search gives a late row as soon as it has found it.
 */
bool
ivf_search_next_before(IvfSearch *search, IvfPosition end, IvfHit *hit)
{
	IvfResults *results = search->results;
	IvfTakeOutcome outcome = IVF_TAKE_AGAIN;

	if (results == NULL)
		return next_in_any_order(search, hit);
	if (ivf_results_frontier(results) >= end)
		return false;

	while (outcome == IVF_TAKE_AGAIN)
	{
		IvfDemand demand;
		IvfBatch batch;
		bool found;

		if (ivf_results_take_late(results, hit))
			return true;
		ivf_results_demand(results, &demand);
		demand.end = ivf_position_score(end);
		demand.estimated = search->estimated;
		found = ivf_iterator_next(search->iterator, &demand, &batch);
		ivf_results_advance(results, ivf_iterator_reached(search->iterator));
		if (found)
			rerank_batch(search, &batch);
		else
			outcome = ivf_results_take(results, end, hit);
	}
	return outcome == IVF_TAKE_HIT;
}

/*
 * Returns the record of the row that an unordered search gave last, with the
 * part that its request names.  It lasts until the next row.
 */
const IvfRecord *
ivf_search_record(const IvfSearch *search)
{
	Assert(search->results == NULL);
	return &search->record;
}
