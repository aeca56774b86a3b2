/*
 * stages.c
 *	  The stream of rows that the keys of a scan select.
 *
 * The index keeps rows at a NaN distance, and NULL vectors, in segments of
 * their own classes.  So a scan has three stages, each a search of some
 * classes, in the order in which the query sorts numbers, NaN and NULL.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "am/stages.h"
#include "util/array.h"

#define STAGES 3

/* Indexed by null_first and nan_first. */
static const uint32 stage_classes[2][2][STAGES] = {
	{{IVF_NUMBER_CLASSES, IVF_NAN_CLASS, IVF_NULL_CLASS},
	 {IVF_NAN_CLASS, IVF_NUMBER_CLASSES, IVF_NULL_CLASS}},
	{{IVF_NULL_CLASS, IVF_NUMBER_CLASSES, IVF_NAN_CLASS},
	 {IVF_NULL_CLASS, IVF_NAN_CLASS, IVF_NUMBER_CLASSES}},
};

/* What an unordered scan needs of an IvfHit. */
typedef struct Found
{
	ItemPointerData heap;
	ItemPointerData address;
} Found;

struct IvfStages
{
	IvfReader *reader;
	const IvfScanKeys *keys;
	int next_stage;

	IvfSearch *search;	  /* the current stage's, or NULL */
	bool measures;		  /* that search has a query */
	IvfPosition position; /* if not, that of all its rows */

	/* For an unordered scan of a ball; see gather_in_table_order(). */
	Found *found;
	Size nfound;
	Size ngiven;
};

#define ST_SORT sort_by_heap_tid
#define ST_ELEMENT_TYPE Found
#define ST_COMPARE(a, b) ItemPointerCompare(&(a)->heap, &(b)->heap)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/*
 * Starts the next stage that has a wanted class and may have a row before end.
 * Returns false if there is none.
 */
static bool
begin_next_stage(IvfStages *stages, IvfPosition end)
{
	const IvfScanKeys *keys = stages->keys;
	const uint32 *order =
		stage_classes[keys->null_first][keys->request.nan_first];

	while (stages->next_stage < STAGES)
	{
		IvfRequest request = keys->request;
		uint32 classes = order[stages->next_stage++] & keys->classes;

		if ((classes & IVF_NUMBER_CLASSES) == 0)
			request.vector = NULL;
		stages->measures = request.vector != NULL;
		stages->position = classes == IVF_NULL_CLASS || keys->center == NULL
							   ? ivf_null_position(keys->null_first)
							   : ivf_nan_position(request.nan_first);
		if (classes == 0 || end <= (stages->measures ? IVF_POSITION_NAN_FIRST
													 : stages->position))
			continue;

		request.selection.classes = classes;
		stages->search = ivf_search_begin(stages->reader, &request);
		return true;
	}
	return false;
}

static bool
next_in_stage(IvfStages *stages, IvfPosition end, IvfHit *hit)
{
	if (stages->measures)
		return ivf_search_next_before(stages->search, end, hit);
	if (stages->position >= end || !ivf_search_next(stages->search, hit))
		return false;
	hit->position = stages->position;
	hit->distance = NAN;
	return true;
}

static bool
next_in_any_stage(IvfStages *stages, IvfPosition end, IvfHit *hit)
{
	while (stages->search != NULL || begin_next_stage(stages, end))
	{
		if (next_in_stage(stages, end, hit))
			return true;
		stages->search = NULL;
	}
	return false;
}

/*
 * Finds all the rows, and sorts them by their place in the table.  The planner
 * cannot know how many rows a ball has.  In this order, even a ball that has
 * them all reads each page of the table only once.
 */
static void
gather_in_table_order(IvfStages *stages)
{
	Size capacity = 64;
	IvfHit hit;

	stages->found = palloc(capacity * sizeof(Found));
	while (next_in_any_stage(stages, IVF_POSITION_END, &hit))
	{
		IVF_ARRAY_MAKE_ROOM(Found, stages->found, stages->nfound, capacity);
		stages->found[stages->nfound++] = (Found){hit.heap, hit.address};
	}
	sort_by_heap_tid(stages->found, stages->nfound);
}

/*
 * Starts the stream, in the current memory context.  ordered says whether the
 * scan has an ORDER BY key.  reader and keys must outlive the stream.
 */
IvfStages *
ivf_stages_begin(IvfReader *reader, const IvfScanKeys *keys, bool ordered)
{
	IvfStages *stages = palloc0(sizeof(IvfStages));

	stages->reader = reader;
	stages->keys = keys;
	if (!ordered && keys->request.vector != NULL)
		gather_in_table_order(stages);
	return stages;
}

/*
 * Gives the next row, or returns false if there is none.  end is as for
 * ivf_search_next_before(), and is IVF_POSITION_END unless the scan has an
 * owner.  The rows have yet to pass keys->ball_tests.
 */
bool
ivf_stages_next(IvfStages *stages, IvfPosition end, IvfHit *hit)
{
	const Found *found;

	if (stages->found == NULL)
		return next_in_any_stage(stages, end, hit);
	if (stages->ngiven == stages->nfound)
		return false;
	found = &stages->found[stages->ngiven++];
	*hit = (IvfHit){.address = found->address, .heap = found->heap};
	return true;
}
