/*
 * maintain.c
 *	  ivf_maintain(): VACUUM's maintenance of an index, without the VACUUM.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "admin/admin.h"
#include "maintain/maintain.h"

/*
 * ivf_maintain(index) does the maintenance that is due, and returns the number
 * of steps.  It removes no dead rows and does not sweep, so it may run beside
 * a VACUUM.
 */
PG_FUNCTION_INFO_V1(vecx_ivf_maintain);
Datum
vecx_ivf_maintain(PG_FUNCTION_ARGS)
{
	IvfParts parts =
		ivf_parts_open(PG_GETARG_OID(0), IVF_ACCESS_WRITE, "ivf_maintain()");
	MemoryContext per_part = AllocSetContextCreate(
		CurrentMemoryContext, "ivf part", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(per_part);
	int64 steps = 0;

	for (int i = 0; i < parts.count; i++)
	{
		IvfIndex *index = parts.targets[i].index;

		steps += ivf_upkeep(index, true, IVF_CALIBRATE_AT_ONCE);
		ivf_make_commit_wait(index);
		MemoryContextReset(per_part);
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(per_part);
	ivf_parts_close(&parts);
	PG_RETURN_INT64(steps);
}
