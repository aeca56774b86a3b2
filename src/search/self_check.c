/*
 * self_check.c
 *	  Whether a search's own results say that it has stopped too soon.
 *
 * The "hits" are the re-ranked rows that score no more than the one about to
 * be given out, whose score is d.  Let the next list have rank R and key K.  A
 * hit from a list of rank r and key k stands for
 *
 *	  (r / R) * exp(-(K - k) / spread)
 *
 * rows that are still to be found.  The first factor is there because a late
 * hit speaks for the lists to come, and an early one does not.  The second is
 * the chance that such a row would still score below d if its list were as far
 * away as the next.  It takes the hits' scores to thin out exponentially below
 * d, so spread is their mean distance from d.
 *
 * Rank alone would open too many lists where their keys rise steeply, as they
 * do around a cluster.  Keys alone would miss a long run of equally near ones.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "index/recall_constants.h"
#include "search/self_check.h"

/* The first capacity of each array, which is enough for most searches. */
#define FIRST_CAPACITY 128

/*
 * A new spread means weighing every hit again.  That is put off until the hits
 * have grown by 1 / REWEIGH_SHARE, so a long search takes linear time.
 */
#define REWEIGH_SHARE 8

typedef struct ScoredRow
{
	double score;
	IvfListPlace source;
} ScoredRow;

#define MH_HEAP ScoredQueue
#define MH_ITEM ScoredRow
#define MH_PREFIX scored_queue
#define MH_BEFORE(a, b) ((a).score < (b).score)
#include "util/minheap_template.h"

struct IvfSelfCheck
{
	IvfStrictness strictness;
	ScoredQueue others; /* the re-ranked rows that are not hits yet */

	IvfListPlace *hits; /* the list of each */
	Size nhits;
	Size max_hits;
	double score_sum;

	/*
	 * weight is R times the estimate, for hits[0 .. weighed - 1] and K = key.
	 */
	double weight;
	Size weighed;
	double key;
	double spread;
	Size reweigh_at; /* the number of hits that calls for a new spread */
};

/* Makes a check in the current memory context, where it must be continued. */
IvfSelfCheck *
ivf_self_check_create(IvfStrictness strictness)
{
	IvfSelfCheck *check = palloc0(sizeof(IvfSelfCheck));

	check->strictness = strictness;
	scored_queue_init(&check->others, FIRST_CAPACITY);
	check->max_hits = FIRST_CAPACITY;
	check->hits = palloc(check->max_hits * sizeof(IvfListPlace));
	return check;
}

/* Notes the score of a re-ranked row, and the list that it came from. */
void
ivf_self_check_note(IvfSelfCheck *check, double score, IvfListPlace source)
{
	if (isfinite(score))
		scored_queue_add(&check->others, (ScoredRow){score, source});
}

/* Turns the rows that score no more than limit into hits. */
static void
admit_hits(IvfSelfCheck *check, double limit)
{
	while (check->others.count > 0 && check->others.items[0].score <= limit)
	{
		ScoredRow row = scored_queue_pop(&check->others);

		IVF_ARRAY_MAKE_ROOM(IvfListPlace, check->hits, check->nhits,
							check->max_hits);
		check->hits[check->nhits++] = row.source;
		check->score_sum += row.score;
	}
}

/*
 * The formula's second factor, for K = to and k = from.  A list that the guard
 * has opened out of turn may have a key above the next list's.
 */
static double
survival(const IvfSelfCheck *check, double from, double to)
{
	return to > from ? exp((from - to) / check->spread) : 1;
}

/*
 * Should the next list be opened before a row that scores limit is given out?
 * Every row that is expected to score less has been noted.  deviation is the
 * probe rule's.
 */
bool
ivf_self_check_fails(IvfSelfCheck *check, double limit, IvfListPlace next,
					 double deviation)
{
	admit_hits(check, limit);
	if (check->nhits == 0)
		return false;

	if (check->nhits >= check->reweigh_at)
	{
		double mean = check->score_sum / (double) check->nhits;
		double least = check->strictness.least_spread * deviation;

		check->spread = Max(Max(limit - mean, least), DBL_MIN);
		check->reweigh_at = check->nhits + check->nhits / REWEIGH_SHARE + 1;
		check->weight = 0;
		check->weighed = 0;
	}
	else if (next.key != check->key)
		check->weight *= survival(check, check->key, next.key);
	check->key = next.key;

	for (; check->weighed < check->nhits; check->weighed++)
	{
		IvfListPlace source = check->hits[check->weighed];

		check->weight += source.rank * survival(check, source.key, next.key);
	}

	/* Recall is promised for IVF_LOOKAHEAD rows, so fewer get that budget. */
	return check->weight / next.rank >
		   check->strictness.tolerance *
			   (double) Max(check->nhits, IVF_LOOKAHEAD);
}
