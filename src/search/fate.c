/*
 * fate.c
 *	  Asking the table whether anybody can still see a row.
 *
 * The table access method's interface does not tell a pruned row from one that
 * is merely dead.  So this reads heap pages itself, and serves no other
 * method.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/tableam.h"
#include "access/visibilitymap.h"
#include "access/xact.h"
#include "storage/bufmgr.h"
#include "utils/snapmgr.h"

#include "search/fate.h"

/*
 * May this transaction judge the rows of a table, and act on that?  It must be
 * able to write WAL, and must not be aborting.
 */
bool
ivf_can_judge(Relation heap)
{
	return heap->rd_tableam == GetHeapamTableAmRoutine() &&
		   IsTransactionState() && !TransactionStartedDuringRecovery();
}

/*
 * Prepares to judge rows in the first nblocks blocks of a table that
 * ivf_can_judge() accepts.  The caller has locked the table, which keeps
 * VACUUM from truncating it, and ends with ivf_judge_end().  *visibility_map
 * is as for visibilitymap_get_status(), and the caller releases it.
 */
void
ivf_judge_begin(IvfJudge *judge, Relation heap, BlockNumber nblocks,
				Buffer *visibility_map)
{
	*judge = (IvfJudge){.heap = heap,
						.nblocks = nblocks,
						.buffer = InvalidBuffer,
						.visibility_map = visibility_map};
	InitNonVacuumableSnapshot(judge->not_vacuumable, GlobalVisTestFor(heap));
}

/*
 * Is a dead HOT chain, which begins at an offset of a locked page, dead on
 * standbys too?  If it has been pruned, replay of that has ended the queries
 * that could see it.  If its insert was rolled back, none ever could.
 */
static bool
chain_is_gone(Page page, OffsetNumber offset)
{
	ItemId item;

	if (offset > PageGetMaxOffsetNumber(page))
		return true;
	item = PageGetItemId(page, offset);
	if (ItemIdIsNormal(item))
		return HeapTupleHeaderXminInvalid(
			(HeapTupleHeader) PageGetItem(page, item));
	return !ItemIdIsRedirected(item);
}

/*
 * Returns the fate of the HOT chain that begins at a valid TID.  One beyond
 * the judge's blocks counts as alive.  The caller holds no buffer lock.
 *
 * A page is read, and pruned if it is due, once for consecutive calls.  An
 * all-visible page is not read at all.
 */
IvfFate
ivf_judge_row(IvfJudge *judge, ItemPointerData tid)
{
	BlockNumber block = ItemPointerGetBlockNumber(&tid);
	OffsetNumber offset = ItemPointerGetOffsetNumber(&tid);
	IvfFate fate = IVF_FATE_ALIVE;
	HeapTupleData tuple;

	if (block >= judge->nblocks ||
		VM_ALL_VISIBLE(judge->heap, block, judge->visibility_map))
		return IVF_FATE_ALIVE;
	if (!BufferIsValid(judge->buffer) ||
		BufferGetBlockNumber(judge->buffer) != block)
	{
		judge->buffer =
			ReleaseAndReadBuffer(judge->buffer, judge->heap, block);
		heap_page_prune_opt(judge->heap, judge->buffer);
	}

	LockBuffer(judge->buffer, BUFFER_LOCK_SHARE);
	if (!heap_hot_search_buffer(&tid, judge->heap, judge->buffer,
								&judge->not_vacuumable, &tuple, NULL, true))
		fate = chain_is_gone(BufferGetPage(judge->buffer), offset)
				   ? IVF_FATE_GONE
				   : IVF_FATE_DEAD;
	LockBuffer(judge->buffer, BUFFER_LOCK_UNLOCK);
	return fate;
}

/* Releases the judge's pin on the table. */
void
ivf_judge_end(IvfJudge *judge)
{
	if (BufferIsValid(judge->buffer))
		ReleaseBuffer(judge->buffer);
}
