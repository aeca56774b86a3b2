/*
 * rights.c
 *	  Who may call a function on an index, and as whom its expressions run.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/partition.h"
#include "catalog/pg_authid.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/syscache.h"

#include "admin/admin.h"

static bool
is_owner(Oid oid)
{
#if PG_VERSION_NUM >= 160000
	return object_ownercheck(RelationRelationId, oid, GetUserId());
#else
	return pg_class_ownercheck(oid, GetUserId());
#endif
}

/*
 * Adds to *columns those that an expression in a pg_index tuple refers to.
 * The relcache's copy will not do: it needs a lock, and simplifying it runs
 * the owner's functions.
 */
static void
add_referenced_columns(HeapTuple tuple, AttrNumber field, Bitmapset **columns)
{
	bool isnull;
	Datum tree = SysCacheGetAttr(INDEXRELID, tuple, field, &isnull);

	if (!isnull)
		pull_varattnos(stringToNode(TextDatumGetCString(tree)), 1, columns);
}

/*
 * May the user SELECT each column that an index's keys and predicate depend
 * on?  No lock is needed; if the index has been dropped, this is false.
 */
static bool
may_select_key_columns(Oid oid)
{
	HeapTuple tuple = SearchSysCache1(INDEXRELID, ObjectIdGetDatum(oid));
	Form_pg_index form;
	Bitmapset *columns = NULL;
	bool allowed;
	int member = -1;

	if (!HeapTupleIsValid(tuple))
		return false;
	form = (Form_pg_index) GETSTRUCT(tuple);
	for (int i = 0; i < form->indnkeyatts; i++)
	{
		if (form->indkey.values[i] != 0)
			columns = bms_add_member(columns,
									 form->indkey.values[i] -
										 FirstLowInvalidHeapAttributeNumber);
	}
	add_referenced_columns(tuple, Anum_pg_index_indexprs, &columns);
	add_referenced_columns(tuple, Anum_pg_index_indpred, &columns);

	allowed = !bms_is_empty(columns);
	while (allowed && (member = bms_next_member(columns, member)) >= 0)
	{
		AttrNumber column =
			(AttrNumber) (member + FirstLowInvalidHeapAttributeNumber);

		/* Column 0 is a reference to the whole row. */
		allowed =
			(column == InvalidAttrNumber
				 ? pg_attribute_aclcheck_all(form->indrelid, GetUserId(),
											 ACL_SELECT, ACLMASK_ALL)
				 : pg_attribute_aclcheck(form->indrelid, column, GetUserId(),
										 ACL_SELECT)) == ACLCHECK_OK;
	}
	ReleaseSysCache(tuple);
	return allowed;
}

/*
 * Raises an error unless the user may have this access to the index oid, whose
 * table is given.  No lock is needed.
 */
void
ivf_check_rights(Oid oid, Oid table, IvfAccess access)
{
	if (is_owner(oid))
		return;
	if (access != IVF_ACCESS_COUNT && access != IVF_ACCESS_SEARCH)
		aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_INDEX, get_rel_name(oid));
	if (pg_class_aclcheck(table, GetUserId(), ACL_SELECT) == ACLCHECK_OK)
		return;
	if (access == IVF_ACCESS_COUNT
			? !has_privs_of_role(GetUserId(), ROLE_PG_STAT_SCAN_TABLES)
			: !may_select_key_columns(oid))
		aclcheck_error(ACLCHECK_NO_PRIV, OBJECT_TABLE, get_rel_name(table));
}

/*
 * Raises an error if row-level security applies to the user.  A centroid is a
 * mean of rows, and recall tells what lies near a query, so either would
 * reveal something of rows that a policy hides.
 */
void
ivf_check_policies(Oid table, const char *function)
{
	if (check_enable_rls(table, InvalidOid, true) == RLS_ENABLED)
		ereport(ERROR,
				(errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				 errmsg("%s would bypass row-level security for table \"%s\"",
						function, get_rel_name(table)),
				 errhint("Call it as a role that no policy applies to.")));
}

/*
 * May the user SELECT from a table with no row-level security applied, either
 * directly or through a partitioned table above it?  No lock is needed.  If
 * the table has been dropped, this is true only for a superuser.
 */
bool
ivf_may_read_all_rows(Oid table)
{
	ListCell *lc;

	if (superuser())
		return true;
	foreach(lc, lcons_oid(table, get_rel_relispartition(table)
									 ? get_partition_ancestors(table)
									 : NIL))
	{
		bool missing = false;

		if (pg_class_aclcheck_ext(lfirst_oid(lc), GetUserId(), ACL_SELECT,
								  &missing) == ACLCHECK_OK &&
			check_enable_rls(lfirst_oid(lc), InvalidOid, true) != RLS_ENABLED)
			return true;
	}
	return false;
}

/*
 * Begins a security-restricted operation, in which to run a table's index
 * expressions.  Pass the result to ivf_become_caller(); after an error, the
 * abort switches back.
 *
 * They are the owner's code, and must not run with a superuser's rights.  So a
 * user who has the owner's rights becomes the owner, as in VACUUM and amcheck.
 * Anyone else stays who they are, as in a query of their own.  Such a user
 * chooses what names in the owner's functions mean, through search_path and
 * through what the connection has cached, and so would gain the owner's
 * rights.
 */
IvfCaller
ivf_become_owner(Relation heap)
{
	Oid owner = heap->rd_rel->relowner;
	IvfCaller caller;

	GetUserIdAndSecContext(&caller.user, &caller.security);
	SetUserIdAndSecContext(has_privs_of_role(caller.user, owner) ? owner
																 : caller.user,
						   caller.security | SECURITY_RESTRICTED_OPERATION);
	caller.settings_level = NewGUCNestLevel();
#if PG_VERSION_NUM >= 170000
	RestrictSearchPath();
#endif
	return caller;
}

/* Undoes ivf_become_owner(), and any settings that were changed since. */
void
ivf_become_caller(IvfCaller caller)
{
	AtEOXact_GUC(false, caller.settings_level);
	SetUserIdAndSecContext(caller.user, caller.security);
}
