/*
 * router.c
 *	  Which cells a search may open, and which cell takes a new row.
 *
 * Both go by index->meta, and fail as ivf_directory_visit() does.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "ivf/router.h"

/* Room for this many probes is made at once, if the index has the cells. */
#define MAX_FIRST_PROBES 65536

typedef struct SearchState
{
	IvfIndex *index;
	const IvfQuery *query;
	IvfProbes *probes;
	bool only_clustered;
	bool has_key;
	IvfKey key;
} SearchState;

typedef struct NearestState
{
	const IvfQuery *query;
	uint64 born;
	IvfNeighbour *nearest;
	int wanted;
	int found;
	bool clustered; /* so are the cells that were found */
} NearestState;

bool
ivf_key_overlaps(const int64 *low, const int64 *high, void *target)
{
	const IvfKeyTarget *self = target;

	return ivf_key_compare(low, self->key.parts, self->nkeys) <= 0 &&
		   ivf_key_compare(self->key.parts, high, self->nkeys) <= 0;
}

static void
note_key(SearchState *state, const IvfCellView *view)
{
	if (!state->has_key)
		memcpy(state->key.parts, view->low, view->nkeys * sizeof(int64));
	state->has_key = true;
	if (ivf_key_compare(view->low, state->key.parts, view->nkeys) != 0 ||
		ivf_key_compare(view->high, state->key.parts, view->nkeys) != 0)
		state->probes->one_key = false;
}

static void
add_probe(const IvfCellView *view, void *arg)
{
	SearchState *state = arg;
	IvfProbes *probes = state->probes;
	const IvfSlot *slot = view->slot;
	IvfProbe *probe;

	if (state->only_clustered && !(slot->flags & IVF_CELL_CLUSTERED))
		return;
	if (unlikely(probes->count == probes->capacity))
	{
		if (probes->capacity > INT_MAX / 2)
			elog(ERROR, "too many cells");
		probes->capacity *= 2;
		probes->probes =
			repalloc_huge(probes->probes, probes->capacity * sizeof(IvfProbe));
	}
	probe = &probes->probes[probes->count++];
	memset(probe, 0, sizeof(IvfProbe));
	probe->stamp = slot->stamp;
	probe->head = slot->head;
	probe->kind = slot->kind;
	probe->flags = slot->flags;
	probes->rows += slot->rows;

	if (state->query != NULL && view->sketch != NULL)
	{
		probe->offset = ivf_query_offset(state->query, slot, view->product);
		probe->radius =
			state->query->inner_product ? slot->reach : slot->radius;
		probe->length = slot->length;
		probe->norm = slot->norm;
		probe->coarse = ivf_sketch_is_coarse(state->index, slot);
	}
	if ((slot->flags & IVF_CELL_CLUSTERED) && view->nkeys > 0)
		note_key(state, view);
}

/*
 * Lists the selected cells with their distances from a query, if there is one.
 */
bool
ivf_route_search(IvfIndex *index, const IvfQuery *query,
				 const IvfSelection *selection, IvfProbes *probes)
{
	SearchState state = {.index = index,
						 .query = query,
						 .probes = probes,
						 .only_clustered = selection->only_clustered};
	IvfCellVisitor visitor = {
		.classes = selection->classes,
		.overlaps = selection->overlaps,
		.overlaps_arg = selection->arg,
		.sketch = query != NULL ? query->sketch : NULL,
		.visit = add_probe,
		.arg = &state,
	};

	probes->count = 0;
	probes->rows = 0;
	probes->one_key = true;
	probes->capacity = 16;
	if (selection->overlaps == NULL &&
		(selection->classes & IVF_CLASS_BIT(IVF_CLASS_CODED)))
		probes->capacity += (int) Min(index->meta.cells, MAX_FIRST_PROBES);
	probes->probes = palloc(probes->capacity * sizeof(IvfProbe));
	return ivf_directory_visit(&index->store, &index->meta, &visitor);
}

static void
consider_cell(const IvfCellView *view, void *arg)
{
	NearestState *state = arg;
	bool clustered = (view->slot->flags & IVF_CELL_CLUSTERED) != 0;
	float score = 0;
	int at;

	if ((view->slot->flags & IVF_CELL_SEALED) ||
		view->slot->born < state->born || (state->clustered && !clustered))
		return;
	if (clustered && !state->clustered)
	{
		state->clustered = true;
		state->found = 0;
	}
	if (view->sketch != NULL)
		score =
			ivf_query_offset(state->query, view->slot, view->product).score;

	at = state->found;
	if (at < state->wanted)
		state->found++;
	else if (score >= state->nearest[--at].score)
		return;
	for (; at > 0 && score < state->nearest[at - 1].score; at--)
		state->nearest[at] = state->nearest[at - 1];
	ivf_cell_from_view(&state->nearest[at].cell, view);
	state->nearest[at].score = score;
}

void
ivf_arrival_init(IvfArrival *arrival, const IvfIndex *index,
				 const IvfRecord *record)
{
	arrival->point = NULL;
	if (record->vector != NULL)
		arrival->point = palloc(record->vector->dim * sizeof(float));
	arrival->kind = ivf_vector_point(index, record->vector, arrival->point);
	ivf_record_key(index, record, &arrival->key);
}

/*
 * Finds up to count cells that could take a row, nearest first, among those
 * that were born at the given step or later.  If a key has cells of its own,
 * the one that it would share with others is passed over.  Returns how many
 * were found, or -1 if the meta page must be read again.
 */
int
ivf_route_nearest(IvfIndex *index, const IvfArrival *arrival, uint64 born,
				  IvfNeighbour *nearest, int count)
{
	IvfQuery query;
	IvfKeyTarget target = {.key = arrival->key, .nkeys = index->nkeys};
	NearestState state = {
		.query = &query, .born = born, .nearest = nearest, .wanted = count};
	IvfCellVisitor visitor = {
		.classes = IVF_CLASS_BIT(arrival->kind),
		.overlaps = index->nkeys > 0 ? ivf_key_overlaps : NULL,
		.overlaps_arg = &target,
		.visit = consider_cell,
		.arg = &state,
	};

	if (arrival->kind == IVF_CLASS_CODED)
	{
		ivf_query_init(&query, index, arrival->point, false);
		visitor.sketch = query.sketch;
	}
	if (!ivf_directory_visit(&index->store, &index->meta, &visitor))
		return -1;
	return state.found;
}

/* The same for just the nearest cell. */
int
ivf_route_arrival(IvfIndex *index, const IvfArrival *arrival, uint64 born,
				  IvfCell *cell)
{
	IvfNeighbour nearest;
	int found = ivf_route_nearest(index, arrival, born, &nearest, 1);

	if (found > 0)
		*cell = nearest.cell;
	return found;
}
