/*
 * alter.c
 *	  Telling the user when a changed option needs a rebuild.
 *
 * amoptions is not told which index it parses for, so this is a hook.  It
 * needs no preloading, as ALTER INDEX loads the library by opening the index.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/reloptions.h"
#include "access/table.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_class.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "ivf/am.h"
#include "ivf/options.h"
#include "ivf/record.h"

static object_access_hook_type next_hook;

/* The store option as the running command leaves it; no cache has that yet. */
static int
new_store(Oid oid)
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
	if (HeapTupleIsValid(tuple))
		options = (const IvfOptions *) extractRelOptions(
			tuple, RelationGetDescr(classes), ivf_options_parse);
	systable_endscan(scan);
	table_close(classes, AccessShareLock);
	return options != NULL ? options->store : IVF_ROW_FULL;
}

static void
check_store(Relation relation)
{
	int store = new_store(RelationGetRelid(relation));
	int built;

	if (store == ivf_index_options(relation).store)
		return;
	built = ivf_index_open(relation)->meta.row_format;
	if (store != built)
		ereport(
			NOTICE,
			(errmsg("index \"%s\" keeps store = %s until it is rebuilt",
					RelationGetRelationName(relation), ivf_store_name(built)),
			 errhint("REINDEX it to apply store = %s.",
					 ivf_store_name(store))));
}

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
		check_store(relation);
	index_close(relation, AccessShareLock);
}

void
ivf_alter_init(void)
{
	next_hook = object_access_hook;
	object_access_hook = after_access;
}
