/*
 * heap_fetch.h
 *	  Fetching from the table a vector of which the index has a lossy copy.
 */
#ifndef IVF_HEAP_FETCH_H
#define IVF_HEAP_FETCH_H

#include "utils/snapshot.h"

#include "index/index.h"

typedef struct IvfHeapFetch IvfHeapFetch;

extern IvfHeapFetch *ivf_heap_fetch_begin(IvfIndex *index, Relation heap,
										  Snapshot snapshot);
extern bool ivf_heap_fetch_datum(IvfHeapFetch *heap_fetch, ItemPointerData tid,
								 Datum *vector);
extern const IvfVector *ivf_heap_fetch_vector(IvfHeapFetch *heap_fetch,
											  ItemPointerData tid);
extern bool ivf_heap_fetch_found_dead(const IvfHeapFetch *heap_fetch);
vecx_noreturn extern void ivf_heap_row_differs(IvfHeapFetch *heap_fetch,
											   ItemPointerData tid);
extern void ivf_heap_fetch_end(IvfHeapFetch *heap_fetch);

#endif /* IVF_HEAP_FETCH_H */
