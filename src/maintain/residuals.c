/*
 * residuals.c
 *	  Sampling the residuals of an index's packed rows.
 *
 * A residual is a row's point less its centroid.  The codebook and the stretch
 * are both fitted to a sample of them.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "miscadmin.h"

#include "maintain/maintain.h"

/*
 * Returns how many rows of a segment's run are worth sampling.  With a radius
 * of 0, most are copies of the centroid, whose residuals teach nothing.
 */
static uint32
useful_rows(const IvfSegment *segment)
{
	return segment->slot.row_class == IVF_CLASS_CODED &&
				   segment->slot.radius > 0
			   ? segment->slot.rows
			   : 0;
}

/* Returns how many rows of these segments can be sampled. */
uint64
ivf_count_residuals(const IvfSegmentList *segments)
{
	uint64 rows = 0;

	for (int i = 0; i < segments->count; i++)
		rows += useful_rows(&segments->segments[i]);
	return rows;
}

/*
 * Cuts the rows of ivf_count_residuals(), which are at least wanted, into that
 * many equal intervals, and draws one row from each.  Writes the residuals of
 * those that are alive, and returns how many.  The caller holds the
 * maintenance lock or is building the index.
 */
int
ivf_sample_residuals(IvfIndex *index, const IvfSegmentList *segments,
					 int wanted, float *residuals)
{
	uint64 rows = ivf_count_residuals(segments);
	int dim = index->snapshot.meta.dim;
	const IvfSegment *segment = segments->segments;
	uint64 passed = 0; /* the rows before that segment */
	float *centroid = NULL;
	pg_prng_state random;
	IvfRecord record;
	int count = 0;

	pg_prng_seed(&random, index->snapshot.meta.seed);
	ivf_record_init(&record);
	for (int i = 0; i < wanted; i++)
	{
		uint64 number = pg_prng_uint64_range(&random, rows * i / wanted,
											 rows * (i + 1) / wanted - 1);
		float *residual = residuals + (Size) count * dim;
		ItemPointerData address;

		CHECK_FOR_INTERRUPTS();
		if (centroid == NULL || number >= passed + useful_rows(segment))
		{
			while (number >= passed + useful_rows(segment))
				passed += useful_rows(segment++);
			if (centroid != NULL)
				pfree(centroid);
			centroid = ivf_segment_centroid(index, segment);
		}
		if (!ivf_segment_row(index, segment, (int) (number - passed),
							 &address))
			continue;
		ivf_record_read_point(index, address, IVF_RECORD_VECTOR, &record,
							  residual);
		vecx_kernels->subtract(residual, centroid, dim, residual);
		count++;
	}
	return count;
}
