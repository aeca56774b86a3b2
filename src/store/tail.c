/*
 * tail.c
 *	  Appending to tails, reading them, and marking their dead entries.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "store/tail.h"

/*
 * The bits of TailEntry.flags.  A release that does not know ENTRY_KILLED
 * ignores it, so it needs no feature bit.
 */
#define ENTRY_DEAD 0x01	  /* the entry has been invalidated */
#define ENTRY_KILLED 0x02 /* see search/prune.h */

/* An entry as stored; see tail.h. */
typedef struct TailEntry
{
	uint16 size; /* without the padding */
	uint16 flags;
	ItemPointerData row;
	ItemPointerData heap;
	float factors[VECX_FACTORS];
	pg_crc32c crc;					   /* of the values */
	uint8 code[FLEXIBLE_ARRAY_MEMBER]; /* and then the values */
} TailEntry;

#define ENTRY_HEADER offsetof(TailEntry, code)

IVF_ASSERT_STORED_SIZE(TailEntry, 28);
StaticAssertDecl(ENTRY_HEADER == 28,
				 "the stored header of TailEntry has changed");

/*
 * Locks a tail's page exclusively.  The caller holds a lock that keeps the
 * segment alive, so another stamp is corruption.
 */
static Buffer
lock_tail_page(IvfStore *store, BlockNumber block, uint64 stamp)
{
	Buffer buffer =
		ivf_page_lock_kind(store, block, BUFFER_LOCK_EXCLUSIVE, IVF_PAGE_TAIL);

	if (ivf_page_opaque(BufferGetPage(buffer))->stamp != stamp)
		ivf_corrupted(store, block, "The page belongs to another tail.");
	return buffer;
}

/* Is this the tail's last page, and has it room for an entry of this size? */
static bool
page_takes(Page page, Size size)
{
	return ivf_page_opaque(page)->next == InvalidBlockNumber &&
		   ivf_page_used(page) + INTALIGN(size) <= IVF_CONTENTS_SIZE;
}

/* Adds an entry to an edit's page, and returns the tail's new length. */
static int
put_entry(Page page, const IvfEntry *entry, Size code_size)
{
	IvfPageOpaque *opaque = ivf_page_opaque(page);
	Size used = ivf_page_used(page);
	Size size = ENTRY_HEADER + code_size + entry->values_length;
	TailEntry *stored = (TailEntry *) (PageGetContents(page) + INTALIGN(used));

	memset(stored, 0, INTALIGN(size));
	stored->size = (uint16) size;
	stored->row = entry->row;
	stored->heap = entry->heap;
	memcpy(stored->factors, entry->factors, sizeof(stored->factors));
	if (code_size > 0)
		memcpy(stored->code, entry->code, code_size);
	memcpy(stored->code + code_size, entry->values, entry->values_length);
	stored->crc = ivf_crc(entry->values, entry->values_length);
	ivf_page_set_used(page, used + INTALIGN(size));
	if (opaque->count < PG_UINT16_MAX)
		opaque->count++;
	return opaque->count;
}

/*
 * Appends an entry to an exclusively locked page, releases the page, and
 * returns the tail's new length.  If the page does not take the entry, returns
 * 0 and leaves it locked.
 */
static int
try_append(IvfStore *store, Buffer buffer, const IvfEntry *entry,
		   Size code_size)
{
	IvfEdit edit;
	int length;

	if (!page_takes(BufferGetPage(buffer),
					ENTRY_HEADER + code_size + entry->values_length))
		return 0;
	ivf_edit_begin(&edit, store);
	length = put_entry(ivf_edit_page(&edit, buffer), entry, code_size);
	ivf_edit_finish(&edit);
	return length;
}

/*
 * Appends an entry when the last page, as the caller knew it, did not take it.
 * Locks the run's first page, which keeps others from extending the tail, then
 * the real last page, and then if need be a new one.  Returns the tail's
 * length.
 */
static int
append_with_new_page(IvfStore *store, IvfStreamRef ref, const IvfEntry *entry,
					 Size code_size)
{
	Buffer head = ivf_stream_lock_head(store, ref, BUFFER_LOCK_EXCLUSIVE);
	IvfRunHeader *header =
		(IvfRunHeader *) ivf_stream_head_bytes(BufferGetPage(head));
	Buffer last = InvalidBuffer;
	Buffer fresh;
	IvfEdit edit;
	Page page;
	int length;

	if (header->tail_last == ref.head)
		ivf_corrupted(store, ref.head, "A run is its own tail.");
	if (header->tail_last != InvalidBlockNumber)
	{
		/* Somebody else may have added a page since we looked. */
		last = lock_tail_page(store, header->tail_last, ref.stamp);
		if (ivf_page_opaque(BufferGetPage(last))->next != InvalidBlockNumber)
			ivf_corrupted(store, ref.head, "A tail goes on past its end.");
		length = try_append(store, last, entry, code_size);
		if (length > 0)
		{
			UnlockReleaseBuffer(head);
			return length;
		}
	}

	fresh = ivf_page_allocate(store);
	ivf_edit_begin(&edit, store);
	header =
		(IvfRunHeader *) ivf_stream_head_bytes(ivf_edit_page(&edit, head));
	header->tail_last = BufferGetBlockNumber(fresh);
	page = ivf_edit_new_page(&edit, fresh, IVF_PAGE_TAIL);
	ivf_page_opaque(page)->stamp = ref.stamp;
	if (BufferIsValid(last))
	{
		IvfPageOpaque *previous = ivf_page_opaque(ivf_edit_page(&edit, last));

		previous->next = header->tail_last;
		ivf_page_opaque(page)->position = previous->position + 1;
		ivf_page_opaque(page)->count = previous->count;
	}
	else
		header->tail_first = header->tail_last;
	length = put_entry(page, entry, code_size);
	ivf_edit_finish(&edit);
	return length;
}

/*
 * Appends an entry, whose code is of run->tail_codec, in one WAL record.
 * Returns the tail's new length, which counts dead entries and stops at 65535.
 *
 * The run has been opened and closed, and is not updated.  The caller holds no
 * buffer lock, and holds a lock that keeps the segment alive; others may
 * append at the same time.
 */
int
ivf_tail_append(const IvfRun *run, const IvfEntry *entry)
{
	IvfStore *store = run->stream.store;
	Size code_size = vecx_code_size(&run->tail_codec);

	if (INTALIGN(ENTRY_HEADER + code_size + entry->values_length) >
		IVF_CONTENTS_SIZE)
		elog(ERROR, "tail entry is too long");

	if (run->header.tail_last != InvalidBlockNumber)
	{
		Buffer buffer = lock_tail_page(store, run->header.tail_last,
									   run->stream.ref.stamp);
		int length = try_append(store, buffer, entry, code_size);

		if (length > 0)
			return length;
		UnlockReleaseBuffer(buffer);
	}
	return append_with_new_page(store, run->stream.ref, entry, code_size);
}

/*
 * Prepares to read the tail of a run that has been opened and closed.  The
 * reader will see at least the entries that were there when the run was
 * opened.
 */
void
ivf_tail_open(IvfTail *tail, const IvfRun *run)
{
	tail->store = run->stream.store;
	tail->stamp = run->stream.ref.stamp;
	tail->version = run->stream.version;
	tail->code_size = vecx_code_size(&run->tail_codec);
	tail->stale = false;
	tail->block = InvalidBlockNumber;
	tail->next = run->header.tail_first;
	tail->position = 0;
	tail->used = 0;
	tail->offset = 0;
	tail->last = 0;
}

/* Copies the next page.  Returns false at the end, or if the tail is stale. */
static bool
load_page(IvfTail *tail)
{
	Buffer buffer;
	Page page;

	if (tail->stale || tail->next == InvalidBlockNumber)
		return false;
	CHECK_FOR_INTERRUPTS();
	tail->block = tail->next;
	buffer = ivf_page_lock(tail->store, tail->block, BUFFER_LOCK_SHARE);
	page = BufferGetPage(buffer);
	if (!ivf_page_is_owned(page, IVF_PAGE_TAIL, tail->stamp, tail->position))
	{
		UnlockReleaseBuffer(buffer);
		ivf_expect_stale(tail->store, tail->block, tail->version);
		tail->stale = true;
		return false;
	}
	tail->next = ivf_page_opaque(page)->next;
	tail->position++;
	tail->used = ivf_page_used(page);
	tail->offset = 0;
	memcpy(tail->contents.data, PageGetContents(page), tail->used);
	UnlockReleaseBuffer(buffer);
	return true;
}

/* Like ivf_tail_open(), from a place that ivf_tail_rest() has given. */
void
ivf_tail_resume(IvfTail *tail, const IvfRun *run, IvfTailPlace place)
{
	ivf_tail_open(tail, run);
	if (place.block == InvalidBlockNumber)
		return;
	tail->next = place.block;
	tail->position = place.position;
	if (load_page(tail))
		tail->offset = place.offset;
}

/*
 * Sets *entry to the next entry, dead or not.  Its pointers are good until the
 * next call.  The caller holds no buffer lock.
 *
 * Returns false at the end of the tail, and also if the tail has turned stale.
 * So unless a lock keeps the segment alive, the caller must then check
 * tail->stale.
 */
bool
ivf_tail_next(IvfTail *tail, IvfEntry *entry)
{
	Size fixed = ENTRY_HEADER + tail->code_size;
	TailEntry *stored;

	while (tail->offset >= tail->used)
	{
		if (!load_page(tail))
			return false;
	}
	stored = (TailEntry *) (tail->contents.data + tail->offset);
	if (tail->used - tail->offset < fixed || stored->size < fixed ||
		stored->size > tail->used - tail->offset ||
		!ItemPointerIsValid(&stored->heap) ||
		(stored->size > fixed &&
		 stored->crc !=
			 ivf_crc((char *) stored + fixed, stored->size - fixed)))
		ivf_corrupted(tail->store, tail->block, "An entry is malformed.");
	tail->last = tail->offset;
	tail->offset += INTALIGN(stored->size);

	entry->row = stored->row;
	entry->heap = stored->heap;
	memcpy(entry->factors, stored->factors, sizeof(entry->factors));
	entry->code = stored->code;
	entry->values = (const char *) stored->code + tail->code_size;
	entry->values_length = stored->size - fixed;
	entry->dead = (stored->flags & ENTRY_DEAD) != 0;
	entry->killed = (stored->flags & ENTRY_KILLED) != 0;
	return true;
}

/*
 * Makes marks on an exclusively locked page in one WAL record, and releases
 * the page.  Returns how many entries it invalidated that were still valid.
 */
static int
mark_page(IvfStore *store, Buffer buffer, const IvfTailMark *marks, Size count)
{
	int invalidated = 0;
	IvfEdit edit;
	char *contents;

	ivf_edit_begin(&edit, store);
	contents = PageGetContents(ivf_edit_page(&edit, buffer));
	for (Size i = 0; i < count; i++)
	{
		TailEntry *stored = (TailEntry *) (contents + marks[i].place.offset);

		invalidated += marks[i].invalidates && !(stored->flags & ENTRY_DEAD);
		stored->flags |= marks[i].invalidates ? ENTRY_DEAD : ENTRY_KILLED;
	}
	ivf_edit_finish(&edit);
	return invalidated;
}

/*
 * Makes marks, which are in the order of the tail, in one WAL record for each
 * page.  Returns how many entries that invalidated.  Pages that are no longer
 * the tail's are passed over.  Locks are as for ivf_run_lock_for_marks().
 */
int64
ivf_tail_mark(const IvfRun *run, const IvfTailMark *marks, Size count)
{
	int64 invalidated = 0;

	for (Size first = 0, end = 0; first < count; first = end)
	{
		IvfTailPlace place = marks[first].place;
		Buffer buffer;

		CHECK_FOR_INTERRUPTS();
		while (end < count && marks[end].place.block == place.block)
			end++;
		buffer = ivf_run_lock_for_marks(run, place.block, IVF_PAGE_TAIL,
										place.position);
		if (BufferIsValid(buffer))
			invalidated += mark_page(run->stream.store, buffer, marks + first,
									 end - first);
	}
	return invalidated;
}

/*
 * Asks is_dead about each valid entry in the tail of a closed run, killed or
 * not, invalidates the dead ones, and returns how many they were.  The caller
 * holds the maintenance lock, and no buffer lock.  Entries that are appended
 * meanwhile may be passed over, as they are too new for is_dead to name.
 */
int64
ivf_tail_vacuum(const IvfRun *run, IndexBulkDeleteCallback is_dead,
				void *state)
{
	IvfTailMark dead[IVF_CONTENTS_SIZE / ENTRY_HEADER];
	int ndead = 0;
	int64 removed = 0;
	IvfTail tail;
	IvfEntry entry;

	ivf_tail_open(&tail, run);
	while (ivf_tail_next(&tail, &entry))
	{
		if (!entry.dead && is_dead(&entry.heap, state))
			dead[ndead++] = (IvfTailMark){.place = ivf_tail_place(&tail),
										  .invalidates = true};

		if (ndead > 0 && tail.offset >= tail.used)
		{
			removed += mark_page(
				tail.store, lock_tail_page(tail.store, tail.block, tail.stamp),
				dead, ndead);
			ndead = 0;
		}
	}
	return removed;
}

/*
 * Frees the pages of a segment's tail and run.  The caller has committed the
 * step that killed the segment, and holds the maintenance lock and no buffer
 * lock.
 */
void
ivf_segment_free(IvfStore *store, IvfStreamRef ref)
{
	Buffer buffer = ivf_stream_lock_head(store, ref, BUFFER_LOCK_SHARE);
	BlockNumber next =
		((IvfRunHeader *) ivf_stream_head_bytes(BufferGetPage(buffer)))
			->tail_first;

	UnlockReleaseBuffer(buffer);
	for (uint32 position = 0; next != InvalidBlockNumber; position++)
	{
		BlockNumber block = next;

		buffer = ivf_page_lock(store, block, BUFFER_LOCK_SHARE);
		if (!ivf_page_is_owned(BufferGetPage(buffer), IVF_PAGE_TAIL, ref.stamp,
							   position))
			ivf_corrupted(store, block, "The page belongs to another tail.");
		next = ivf_page_opaque(BufferGetPage(buffer))->next;
		UnlockReleaseBuffer(buffer);
		ivf_pages_free(store, ref.stamp, &block, 1);
	}
	ivf_stream_free(store, ref);
}
