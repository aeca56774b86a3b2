/*
 * lock.h
 *	  The heavyweight locks of writers.  Readers take none.
 *
 * The maintenance lock is taken before any cell lock, and both before any
 * buffer lock.  An error releases them.
 */
#ifndef IVF_LOCK_H
#define IVF_LOCK_H

#include "store/page.h"

/* Held by whoever changes the directory, or needs it to stand still. */
extern void ivf_lock_maintenance(IvfStore *store);
extern bool ivf_try_lock_maintenance(IvfStore *store);
extern void ivf_unlock_maintenance(IvfStore *store);

/* Held while a row is appended to a cell, so that the cell stays alive. */
extern void ivf_lock_cell(IvfStore *store, uint64 stamp);
extern void ivf_unlock_cell(IvfStore *store, uint64 stamp);

/* Cells share locks, so that any number of them can be locked at once. */
typedef uint64 IvfCellLocks;

/* These keep appends out of the cells of a set. */
extern IvfCellLocks ivf_cell_locks_add(IvfCellLocks locks, uint64 stamp);
extern void ivf_freeze_cells(IvfStore *store, IvfCellLocks locks);
extern void ivf_thaw_cells(IvfStore *store, IvfCellLocks locks);

#endif /* IVF_LOCK_H */
