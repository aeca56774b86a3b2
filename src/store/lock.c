/*
 * lock.c
 *	  The heavyweight locks of writers.
 *
 * They are page locks, as GIN's is, but their numbers name no page.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "storage/lmgr.h"

#include "store/lock.h"

#define MAINTENANCE_LOCK 0
#define FIRST_CELL_LOCK 1

/* All of them fit in one transaction's default share of the lock table. */
#define CELL_LOCKS 48

void
ivf_lock_maintenance(IvfStore *store)
{
	LockPage(store->index, MAINTENANCE_LOCK, ExclusiveLock);
}

bool
ivf_try_lock_maintenance(IvfStore *store)
{
	return ConditionalLockPage(store->index, MAINTENANCE_LOCK, ExclusiveLock);
}

void
ivf_unlock_maintenance(IvfStore *store)
{
	UnlockPage(store->index, MAINTENANCE_LOCK, ExclusiveLock);
}

static uint32
cell_lock(uint64 stamp)
{
	return hash_combine(murmurhash32((uint32) (stamp >> 32)),
						murmurhash32((uint32) stamp)) %
		   CELL_LOCKS;
}

void
ivf_lock_cell(IvfStore *store, uint64 stamp)
{
	LockPage(store->index, FIRST_CELL_LOCK + cell_lock(stamp), ShareLock);
}

void
ivf_unlock_cell(IvfStore *store, uint64 stamp)
{
	UnlockPage(store->index, FIRST_CELL_LOCK + cell_lock(stamp), ShareLock);
}

IvfCellLocks
ivf_cell_locks_add(IvfCellLocks locks, uint64 stamp)
{
	return locks | UINT64CONST(1) << cell_lock(stamp);
}

/*
 * This cannot deadlock: only the holder of the maintenance lock comes here,
 * and an inserter waits for no other lock while it holds a cell's.
 */
void
ivf_freeze_cells(IvfStore *store, IvfCellLocks locks)
{
	for (int i = 0; i < CELL_LOCKS; i++)
	{
		if (locks >> i & 1)
			LockPage(store->index, FIRST_CELL_LOCK + i, ExclusiveLock);
	}
}

void
ivf_thaw_cells(IvfStore *store, IvfCellLocks locks)
{
	for (int i = 0; i < CELL_LOCKS; i++)
	{
		if (locks >> i & 1)
			UnlockPage(store->index, FIRST_CELL_LOCK + i, ExclusiveLock);
	}
}
