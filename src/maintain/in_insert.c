/*
 * in_insert.c
 *	  The share of maintenance that an insert does.
 */
#include "postgres.h"

#include "maintain/in_insert.h"
#include "maintain/maintain.h"

/*
 * Maintains the segment that has just taken a row, if that is due and nobody
 * else holds the maintenance lock.  The caller holds no lock on the index's
 * pages or segments.
 */
void
ivf_maintain_in_insert(IvfIndex *index, IvfInsertion *insertion)
{
	if (ivf_segment_is_due(index, &insertion->segment, &insertion->counts) &&
		ivf_try_lock_maintenance(&index->store))
	{
		int64 changed =
			ivf_maintain_segment(index, &insertion->segment, false);

		if (changed >= 0)
			ivf_renew_calibration(index, changed, IVF_CALIBRATE_IN_INSERT);
		ivf_unlock_maintenance(&index->store);
	}
}
