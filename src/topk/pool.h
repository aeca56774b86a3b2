/*
 * pool.h
 *	  The rows that a top-k node's scans have found, and the choice among them.
 */
#ifndef IVF_POOL_H
#define IVF_POOL_H

#include "search/position.h"
#include "topk/layout.h"
#include "topk/row_buffer.h"

typedef struct IvfGroup IvfGroup;

/* A row in the pool. */
typedef struct IvfPoolEntry
{
	IvfPosition position; /* IVF_POSITION_START if no owned scan gave it */
	int64 sequence;		  /* counts the rows in the order in which they came */
	IvfGroup *group;	  /* NULL unless the layout has groups */
	IvfKeyValues keys;
	IvfBufferedRow row;
} IvfPoolEntry;

/* The result of ivf_pool_choose(). */
typedef struct IvfChoice
{
	IvfPoolEntry **entries;
	Size count;
	bool cut_off;	/* the list ends because a scan gave up */
	bool exhausted; /* it has every row that there is */
} IvfChoice;

typedef struct IvfPool IvfPool;

extern IvfPool *ivf_pool_create(const IvfLayout *layout, int64 wanted,
								bool finds_ties);
extern bool ivf_pool_add(IvfPool *pool, TupleTableSlot *row,
						 IvfPosition position, int64 scan);
extern IvfPosition ivf_pool_bound(const IvfPool *pool);
extern IvfChoice ivf_pool_choose(IvfPool *pool, IvfPosition cutoff,
								 int64 offset, int tie_keys);
extern bool ivf_pool_absorb(IvfPool *pool, TupleTableSlot *row);
extern void ivf_pool_sort_page(IvfPool *pool, IvfChoice *choice, int64 offset);
extern void ivf_pool_fetch(IvfPool *pool, const IvfPoolEntry *entry,
						   TupleTableSlot *row);
extern void ivf_pool_end(IvfPool *pool);

#endif /* IVF_POOL_H */
