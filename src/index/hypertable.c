/*
 * hypertable.c
 *	  Recognizing the hypertables of TimescaleDB.
 *
 * To PostgreSQL, a hypertable is an ordinary table from which its "chunks"
 * inherit.  But it never holds a row, and TimescaleDB copies its indexes to
 * each chunk.  Only that extension's own catalog tells the two apart.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/table.h"
#include "catalog/dependency.h"
#include "catalog/namespace.h"
#include "catalog/pg_type.h"
#include "commands/extension.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "index/hypertable.h"

/*
 * Returns TimescaleDB's table of hypertables, or InvalidOid if there is none.
 * Where that extension is absent, any user could make a table of this name.
 */
static Oid
find_catalog(void)
{
	Oid schema = get_namespace_oid("_timescaledb_catalog", true);
	Oid catalog = get_relname_relid("hypertable", schema);
	Oid extension;

	if (!OidIsValid(catalog))
		return InvalidOid;
	extension = get_extension_oid("timescaledb", true);
	return OidIsValid(extension) && getExtensionOfObject(RelationRelationId,
														 catalog) == extension
			   ? catalog
			   : InvalidOid;
}

/* Makes a scan key that compares a column of type "name" with a value. */
static void
init_name_key(ScanKey key, Oid catalog, const char *column, const char *value)
{
	AttrNumber number = get_attnum(catalog, column);

	if (get_atttype(catalog, number) != NAMEOID)
		elog(ERROR, "TimescaleDB's catalog lacks the column \"%s\"", column);
	ScanKeyInit(key, number, BTEqualStrategyNumber, F_NAMEEQ,
				CStringGetDatum(value));
}

/* Is this table a hypertable?  The caller has locked it, or an index of it. */
bool
ivf_is_hypertable(Oid table)
{
	Oid oid = find_catalog();
	Relation catalog;
	ScanKeyData keys[2];
	SysScanDesc scan;
	bool found;

	if (!OidIsValid(oid))
		return false;
	catalog = table_open(oid, AccessShareLock);
	init_name_key(&keys[0], oid, "schema_name",
				  get_namespace_name(get_rel_namespace(table)));
	init_name_key(&keys[1], oid, "table_name", get_rel_name(table));
	scan = systable_beginscan(catalog, InvalidOid, false, NULL, lengthof(keys),
							  keys);
	found = HeapTupleIsValid(systable_getnext(scan));
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return found;
}
