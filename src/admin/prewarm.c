/*
 * prewarm.c
 *	  ivf_prewarm(): loading into shared buffers what every search reads.
 */
#include "postgres.h"

#include "admin/admin.h"
#include "store/prewarm.h"

/* ivf_prewarm(index) returns the number of pages that it has loaded. */
PG_FUNCTION_INFO_V1(vecx_ivf_prewarm);
Datum
vecx_ivf_prewarm(PG_FUNCTION_ARGS)
{
	IvfParts parts =
		ivf_parts_open(PG_GETARG_OID(0), IVF_ACCESS_COUNT, "ivf_prewarm()");
	int64 pages = 0;

	for (int i = 0; i < parts.count; i++)
	{
		IvfIndex *index = parts.targets[i].index;
		IvfSegmentList segments;

		ivf_index_list_segments(index, IVF_ALL_CLASSES, &segments);
		pages +=
			ivf_store_prewarm(&index->store, &index->snapshot.meta, &segments);
		pfree(segments.segments);
	}
	ivf_parts_close(&parts);
	PG_RETURN_INT64(pages);
}
