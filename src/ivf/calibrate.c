/*
 * calibrate.c
 *	  Measuring what breadth a search needs for each recall.
 *
 * A stored row serves as a query.  A generous search finds its ten nearest
 * other rows, and each of those gives a sample: the breadth at which the rule
 * would just have opened its cell.  The share of samples above a breadth is
 * the share of neighbours that it misses.
 *
 * The latest samples are kept, and renewed in step with the rows that come and
 * go, so a growing index needs no pause to recalibrate.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "common/pg_prng.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "ivf/maintain.h"
#include "ivf/search.h"
#include "store/samples.h"

#define WINDOW_QUERIES (IVF_MAX_SAMPLES / IVF_LOOKAHEAD)

/*
 * All samples are renewed by the time that this share of the rows has changed.
 */
#define RENEWAL_SHARE 0.3

/* Queries between updates, and the most that an insert waits for. */
#define BATCH_QUERIES 24

/* An insert starts no query once it has read so many pages for them. */
#define INSERT_PAGES 4000

/* Searches open every cell of a smaller index anyway. */
#define MIN_ROWS 1024

/*
 * The generous search: how much broader than any sample so far, and how sure.
 */
#define GENEROSITY 1.5
#define GENEROUS_RECALL 0.998

typedef struct Calibration
{
	IvfIndex *index;
	IvfCellList cells; /* the clustered ones */
	uint64 *ends;	   /* rows in the runs up to and including each */
	FmgrInfo distance;
	pg_prng_state random;
	MemoryContext context; /* for one query */
	int64 page_limit;	   /* for the store's count */
} Calibration;

/* Lists the cells to draw from; false if there is no choice to calibrate. */
static bool
find_cells(Calibration *calibration)
{
	IvfCellList *list = &calibration->cells;
	IvfMeta meta;
	uint64 rows = 0;
	int count = 0;

	ivf_directory_list(&calibration->index->store, &meta,
					   IVF_CLASS_BIT(IVF_CLASS_CODED), list);
	calibration->ends = MemoryContextAllocHuge(CurrentMemoryContext,
											   list->count * sizeof(uint64));
	for (int i = 0; i < list->count; i++)
	{
		/* A list's open cell stands for its sealed ones. */
		if (list->cells[i].slot.flags != IVF_CELL_CLUSTERED)
			continue;
		rows += list->cells[i].slot.rows;
		list->cells[count] = list->cells[i];
		calibration->ends[count++] = rows;
	}
	list->count = count;
	return count > 1 && rows > 0;
}

/*
 * Draws a packed row evenly from all.  Returns its cell, or NULL if it is
 * dead.
 */
static const IvfCell *
draw_row(Calibration *calibration, ItemPointerData *address)
{
	int low = 0;
	int high = calibration->cells.count - 1;
	uint64 number = pg_prng_uint64_range(&calibration->random, 0,
										 calibration->ends[high] - 1);
	ItemPointerData rows[VECX_BLOCK_ROWS];
	IvfRun run;
	int row;
	bool live;

	while (low < high)
	{
		int middle = low + (high - low) / 2;

		if (calibration->ends[middle] <= number)
			low = middle + 1;
		else
			high = middle;
	}
	row = (int) (calibration->ends[low] - 1 - number);

	ivf_cell_open(calibration->index, &calibration->cells.cells[low], &run);
	live = row < run.header.nrows &&
		   (run.valid[row / VECX_BLOCK_ROWS] >> row % VECX_BLOCK_ROWS & 1) &&
		   ivf_run_addresses(&run, row / VECX_BLOCK_ROWS, rows);
	ivf_run_close(&run);
	if (!live)
		return NULL;
	*address = rows[row % VECX_BLOCK_ROWS];
	return &calibration->cells.cells[low];
}

static double
generous_breadth(const IvfBreadths *breadths)
{
	double widest = breadths->levels[IVF_BREADTH_LEVELS - 1];

	if (breadths->samples < BATCH_QUERIES * IVF_LOOKAHEAD)
		return INFINITY;

	/* Above zero, which would ask for the calibrated one. */
	return GENEROSITY * widest + 0.05;
}

/* Runs one query, and returns the number of samples that it gives. */
static int
sample_query(Calibration *calibration, IvfScope scope, float *samples)
{
	IvfIndex *index = calibration->index;
	IvfKeyTarget target = {.nkeys = index->nkeys};
	IvfCounters counters = {0};
	IvfRequest request = {
		.selection = {.classes = IVF_CLASS_BIT(IVF_CLASS_CODED),
					  .only_clustered = true,
					  .arg = &target},
		.filter = ivf_filter_create(index),
		.counters = &counters,
		.distance = &calibration->distance,
		.bound = NAN,
		.options = {.recall_target = GENEROUS_RECALL},
		.breadth = generous_breadth(&index->meta.breadths[scope]),
	};
	ItemPointerData address;
	const IvfCell *cell = draw_row(calibration, &address);
	IvfHit hits[IVF_LOOKAHEAD];
	IvfRecord record;
	IvfSearch *search;
	int count = 0;

	if (cell == NULL)
		return 0;
	ivf_record_init(&record);
	ivf_record_read_point(index, address, IVF_RECORD_VECTOR, &record,
						  palloc(index->meta.dim * sizeof(float)));
	request.vector = record.vector;
	if (scope == IVF_SCOPE_KEY && index->nkeys > 0)
	{
		target.key = cell->low;
		request.selection.overlaps = ivf_key_overlaps;
	}

	search = ivf_search_begin(index, &request);
	while (count < IVF_LOOKAHEAD && ivf_search_next(search, &hits[count]))
		count += !ItemPointerEquals(&hits[count].address, &address);

	/*
	 * Copies of one vector need no breadth, and would hide what others need.
	 */
	if (count > 1 && hits[0].distance == hits[count - 1].distance)
		return 0;
	for (int i = 0; i < count; i++)
		samples[i] = (float) Min(
			ivf_rule_needed_breadth(
				&search->agenda.rule, hits[i].probe,
				ivf_distance_score(index, hits[count - 1].distance)),
			FLT_MAX / 4);
	return count;
}

static void
sample_batch(Calibration *calibration, IvfScope scope, int queries)
{
	IvfIndex *index = calibration->index;
	IvfBreadths *breadths = &index->meta.breadths[scope];
	float added[BATCH_QUERIES * IVF_LOOKAHEAD];
	float all[IVF_MAX_SAMPLES];
	int count = 0;

	for (int i = 0;
		 i < queries && index->store.pages_read < calibration->page_limit; i++)
	{
		MemoryContext old = MemoryContextSwitchTo(calibration->context);

		count += sample_query(calibration, scope, added + count);
		MemoryContextSwitchTo(old);
		MemoryContextReset(calibration->context);
	}
	if (count == 0)
		return;

	count =
		ivf_samples_add(&index->store, &index->meta, scope, added, count, all);
	ivf_sort_floats(all, count);
	breadths->samples = count;
	for (int level = 0; level < IVF_BREADTH_LEVELS; level++)
		breadths->levels[level] =
			all[(int) ((1 - exp2(-0.5 * level)) * count)];
	ivf_meta_write(&index->store, &index->meta);
}

/*
 * Renews as many samples as are due for so many changed rows, or takes the
 * first ones.  Unless at_leisure, no more than a batch.  The caller holds the
 * maintenance lock.
 */
void
ivf_calibrate(IvfIndex *index, int64 changed, bool at_leisure)
{
	Calibration calibration = {.index = index};
	const IvfMeta *meta = &index->meta;
	MemoryContext context;
	MemoryContext old;
	int scopes = index->nkeys > 0 ? IVF_SCOPES : 1;
	double due;
	int queries;

	ivf_index_refresh(index);
	if (meta->rows < MIN_ROWS || meta->lists < 2)
		return;
	index->first_vacuums = meta->vacuums;
	pg_prng_seed(&calibration.random, meta->version + (meta->vacuums << 32));

	due = WINDOW_QUERIES * (double) changed /
		  (RENEWAL_SHARE * (double) meta->rows);
	if (meta->breadths[IVF_SCOPE_KEY].samples < IVF_MAX_SAMPLES / 4)
		due = WINDOW_QUERIES;
	queries = (int) Min(due + pg_prng_double(&calibration.random),
						at_leisure ? WINDOW_QUERIES : BATCH_QUERIES);
	if (queries == 0)
		return;

	context = AllocSetContextCreate(CurrentMemoryContext, "ivf calibration",
									ALLOCSET_DEFAULT_SIZES);
	old = MemoryContextSwitchTo(context);
	calibration.context =
		AllocSetContextCreate(context, "ivf search", ALLOCSET_DEFAULT_SIZES);
	ivf_index_distance(index, &calibration.distance);
	if (find_cells(&calibration))
	{
		for (; queries > 0; queries -= BATCH_QUERIES)
		{
			for (int scope = 0; scope < scopes; scope++)
			{
				calibration.page_limit =
					at_leisure
						? PG_INT64_MAX
						: index->store.pages_read + INSERT_PAGES / scopes;
				sample_batch(&calibration, scope, Min(queries, BATCH_QUERIES));
			}
		}
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
}
