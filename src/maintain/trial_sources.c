/*
 * trial_sources.c
 *	  Drawing the stored rows that calibration's trials start from.
 *
 * A trial of the whole index stands for a query that is like the rows, so any
 * row is as likely as another.  One that holds out stands for something new.
 * That is no more likely to resemble a text for its having a thousand copies,
 * so those trials mostly pass over lists that are much tighter than the data.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "utils/memutils.h"

#include "maintain/trial_sources.h"
#include "util/quantile.h"

/* The least share of its rows that a tight list counts for. */
#define MIN_WEIGHT 1e-9

/*
 * Returns a squared distance from an origin that the outer rows of its lists
 * have, or 0 if it has none.  The origin may lie within a large group, so the
 * median would not do; a tenth of the lists are left out as outliers.
 */
static double
outer_square(const IvfSegmentList *list, int origin)
{
	float *squares = MemoryContextAllocHuge(CurrentMemoryContext,
											list->count * sizeof(float));
	int count = 0;
	double outer;

	for (int i = 0; i < list->count; i++)
	{
		const IvfSlot *slot = &list->segments[i].slot;
		float square = slot->norm + slot->radius * slot->radius;

		if (slot->origin == origin)
			squares[count++] = square < FLT_MAX ? square : FLT_MAX;
	}
	ivf_sort_floats(squares, count);
	outer = count > 0 ? squares[count - 1 - count / 10] : 0;
	pfree(squares);
	return outer;
}

/* Fills in sources->ends.  There is at least one segment. */
static void
weigh_segments(IvfTrialSources *sources, int norigins)
{
	const IvfSegmentList *list = &sources->list;
	double outer[IVF_MAX_ORIGINS] = {0};
	double rows = 0;
	double weight = 0;

	for (int origin = 0; origin < norigins; origin++)
		outer[origin] = outer_square(list, origin);
	for (int kind = 0; kind < IVF_TRIAL_KINDS; kind++)
		sources->ends[kind] = MemoryContextAllocHuge(
			CurrentMemoryContext, list->count * sizeof(double));
	for (int i = 0; i < list->count; i++)
	{
		const IvfSlot *slot = &list->segments[i].slot;
		double square = (double) slot->radius * slot->radius;
		double tight =
			IVF_TIGHT_LIST_SHARE * IVF_TIGHT_LIST_SHARE * outer[slot->origin];
		double share = square < tight ? square / tight : 1;

		rows += slot->rows;
		weight += slot->rows * Max(share * share, MIN_WEIGHT);
		sources->ends[IVF_TRIAL_WHOLE][i] = rows;
		sources->ends[IVF_TRIAL_HELD_OUT][i] = weight;
	}
}

/*
 * Lists the segments to draw from, unless that is done for the version of the
 * index's snapshot.  Returns false if there are too few for a search to have
 * any choice.
 */
bool
ivf_trial_sources_list(IvfTrialSources *sources, IvfIndex *index)
{
	IvfSegmentList *list = &sources->list;
	IvfMeta meta;
	int count = 0;

	if (list->segments != NULL)
	{
		if (sources->version == index->snapshot.meta.version)
			return list->count > 1;
		for (int kind = 0; list->count > 1 && kind < IVF_TRIAL_KINDS; kind++)
			pfree(sources->ends[kind]);
		pfree(list->segments);
	}
	ivf_directory_list(&index->store, &meta, IVF_CLASS_BIT(IVF_CLASS_CODED),
					   list);
	sources->version = meta.version;

	/* A list's open segment stands for its sealed ones. */
	for (int i = 0; i < list->count; i++)
	{
		const IvfSlot *slot = &list->segments[i].slot;

		if (slot->flags == IVF_SEGMENT_CLUSTERED && slot->rows > 0)
			list->segments[count++] = list->segments[i];
	}
	list->count = count;
	if (count > 1)
		weigh_segments(sources, index->snapshot.norigins);
	return count > 1;
}

/*
 * Draws a row for a trial whose kind is set, and fills in what the trial says
 * of that row.  Returns false if the row has been vacuumed.
 */
bool
ivf_trial_draw(const IvfTrialSources *sources, IvfIndex *index,
			   pg_prng_state *random, IvfTrial *trial)
{
	const double *ends = sources->ends[trial->kind];
	const IvfSegment *segment;
	int low = 0;
	int high = sources->list.count - 1;
	double place = pg_prng_double(random) * ends[high];

	while (low < high)
	{
		int middle = low + (high - low) / 2;

		if (ends[middle] <= place)
			low = middle + 1;
		else
			high = middle;
	}
	segment = &sources->list.segments[low];
	trial->key = segment->low;
	trial->list = segment->slot.list;
	trial->radius = segment->slot.radius;
	return ivf_segment_row(
		index, segment,
		(int) pg_prng_uint64_range(random, 0, segment->slot.rows - 1),
		&trial->address);
}
