/*
 * iterator.c
 *	  Choosing a search's mode, and the one loop that drives every mode.
 *
 * Segments and candidates have scores on the same scale as rows.  The loop in
 * ivf_iterator_next() opens a segment or hands out a candidate for as long as
 * either has a score below the caller's limit.  The modes differ only in where
 * those scores come from, and in which of the two goes first:
 *
 *	  mode				segment's score	 candidate's score	  first
 *	  UNORDERED			-infinity		 -infinity			  candidates
 *	  APPROXIMATE		the probe rule	 estimate less error  the lower score
 *	  CALIBRATING		the probe rule	 estimate less error  candidates
 *	  EXACT_BY_BOUNDS	-infinity		 exact lower bound	  segments
 *	  EXHAUSTIVE		-infinity		 -infinity			  segments
 *
 * A score of -infinity is below every limit, so it means "must be read".  When
 * nothing is left below the limit, an APPROXIMATE search may still open a list
 * for its self-check; see self_check.h.
 *
 * Some steps are "forced": a promise or an option calls for them, whatever
 * their scores.  The others are taken in the order of their scores, and tell
 * how far the search has gone; see ivf_iterator_reached().
 */
#include "postgres.h"

#include "miscadmin.h"

#include "index/recall_constants.h"
#include "search/few_matches.h"
#include "search/iterator.h"
#include "search/prober.h"
#include "search/recheck.h"
#include "search/rerank_batch.h"

struct IvfIterator
{
	IvfIndex *index;
	IvfRequest request;
	IvfSearchMode mode;
	double bound_score; /* no wanted row scores more; infinite if no bound */
	double reached;		/* the greatest score of a step that was not forced */

	IvfProber *prober; /* NULL if few_matches.c has found all the rows */
	IvfCandidates *candidates;
	IvfRound round; /* in the exact modes */
};

static inline bool
is_exact(IvfSearchMode mode)
{
	return mode == IVF_MODE_EXACT_BY_BOUNDS || mode == IVF_MODE_EXHAUSTIVE;
}

/*
 * Should every row be re-ranked, because the index is a single list?  That is
 * so for one fixed centroid, as after ivf_clear_centroids(), and for a list
 * that is too small to have split.  It is not so if oversample asks for the
 * codes to be used, or if nlist = 1 is what keeps the list from splitting,
 * since it may then be large.
 */
static bool
is_brute_force(const IvfMeta *meta, const IvfOptions *options)
{
	if (options->oversample > 0)
		return false;
	if (meta->flags & IVF_META_FIXED_CENTROIDS)
		return meta->lists == 1;
	return meta->coded == 1 && options->nlist != 1;
}

/*
 * Returns the mode for a search.  query_class is the class that its vector
 * would have as a row, and so is IVF_CLASS_NULL if there is none.
 */
static IvfSearchMode
choose_mode(const IvfIndex *index, const IvfOptions *options,
			IvfRowClass query_class)
{
	const IvfMeta *meta = &index->snapshot.meta;

	if (query_class == IVF_CLASS_NULL)
		return IVF_MODE_UNORDERED;

	/* The query is too large or too small to compare with codes. */
	if (query_class != IVF_CLASS_CODED)
		return IVF_MODE_EXHAUSTIVE;

	/* A code of a lossy copy proves nothing about the table's vector. */
	if (options->recall_target >= 1)
		return meta->row_format == IVF_ROW_FULL &&
					   index->schema->metric->exact_terms != NULL
				   ? IVF_MODE_EXACT_BY_BOUNDS
				   : IVF_MODE_EXHAUSTIVE;
	return is_brute_force(meta, options) ? IVF_MODE_EXHAUSTIVE
										 : IVF_MODE_APPROXIMATE;
}

/* Makes an iterator that lacks only its prober and its candidates. */
static IvfIterator *
create_iterator(IvfIndex *index, const IvfRequest *request, IvfSearchMode mode,
				const float *point)
{
	IvfIterator *iterator = palloc0(sizeof(IvfIterator));

	iterator->index = index;
	iterator->request = *request;
	iterator->mode = mode;
	iterator->reached = -INFINITY;
	if (mode != IVF_MODE_APPROXIMATE)
		iterator->request.options.nprobe =
			iterator->request.options.oversample = 0;

	iterator->bound_score = INFINITY;
	if (mode != IVF_MODE_UNORDERED && !isnan(request->bound))
		iterator->bound_score = index->schema->metric->score(request->bound);
	if (mode == IVF_MODE_APPROXIMATE && request->heap_fetch != NULL)
		iterator->bound_score =
			ivf_lossy_bound_score(index, point, iterator->bound_score);
	return iterator;
}

/*
 * Gives the iterator its candidates and its prober, which lists the segments.
 * point is the query's, and trial is as for ivf_prober_begin().
 */
static void
start_probing(IvfIterator *iterator, const float *point,
			  const IvfTrialThresholds *trial)
{
	IvfIndex *index = iterator->index;
	const IvfRequest *request = &iterator->request;
	IvfSegmentScanner scanner = {.index = index,
								 .filter = request->filter,
								 .counters = request->counters,
								 .skips_killed = request->skips_killed};
	IvfQuery *query = NULL;

	switch (iterator->mode)
	{
		case IVF_MODE_APPROXIMATE:
		case IVF_MODE_CALIBRATING:
			query = palloc(sizeof(IvfQuery));
			ivf_query_init(query, index, point, index->schema->metric->space);
			scanner.bounds = ivf_estimated_bounds(query, &request->options);
			break;
		case IVF_MODE_EXACT_BY_BOUNDS:
			scanner.bounds =
				ivf_exact_bounds(index, point, request->filter->has_tests);
			break;
		case IVF_MODE_UNORDERED:
		case IVF_MODE_EXHAUSTIVE:
			break;
	}

	/* Deferral pays only with estimates, which leave most rows untaken. */
	iterator->candidates = scanner.candidates =
		ivf_candidates_create(index, query != NULL);
	iterator->prober = ivf_prober_begin(&scanner, request, query, trial,
										iterator->bound_score);
}

/*
 * Starts on a request, by the index's present snapshot.  The iterator lives in
 * the current memory context, and must be continued in it.  The request is
 * copied.  The caller holds no buffer lock, here or in any other call.
 */
IvfIterator *
ivf_iterator_begin(IvfIndex *index, const IvfRequest *request)
{
	float *point = palloc(index->snapshot.meta.dim * sizeof(float));
	IvfSearchMode mode =
		choose_mode(index, &request->options,
					ivf_vector_point(index->schema, request->vector, point));
	IvfCandidates *few = NULL;
	IvfIterator *iterator;

	if (mode == IVF_MODE_APPROXIMATE)
		few = ivf_find_few_matches(index, request);
	if (few != NULL)
	{
		iterator = create_iterator(index, request, IVF_MODE_EXHAUSTIVE, point);
		iterator->candidates = few;
	}
	else
	{
		iterator = create_iterator(index, request, mode, point);
		start_probing(iterator, point, NULL);
	}
	if (request->suspects != NULL)
		ivf_suspects_watch(request->suspects, iterator->candidates);
	return iterator;
}

/*
 * Like ivf_iterator_begin(), in IVF_MODE_CALIBRATING.  The request's vector is
 * that of a coded row.  thresholds, which must outlive the iterator, take the
 * place of the calibrated ones.
 *
 * The demand's limit must never rise: candidates at or above it are dropped
 * when the next segment is opened.
 */
IvfIterator *
ivf_iterator_begin_calibrating(IvfIndex *index, const IvfRequest *request,
							   const IvfTrialThresholds *thresholds)
{
	float *point = palloc(index->snapshot.meta.dim * sizeof(float));
	IvfIterator *iterator;

	if (ivf_vector_point(index->schema, request->vector, point) !=
		IVF_CLASS_CODED)
		elog(ERROR, "cannot calibrate with a vector that has no code");
	iterator = create_iterator(index, request, IVF_MODE_CALIBRATING, point);
	start_probing(iterator, point, thresholds);
	return iterator;
}

/*
 * Might no more than IVF_EXACT_ROWS rows match, so that the search must be
 * exact?  Under a bound, a row is known to match only once it is re-ranked.
 */
static bool
may_be_few(const IvfIterator *iterator, const IvfDemand *demand)
{
	int64 known = isnan(iterator->request.bound)
					  ? ivf_candidates_counts(iterator->candidates)->matching
					  : demand->matches;

	return iterator->mode != IVF_MODE_CALIBRATING && known <= IVF_EXACT_ROWS;
}

/* The number of rows that nprobe's reserve and oversample are counted for. */
static int64
rows_wanted(const IvfDemand *demand)
{
	return Max(demand->returned + 1, IVF_LOOKAHEAD);
}

/*
 * Under nprobe, must a further list be opened lest the stream run short?  With
 * a bound it need not, since the user expects the stream to end there.
 */
static bool
nprobe_runs_short(const IvfIterator *iterator, const IvfDemand *demand)
{
	const IvfCandidates *candidates = iterator->candidates;

	if (!isnan(iterator->request.bound))
		return false;
	return may_be_few(iterator, demand) ||
		   ivf_candidates_counts(candidates)->added <
			   IVF_NPROBE_RESERVE * rows_wanted(demand) ||
		   (ivf_candidates_least(candidates) == INFINITY &&
			demand->waiting == 0);
}

/* Under oversample, are further rows due to be re-ranked? */
static bool
oversample_runs_short(const IvfIterator *iterator, const IvfDemand *demand)
{
	if (demand->estimated <
		iterator->request.options.oversample * rows_wanted(demand))
		return true;

	/* With few rows waiting, a far one would go out and make the rest late. */
	return demand->returned >= IVF_LOOKAHEAD &&
		   demand->waiting < demand->returned;
}

/* Does the demand call for the next segment, if rows matter below limit? */
static bool
wants_segment(const IvfIterator *iterator, const IvfDemand *demand,
			  double limit)
{
	const IvfProber *prober = iterator->prober;

	if (prober == NULL || ivf_prober_next_score(prober) == INFINITY)
		return false;
	return ivf_prober_is_due(prober, limit) ||
		   (iterator->request.options.nprobe > 0 &&
			nprobe_runs_short(iterator, demand));
}

/*
 * Does the demand call for the best candidate?  least is that candidate's
 * score, or infinity if there is none.
 */
static bool
wants_candidate(const IvfIterator *iterator, const IvfDemand *demand,
				double limit, double least)
{
	if (isinf(least))
		return least < 0;

	/* With oversample, the limit counts only when it asks for everything. */
	if (iterator->request.options.oversample > 0)
		return oversample_runs_short(iterator, demand) ||
			   (limit == INFINITY && least <= iterator->bound_score);
	return least < limit && least <= iterator->bound_score;
}

/* Decides between a segment and a candidate that are both wanted. */
static bool
segment_goes_first(const IvfIterator *iterator, double limit, double least)
{
	const IvfOptions *options = &iterator->request.options;

	if (iterator->mode != IVF_MODE_APPROXIMATE)
		return is_exact(iterator->mode);

	/*
	 * Taking the lower score does the least work in all, since each re-ranked
	 * row may lower the limit.  But a fixed number of re-rankings is best
	 * spent when all the lists are open, and a fixed number of lists costs the
	 * same in any order.
	 */
	return options->nprobe > 0 || (options->oversample > 0 && !isinf(limit)) ||
		   ivf_prober_next_score(iterator->prober) < least;
}

/* Begins a round of an exact search, with at least one row in it. */
static void
begin_round(IvfIterator *iterator, const IvfDemand *demand, double limit)
{
	double reach = INFINITY;

	if (iterator->mode == IVF_MODE_EXACT_BY_BOUNDS)
		reach = Min(iterator->bound_score,
					ivf_round_reach(iterator->index, iterator->candidates,
									demand->returned, limit));
	ivf_round_begin(&iterator->round, iterator->index, iterator->candidates,
					reach);
}

/* How far a step may go, for one turn of the loop in ivf_iterator_next(). */
typedef struct StepLimits
{
	double limit;	/* a step is wanted if its score is below this */
	double horizon; /* how far to prefetch, or to re-rank in one round */
	bool forced;
} StepLimits;

static StepLimits
choose_limits(const IvfIterator *iterator, const IvfDemand *demand)
{
	if (may_be_few(iterator, demand))
		return (StepLimits){INFINITY, INFINITY, true};

	/* A fixed number of re-rankings is for IVF_LOOKAHEAD rows at least. */
	if (iterator->request.options.oversample > 0)
		return (StepLimits){demand->horizon, demand->horizon, true};
	return (StepLimits){Min(demand->limit, demand->end),
						Min(demand->horizon, demand->end),
						is_exact(iterator->mode)};
}

/*
 * Opens a list if the self-check calls for one before the caller gives out the
 * row at its limit, and returns whether it did.
 *
 * The rows that the step finds may be nearer than that one, and must then have
 * positions before it.  A late row comes one position after the step that
 * found it, so the step counts as two positions before the limit.
 */
static bool
open_for_self_check(IvfIterator *iterator, const IvfDemand *demand,
					StepLimits limits)
{
	double score;

	if (iterator->mode != IVF_MODE_APPROXIMATE || !isfinite(demand->limit))
		return false;
	score = ivf_position_score(ivf_score_position(demand->limit) - 2);
	if (score >= demand->end ||
		!ivf_prober_check_is_due(iterator->prober, demand->limit))
		return false;

	if (!limits.forced)
		iterator->reached = Max(iterator->reached, score);
	ivf_prober_open_next(iterator->prober, limits.horizon);
	return true;
}

/*
 * Fills *batch with the next rows to re-rank, opening segments as needed.
 * Returns false if no segment and no candidate is expected to meet the demand.
 * That is not the end: a later call with a higher limit goes on from there.
 *
 * Each row is handed out once, even if maintenance moves it meanwhile.  Only
 * the exact modes put more than one row in a batch.
 */
bool
ivf_iterator_next(IvfIterator *iterator, const IvfDemand *demand,
				  IvfBatch *batch)
{
	IvfCandidates *candidates = iterator->candidates;

	if (iterator->mode == IVF_MODE_APPROXIMATE)
		ivf_prober_note_returned(iterator->prober, demand->returned);
	for (;;)
	{
		StepLimits limits;
		double least;
		bool candidate;

		CHECK_FOR_INTERRUPTS();
		if (is_exact(iterator->mode) &&
			ivf_round_next(&iterator->round, batch))
			return true;

		limits = choose_limits(iterator, demand);
		least = ivf_candidates_least(candidates);
		candidate = wants_candidate(iterator, demand, limits.limit, least);

		if (wants_segment(iterator, demand, limits.limit) &&
			(!candidate || segment_goes_first(iterator, limits.limit, least)))
		{
			if (iterator->mode == IVF_MODE_CALIBRATING)
				ivf_candidates_discard(candidates);
			if (!limits.forced && iterator->request.options.nprobe == 0)
				iterator->reached =
					Max(iterator->reached,
						ivf_prober_next_score(iterator->prober));
			ivf_prober_open_next(iterator->prober, limits.horizon);
			continue;
		}
		if (!candidate)
		{
			if (open_for_self_check(iterator, demand, limits))
				continue;
			return false;
		}

		if (!limits.forced)
			iterator->reached = Max(iterator->reached, least);
		if (is_exact(iterator->mode))
			begin_round(iterator, demand, limits.horizon);
		else if (ivf_candidates_least_is_deferred(candidates))
			ivf_prober_rescan_deferred(iterator->prober);
		else
		{
			ivf_candidates_take(candidates, limits.horizon, batch);
			return true;
		}
	}
}

/*
 * Returns the greatest score of any step so far that was not forced, or
 * -infinity.  A caller that had set demand->end at or below it would not have
 * got the rows that have been handed out since that step.
 */
double
ivf_iterator_reached(const IvfIterator *iterator)
{
	return iterator->reached;
}

/* Notes the distance of a batch's row, or the least that it can be. */
void
ivf_iterator_note_distance(IvfIterator *iterator, const IvfBatch *batch,
						   double distance)
{
	if (iterator->mode == IVF_MODE_APPROXIMATE)
		ivf_prober_note_row(iterator->prober,
							iterator->index->schema->metric->score(distance),
							batch->source);
}

/* Notes that a row of a batch's maybe mask has passed the filter. */
void
ivf_iterator_note_match(IvfIterator *iterator)
{
	ivf_candidates_note_match(iterator->candidates);
}

/* While calibrating, returns the segment that the last batch came from. */
IvfProbe
ivf_iterator_source(const IvfIterator *iterator)
{
	Assert(iterator->mode == IVF_MODE_CALIBRATING);
	return ivf_prober_last_opened(iterator->prober);
}

/* While calibrating, returns the probe rule as it stands for this search. */
const IvfProbeRule *
ivf_iterator_rule(const IvfIterator *iterator)
{
	return ivf_prober_rule(iterator->prober);
}

/* While calibrating, returns ivf_far_threshold() for the selected lists. */
double
ivf_iterator_far_threshold(const IvfIterator *iterator)
{
	return ivf_prober_far_threshold(iterator->prober);
}
