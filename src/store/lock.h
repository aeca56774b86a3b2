/*
 * lock.h
 *	  The heavyweight locks of writers.  Readers wait for none.
 *
 * The "maintenance lock", one for each index, is held by whoever makes a step,
 * changes the meta page, or needs the set of live segments to stay as it is.
 * A build does without it, since nobody else can see the index; where a
 * comment asks for the lock, a build counts as holding it.
 *
 * An insert that maintains the index holds the "turn lock" as well.  That is
 * only ever tried, and tells other inserts that the maintenance lock will soon
 * be free.
 *
 * A "segment lock" is held in share mode while an entry is appended to the
 * segment, and exclusively by a step that is about to commit the segment's
 * death.  So either kind of lock keeps a live segment alive.
 *
 * The maintenance lock is taken before any segment lock, and both before any
 * buffer lock.  An error releases them.  Buffers are locked in these orders:
 *
 *	  an append   the run's first page, then the tail's last page
 *	  a step      a directory page, then its map page, then the meta page
 */
#ifndef IVF_LOCK_H
#define IVF_LOCK_H

#include "store/page.h"

extern void ivf_lock_maintenance(IvfStore *store);
extern bool ivf_try_lock_maintenance(IvfStore *store);
extern void ivf_unlock_maintenance(IvfStore *store);

typedef enum IvfTurn
{
	IVF_TURN_TAKEN,
	IVF_TURN_IS_AN_INSERTS,
	IVF_TURN_IS_ANOTHERS /* such as VACUUM's, which may be long */
} IvfTurn;

extern IvfTurn ivf_try_take_turn(IvfStore *store);
extern void ivf_end_turn(IvfStore *store);

extern void ivf_lock_segment(IvfStore *store, uint64 stamp);
extern void ivf_unlock_segment(IvfStore *store, uint64 stamp);

/* A set of segment locks, with a bit for each.  0 is the empty set. */
typedef uint64 IvfSegmentLocks;

extern IvfSegmentLocks ivf_segment_locks_add(IvfSegmentLocks locks,
											 uint64 stamp);
extern void ivf_lock_segments_exclusive(IvfStore *store,
										IvfSegmentLocks locks);
extern void ivf_unlock_segments_exclusive(IvfStore *store,
										  IvfSegmentLocks locks);

#endif /* IVF_LOCK_H */
