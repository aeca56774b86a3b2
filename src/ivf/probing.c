/*
 * probing.c
 *	  The part of a search that finds cells and opens them.
 *
 * No lock or pin is held between calls.  If a cell has been replaced and its
 * pages reused by the time it is opened, the directory is read again.  Rows
 * keep their addresses when they move, so those that were seen can be told.
 */
#include "postgres.h"

#include <math.h>

#include "ivf/probing.h"

/*
 * Cells with no more rows between them are all opened, as that costs little.
 */
#define OPEN_ALL_ROWS 2048

/* The share of the allowed misses that goes to cells left unopened. */
#define CELL_MISS_SHARE 0.88

/*
 * A filter may leave only rows unlike the query.  Those lie at the edges of
 * their cells, and are missed more often than calibration has seen.
 */
#define FILTERED_MISS_SHARE 0.7

/*
 * With nprobe, more cells are opened to keep so many candidates for each row.
 */
#define NPROBE_RESERVE 4

/* Orders cells for nprobe if the inner product is not calibrated yet. */
#define UNCALIBRATED_COSINE 0.25

static double
choose_breadth(const IvfSearch *search)
{
	const IvfRequest *request = &search->request;
	const IvfBreadths *breadths = search->index->meta.breadths;
	double miss = CELL_MISS_SHARE * (1 - request->options.recall_target) *
				  (request->filter->has_tests ? FILTERED_MISS_SHARE : 1);
	double breadth = ivf_rule_breadth(&breadths[IVF_SCOPE_KEY], miss);

	if (request->breadth > 0)
		return request->breadth;
	if (!search->agenda.probes.one_key)
		breadth =
			Max(breadth, ivf_rule_breadth(&breadths[IVF_SCOPE_ALL], miss));
	if (request->options.nprobe > 0)
		return isinf(breadth) ? UNCALIBRATED_COSINE : breadth;
	return search->agenda.probes.rows <= OPEN_ALL_ROWS ? INFINITY : breadth;
}

static bool
is_estimated(const IvfSearch *search)
{
	return search->request.vector != NULL && !search->exact;
}

/* With nprobe, the inner product still needs the rule to order its cells. */
static IvfCellOrder
cell_order(const IvfSearch *search)
{
	if (!is_estimated(search))
		return IVF_CELLS_AS_STORED;
	return search->request.options.nprobe > 0 && !search->query.inner_product
			   ? IVF_CELLS_BY_DISTANCE
			   : IVF_CELLS_BY_RULE;
}

static int
compare_stamps(const void *a, const void *b)
{
	uint64 x = *(const uint64 *) a;
	uint64 y = *(const uint64 *) b;

	return (x > y) - (x < y);
}

/* Queues the cells of index->meta's version, or of a later one if need be. */
void
ivf_probing_start(IvfSearch *search)
{
	IvfIndex *index = search->index;
	IvfQuery *query = is_estimated(search) ? &search->query : NULL;
	IvfAgenda *agenda = &search->agenda;
	IvfProbes *probes = &agenda->probes;

	for (;;)
	{
		if (query != NULL && (query->index == NULL ||
							  search->origin_stamp != index->origin_stamp))
			ivf_query_init(query, index, search->point,
						   index->metric == IVF_METRIC_IP);
		search->origin_stamp = index->origin_stamp;
		if (ivf_route_search(index, query, &search->request.selection, probes))
			break;
		pfree(probes->probes);
		ivf_index_refresh(index);
	}
	search->candidates.query = query;
	if (query != NULL)
		ivf_rule_init(&agenda->rule, query, choose_breadth(search));

	for (int i = 0; i < probes->count && search->nopened > 0; i++)
		probes->probes[i].opened =
			bsearch(&probes->probes[i].stamp, search->opened, search->nopened,
					sizeof(uint64), compare_stamps) != NULL;
	ivf_agenda_start(agenda, &index->store, cell_order(search));
	search->cell_bound = ivf_rule_bound(&agenda->rule, search->bound_score);
}

/* Starts over with today's cells, but for those that were read to the end. */
static void
reread_directory(IvfSearch *search)
{
	IvfProbes *probes = &search->agenda.probes;

	search->opened = MemoryContextAllocHuge(CurrentMemoryContext,
											probes->count * sizeof(uint64));
	search->nopened = 0;
	for (int i = 0; i < probes->count; i++)
	{
		if (probes->probes[i].opened)
			search->opened[search->nopened++] = probes->probes[i].stamp;
	}
	qsort(search->opened, search->nopened, sizeof(uint64), compare_stamps);
	ivf_agenda_end(&search->agenda);

	ivf_candidates_expect_repeats(&search->candidates);
	ivf_index_refresh(search->index);
	ivf_probing_start(search);
	pfree(search->opened);
	search->nopened = 0;
}

void
ivf_probing_open_next(IvfSearch *search)
{
	IvfAgenda *agenda = &search->agenda;

	search->last_offset = agenda->next->offset.score;
	if (ivf_candidates_add_cell(&search->candidates, agenda->next,
								(int) (agenda->next - agenda->probes.probes),
								agenda->after_next))
		ivf_agenda_advance(agenda);
	else
		reread_directory(search);
}

/* Must the next cell be opened, if rows matter up to this score? */
bool
ivf_probing_wants_next(const IvfSearch *search, double limit)
{
	const IvfCandidates *candidates = &search->candidates;
	int nprobe = search->request.options.nprobe;
	const IvfProbe *probe = search->agenda.next;
	double score = search->agenda.next_score;

	if (probe == NULL)
		return false;
	if (score == -INFINITY)
		return true;
	if (nprobe == 0)
		return score < limit && score <= search->cell_bound;

	/* The cells of one list have one centroid, and count as one. */
	if (search->request.counters->lists_probed < nprobe ||
		probe->offset.score == search->last_offset)
		return true;
	if (!isnan(search->request.bound))
		return false;
	return ivf_search_may_be_few(search) ||
		   candidates->count - (int64) search->late.count <
			   NPROBE_RESERVE * ivf_search_rows_in_view(search) ||
		   (candidates->heap.count == 0 && search->hits.count == 0);
}
