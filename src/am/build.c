/*
 * build.c
 *	  Building an index.
 *
 * The table is read once (build_scan.c).  From there a build is a rewrite like
 * any other, of an index without segments.  Then come further origins, the
 * codebook and the router's graph, if they are wanted, and calibration.
 *
 * Pages are written without WAL, and logged as images at the end.  Nobody else
 * uses the index yet, so the maintenance lock is not needed for the rewrite.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "am/am.h"
#include "am/build_scan.h"
#include "index/codebook.h"
#include "index/options.h"
#include "maintain/origins.h"
#include "maintain/trial.h"
#include "parallel/progress.h"
#include "parallel/tasks.h"
#include "route/hnsw_sync.h"
#include "store/buffer_hint.h"
#include "write/key_ranges.h"

/*
 * The workers' queue gets QUEUE_ROW_SIZE bytes for each row of the index,
 * within these bounds.
 */
#define MIN_QUEUE_SIZE ((Size) 256 * 1024)
#define MAX_QUEUE_SIZE ((Size) 4 * 1024 * 1024)
#define QUEUE_ROW_SIZE 64

/*
 * The file is logged in at most MAX_LOG_RANGES jobs, few enough for any queue,
 * of at least MIN_LOG_BLOCKS blocks each.
 */
#define MAX_LOG_RANGES 256
#define MIN_LOG_BLOCKS 256

typedef struct BlockRange
{
	BlockNumber first;
	BlockNumber end; /* exclusive */
} BlockRange;

static void log_blocks(IvfIndex *index, void *data, int number);

/* Every function that may be given to the workers; see ivf_tasks_begin(). */
static const IvfTask task_table[] = {
	ivf_train_piece_task,
	ivf_train_whole_task,
	ivf_write_segment_task,
	ivf_calibration_task,
	ivf_assign_task,
	log_blocks,
	NULL,
};

static void
serve_tasks(IvfIndex *index, dsm_segment *dsm)
{
	ivf_tasks_serve(index, task_table, dsm);
}

/* The entry point of the parallel workers that make the lists. */
void
vecx_ivf_task_worker(dsm_segment *dsm, shm_toc *toc)
{
	ivf_worker_run(toc, serve_tasks);
}

/* ambuildphasename: returns the name of an IvfPhase, or NULL if unknown. */
char *
ivf_build_phase_name(int64 phase)
{
	switch (phase)
	{
		case PROGRESS_CREATEIDX_SUBPHASE_INITIALIZE:
			return "initializing";
		case IVF_PHASE_SCAN:
			return "scanning table";
		case IVF_PHASE_TRAIN:
			return "training centroids";
		case IVF_PHASE_ASSIGN:
			return "assigning rows";
		case IVF_PHASE_WRITE:
			return "writing lists";
		case IVF_PHASE_CALIBRATE:
			return "calibrating";
		case IVF_PHASE_LOG:
			return "writing WAL";
		default:
			return NULL;
	}
}

/*
 * Returns the shared memory for the largest clustering job that may come,
 * which is when one key has all the coded rows.
 */
static Size
loop_area_size(const IvfRewrite *rewrite, double coded_rows)
{
	IvfKeyLayout layout;
	double rows;

	ivf_key_layout_init(&layout, rewrite, IVF_CLASS_CODED, coded_rows);
	rows = Min(coded_rows, ivf_train_capacity(rewrite, layout.rows_per_list));
	return ivf_train_space(rewrite, (int) rows,
						   (int) (rows / layout.rows_per_list) + 2);
}

/*
 * Sets rewrite->tasks, if workers can be had and the rows fill more than one
 * list, and divides the memory anew among the processes.  The queue may be as
 * large as sort_memory, which is what the shares in IvfSizing leave over.
 */
static void
start_workers(IvfIndex *index, IvfRewrite *rewrite,
			  const IvfBuildScan *table_scan, double rows, int workers)
{
	double queue = Min(Max(rows * QUEUE_ROW_SIZE, MIN_QUEUE_SIZE),
					   Min(rewrite->sizing.sort_memory, MAX_QUEUE_SIZE));

	workers = ivf_affordable_workers(index, workers);
	if (workers == 0 || rows <= rewrite->sizing.target)
		return;
	rewrite->tasks = ivf_tasks_begin(
		index, task_table, "vecx_ivf_task_worker", workers,
		loop_area_size(rewrite, table_scan->rows[IVF_CLASS_CODED]),
		(Size) queue);
	rewrite->sizing = ivf_sizing(index, rows);
}

/* Makes the segments of every class, and finishes the rewrite. */
static void
make_segments(IvfRewrite *rewrite, const IvfBuildScan *table_scan)
{
	ivf_rewrite_start_afresh(rewrite);
	for (int row_class = 0; row_class < IVF_CLASSES; row_class++)
	{
		IvfKeyLayout layout;

		if ((ivf_index_classes(rewrite->index) & IVF_CLASS_BIT(row_class)) ==
			0)
			continue;
		ivf_key_layout_init(&layout, rewrite, row_class,
							table_scan->rows[row_class]);
		ivf_lay_out_group(rewrite, &layout, table_scan->sorter, row_class);
	}
	ivf_rewrite_finish(rewrite);
}

/* An IvfTask that logs the pages of the BlockRange in data. */
static void
log_blocks(IvfIndex *index, void *data, int number)
{
	const BlockRange *range = data;

	ivf_store_log(&index->store, range->first, range->end);
}

/*
 * Queues the logging of the blocks in *rest, and removes those from it.
 * Without workers, *rest stays as it is.
 */
static void
log_later(IvfTasks *tasks, BlockRange *rest)
{
	BlockNumber blocks = Max(rest->end / MAX_LOG_RANGES + 1, MIN_LOG_BLOCKS);
	BlockRange *range;

	while (rest->first < rest->end &&
		   (range = ivf_tasks_reserve(tasks, sizeof(BlockRange))) != NULL)
	{
		range->first = rest->first;
		rest->first += Min(rest->end - rest->first, blocks);
		range->end = rest->first;
		ivf_tasks_post(tasks, log_blocks, NULL, NULL);
	}
}

/*
 * Finishes an index with quantizer = none.  Without codes, calibration would
 * read most rows for each of its queries.  So the index is first written with
 * binary codes, calibrated, and then written again without them.
 */
static void
calibrate_and_drop_codes(IvfIndex *index, IvfTasks *tasks)
{
	ivf_report_phase(index, IVF_PHASE_CALIBRATE);
	ivf_calibrate_build(index, tasks);

	ivf_report_phase(index, IVF_PHASE_WRITE);
	index->build->needs_codes = false;
	ivf_reencode_all(index);
}

/*
 * Logs all pages, and calibrates the index unless calibrated is true.
 *
 * Workers log while calibration begins.  That is safe because calibration
 * changes only the meta page, which is logged first, and pages that it
 * allocates.  It logs those changes as it would in a finished index.
 */
static void
calibrate_and_log(IvfIndex *index, IvfTasks *tasks, bool calibrated)
{
	IvfStore *store = &index->store;
	BlockRange rest = {IVF_META_BLOCK + 1, ivf_count_blocks(store)};

	ivf_release_spares(store);
	ivf_store_log(store, IVF_META_BLOCK, rest.first);
	log_later(tasks, &rest);

	/* From here on, a change to a page is logged as it is made. */
	store->building = false;
	if (!calibrated)
	{
		ivf_report_phase(index, IVF_PHASE_CALIBRATE);
		ivf_calibrate_build(index, tasks);
	}

	ivf_report_phase(index, IVF_PHASE_LOG);
	ivf_tasks_wait(tasks);
	ivf_store_log(store, rest.first, rest.end);
}

/*
 * ambuild: builds an index in an empty relation, and returns the palloc'd
 * counts of rows.  The caller has locked the table and the index.
 */
IndexBuildResult *
ivf_build(Relation heap, Relation relation, IndexInfo *info)
{
	IndexBuildResult *result = palloc0(sizeof(IndexBuildResult));
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf build", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(context);
	IvfIndex *index;
	IvfBuildScan table_scan;
	IvfRewrite rewrite;
	IvfOptions options = ivf_index_options(relation);
	bool drops_codes;
	int workers;

	/* Exclusion checks use a dirty snapshot, and scans need an MVCC one. */
	if (info->ii_ExclusionOps != NULL)
		ereport(
			ERROR,
			(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			 errmsg(
				 "access method \"%s\" does not support exclusion constraints",
				 "ivf")));

	index = ivf_index_for_build(relation, heap, info);
	ivf_index_create(index, MAIN_FORKNUM);
	ivf_index_refresh(index);
	ivf_check_pq_m(relation, options.pq_m, index->snapshot.meta.dim);

	ivf_report_phase(index, IVF_PHASE_SCAN);
	workers = ivf_workers_plan(index);
	ivf_build_scan_begin(&table_scan, index, workers);
	ivf_check_pq_m(relation, options.pq_m, table_scan.dim);
	result->heap_tuples = table_scan.heap_rows;
	for (int row_class = 0; row_class < IVF_CLASSES; row_class++)
		result->index_tuples += table_scan.rows[row_class];

	pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_TOTAL,
								 (int64) result->index_tuples);
	ivf_report_phase(index, index->schema->nkeys > 0 ? IVF_PHASE_WRITE
													 : IVF_PHASE_TRAIN);
	ivf_rewrite_begin(&rewrite, index, true);
	ivf_rewrite_set_size(&rewrite, table_scan.dim, result->index_tuples);
	drops_codes =
		options.quantizer == VECX_QUANTIZER_NONE &&
		(int64) table_scan.rows[IVF_CLASS_CODED] >= IVF_MIN_CALIBRATED_ROWS;
	index->build->needs_codes = drops_codes;
	start_workers(index, &rewrite, &table_scan, result->index_tuples, workers);
	ivf_hint_remember_rows(&index->store, rewrite.sizing.buffer_memory);
	make_segments(&rewrite, &table_scan);
	ivf_build_scan_end(&table_scan);
	ivf_origins_fit(index);
	if (drops_codes)
		calibrate_and_drop_codes(index, rewrite.tasks);
	else
		ivf_train_and_reencode(index);
	ivf_graph_build(index);

	calibrate_and_log(index, rewrite.tasks, drops_codes);
	if (rewrite.tasks != NULL)
		ivf_tasks_end(rewrite.tasks);

	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
	return result;
}

/*
 * ambuildempty: writes the init fork of an unlogged index.  It is only a meta
 * page; the first insert calls ivf_create_first_segments().
 */
void
ivf_build_empty(Relation relation)
{
	ivf_index_create(ivf_index_describe(relation), INIT_FORKNUM);
}
