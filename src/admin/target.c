/*
 * target.c
 *	  Checking and opening the arguments of an SQL function.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/table.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/index.h"
#include "miscadmin.h"
#include "tcop/utility.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "admin/admin.h"
#include "am/am.h"
#include "index/hypertable.h"

vecx_noreturn static void
no_such_relation(Oid oid)
{
	ereport(ERROR, (errcode(ERRCODE_UNDEFINED_TABLE),
					errmsg("relation with OID %u does not exist", oid)));
}

static Relation
open_relation(Oid oid, LOCKMODE lock)
{
	Relation relation = try_relation_open(oid, lock);

	if (relation == NULL)
		no_such_relation(oid);
	return relation;
}

/*
 * Returns the table of an index, without locking either.  Raises an error if
 * oid is not an index.
 */
static Oid
find_table(Oid oid)
{
	Oid table = IndexGetRelation(oid, true);
	const char *name = get_rel_name(oid);

	if (name == NULL)
		no_such_relation(oid);
	if (!OidIsValid(table))
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is not an index", name)));
	return table;
}

/* Raises an error unless this is an ivf index that is ours to use. */
static void
check_relation(Relation index)
{
	const char *name = RelationGetRelationName(index);

	if (index->rd_indam->ambuild != ivf_build)
		ereport(ERROR, (errcode(ERRCODE_WRONG_OBJECT_TYPE),
						errmsg("\"%s\" is not an ivf index", name)));
	if (RELATION_IS_OTHER_TEMP(index))
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("cannot access temporary indexes of other sessions")));
}

/* Raises an error unless an index may be changed from here. */
static void
check_may_write(const char *function)
{
	PreventCommandDuringRecovery(function);
	PreventCommandIfReadOnly(function);

	/* The maintenance lock does not keep a query's processes apart. */
	PreventCommandIfParallelMode(function);

	/*
	 * Index expressions run in such an operation, and one of them could call
	 * us on the very index that is being built.
	 */
	if (InSecurityRestrictedOperation())
		ereport(
			ERROR,
			(errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
			 errmsg("cannot execute %s within security-restricted operation",
					function)));
}

/*
 * Opens the ivf index oid, which may be a parent, and its table.  Raises an
 * error if the user may not have the given access, or if oid is anything else.
 * function is the SQL function's name, for messages.
 *
 * Both relations get RowExclusiveLock for IVF_ACCESS_WRITE, and otherwise
 * AccessShareLock.  The table is locked first, as by all commands, lest we
 * deadlock with one.  Rights are checked before that, so a user without them
 * cannot even queue for a lock.
 */
IvfNamedIndex
ivf_named_index_open(Oid oid, IvfAccess access, const char *function)
{
	IvfNamedIndex named = {.lock = access == IVF_ACCESS_WRITE
									   ? RowExclusiveLock
									   : AccessShareLock};
	Oid table;

	if (access == IVF_ACCESS_WRITE)
		check_may_write(function);
	table = find_table(oid);
	ivf_check_rights(oid, table, access);
	named.heap = open_relation(table, named.lock);
	named.index = open_relation(oid, named.lock);

	/* The index may have been dropped or given away while we waited. */
	if (named.index->rd_index == NULL ||
		named.index->rd_index->indrelid != table)
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_TABLE),
						errmsg("could not open parent table of index \"%s\"",
							   RelationGetRelationName(named.index))));
	ivf_check_rights(oid, table, access);
	if (access == IVF_ACCESS_SEARCH || access == IVF_ACCESS_READ)
		ivf_check_policies(table, function);
	check_relation(named.index);

	named.is_parent =
		named.index->rd_rel->relkind == RELKIND_PARTITIONED_INDEX ||
		ivf_is_hypertable(table);
	return named;
}

/*
 * Reads the meta page of an ivf index that is no parent, or raises an error if
 * its pages cannot be used.  The result takes over both relations, which are
 * locked in the given mode, until ivf_target_close().  What it points to is in
 * the current memory context.
 */
IvfTarget
ivf_target_init(Relation heap, Relation index, LOCKMODE lock)
{
	const char *name = RelationGetRelationName(index);
	IvfTarget target = {.heap = heap, .lock = lock};

	if (!RelationIsPermanent(index) && RecoveryInProgress())
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("cannot access unlogged index \"%s\" during recovery",
						name)));
	if (!index->rd_index->indisvalid)
		ereport(ERROR,
				(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				 errmsg("index \"%s\" is not valid", name),
				 errhint("Wait until it has been built, or REINDEX it.")));
	target.index = ivf_index_open(index);
	ivf_reader_init(&target.reader, target.index, heap);
	return target;
}

/*
 * Does ivf_named_index_open() and ivf_target_init(), for a function that makes
 * sense for only one index at a time.  Raises an error for a parent.
 */
IvfTarget
ivf_target_open(Oid oid, IvfAccess access, const char *function)
{
	IvfNamedIndex named = ivf_named_index_open(oid, access, function);
	const char *name = RelationGetRelationName(named.index);

	if (named.index->rd_rel->relkind == RELKIND_PARTITIONED_INDEX)
		ereport(
			ERROR,
			(errcode(ERRCODE_WRONG_OBJECT_TYPE),
			 errmsg("\"%s\" is a partitioned index", name),
			 errhint(
				 "Name the index of each partition; pg_partition_tree() lists them.")));
	if (named.is_parent)
		ereport(
			ERROR,
			(errcode(ERRCODE_WRONG_OBJECT_TYPE),
			 errmsg("\"%s\" is an index of a hypertable", name),
			 errhint(
				 "Name the index of each chunk; show_chunks() lists the chunks.")));
	return ivf_target_init(named.heap, named.index, named.lock);
}

/*
 * Closes both relations and releases their locks.  Those need not be kept
 * until the commit, because a step stands whether or not its transaction
 * commits.
 */
void
ivf_target_close(IvfTarget *target)
{
	index_close(target->index->relation, target->lock);
	table_close(target->heap, target->lock);
}

/*
 * Returns an MVCC snapshot such that each of count indexes has every row of
 * its table that it sees, or raises an error if the transaction's is too old
 * for that.  The caller must refresh the targets' readers afterwards, and in
 * the end call UnregisterSnapshot().
 */
Snapshot
ivf_targets_snapshot(const IvfTarget *targets, int count)
{
	Snapshot snapshot = RegisterSnapshot(GetTransactionSnapshot());

	/*
	 * A build that met broken HOT chains left out old row versions, and set
	 * indcheckxmin to keep older snapshots from using the index.
	 */
	for (int i = 0; i < count && IsolationUsesXactSnapshot(); i++)
	{
		Relation relation = targets[i].index->relation;

		if (relation->rd_index->indcheckxmin &&
			!TransactionIdPrecedes(
				HeapTupleHeaderGetXmin(relation->rd_indextuple->t_data),
				snapshot->xmin))
			ereport(
				ERROR,
				(errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
				 errmsg(
					 "index \"%s\" is newer than the transaction's snapshot",
					 RelationGetRelationName(relation))));
	}
	return snapshot;
}

/*
 * Returns the elements of a vector[] as a palloc'd array, and sets *count.
 * They may point into array.  Raises an error unless there is at least one,
 * none is NULL, and all have the same dimensions.  name is the argument's, for
 * messages.
 */
VecxVector **
ivf_vectors_argument(ArrayType *array, const char *name, int *count)
{
	VecxVector **vectors;
	Datum *datums;
	int16 length;
	bool by_value;
	char align;

	if (ARR_NDIM(array) != 1)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("%s must be a one-dimensional array that is not empty",
						name)));
	if (array_contains_nulls(array))
		ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
						errmsg("%s must not contain nulls", name)));
	get_typlenbyvalalign(ARR_ELEMTYPE(array), &length, &by_value, &align);
	deconstruct_array(array, ARR_ELEMTYPE(array), length, by_value, align,
					  &datums, NULL, count);

	vectors = palloc(*count * sizeof(VecxVector *));
	for (int i = 0; i < *count; i++)
	{
		vectors[i] = DatumGetVecxVector(datums[i]);
		vecx_check_same_dim(&vecx_float4_elements, vectors[0]->dim,
							vectors[i]->dim);
	}
	return vectors;
}

/*
 * Returns a palloc'd copy of one of the user's queries in an index's type, or
 * raises an error if an element is out of that type's range.
 */
IvfVector *
ivf_convert_query(const IvfVectorType *type, const VecxVector *query)
{
	const float *values = (const float *) query->data;
	IvfVector *vector = palloc(type->size(type, query->dim));

	type->check_floats(type, values, query->dim);
	type->from_floats(type, values, query->dim, vector);
	return vector;
}

/*
 * Call this after changing an index.  Only a transaction with an XID waits for
 * its WAL when it commits.  So this gets one, lest a crash undo what the user
 * has seen succeed.
 */
void
ivf_make_commit_wait(const IvfIndex *index)
{
	if (RelationNeedsWAL(index->relation))
		(void) GetTopTransactionId();
}
