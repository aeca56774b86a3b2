/*
 * fate.h
 *	  Asking the table whether anybody can still see a row.
 */
#ifndef IVF_FATE_H
#define IVF_FATE_H

#include "storage/buf.h"
#include "storage/itemptr.h"
#include "utils/relcache.h"
#include "utils/snapshot.h"

typedef enum IvfFate
{
	IVF_FATE_ALIVE, /* some snapshot may see it, now or later */
	IVF_FATE_DEAD,	/* none on this server does, but one on a standby may */
	IVF_FATE_GONE	/* nor does any on a standby that has replayed this far */
} IvfFate;

/* Tells the fates of one table's rows.  It holds pins between calls. */
typedef struct IvfJudge
{
	Relation heap;
	BlockNumber nblocks;
	SnapshotData not_vacuumable;
	Buffer buffer;			/* the page of the last row that was looked at */
	Buffer *visibility_map; /* the caller's */
} IvfJudge;

extern bool ivf_can_judge(Relation heap);
extern void ivf_judge_begin(IvfJudge *judge, Relation heap,
							BlockNumber nblocks, Buffer *visibility_map);
extern IvfFate ivf_judge_row(IvfJudge *judge, ItemPointerData tid);
extern void ivf_judge_end(IvfJudge *judge);

#endif /* IVF_FATE_H */
