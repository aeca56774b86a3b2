/*
 * info.c
 *	  ivf_info(), ivf_centroids() and ivf_last_scan().
 *
 * Each puts its columns in the order of its result type in
 * sql/install/admin.sql.  A new column must go last; see result_columns().
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/jsonb.h"
#include "utils/memutils.h"

#include "admin/admin.h"
#include "am/am.h"
#include "index/codebook.h"
#include "maintain/health.h"
#include "maintain/maintain.h"
#include "quant/pq.h"
#include "route/hnsw_sync.h"
#include "store/sweep.h"

/* Room for the columns of the widest result, that of ivf_info(). */
#define MAX_COLUMNS 48

/*
 * An index needs maintenance if 1 / BACKLOG_SHARE of its entries await some.
 */
#define BACKLOG_SHARE 4

/* A result that is put together column by column. */
typedef struct ResultRow
{
	Datum values[MAX_COLUMNS];
	bool isnull[MAX_COLUMNS];
	PGFunction combine[MAX_COLUMNS]; /* or NULL; see combine_rows() */
	int count;
} ResultRow;

static void
put_datum(ResultRow *row, Datum value)
{
	Assert(row->count < MAX_COLUMNS);
	row->values[row->count++] = value;
}

/* Appends a value, with the function that combines those of two parts. */
static void
put_combined(ResultRow *row, Datum value, PGFunction combine)
{
	put_datum(row, value);
	row->combine[row->count - 1] = combine;
}

/* Appends a number that is added up over the parts of an index. */
static void
put_total(ResultRow *row, int64 value)
{
	put_combined(row, Int64GetDatum(value), int8pl);
}

static void
put_text(ResultRow *row, const char *text)
{
	put_datum(row, CStringGetTextDatum(text));
}

/* Appends the size of a number of pages, in bytes. */
static void
put_page_bytes(ResultRow *row, int64 pages)
{
	put_total(row, pages * BLCKSZ);
}

/*
 * Returns the function's result type.  The catalog may be of an older version
 * of the extension than the library.  Columns are only ever added at the end,
 * so its type then just takes the first ones of a row.
 */
static TupleDesc
result_columns(FunctionCallInfo fcinfo, const ResultRow *row)
{
	TupleDesc columns;

	if (get_call_result_type(fcinfo, NULL, &columns) != TYPEFUNC_COMPOSITE ||
		columns->natts > row->count)
		elog(ERROR, "incorrect number of output arguments");
	return columns;
}

static Datum
finish_row(FunctionCallInfo fcinfo, ResultRow *row)
{
	return HeapTupleGetDatum(
		heap_form_tuple(BlessTupleDesc(result_columns(fcinfo, row)),
						row->values, row->isnull));
}

/*
 * Makes rows[0] stand for all the count rows, which are those of an index's
 * parts.  NULLs are passed over, as in an aggregate.  A column without a
 * combine function is NULL unless the parts agree on it.
 */
static void
combine_rows(TupleDesc columns, ResultRow *rows, int count)
{
	for (int i = 0; i < columns->natts; i++)
	{
		Form_pg_attribute column = TupleDescAttr(columns, i);
		Datum *value = &rows[0].values[i];
		bool *isnull = &rows[0].isnull[i];

		for (const ResultRow *row = rows + 1; row < rows + count; row++)
		{
			if (row->isnull[i])
				continue;
			if (*isnull)
			{
				*value = row->values[i];
				*isnull = false;
			}
			else if (row->combine[i] != NULL)
				*value = DirectFunctionCall2(row->combine[i], *value,
											 row->values[i]);
			else if (!datumIsEqual(*value, row->values[i], column->attbyval,
								   column->attlen))
			{
				*isnull = true;
				break;
			}
		}
	}
}

/* Appends the columns of ivf_info() that say what the index holds. */
static void
put_contents(ResultRow *row, const IvfIndex *index, const IvfListStats *stats)
{
	int64 largest = 0;

	for (int i = 0; i < stats->nlists; i++)
		largest = Max(largest, stats->lists[i].rows);
	put_total(row, stats->rows);
	put_total(row, stats->nlists);
	put_combined(row, Int64GetDatum(largest), int8larger);
	put_total(row, stats->counts.tail);
	put_total(row, stats->counts.dead);
	put_combined(row,
				 Int32GetDatum((int32) index->snapshot.meta.format_version),
				 int4larger);
	row->isnull[row->count] = index->snapshot.meta.dim == 0;
	put_datum(row, Int32GetDatum(index->snapshot.meta.dim));
	put_text(row, index->schema->metric->name);
	put_combined(row,
				 BoolGetDatum((index->snapshot.meta.flags &
							   IVF_META_FIXED_CENTROIDS) != 0),
				 boolor_statefunc);
}

/*
 * Appends the codebook's number of sub-vectors, or else that of the codebook
 * which will be trained, or else NULL.
 */
static void
put_pq_m(ResultRow *row, const IvfMeta *meta, const IvfOptions *options)
{
	int pq_m = meta->pq_m;

	if (pq_m == 0 && options->quantizer == VECX_QUANTIZER_PQ)
		pq_m = ivf_resolve_pq_m(options->pq_m, meta->dim);
	row->isnull[row->count] = pq_m == 0;
	put_datum(row, Int32GetDatum(pq_m));
}

/*
 * Appends the options, as this connection's searches see them.  store and
 * router are what the index really uses, which may not be what was asked for.
 */
static void
put_options(ResultRow *row, const IvfIndex *index)
{
	IvfOptions options = ivf_search_options(index->relation);

	put_datum(row, Int32GetDatum(options.nlist));
	put_text(row, vecx_quantizer_find(options.quantizer)->name);
	put_pq_m(row, &index->snapshot.meta, &options);
	put_text(row, ivf_store_name(index->snapshot.meta.row_format));
	put_text(row, ivf_graph_is_used(&index->snapshot.meta, &options) ? "hnsw"
																	 : "flat");
	put_datum(row, Int32GetDatum(options.m));
	put_datum(row, Int32GetDatum(options.ef_construction));
	put_combined(row, Float8GetDatum(options.recall_target), float8smaller);
	put_datum(row, Int32GetDatum(options.nprobe));
	put_datum(row, Int32GetDatum(options.oversample));
	put_datum(row, Int32GetDatum(options.ef_search));
	put_datum(row, Int32GetDatum(options.max_scan_rows));
}

/*
 * Adds a part's rows under each quantizer to totals[], and appends those as a
 * jsonb object.  jsonb_concat() lets each part's replace the earlier ones.
 */
static void
put_quantizer_mix(ResultRow *row, const IvfListStats *stats, int64 *totals)
{
	StringInfoData json;

	initStringInfo(&json);
	appendStringInfoChar(&json, '{');
	for (int id = 0; id < VECX_QUANTIZER_IDS; id++)
	{
		totals[id] += stats->rows_by_quantizer[id];
		if (totals[id] > 0)
			appendStringInfo(&json, "%s\"%s\": " INT64_FORMAT,
							 json.len > 1 ? ", " : "",
							 vecx_quantizer_find(id)->name, totals[id]);
	}
	appendStringInfoChar(&json, '}');
	put_combined(row,
				 DirectFunctionCall1(jsonb_in, CStringGetDatum(json.data)),
				 jsonb_concat);
}

/* Appends the bytes in each kind of page, which means reading every page. */
static void
put_sizes(ResultRow *row, IvfIndex *index, const IvfListStats *stats)
{
	IvfStamps stamps;
	IvfPageCounts counts;

	ivf_stamps_collect(&stamps, &index->snapshot.meta, &stats->segments);
	ivf_count_pages(&index->store, &stamps, &counts);
	pfree(stamps.stamps);
	put_page_bytes(row, counts.pages[IVF_PAGE_META] +
							counts.pages[IVF_PAGE_CALIBRATION]);
	put_page_bytes(row, counts.pages[IVF_PAGE_MAP] +
							counts.pages[IVF_PAGE_DIRECTORY]);
	put_page_bytes(row, counts.pages[IVF_PAGE_GRAPH]);
	put_page_bytes(row, counts.pages[IVF_PAGE_STREAM]);
	put_page_bytes(row, counts.pages[IVF_PAGE_TAIL]);
	put_page_bytes(row, counts.pages[IVF_PAGE_ROWS]);
	put_page_bytes(row, counts.free);
	put_page_bytes(row, counts.leaked);
}

/*
 * Appends what ivf_calibrate() has left in the index.  Of several parts the
 * least counts, so that one which was added or rebuilt since is noticed.
 */
static void
put_fitting(ResultRow *row, const IvfIndex *index)
{
	const VecxStretch *stretch = index->snapshot.stretch;

	put_combined(row, Int32GetDatum(index->snapshot.meta.nqueries),
				 int4smaller);
	put_combined(row, Int32GetDatum(stretch != NULL ? stretch->count : 0),
				 int4smaller);
}

/* Would VACUUM train a codebook, which single-row inserts never do? */
static bool
lacks_codebook(const IvfIndex *index, const IvfListStats *stats)
{
	return ivf_codebook_is_due(index) &&
		   ivf_count_residuals(&stats->segments) >=
			   (uint64) VECX_PQ_MIN_SAMPLE;
}

/* The elements of maintenance_due. */
typedef enum Reason
{
	REASON_BACKLOG,
	REASON_CALIBRATION,
	REASON_CODEBOOK,
	REASON_RETRAINING,
	REASONS
} Reason;

static const char *const reason_names[REASONS] = {
	[REASON_BACKLOG] = "backlog",
	[REASON_CALIBRATION] = "calibration",
	[REASON_CODEBOOK] = "codebook",
	[REASON_RETRAINING] = "retraining",
};

/* Combines two parts' values, of which the later already covers both. */
static Datum
take_later(PG_FUNCTION_ARGS)
{
	PG_RETURN_DATUM(PG_GETARG_DATUM(1));
}

/* Appends whether any maintenance is due, and the names of what is. */
static void
put_reasons(ResultRow *row, const bool due[REASONS])
{
	Datum names[REASONS];
	int count = 0;

	for (int i = 0; i < REASONS; i++)
	{
		if (due[i])
			names[count++] = CStringGetTextDatum(reason_names[i]);
	}
	put_combined(row, BoolGetDatum(count > 0), take_later);
	put_combined(row,
				 PointerGetDatum(construct_array(names, count, TEXTOID, -1,
												 false, TYPALIGN_INT)),
				 take_later);
}

/*
 * Appends how well the index is.  Of several parts the worst counts, and due[]
 * gathers what any of them needs.
 */
static void
put_health(ResultRow *row, IvfIndex *index, const IvfListStats *stats,
		   bool due[REASONS])
{
	double misplaced = ivf_misplaced_share(index);
	double reranked = ivf_trial_reranked(index);

	due[REASON_BACKLOG] |=
		stats->backlog > (stats->rows + stats->counts.dead) / BACKLOG_SHARE;
	due[REASON_CALIBRATION] |=
		index->snapshot.meta.overdue >= IVF_STALE_PERCENT;
	due[REASON_CODEBOOK] |= lacks_codebook(index, stats);
	due[REASON_RETRAINING] |= ivf_is_plainly_unwell(index, misplaced);

	put_datum(row, BoolGetDatum(
					   ivf_index_options(index->relation).maintain_on_insert));
	put_reasons(row, due);
	put_total(row, stats->backlog);
	put_combined(row, Float8GetDatum(misplaced), float8larger);
	row->isnull[row->count] = reranked < 0;
	put_combined(row, Float8GetDatum(reranked), float8larger);
	put_combined(row, Int32GetDatum(index->snapshot.norigins), int4larger);
}

/* ivf_info(index) returns the index's contents, options, sizes and health. */
PG_FUNCTION_INFO_V1(vecx_ivf_info);
Datum
vecx_ivf_info(PG_FUNCTION_ARGS)
{
	IvfParts parts =
		ivf_parts_open(PG_GETARG_OID(0), IVF_ACCESS_COUNT, "ivf_info()");
	ResultRow *rows = palloc0(mul_size(parts.count, sizeof(ResultRow)));
	int64 rows_by_quantizer[VECX_QUANTIZER_IDS] = {0};
	bool due[REASONS] = {0};
	BufferAccessStrategy strategy = GetAccessStrategy(BAS_BULKREAD);
	MemoryContext per_part = AllocSetContextCreate(
		CurrentMemoryContext, "ivf part", ALLOCSET_DEFAULT_SIZES);

	for (int i = 0; i < parts.count; i++)
	{
		IvfIndex *index = parts.targets[i].index;
		MemoryContext old = MemoryContextSwitchTo(per_part);
		IvfListStats stats;

		ivf_list_stats(index, false, &stats);
		MemoryContextSwitchTo(old);
		put_contents(&rows[i], index, &stats);
		put_options(&rows[i], index);
		put_quantizer_mix(&rows[i], &stats, rows_by_quantizer);
		index->store.strategy = strategy;
		put_sizes(&rows[i], index, &stats);
		put_fitting(&rows[i], index);
		index->store.strategy = NULL;
		put_health(&rows[i], index, &stats, due);
		MemoryContextReset(per_part);
	}
	MemoryContextDelete(per_part);
	ivf_parts_close(&parts);
	combine_rows(result_columns(fcinfo, rows), rows, parts.count);
	return finish_row(fcinfo, rows);
}

/*
 * ivf_centroids(index) returns each list's centroid and number of rows.  The
 * lists are numbered from 1 without gaps, and not as they are in the slots.
 */
PG_FUNCTION_INFO_V1(vecx_ivf_centroids);
Datum
vecx_ivf_centroids(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	IvfTarget target =
		ivf_target_open(PG_GETARG_OID(0), IVF_ACCESS_READ, "ivf_centroids()");
	int dim;
	IvfListStats stats;

	InitMaterializedSRF(fcinfo, 0);
	ivf_list_stats(target.index, true, &stats);
	dim = target.index->snapshot.meta.dim;
	for (int i = 0; i < stats.nlists; i++)
	{
		const IvfList *list = &stats.lists[i];
		VecxVector *centroid;
		ResultRow row = {0};

		CHECK_FOR_INTERRUPTS();
		vecx_check_elements(&vecx_float4_elements, list->centroid, dim);
		centroid = vecx_vector_from_floats(&vecx_float4_elements,
										   list->centroid, dim);
		put_datum(&row, Int32GetDatum(i + 1));
		put_datum(&row, PointerGetDatum(centroid));
		put_datum(&row, Int64GetDatum(list->rows));
		tuplestore_putvalues(result->setResult, result->setDesc, row.values,
							 row.isnull);
		pfree(centroid);
	}
	ivf_target_close(&target);
	return (Datum) 0;
}

/*
 * ivf_last_scan() returns the counters of the scan that this connection
 * fetched from last, or zeros if there has been none.
 */
PG_FUNCTION_INFO_V1(vecx_ivf_last_scan);
Datum
vecx_ivf_last_scan(PG_FUNCTION_ARGS)
{
	Oid table;
	IvfCounters counters = ivf_last_counters(&table);
	ResultRow row = {0};

	/*
	 * The counters include rows that the user may not see, so a well-chosen
	 * filter would reveal their values.  Such a user gets NULLs.
	 */
	if (OidIsValid(table) && !ivf_may_read_all_rows(table))
		memset(row.isnull, true, sizeof(row.isnull));
	put_datum(&row, Int64GetDatum(counters.lists_probed));
	put_datum(&row, Int64GetDatum(counters.codes_scanned));
	put_datum(&row, Int64GetDatum(counters.rows_filtered));
	put_datum(&row, Int64GetDatum(counters.rows_reranked));
	put_datum(&row, Int64GetDatum(counters.rows_late));
	put_datum(&row, Int64GetDatum(counters.pages_read));
	put_datum(&row, Int64GetDatum(counters.rows_confirmed));
	put_datum(&row, Int64GetDatum(counters.pages_prefetched));
	return finish_row(fcinfo, &row);
}
