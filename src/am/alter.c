/*
 * alter.c
 *	  Telling the user when a changed option cannot fit, or needs more steps.
 *
 * amoptions is not told which index it parses for, so the checks are made in
 * an object access hook.  That needs no preloading, as ALTER INDEX loads the
 * library by opening the index.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/reloptions.h"
#include "access/table.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_class.h"
#include "catalog/pg_inherits.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "am/am.h"
#include "index/codebook.h"
#include "index/hypertable.h"
#include "index/options.h"
#include "index/record.h"

static object_access_hook_type next_hook;

/* Has a pg_class tuple other reloptions than the cached one of its OID? */
static bool
differs_from_cache(HeapTuple tuple, TupleDesc columns)
{
	HeapTuple cached = SearchSysCacheCopy1(
		RELOID, ObjectIdGetDatum(((Form_pg_class) GETSTRUCT(tuple))->oid));
	bool is_null;
	bool was_null = true;
	Datum after =
		heap_getattr(tuple, Anum_pg_class_reloptions, columns, &is_null);
	Datum before = HeapTupleIsValid(cached)
					   ? heap_getattr(cached, Anum_pg_class_reloptions,
									  columns, &was_null)
					   : (Datum) 0;

	if (is_null || was_null)
		return is_null != was_null;
	return !datum_image_eq(before, after, false, -1);
}

/*
 * Returns an index's options as the running command leaves them, and sets
 * *changed to whether it has changed any.  The caches still have the old ones,
 * so this reads pg_class with SnapshotSelf.
 */
static IvfOptions
new_options(Oid oid, bool *changed)
{
	Relation classes = table_open(RelationRelationId, AccessShareLock);
	const IvfOptions *options = NULL;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_class_oid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(oid));
	scan = systable_beginscan(classes, ClassOidIndexId, true, SnapshotSelf, 1,
							  &key);
	tuple = systable_getnext(scan);
	*changed = HeapTupleIsValid(tuple) &&
			   differs_from_cache(tuple, RelationGetDescr(classes));
	if (HeapTupleIsValid(tuple))
		options = (const IvfOptions *) extractRelOptions(
			tuple, RelationGetDescr(classes), ivf_options_parse);
	systable_endscan(scan);
	table_close(classes, AccessShareLock);
	return options != NULL ? *options : ivf_default_options;
}

/*
 * Gives notice if the option store differs from what the index was built with.
 */
static void
check_store(const IvfIndex *index, int store)
{
	int built = index->snapshot.meta.row_format;

	if (store != built)
		ereport(NOTICE,
				(errmsg("index \"%s\" keeps store = %s until it is rebuilt",
						RelationGetRelationName(index->relation),
						ivf_store_name(built)),
				 errhint("REINDEX it to apply store = %s.",
						 ivf_store_name(store))));
}

/*
 * Raises an error if pq_m does not suit the index's dimensions, and gives
 * notice if the existing codebook was trained for another pq_m.
 */
static void
check_codebook(const IvfIndex *index, const IvfOptions *options)
{
	const IvfMeta *meta = &index->snapshot.meta;

	ivf_check_pq_m(index->relation, options->pq_m, meta->dim);
	if (options->quantizer == VECX_QUANTIZER_PQ && meta->pq_m != 0 &&
		meta->pq_m != ivf_resolve_pq_m(options->pq_m, meta->dim))
		ereport(
			NOTICE,
			(errmsg("index \"%s\" keeps pq_m = %d until it is rebuilt",
					RelationGetRelationName(index->relation), meta->pq_m),
			 errhint(
				 "Run ivf_compute_centroids() or REINDEX to train a new codebook.")));
}

/*
 * Gives notice if the index is a hypertable's, and its chunks are left as they
 * were.  TimescaleDB passes on no index's options, and this hook is no place
 * to: the command has not locked the table, which must come before its chunks.
 */
static void
check_chunks(Relation relation)
{
	Oid table = relation->rd_index->indrelid;

	if (has_subclass(table) && ivf_is_hypertable(table))
		ereport(
			NOTICE,
			(errmsg(
				 "the new options of index \"%s\" apply only to future chunks",
				 RelationGetRelationName(relation)),
			 errhint("Alter the index of each existing chunk too.")));
}

/* Checks those options that the running command has changed. */
static void
check_options(Relation relation)
{
	IvfOptions before = ivf_index_options(relation);
	bool changed;
	IvfOptions after = new_options(RelationGetRelid(relation), &changed);

	if (after.pq_m != before.pq_m || after.quantizer != before.quantizer)
		check_codebook(ivf_index_open(relation), &after);
	if (after.store != before.store)
		check_store(ivf_index_open(relation), after.store);
	if (changed)
		check_chunks(relation);
}

/* The object_access_hook.  It acts when a user alters a valid ivf index. */
static void
after_access(ObjectAccessType access, Oid class, Oid oid, int column,
			 void *argument)
{
	Relation relation;

	if (next_hook != NULL)
		next_hook(access, class, oid, column, argument);
	if (access != OAT_POST_ALTER || class != RelationRelationId ||
		column != 0 || ((ObjectAccessPostAlter *) argument)->is_internal ||
		get_rel_relkind(oid) != RELKIND_INDEX)
		return;

	relation = index_open(oid, AccessShareLock);
	if (relation->rd_indam->ambuild == ivf_build &&
		relation->rd_index->indisvalid)
		check_options(relation);
	index_close(relation, AccessShareLock);
}

/* Installs the hook.  Called once, when the library is loaded. */
void
ivf_alter_init(void)
{
	next_hook = object_access_hook;
	object_access_hook = after_access;
}
