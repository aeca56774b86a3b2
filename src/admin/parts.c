/*
 * parts.c
 *	  Opening the indexes that hold the rows of a named index.
 *
 * A partitioned index and the index of a hypertable are "parents": they have
 * no rows of their own.  A parent's "parts" are its indexes on the leaf
 * partitions, or on the chunks.  Any other index is its own only part.
 *
 * The parts are found by way of the tables, as a query on the parent finds
 * them.  So tables are locked in a query's order, and one that lacks its index
 * is noticed.  That also makes a partitioned index's own indisvalid
 * irrelevant, which stays false for good if it was made with ONLY and some
 * partition is foreign.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/table.h"
#include "catalog/index.h"
#include "catalog/partition.h"
#include "catalog/pg_inherits.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "storage/lmgr.h"
#include "storage/sinval.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"

#include "admin/admin.h"

static bool
is_partitioned(const IvfNamedIndex *parent)
{
	return parent->index->rd_rel->relkind == RELKIND_PARTITIONED_INDEX;
}

/* Is a table or an index attached to ancestor, directly or not? */
static bool
descends_from(Oid oid, Relation ancestor)
{
	return list_member_oid(get_partition_ancestors(oid),
						   RelationGetRelid(ancestor));
}

/* BuildIndexInfo() simplifies the expressions, and so may run their code. */
static IndexInfo *
describe_index(Relation heap, Relation index)
{
	IvfCaller caller = ivf_become_owner(heap);
	IndexInfo *info = BuildIndexInfo(index);

	ivf_become_caller(caller);
	return info;
}

/* Has an index of a chunk the same definition as the hypertable's? */
static bool
is_copy(const IvfNamedIndex *parent, Relation chunk, Relation index)
{
	AttrMap *columns;

	if (index->rd_rel->relam != parent->index->rd_rel->relam)
		return false;
#if PG_VERSION_NUM >= 160000
	columns = build_attrmap_by_name(RelationGetDescr(chunk),
									RelationGetDescr(parent->heap), false);
#else
	columns = build_attrmap_by_name(RelationGetDescr(chunk),
									RelationGetDescr(parent->heap));
#endif
	return CompareIndexInfo(describe_index(chunk, index),
							describe_index(parent->heap, parent->index),
							index->rd_indcollation,
							parent->index->rd_indcollation, index->rd_opfamily,
							parent->index->rd_opfamily, columns);
}

/*
 * Returns the indexes of a leaf that may be the parent's part, the likeliest
 * first.
 *
 * Nothing links a chunk's index to the hypertable's, and TimescaleDB itself
 * goes by their definitions.  Two indexes may differ only in their options,
 * though, so the one with the name that TimescaleDB would give comes first.
 */
static List *
list_candidates(const IvfNamedIndex *parent, Relation leaf)
{
	List *indexes = RelationGetIndexList(leaf);
	Oid namesake;

	if (is_partitioned(parent))
		return indexes;
	namesake = get_relname_relid(
		makeObjectName(RelationGetRelationName(leaf),
					   RelationGetRelationName(parent->index), NULL),
		RelationGetNamespace(leaf));
	return list_member_oid(indexes, namesake) ? lcons_oid(namesake, indexes)
											  : indexes;
}

/* Opens and locks the parent's valid part on a leaf, or returns NULL. */
static Relation
try_open_part(const IvfNamedIndex *parent, Relation leaf)
{
	ListCell *lc;

	foreach(lc, list_candidates(parent, leaf))
	{
		Relation index;

		if (is_partitioned(parent) &&
			!descends_from(lfirst_oid(lc), parent->index))
			continue;
		index = try_relation_open(lfirst_oid(lc), parent->lock);
		if (index == NULL)
			continue;
		if ((is_partitioned(parent) || is_copy(parent, leaf, index)) &&
			index->rd_index->indisvalid)
			return index;
		relation_close(index, parent->lock);
	}
	return NULL;
}

/*
 * Like try_open_part(), but a miss counts only if the catalogs did not change
 * meanwhile.  REINDEX CONCURRENTLY may swap the part for another at any time.
 */
static Relation
open_part(const IvfNamedIndex *parent, Relation leaf)
{
	for (;;)
	{
		uint64 invalidations = SharedInvalidMessageCounter;
		Relation index = try_open_part(parent, leaf);

		if (index != NULL)
			return index;
		AcceptInvalidationMessages();
		if (invalidations == SharedInvalidMessageCounter)
			return NULL;
		CHECK_FOR_INTERRUPTS();
	}
}

vecx_noreturn static void
report_missing_part(const IvfNamedIndex *parent, Relation leaf)
{
	ereport(
		ERROR,
		(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
		 errmsg("index \"%s\" has no valid part on table \"%s\"",
				RelationGetRelationName(parent->index),
				RelationGetRelationName(leaf)),
		 is_partitioned(parent)
			 ? errhint(
				   "Create or REINDEX the index of that partition, and attach it with ALTER INDEX.")
			 : errhint("Create or REINDEX the index of that chunk.")));
}

/* Adds the part on a table that is locked, unless it is right to have none. */
static void
add_part(IvfParts *parts, Oid table)
{
	const IvfNamedIndex *parent = &parts->named;
	Relation leaf;
	Relation index;

	/* Neither a partitioned nor a foreign table has an index with pages. */
	if (get_rel_relkind(table) != RELKIND_RELATION)
		return;
	leaf = table_open(table, parent->lock);
	index = open_part(parent, leaf);
	if (index != NULL)
		parts->targets[parts->count++] =
			ivf_target_init(leaf, index, parent->lock);
	else if (is_partitioned(parent) && !descends_from(table, parent->heap))
		table_close(leaf, parent->lock); /* detached while we waited for it */
	else
		report_missing_part(parent, leaf);
}

/*
 * Like ivf_target_open(), but also takes a parent, and opens all the parts.
 * There is at least one: a function must not seem to succeed on a parent when
 * it has looked at nothing.
 *
 * As for a query, rights and row-level security are those of the named table
 * alone.  The parts are in the current memory context, and stay locked until
 * ivf_parts_close().
 */
IvfParts
ivf_parts_open(Oid oid, IvfAccess access, const char *function)
{
	IvfParts parts = {.named = ivf_named_index_open(oid, access, function)};
	const IvfNamedIndex *named = &parts.named;
	ListCell *lc;

	if (!named->is_parent)
	{
		parts.targets = palloc(sizeof(IvfTarget));
		parts.targets[parts.count++] =
			ivf_target_init(named->heap, named->index, named->lock);
		return parts;
	}

	/* This leaves out the tables that are dropped while it waits for them. */
	parts.descendants = list_delete_first(
		find_all_inheritors(RelationGetRelid(named->heap), named->lock, NULL));
	parts.targets = palloc(list_length(parts.descendants) * sizeof(IvfTarget));
	foreach(lc, parts.descendants)
	{
		CHECK_FOR_INTERRUPTS();
		add_part(&parts, lfirst_oid(lc));
	}
	if (parts.count == 0)
		ereport(
			ERROR,
			(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			 errmsg("index \"%s\" has no parts",
					RelationGetRelationName(named->index)),
			 errhint(
				 "Call %s again when table \"%s\" has a local partition or a chunk.",
				 function, RelationGetRelationName(named->heap))));
	return parts;
}

/* Closes all that ivf_parts_open() opened, and releases its locks. */
void
ivf_parts_close(IvfParts *parts)
{
	ListCell *lc;

	for (int i = 0; i < parts->count; i++)
		ivf_target_close(&parts->targets[i]);
	if (!parts->named.is_parent)
		return;
	foreach(lc, parts->descendants)
		UnlockRelationOid(lfirst_oid(lc), parts->named.lock);
	relation_close(parts->named.index, parts->named.lock);
	relation_close(parts->named.heap, parts->named.lock);
}

/*
 * Raises the distance operators' own error unless each part that knows its
 * dimensions has dim.  On a column that declares none, parts may differ.
 */
void
ivf_parts_check_dimensions(const IvfParts *parts, int dim)
{
	for (int i = 0; i < parts->count; i++)
	{
		const IvfIndex *index = parts->targets[i].index;
		const IvfVectorType *type = index->schema->type;

		if (index->snapshot.meta.dim > 0)
			type->check_same_dim(type, index->snapshot.meta.dim, dim);
	}
}
