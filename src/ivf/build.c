/*
 * build.c
 *	  Building an index.
 *
 * The table is read once, into the row store.  From there a build is a rewrite
 * like any other, but for leaving WAL to the end.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "ivf/am.h"
#include "ivf/maintain.h"
#include "ivf/place.h"
#include "ivf/progress.h"
#include "ivf/router.h"

typedef struct Build
{
	IvfIndex *index;
	IvfSorter *sorter;
	MemoryContext context; /* for one row */
	int dim;
	double rows[IVF_CLASSES];
} Build;

/* ambuildphasename */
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

static void
add_row(Relation relation, ItemPointer tid, Datum *values, bool *isnull,
		bool is_alive, void *state)
{
	Build *build = state;
	IvfIndex *index = build->index;
	MemoryContext old = MemoryContextSwitchTo(build->context);
	IvfSortItem item = {0};
	IvfArrival arrival;
	IvfRecord record;

	ivf_record_init(&record);
	ivf_record_form(index, values, isnull, tid, &record);
	if (build->dim == 0 && record.vector != NULL)
		build->dim = record.vector->dim;
	ivf_record_check_dim(index, &record, build->dim);
	ivf_arrival_init(&arrival, index, &record);
	build->rows[arrival.kind]++;

	item.group = arrival.kind;
	item.key = arrival.key;
	if (index->nkeys > 0)
	{
		/* The row is stored when its key's turn comes. */
		item.address = ivf_address_pack(*tid);
		item.payload = record.row.bytes.data;
		item.payload_length = record.row.length;
	}
	else
		item.address = ivf_address_pack(ivf_row_insert(
			&index->store, tid, record.row.bytes.data, record.row.length));
	ivf_sorter_put(build->sorter, &item);

	MemoryContextSwitchTo(old);
	MemoryContextReset(build->context);
}

static void
make_cells(Build *build, double rows)
{
	IvfRewrite rewrite;

	ivf_rewrite_begin(&rewrite, build->index, true);
	ivf_rewrite_set_size(&rewrite, build->dim, rows);
	ivf_rewrite_start_afresh(&rewrite);
	for (int kind = 0; kind < IVF_CLASSES; kind++)
	{
		IvfPlacement placement;

		if ((ivf_index_classes(build->index) & IVF_CLASS_BIT(kind)) == 0)
			continue;
		ivf_placement_init(&placement, &rewrite, kind, build->rows[kind]);
		ivf_place_group(&rewrite, &placement, build->sorter, kind);
	}
	ivf_rewrite_finish(&rewrite);
}

/* ambuild */
IndexBuildResult *
ivf_build(Relation heap, Relation relation, IndexInfo *info)
{
	IndexBuildResult *result = palloc0(sizeof(IndexBuildResult));
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf build", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(context);
	IvfIndex *index;
	Build build = {0};

	/* Their checks use a dirty snapshot, which a scan cannot serve. */
	if (info->ii_ExclusionOps != NULL)
		ereport(
			ERROR,
			(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			 errmsg(
				 "access method \"%s\" does not support exclusion constraints",
				 "ivf")));

	index = build.index = ivf_index_describe(relation);
	index->store.building = true;
	ivf_index_create(index, MAIN_FORKNUM);
	ivf_index_refresh(index);

	ivf_report_phase(index, IVF_PHASE_SCAN);
	build.dim = index->meta.dim;
	build.context =
		AllocSetContextCreate(context, "ivf row", ALLOCSET_DEFAULT_SIZES);
	build.sorter = ivf_sorter_begin(
		index->nkeys, ivf_sizing(build.dim, 0).sort_memory, NULL);
	result->heap_tuples = table_index_build_scan(heap, relation, info, true,
												 true, add_row, &build, NULL);
	for (int kind = 0; kind < IVF_CLASSES; kind++)
		result->index_tuples += build.rows[kind];
	ivf_sorter_sort(build.sorter);

	pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_TOTAL,
								 (int64) result->index_tuples);
	ivf_report_phase(index, IVF_PHASE_WRITE);
	make_cells(&build, result->index_tuples);
	ivf_sorter_end(build.sorter);

	ivf_report_phase(index, IVF_PHASE_CALIBRATE);
	ivf_calibrate(index, 0, true);

	ivf_report_phase(index, IVF_PHASE_LOG);
	ivf_release_spares(&index->store);
	ivf_store_log(&index->store, 0, ivf_count_blocks(&index->store));

	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
	return result;
}

/* ambuildempty */
void
ivf_build_empty(Relation relation)
{
	ivf_index_create(ivf_index_describe(relation), INIT_FORKNUM);
}
