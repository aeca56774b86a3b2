/*
 * recall.h
 *	  What the files behind ivf_recall() share.
 *
 * recall_queries.c makes the queries, recall.c finds their exact answers,
 * recall_copies.c takes near copies out of those, and recall_search.c searches
 * for them.
 */
#ifndef IVF_ADMIN_RECALL_H
#define IVF_ADMIN_RECALL_H

#include "access/tableam.h"
#include "utils/snapmgr.h"

#include "admin/admin.h"

/* One of the indexes whose rows compete.  It knows its dimensions. */
typedef struct IvfRecallPart
{
	IvfTarget *target;
	IvfHeapFetch *heap_fetch;
} IvfRecallPart;

/* What one call measures.  Its MVCC snapshot is the active one. */
typedef struct IvfRecall
{
	IvfRecallPart *parts;
	int nparts;
	int dim;		   /* of every part */
	FmgrInfo distance; /* the function of their operator */
	double other_rows; /* as in IvfRequest */
	int k;
} IvfRecall;

/* The nearest rows among which a drawn row's near copies are looked for. */
#define IVF_RECALL_SURVEY 200

/* A row of one of the parts. */
typedef struct IvfRecallRow
{
	const IvfRecallPart *part;
	ItemPointerData address;
} IvfRecallRow;

/* A row that is near a query. */
typedef struct IvfRecallNeighbour
{
	IvfRecallRow row;
	float square; /* the squared distance of their points; or infinity */
	bool is_copy;
} IvfRecallNeighbour;

/* A query, and its exact answer. */
typedef struct IvfRecallQuery
{
	const IvfVector *vector;

	/* The row that it was drawn from; its part is NULL for the user's. */
	IvfRecallRow row;
	IvfRecallRow *copies; /* that row's near copies */
	int ncopies;

	int wanted;		 /* the rows in the answer: k, unless there are fewer */
	double farthest; /* the distance of the last of them */
} IvfRecallQuery;

/* Does the active MVCC snapshot see the hit's table row? */
static inline bool
ivf_recall_sees(const IvfRecallPart *part, const IvfHit *hit)
{
	ItemPointerData tid = hit->heap;

	return table_index_fetch_tuple_check(part->target->heap, &tid,
										 GetActiveSnapshot(), NULL);
}

/*
 * Returns a record's true vector, which comes from the table if the record has
 * only a lossy copy.  Returns NULL if that fetch finds the row invisible.  The
 * caller has called ivf_become_owner() for the part's table.
 */
static inline const IvfVector *
ivf_recall_vector(const IvfRecallPart *part, const IvfRecord *record)
{
	return record->lossy == NULL
			   ? record->vector
			   : ivf_heap_fetch_vector(part->heap_fetch, record->row.heap);
}

/* recall_queries.c */
extern IvfRecallQuery *ivf_recall_draw_queries(const IvfRecall *recall,
											   int *count);
extern IvfRecallQuery *ivf_recall_given_queries(const IvfParts *parts,
												ArrayType *array, int *count);

/* recall_copies.c */
extern void ivf_recall_find_copies(IvfRecallQuery *query,
								   IvfRecallNeighbour *rows, int count);
extern bool ivf_recall_holds_out(const IvfRecallQuery *query,
								 IvfRecallRow row);

/* recall_search.c */
extern double ivf_recall_other_rows(const IvfParts *parts);
extern int ivf_recall_search(IvfRecall *recall, const IvfRecallQuery *query);

#endif /* IVF_ADMIN_RECALL_H */
