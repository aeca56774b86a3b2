/*
 * sizing.c
 *	  How large cells should be, and how much memory their making may use.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "ivf/sizing.h"
#include "store/run.h"

/*
 * Finer lists cost a search more centroids, and coarser ones more codes.  The
 * two balance near a multiple of the square root of the rows.  The bounds keep
 * a list worth its pages, and a split short.
 */
#define TARGET_PER_ROOT 0.6
#define MIN_TARGET 128
#define MAX_TARGET 512
#define MAX_TARGET_BYTES ((Size) 2 * 1024 * 1024)

/* Less than this much memory is not worth adapting to. */
#define MIN_MEMORY ((Size) 4 * 1024 * 1024)
#define MIN_POINTS (2 * VECX_BLOCK_ROWS)

/* Besides its floats, a point has a label and such. */
#define POINT_OVERHEAD 32

int
ivf_points_that_fit(Size memory, int dim)
{
	Size count = memory / (dim * sizeof(float) + POINT_OVERHEAD);

	return (int) Min(Max(count, (Size) MIN_POINTS), (Size) INT_MAX);
}

/* The rows of a typical list, unless its vectors are very long. */
int
ivf_target_rows(double rows)
{
	return (int) Min(Max(TARGET_PER_ROOT * sqrt(Max(rows, 0)), MIN_TARGET),
					 MAX_TARGET);
}

IvfSizing
ivf_sizing(int dim, double rows)
{
	Size memory = Max((Size) maintenance_work_mem * 1024, MIN_MEMORY);
	IvfSizing sizing;

	sizing.sort_memory = memory / 12;
	sizing.roster_memory = memory / 3;
	sizing.point_memory = memory / 3;

	sizing.max_rows =
		Min(ivf_points_that_fit(Min(sizing.point_memory, 4 * MAX_TARGET_BYTES),
								dim),
			IVF_RUN_MAX_ROWS);
	sizing.target =
		Min(ivf_target_rows(rows), ivf_points_that_fit(MAX_TARGET_BYTES, dim));
	sizing.target = Min(sizing.target, sizing.max_rows / 2);
	sizing.limit = sizing.target * 3 / 2;
	sizing.thin = sizing.target / 4;
	return sizing;
}
