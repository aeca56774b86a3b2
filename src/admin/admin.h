/*
 * admin.h
 *	  What the SQL functions that take an index share.
 *
 * Each such function opens its argument with ivf_parts_open(), or with
 * ivf_target_open() if it takes no parent (see parts.c).  Both check the
 * caller's rights.  The locks on tables and indexes are no stronger than an
 * INSERT's.  docs/reference.md says what the functions mean to a user.
 */
#ifndef IVF_ADMIN_H
#define IVF_ADMIN_H

#include "fmgr.h"
#include "utils/array.h"
#include "utils/snapshot.h"

#include "search/search.h"
#include "write/segment.h"

/*
 * What a function does with an index, which decides who may call it.  All but
 * the first two are for the index's owner only.
 */
typedef enum IvfAccess
{
	/*
	 * Reveals only options, and numbers of rows and pages.  SELECT on the
	 * table, or the role pg_stat_scan_tables, is enough for that.
	 */
	IVF_ACCESS_COUNT,

	/*
	 * Reveals only what searches would.  SELECT on the table, or on the
	 * columns of the index's keys and predicate, is enough for that.  It is
	 * refused under row-level security.
	 */
	IVF_ACCESS_SEARCH,

	/* Reads every row, but reveals only where a damaged one is. */
	IVF_ACCESS_CHECK,

	/* Tells of the vectors, so it is refused under row-level security. */
	IVF_ACCESS_READ,

	/* Changes the index, so it needs a transaction that may write. */
	IVF_ACCESS_WRITE
} IvfAccess;

/* The index that a function was called on, open and locked with its table. */
typedef struct IvfNamedIndex
{
	Relation heap;
	Relation index;
	LOCKMODE lock;	/* held on both relations */
	bool is_parent; /* the rows are in other indexes */
} IvfNamedIndex;

/* An index with pages that a function works on, likewise open and locked. */
typedef struct IvfTarget
{
	Relation heap;
	IvfIndex *index;
	IvfReader reader; /* for the rows of index */
	LOCKMODE lock;	  /* held on both relations */
} IvfTarget;

/* A named index, and the indexes that hold its rows. */
typedef struct IvfParts
{
	IvfNamedIndex named;
	List *descendants; /* OIDs of the locked tables below a parent's */

	/* They all have the same vector type and metric. */
	IvfTarget *targets;
	int count; /* at least 1 */
} IvfParts;

/* What ivf_become_caller() restores after ivf_become_owner(). */
typedef struct IvfCaller
{
	Oid user;
	int security;		/* SECURITY_* flags */
	int settings_level; /* from NewGUCNestLevel() */
} IvfCaller;

/* The segments of one list, added up. */
typedef struct IvfList
{
	uint32 number;	 /* as in the slots of its segments */
	int64 rows;		 /* live ones, in runs and tails */
	float *centroid; /* NULL unless centroids were asked for */
} IvfList;

/* The result of ivf_list_stats(), for one version of the directory. */
typedef struct IvfListStats
{
	/* These cover the segments of all classes. */
	IvfSegmentList segments;
	IvfRowCounts counts; /* only tail and dead are set */
	int64 rows;			 /* live ones, in runs and tails */
	int64 backlog;		 /* entries of the segments that are due for work */

	/* These cover the coded ones.  A tail counts under its run's quantizer. */
	int64 rows_by_quantizer[VECX_QUANTIZER_IDS];
	IvfList *lists; /* in the order of their numbers */
	int nlists;
} IvfListStats;

/* rights.c: who may do what. */
extern void ivf_check_rights(Oid oid, Oid table, IvfAccess access);
extern void ivf_check_policies(Oid table, const char *function);
extern bool ivf_may_read_all_rows(Oid table);
extern IvfCaller ivf_become_owner(Relation heap);
extern void ivf_become_caller(IvfCaller caller);

/* target.c: checking and opening a function's arguments. */
extern IvfNamedIndex ivf_named_index_open(Oid oid, IvfAccess access,
										  const char *function);
extern IvfTarget ivf_target_init(Relation heap, Relation index, LOCKMODE lock);
extern IvfTarget ivf_target_open(Oid oid, IvfAccess access,
								 const char *function);
extern void ivf_target_close(IvfTarget *target);
extern Snapshot ivf_targets_snapshot(const IvfTarget *targets, int count);
extern VecxVector **ivf_vectors_argument(ArrayType *array, const char *name,
										 int *count);
extern IvfVector *ivf_convert_query(const IvfVectorType *type,
									const VecxVector *query);
extern void ivf_make_commit_wait(const IvfIndex *index);

/* parts.c: opening the parts of a partitioned index, or of a hypertable's. */
extern IvfParts ivf_parts_open(Oid oid, IvfAccess access,
							   const char *function);
extern void ivf_parts_close(IvfParts *parts);
extern void ivf_parts_check_dimensions(const IvfParts *parts, int dim);

/* list_stats.c: counting rows, for ivf_info() and ivf_centroids(). */
extern void ivf_list_stats(IvfIndex *index, bool centroids,
						   IvfListStats *stats);

/* check_segment.c: the part of ivf_check() that reads runs and tails. */
extern void ivf_check_segment(IvfReader *reader, const IvfSegment *segment);

#endif /* IVF_ADMIN_H */
