/*
 * prober.c
 *	  The segments of a search: finding them, and opening them in turn.
 *
 * The router lists the segments of one version of the directory, and
 * probe_queue.c orders them.  Nothing is locked between calls, so maintenance
 * may replace a listed segment and reuse its pages before its turn comes.  The
 * scan of such a stale segment fails.  The prober then lists the newest
 * directory, and carries on with every segment in it that it has not finished.
 * The new segments hold all the rows of those that they replaced, so none is
 * missed, and the candidates drop the ones that they have seen.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "index/recall_constants.h"
#include "search/effort.h"
#include "search/probe_queue.h"
#include "search/prober.h"
#include "store/readahead.h"
#include "util/quantile.h"

/* The fewest segments whose pages are read from the disk together. */
#define MIN_READAHEAD_SEGMENTS 6

struct IvfProber
{
	/* These never change. */
	IvfSegmentScanner scanner;
	const IvfRequest *request;
	IvfQuery *query; /* NULL if every segment is to be opened */
	IvfSegmentOrder order;
	const IvfTrialThresholds *trial; /* NULL unless calibrating */
	double bound_score;

	/* These are made again whenever segments are listed. */
	IvfProbes probes;
	IvfEffort effort;  /* only if there is a query */
	IvfProbeRule rule; /* likewise */
	IvfProbeQueue queue;
	double segment_bound; /* no segment that scores more is wanted */

	/* The sorted scores of the sealed segments that the rule ranks. */
	float *sealed;
	int nsealed;

	IvfSelfCheck *check; /* NULL unless recall_target decides when to stop */
	double lead; /* by which every segment's score is lowered; see effort.c */
	int64 lists_opened;
	IvfProbe last_opened;
	bool has_solid_list; /* see pass_hollow_lists() */
	bool has_lost_rows;	 /* in the lists before that one */
	bool on_disk; /* some segment had a page that was not in shared buffers */
};

/* Starts the probe rule.  probes is as for ivf_choose_effort(). */
static IvfEffort
start_rule(const IvfProber *prober, const IvfProbes *probes,
		   IvfProbeRule *rule)
{
	IvfEffort effort =
		prober->trial != NULL
			? ivf_trial_effort(prober->query, probes, prober->trial->generous)
			: ivf_choose_effort(prober->request, prober->query, probes);

	ivf_rule_init(rule, prober->query, effort.threshold);
	if (prober->trial != NULL)
		rule->ranking = prober->trial->usual;
	return effort;
}

/*
 * Fills in prober->sealed, for open_siblings().  A trial does without, since
 * it must be able to stop within a list of any size.
 */
static void
find_sealed(IvfProber *prober)
{
	const IvfMeta *meta = &prober->scanner.index->snapshot.meta;
	const IvfProbes *probes = &prober->probes;

	if (prober->sealed != NULL)
		pfree(prober->sealed);
	prober->sealed = NULL;
	prober->nsealed = 0;
	if (prober->order != IVF_SEGMENTS_BY_RULE || prober->trial != NULL ||
		meta->coded == meta->lists)
		return;

	prober->sealed = MemoryContextAllocHuge(
		CurrentMemoryContext, mul_size(probes->count, sizeof(float)));
	for (int i = 0; i < probes->count; i++)
	{
		const IvfProbe *probe = &probes->probes[i];

		if (probe->flags == (IVF_SEGMENT_CLUSTERED | IVF_SEGMENT_SEALED) &&
			!isnan(probe->offset.score))
			prober->sealed[prober->nsealed++] = probe->offset.score;
	}
	ivf_sort_floats(prober->sealed, prober->nsealed);
}

static int
compare_scores(const void *a, const void *b)
{
	return (*(const float *) a > *(const float *) b) -
		   (*(const float *) a < *(const float *) b);
}

/* Does the list of a clustered segment have a sealed one? */
static bool
has_siblings(const IvfProber *prober, const IvfProbe *probe)
{
	return prober->nsealed > 0 && (probe->flags & IVF_SEGMENT_CLUSTERED) &&
		   bsearch(&probe->offset.score, prober->sealed, prober->nsealed,
				   sizeof(float), compare_scores) != NULL;
}

/* Queues the listed segments that are not marked as opened. */
static void
queue_segments(IvfProber *prober)
{
	IvfProbes *probes = &prober->probes;

	if (prober->query != NULL)
		prober->effort = start_rule(prober, probes, &prober->rule);
	ivf_probe_queue_begin(&prober->queue, &prober->scanner.index->store,
						  probes, prober->order, &prober->rule);
	prober->segment_bound =
		prober->order == IVF_SEGMENTS_BY_RULE
			? ivf_rule_bound(&prober->rule, prober->bound_score)
			: INFINITY;
	find_sealed(prober);
}

/* Lists the nearest segments through the graph, if that serves this search. */
static bool
list_by_graph(IvfProber *prober)
{
	IvfIndex *index = prober->scanner.index;
	const IvfRequest *request = prober->request;
	IvfProbeRule rule;

	if (prober->query == NULL ||
		!ivf_graph_serves(index, &request->selection, &request->options))
		return false;

	/* The graph must rank segments as the queue will. */
	start_rule(prober, NULL, &rule);
	return ivf_route_by_graph(
		index, prober->query, &request->selection, &request->options,
		prober->order == IVF_SEGMENTS_BY_RULE ? &rule : NULL, &prober->probes);
}

/*
 * Lists segments of the index's snapshot, which is refreshed if it proves
 * stale.  Unless all are asked for, the graph may list only the nearest.
 */
static void
list_segments(IvfProber *prober, bool all)
{
	IvfIndex *index = prober->scanner.index;

	for (;;)
	{
		if (prober->query != NULL)
			ivf_query_follow_origin(prober->query);
		if ((!all && list_by_graph(prober)) ||
			ivf_route_search(index, prober->query, &prober->request->selection,
							 &prober->probes))
			return;
		ivf_index_refresh(index);
	}
}

/*
 * Lists and queues the segments that a request selects.  The prober lives in
 * the current memory context, and copies the scanner.  The request and the
 * query must outlive it.
 *
 * With a query, segments are scored by the probe rule: at a trial's
 * thresholds, or if that is NULL at the one calibrated for the request's
 * recall_target.  No row that scores above bound_score is wanted.  Without a
 * query, every segment scores -infinity.
 *
 * Here and below, the caller holds no buffer lock, and the index's snapshot
 * may be refreshed.
 */
IvfProber *
ivf_prober_begin(const IvfSegmentScanner *scanner, const IvfRequest *request,
				 IvfQuery *query, const IvfTrialThresholds *trial,
				 double bound_score)
{
	IvfProber *prober = palloc0(sizeof(IvfProber));

	prober->scanner = *scanner;
	prober->request = request;
	prober->query = query;
	prober->trial = trial;
	prober->bound_score = bound_score;

	/*
	 * In Euclidean space, nprobe opens the lists with the nearest centroids.
	 * The largest inner products, though, may be in a wide list whose centroid
	 * scores badly, so for those it follows the rule's ranking.
	 */
	if (query == NULL)
		prober->order = IVF_SEGMENTS_AS_STORED;
	else if (request->options.nprobe > 0 &&
			 query->space == VECX_SPACE_EUCLIDEAN)
		prober->order = IVF_SEGMENTS_BY_DISTANCE;
	else
		prober->order = IVF_SEGMENTS_BY_RULE;

	list_segments(prober, false);
	queue_segments(prober);
	if (query != NULL && trial == NULL && request->options.nprobe == 0)
		prober->check = ivf_self_check_create(prober->effort.strictness);
	return prober;
}

/* Returns the next segment's score, or infinity if all have been opened. */
double
ivf_prober_next_score(const IvfProber *prober)
{
	return prober->queue.next != NULL ? prober->queue.next_score - prober->lead
									  : INFINITY;
}

/* Tells how many rows the search has given out, on which the scores depend. */
void
ivf_prober_note_returned(IvfProber *prober, int64 returned)
{
	prober->lead =
		ivf_effort_lead(&prober->effort, returned) * prober->rule.deviation;
}

/*
 * Does the probe rule, or nprobe in its place, call for the next segment,
 * given that rows matter if they score below limit?  There is a next segment.
 */
bool
ivf_prober_is_due(const IvfProber *prober, double limit)
{
	int nprobe = prober->request->options.nprobe;
	double score = prober->queue.next_score;

	if (score == -INFINITY)
		return true;
	if (nprobe == 0)
		return score - prober->lead < limit && score <= prober->segment_bound;

	/* The segments of one list have the same centroid, and count as one. */
	return prober->lists_opened < nprobe ||
		   prober->queue.next->offset.score ==
			   prober->last_opened.offset.score;
}

/* Tells the self-check a re-ranked row's score, and the list it came from. */
void
ivf_prober_note_row(IvfProber *prober, double score, IvfListPlace source)
{
	if (prober->check != NULL)
		ivf_self_check_note(prober->check, score, source);
}

/*
 * Does the self-check call for another list before a row that scores limit is
 * given out?  If so, that list is made the next, and the caller must open it.
 * No segment and no candidate scores less than limit.
 */
bool
ivf_prober_check_is_due(IvfProber *prober, double limit)
{
	IvfProbeQueue *queue = &prober->queue;

	if (prober->check == NULL || queue->next == NULL ||
		!ivf_self_check_fails(prober->check, limit,
							  ivf_probe_queue_first_ranked(queue),
							  prober->rule.deviation))
		return false;
	ivf_probe_queue_pass_guard(queue);
	return true;
}

/*
 * Sets probe->opened to opened for the probes that have one of count stamps.
 * Frees the array of stamps.
 */
static void
mark_opened(IvfProbes *probes, uint64 *stamps, Size count, bool opened)
{
	qsort(stamps, count, sizeof(uint64), ivf_compare_stamps);
	for (int i = 0; i < probes->count; i++)
	{
		if (bsearch(&probes->probes[i].stamp, stamps, count, sizeof(uint64),
					ivf_compare_stamps) != NULL)
			probes->probes[i].opened = opened;
	}
	pfree(stamps);
}

/*
 * Drops all deferrals, once a newer directory has been listed.  A deferral's
 * segment may be gone, and its rows are then in new segments, which are queued
 * anyway.  If it is still there, it is queued again to be scanned in full.
 */
static void
requeue_deferred(IvfProber *prober)
{
	IvfDeferral deferral;
	Size count = 0;
	Size capacity = 64;
	uint64 *stamps = palloc(capacity * sizeof(uint64));

	while (ivf_candidates_take_deferral(prober->scanner.candidates, &deferral))
	{
		IVF_ARRAY_MAKE_ROOM(uint64, stamps, count, capacity);
		stamps[count++] = deferral.probe.stamp;
	}
	mark_opened(&prober->probes, stamps, count, false);
}

/* Lists all segments afresh, and queues those that have not been finished. */
static void
list_again(IvfProber *prober)
{
	IvfProbes *probes = &prober->probes;
	uint64 version = probes->version;
	uint64 *finished = MemoryContextAllocHuge(
		CurrentMemoryContext, mul_size(probes->count, sizeof(uint64)));
	Size count = 0;

	for (int i = 0; i < probes->count; i++)
	{
		if (probes->probes[i].opened)
			finished[count++] = probes->probes[i].stamp;
	}
	ivf_probe_queue_end(&prober->queue);
	pfree(probes->probes);

	list_segments(prober, true);
	mark_opened(probes, finished, count, true);
	if (probes->version != version)
	{
		ivf_candidates_expect_repeats(prober->scanner.candidates);
		requeue_deferred(prober);
	}
	queue_segments(prober);
}

/* A segment has turned stale, so there is a newer directory without it. */
static void
switch_to_newest_directory(IvfProber *prober)
{
	ivf_candidates_expect_repeats(prober->scanner.candidates);
	ivf_index_refresh(prober->scanner.index);
	list_again(prober);
}

/* Finds more segments than the graph has listed so far, and in the end all. */
static void
widen_graph_search(IvfProber *prober)
{
	if (ivf_route_wider(&prober->probes))
	{
		ivf_probe_queue_end(&prober->queue);
		queue_segments(prober);
	}
	else
		list_again(prober);
}

/*
 * Asks for the pages of the segments that will probably be opened next: their
 * first pages, and then the others, which those name.  The batch is the lists
 * that nprobe still calls for.  Otherwise it is half of what the search has
 * opened so far, so a short search reads few pages in vain.
 */
static void
read_segments_ahead(IvfProber *prober, double limit)
{
	IvfIndex *index = prober->scanner.index;
	int64 promised = prober->request->options.nprobe - prober->lists_opened;
	int64 wanted = promised > 0
					   ? promised
					   : Max(prober->lists_opened / 2, MIN_READAHEAD_SEGMENTS);
	IvfProbe *upcoming[IVF_MAX_SEGMENTS_AHEAD];
	BlockNumber blocks[IVF_READAHEAD_PAGES];
	int nupcoming =
		ivf_probe_queue_upcoming(&prober->queue, limit, upcoming,
								 (int) Min(wanted, IVF_MAX_SEGMENTS_AHEAD));
	int count = 0;

	for (int i = 0; i < nupcoming; i++)
	{
		blocks[i] = upcoming[i]->head;
		upcoming[i]->read_ahead = true;
	}
	ivf_readahead(&index->store, blocks, nupcoming);

	/* A filter may need nothing but the first page. */
	if (prober->request->filter->has_tests)
		return;

	for (int i = 0; i < nupcoming; i++)
	{
		IvfRun run;

		if (ivf_run_open(&run, &index->store, &index->snapshot.meta,
						 ivf_probe_run(upcoming[i])))
			count += ivf_run_search_pages(&run, blocks + count,
										  IVF_READAHEAD_PAGES - count);
		ivf_run_close(&run);

		/* A segment whose pages did not fit will start the next batch. */
		upcoming[i]->read_ahead = i == 0 || count < IVF_READAHEAD_PAGES;
	}
	ivf_readahead(&index->store, blocks, count);
}

/*
 * The probe rule takes its scale from the nearest list's radius.  If that list
 * is "hollow", as when it held the dead versions of one row, the radius may be
 * next to 0, and the rule would open every list.  So at the first list that is
 * not hollow, the rule is fitted again without those that came before.
 *
 * entries is of the list that has just been opened.
 */
static void
pass_hollow_lists(IvfProber *prober, IvfEntryCounts entries)
{
	if (entries.total - entries.lost < Max(entries.lost, IVF_LOOKAHEAD))
	{
		prober->has_lost_rows |= entries.lost > 0;
		return;
	}
	prober->has_solid_list = true;
	if (!prober->has_lost_rows)
		return;

	for (int i = 0; i < prober->probes.count; i++)
	{
		IvfProbe *probe = &prober->probes.probes[i];

		if (probe->opened && !probe->pruned &&
			probe->offset.score != prober->last_opened.offset.score)
			probe->flags &= ~IVF_SEGMENT_CLUSTERED;
	}
	ivf_probe_queue_end(&prober->queue);
	queue_segments(prober);
}

/*
 * Scans the other segments of the list whose segment is the queue's next, and
 * returns false if one is stale.  They have its centroid, and rows are divided
 * among them by chance.  Their radii differ a little, though, and where the
 * rows are far from the centroid, the rule would take that for a wide gap.
 * Their entries are added to *entries.
 */
static bool
open_siblings(IvfProber *prober, IvfEntryCounts *entries)
{
	const IvfProbe *first = prober->queue.next;

	for (int i = 0; i < prober->probes.count; i++)
	{
		IvfProbe *probe = &prober->probes.probes[i];
		IvfEntryCounts counts;
		IvfScanOutcome outcome;

		if (probe->offset.score != first->offset.score || probe == first ||
			probe->opened || probe->pruned ||
			!(probe->flags & IVF_SEGMENT_CLUSTERED))
			continue;
		CHECK_FOR_INTERRUPTS();
		probe->place = first->place;
		outcome = ivf_scan_segment(&prober->scanner, probe, InvalidBlockNumber,
								   &counts);
		if (outcome == IVF_SCAN_STALE)
			return false;
		entries->total += counts.total;
		entries->lost += counts.lost;
		prober->probes.credit -= probe->flags == IVF_SEGMENT_CLUSTERED;
		probe->opened = true;
		prober->lists_opened += outcome == IVF_SCAN_LIST;
	}
	return true;
}

/* Scans the queue's next segment unless it is pruned, and moves on. */
static void
open_segment(IvfProber *prober, double limit)
{
	IvfProbeQueue *queue = &prober->queue;
	IvfStore *store = &prober->scanner.index->store;
	int64 misses = store->misses;
	IvfScanOutcome outcome = IVF_SCAN_UNCOUNTED;
	IvfEntryCounts entries = {0};

	if (prober->on_disk && !queue->next->read_ahead)
		read_segments_ahead(prober, limit);
	prober->last_opened = *queue->next;
	prober->probes.credit -= queue->next->flags == IVF_SEGMENT_CLUSTERED;

	if (!queue->next->pruned)
		outcome = ivf_scan_segment(&prober->scanner, queue->next,
								   queue->after_next, &entries);
	if (outcome != IVF_SCAN_STALE && has_siblings(prober, queue->next) &&
		!open_siblings(prober, &entries))
		outcome = IVF_SCAN_STALE;
	if (outcome == IVF_SCAN_STALE)
		switch_to_newest_directory(prober);
	else
		ivf_probe_queue_advance(queue);

	if (!prober->has_solid_list && prober->order == IVF_SEGMENTS_BY_RULE &&
		(prober->last_opened.flags & IVF_SEGMENT_CLUSTERED))
		pass_hollow_lists(prober, entries);
	prober->lists_opened += outcome == IVF_SCAN_LIST;
	if (!prober->on_disk && store->misses > misses)
		prober->on_disk = ivf_readahead_enabled(store);
}

/*
 * Opens the next segment, of which there must be one.  Where the graph must
 * first look for segments that may be nearer, or the segment proves stale,
 * this only changes which one is next.  limit is as for ivf_prober_is_due(),
 * and tells how far to read ahead.
 */
void
ivf_prober_open_next(IvfProber *prober, double limit)
{
	IvfProbes *probes = &prober->probes;

	if (probes->route != NULL && probes->credit <= 0)
		widen_graph_search(prober);
	else
		open_segment(prober, limit);

	/* The queue may run out only when the whole directory has been listed. */
	while (prober->queue.next == NULL && probes->route != NULL)
		widen_graph_search(prober);
}

/*
 * Scans the deferral with the least bound, so that its rows can be taken.  If
 * its segment proves stale, they will come with a segment that is queued
 * instead.
 */
void
ivf_prober_rescan_deferred(IvfProber *prober)
{
	IvfDeferral deferral;

	if (ivf_candidates_take_deferral(prober->scanner.candidates, &deferral) &&
		!ivf_scan_deferred(&prober->scanner, &deferral))
		switch_to_newest_directory(prober);
}

/* Returns the probe that was opened last, with its place. */
IvfProbe
ivf_prober_last_opened(const IvfProber *prober)
{
	return prober->last_opened;
}

/* Returns ivf_far_threshold() for this search, which has a query. */
double
ivf_prober_far_threshold(const IvfProber *prober)
{
	return ivf_far_threshold(prober->query, &prober->probes);
}

/* Returns the rule as it stands for this search, which has a query. */
const IvfProbeRule *
ivf_prober_rule(const IvfProber *prober)
{
	Assert(prober->query != NULL);
	return &prober->rule;
}
