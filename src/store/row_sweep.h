/*
 * row_sweep.h
 *	  The sweep's work on row pages: removing dead rows, but no lender that is
 *	  still needed.
 *
 * Nothing on a lender's page says that it has borrowers.  So in an index with
 * IVF_FEATURE_BORROWED_VECTORS the sweep makes two passes.  The first removes
 * dead stubs, and notes the lenders of the others.  The second returns to the
 * pages with other dead rows, and removes those that were not noted.  It marks
 * the rest as orphans, because their heap TIDs are about to be reused.  Every
 * later sweep takes an orphan for dead, and judges it again.
 *
 * The first pass may miss a stub that is stored while it runs.  That is safe
 * if the inserter reads meta.vacuums, then finds a valid entry for its twin,
 * stores the stub, and reads the same meta.vacuums again:
 *
 * - A sweep that advances meta.vacuums later sees the stub.
 * - One that advanced it earlier had invalidated its dead rows' entries, so it
 *	 keeps the twin.  If the twin is a stub, the sweep keeps its lender too: it
 *	 sees the twin, or else the same argument holds for that.
 *
 * The second case also covers a sweep that began before the index had the
 * feature, and makes only one pass.
 */
#ifndef IVF_ROW_SWEEP_H
#define IVF_ROW_SWEEP_H

#include "access/genam.h"

#include "store/page.h"

typedef struct IvfRowSweep IvfRowSweep;

extern IvfRowSweep *ivf_row_sweep_begin(IvfStore *store, BlockNumber nblocks,
										IndexBulkDeleteCallback is_dead,
										void *state);
extern bool ivf_row_sweep_page(IvfRowSweep *sweep, Buffer buffer);
extern BlockNumber ivf_row_sweep_finish(IvfRowSweep *sweep);

#endif /* IVF_ROW_SWEEP_H */
