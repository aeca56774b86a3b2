/*
 * lock.c
 *	  The heavyweight locks of writers.
 *
 * They are page locks (LockPage), like the one under which GIN cleans its
 * pending list, but their numbers name no page.
 *
 * Unlike GIN's, the maintenance lock is held for long and across other
 * heavyweight locks: its holder runs k-means, reads catalogs and takes segment
 * locks.  Early minor releases of PostgreSQL 15 (15.1, for one, but not 15.15)
 * assume that the holder of a page lock takes no further lock but the relation
 * extension lock.  With assertions enabled they fail an assertion in
 * LockAcquireExtended() here.  Without, the locks work, but the deadlock
 * detector does not follow waits for them.
 *
 * Page locks are used all the same, because nothing else fits.  A buffer lock
 * or other LWLock holds off interrupts, so a split could not be cancelled, and
 * it cannot be held across catalog access.  A lock on the index relation has
 * one tag, where we need many, and its stronger modes conflict with the lock
 * that every inserter holds.  Advisory locks belong to applications.  A page
 * lock can be tried without waiting, its waits can be interrupted, and an
 * abort releases it.
 *
 * Page locks need not conflict within a parallel group, so nothing may rely on
 * them to keep a build's leader and workers apart.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "storage/lmgr.h"

#include "store/lock.h"

/* The block numbers in the locks' tags. */
#define MAINTENANCE_LOCK 0
#define FIRST_SEGMENT_LOCK 1

/*
 * Segments share SEGMENT_LOCKS locks by a hash of their stamps, so that a step
 * can lock any number of segments.  They must fit in the bits of
 * IvfSegmentLocks, and do fit in the default max_locks_per_transaction of 64.
 */
#define SEGMENT_LOCKS 48

#define TURN_LOCK (FIRST_SEGMENT_LOCK + SEGMENT_LOCKS)

/*
 * Takes the maintenance lock, waiting if need be.  The caller holds no segment
 * lock and no buffer lock.
 */
void
ivf_lock_maintenance(IvfStore *store)
{
	LockPage(store->index, MAINTENANCE_LOCK, ExclusiveLock);
}

/*
 * Takes the maintenance lock if that needs no wait.  Returns true if it did.
 */
bool
ivf_try_lock_maintenance(IvfStore *store)
{
	return ConditionalLockPage(store->index, MAINTENANCE_LOCK, ExclusiveLock);
}

/* Releases the maintenance lock. */
void
ivf_unlock_maintenance(IvfStore *store)
{
	UnlockPage(store->index, MAINTENANCE_LOCK, ExclusiveLock);
}

/*
 * Takes the turn lock and the maintenance lock for an insert, if that needs no
 * wait.  Otherwise it takes neither, and says who is in the way.
 */
IvfTurn
ivf_try_take_turn(IvfStore *store)
{
	if (!ConditionalLockPage(store->index, TURN_LOCK, ExclusiveLock))
		return IVF_TURN_IS_AN_INSERTS;
	if (ivf_try_lock_maintenance(store))
		return IVF_TURN_TAKEN;
	UnlockPage(store->index, TURN_LOCK, ExclusiveLock);
	return IVF_TURN_IS_ANOTHERS;
}

/* Releases both locks of ivf_try_take_turn(). */
void
ivf_end_turn(IvfStore *store)
{
	ivf_unlock_maintenance(store);
	UnlockPage(store->index, TURN_LOCK, ExclusiveLock);
}

/* Returns which of the SEGMENT_LOCKS locks covers the segment with a stamp. */
static uint32
segment_lock(uint64 stamp)
{
	return hash_combine(murmurhash32((uint32) (stamp >> 32)),
						murmurhash32((uint32) stamp)) %
		   SEGMENT_LOCKS;
}

/*
 * Share-locks the segment with a stamp, for an append.  The segment may have
 * died before the lock was granted, so the caller must then ask
 * ivf_segment_refresh().  It holds no other segment lock and no buffer lock.
 */
void
ivf_lock_segment(IvfStore *store, uint64 stamp)
{
	LockPage(store->index, FIRST_SEGMENT_LOCK + segment_lock(stamp),
			 ShareLock);
}

/* Releases the lock of ivf_lock_segment(). */
void
ivf_unlock_segment(IvfStore *store, uint64 stamp)
{
	UnlockPage(store->index, FIRST_SEGMENT_LOCK + segment_lock(stamp),
			   ShareLock);
}

/*
 * Returns the set with the lock of one more segment.  Nothing is locked yet.
 */
IvfSegmentLocks
ivf_segment_locks_add(IvfSegmentLocks locks, uint64 stamp)
{
	return locks | UINT64CONST(1) << segment_lock(stamp);
}

/*
 * Takes a set of segment locks exclusively, which waits for the appends under
 * way and keeps new ones out.  The caller holds the maintenance lock, and no
 * buffer lock.
 *
 * This cannot deadlock.  Only the holder of the maintenance lock takes several
 * segment locks, and an inserter that holds one waits neither for another nor
 * for the maintenance lock.
 */
void
ivf_lock_segments_exclusive(IvfStore *store, IvfSegmentLocks locks)
{
	for (int i = 0; i < SEGMENT_LOCKS; i++)
	{
		if (locks >> i & 1)
			LockPage(store->index, FIRST_SEGMENT_LOCK + i, ExclusiveLock);
	}
}

/* Releases the locks of ivf_lock_segments_exclusive(). */
void
ivf_unlock_segments_exclusive(IvfStore *store, IvfSegmentLocks locks)
{
	for (int i = 0; i < SEGMENT_LOCKS; i++)
	{
		if (locks >> i & 1)
			UnlockPage(store->index, FIRST_SEGMENT_LOCK + i, ExclusiveLock);
	}
}
