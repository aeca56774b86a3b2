/*
 * rows.c
 *	  Storing and reading rows.  rows.h describes their format.
 *
 * Only one row page is locked at a time, and no other page with it.  So every
 * function here is called with no buffer lock held, and returns with none.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/freespace.h"
#include "storage/smgr.h"

#include "store/fragment.h"

/*
 * A row is cut to fill the gap at the end of a page only if that takes a
 * quarter of it, but at least MIN_PIECE bytes; AMPLE_PIECE is always enough.
 * Smaller pieces would cost more page reads than they save space.
 */
#define MIN_PIECE ((Size) 256)
#define AMPLE_PIECE ((Size) 1024)

/*
 * A stub moves on only to a page with this much room.  It would fit in the gap
 * on almost any page, but the first change to a page after a checkpoint logs
 * all of it, and that cost must be shared by many stubs.
 */
#define STUB_PAGE_ROOM ((Size) BLCKSZ / 2)

StaticAssertDecl(STUB_PAGE_ROOM >= MAXALIGN(IVF_FRAGMENT_HEADER + AMPLE_PIECE),
				 "a page that is sought for a stub must take a piece of it");

/*
 * Returns, exclusively locked, a free page or a row page with the given room.
 * Like the heap, a backend keeps to one page until it is full.  It then asks
 * the free space map for one with sought bytes, which is at least needed.
 */
static Buffer
lock_page_with_room(IvfStore *store, Size needed, Size sought)
{
	Relation index = store->index;
	BlockNumber block = RelationGetTargetBlock(index);

	if (block == InvalidBlockNumber && !store->building)
		block = GetPageWithFreeSpace(index, sought);

	while (block != InvalidBlockNumber)
	{
		Size room = 0;

		if (ivf_block_exists(store, block))
		{
			Buffer buffer = ivf_page_lock(store, block, BUFFER_LOCK_EXCLUSIVE);
			Page page = BufferGetPage(buffer);

			if (ivf_page_is_free(page))
				return buffer;
			if (ivf_page_kind(page) == IVF_PAGE_ROWS)
				room = ivf_row_page_room(page);
			if (room >= needed)
				return buffer;
			UnlockReleaseBuffer(buffer);
		}
		if (store->building)
			break;
		CHECK_FOR_INTERRUPTS();
		block = RecordAndGetPageWithFreeSpace(index, block, room, sought);
	}
	return ivf_page_extend(store);
}

/* Returns the offset for a new item.  No other item ever moves. */
static OffsetNumber
first_unused_offset(Page page)
{
	OffsetNumber last = PageGetMaxOffsetNumber(page);
	OffsetNumber offset = FirstOffsetNumber;

	if (!PageHasFreeLinePointers(page))
		return OffsetNumberNext(last);
	while (offset <= last && (ItemIdIsUsed(PageGetItemId(page, offset)) ||
							  ItemIdHasStorage(PageGetItemId(page, offset))))
		offset++;
	if (offset > last)
		PageClearHasFreeLinePointers(page);
	return offset;
}

/*
 * Stores bytes as the fragments of a row with the given heap TID and CRC, and
 * returns its address.  If is_stub is true, the bytes begin with an IvfLoan.
 *
 * Each fragment is a WAL record.  The last is written first, so that each can
 * name the next, and a row that has a beginning is whole.
 */
static ItemPointerData
write_fragments(IvfStore *store, ItemPointer heap, pg_crc32c crc, bool is_stub,
				const char *bytes, Size length)
{
	Size worthwhile = Min(Max(length / 4, MIN_PIECE), AMPLE_PIECE);
	PGAlignedBlock item;
	IvfFragment *fragment = (IvfFragment *) item.data;
	Size unwritten = length;

	Assert(length > 0);
	fragment->heap = *heap;
	fragment->crc = crc;
	ItemPointerSetInvalid(&fragment->next);

	while (unwritten > 0)
	{
		Size needed =
			MAXALIGN(IVF_FRAGMENT_HEADER + Min(unwritten, worthwhile));
		IvfFragmentKind kind = IVF_FRAGMENT_FULL;
		Buffer buffer;
		BlockNumber block;
		OffsetNumber offset;
		IvfEdit edit;
		Page page;
		bool fresh;
		Size size;
		Size room;

		CHECK_FOR_INTERRUPTS();
		buffer = lock_page_with_room(store, needed,
									 is_stub ? STUB_PAGE_ROOM : needed);
		block = BufferGetBlockNumber(buffer);
		fresh = ivf_page_is_free(BufferGetPage(buffer));

		ivf_edit_begin(&edit, store);
		page = fresh ? ivf_edit_new_page(&edit, buffer, IVF_PAGE_ROWS)
					 : ivf_edit_page(&edit, buffer);
		size = Min(unwritten, ivf_row_page_room(page) - IVF_FRAGMENT_HEADER);
		if (is_stub && size == unwritten)
			kind = IVF_FRAGMENT_STUB;
		else if (is_stub)
		{
			/* The sweep looks for the whole loan in the first fragment. */
			size = Min(size, unwritten - sizeof(IvfLoan));
			kind = IVF_FRAGMENT_STUB_REST;
		}
		unwritten -= size;
		ivf_fragment_set_state(fragment, kind, length - unwritten);
		memcpy(fragment->bytes, bytes + unwritten, size);

		offset = first_unused_offset(page);
		if (PageAddItemExtended(page, (Item) fragment,
								IVF_FRAGMENT_HEADER + size, offset,
								PAI_OVERWRITE) != offset)
			ivf_corrupted(store, block,
						  "The page has less room than it says.");
		room = ivf_row_page_room(page);
		ivf_edit_finish(&edit);

		/* Otherwise a backend that inserts one row would waste a page. */
		if (fresh && !store->building)
			ivf_page_advertise(store, block, room);
		RelationSetTargetBlock(store->index, block);
		ItemPointerSet(&fragment->next, block, offset);
	}
	return fragment->next;
}

/* Stores all the bytes of a row under its heap TID; returns its address. */
ItemPointerData
ivf_row_insert(IvfStore *store, ItemPointer heap, const char *bytes,
			   Size length)
{
	return write_fragments(store, heap, ivf_crc(bytes, length), false, bytes,
						   length);
}

/*
 * Like ivf_row_insert(), but stores a stub, which has the loan in place of the
 * first loan->length bytes.  The index must require
 * IVF_FEATURE_BORROWED_VECTORS.  Before the stub gets an entry, the caller
 * must make sure that no sweep can have missed it; see row_sweep.h.
 */
ItemPointerData
ivf_row_insert_stub(IvfStore *store, ItemPointer heap, const char *bytes,
					Size length, const IvfLoan *loan)
{
	Size own = length - loan->length;
	char *stub = palloc(sizeof(IvfLoan) + own);
	ItemPointerData address;

	Assert(loan->length >= IVF_MIN_LOAN && loan->length <= length);
	memcpy(stub, loan, sizeof(IvfLoan));
	memcpy(stub + sizeof(IvfLoan), bytes + loan->length, own);
	address = write_fragments(store, heap, ivf_crc(bytes, length), true, stub,
							  sizeof(IvfLoan) + own);
	pfree(stub);
	return address;
}

/* The state of one read_fragments(). */
typedef struct Reading
{
	IvfRow *row;
	Size wanted;
	const IvfLoan *loan; /* that names the row, if it is read as a lender */
	Size done;			 /* the row's bytes so far, borrowed ones too */
} Reading;

/*
 * May a fragment come next, by its kind?  Only a loan leads to an orphan.  To
 * anybody else it is as gone as the other rows that VACUUM has found dead,
 * which an index-only scan relies on.
 */
static inline bool
kind_fits(const Reading *reading, const IvfFragment *fragment)
{
	IvfFragmentKind expected = IVF_FRAGMENT_FULL;

	if (reading->loan != NULL)
		return ivf_fragment_lends(fragment, reading->loan);
	if (reading->row->is_stub)
		expected =
			reading->done == 0 ? IVF_FRAGMENT_STUB : IVF_FRAGMENT_STUB_REST;
	return ivf_fragment_kind(fragment) == expected;
}

/*
 * Adds what is wanted of a fragment of size bytes to the row.  Returns false
 * if the fragment belongs to another row, as it may after a VACUUM.
 */
static inline bool
take_fragment(Reading *reading, const IvfFragment *fragment, Size size)
{
	IvfRow *row = reading->row;
	const char *bytes = fragment->bytes;
	Size remaining = ivf_fragment_remaining(fragment);
	bool is_stub = ivf_fragment_kind(fragment) == IVF_FRAGMENT_STUB;

	if (reading->done == 0)
	{
		row->heap = fragment->heap;
		row->crc = fragment->crc;
		row->length = remaining;
		row->is_stub = is_stub;
	}
	if (!kind_fits(reading, fragment) || fragment->crc != row->crc ||
		remaining != row->length - reading->done ||
		ivf_address_pack(fragment->heap) != ivf_address_pack(row->heap) ||
		size > remaining)
		return false;

	if (is_stub)
	{
		row->loan = *ivf_fragment_loan(fragment);
		if (row->loan.length < IVF_MIN_LOAN)
			return false;
		row->length = row->loan.length + (remaining - sizeof(IvfLoan));
		reading->done = row->loan.length;
		bytes += sizeof(IvfLoan);
		size -= sizeof(IvfLoan);
	}
	if (reading->done < reading->wanted)
		appendBinaryStringInfoNT(
			&row->bytes, bytes,
			(int) Min(size, reading->wanted - reading->done));
	reading->done += size;
	return true;
}

/*
 * Like ivf_row_read(), but leaves out the bytes that a stub borrows.  If loan
 * is not NULL, the row must be the one that it names.
 */
static bool
read_fragments(IvfStore *store, ItemPointerData address, Size wanted,
			   const IvfLoan *loan, IvfRow *row)
{
	Reading reading = {.row = row, .wanted = wanted, .loan = loan};

	resetStringInfo(&row->bytes);
	for (;;)
	{
		Buffer buffer =
			ivf_page_lock(store, ItemPointerGetBlockNumberNoCheck(&address),
						  BUFFER_LOCK_SHARE);
		Size size = 0;
		const IvfFragment *fragment =
			ivf_fragment_find(store, buffer, address, &size);
		bool found =
			fragment != NULL && take_fragment(&reading, fragment, size);

		if (found)
			address = fragment->next;
		UnlockReleaseBuffer(buffer);

		if (!found || reading.done >= Min(wanted, row->length))
			return found && ItemPointerIsValid(&row->heap);
		CHECK_FOR_INTERRUPTS();
	}
}

/*
 * Replaces the contents of bytes by the first wanted bytes of a loan, or all
 * if it has fewer.  Returns false if the lender is not at its address.
 */
bool
ivf_loan_read(IvfStore *store, const IvfLoan *loan, Size wanted,
			  StringInfo bytes)
{
	IvfRow lender = {.bytes = *bytes};
	bool found = read_fragments(store, loan->address,
								Min(wanted, loan->length), loan, &lender);

	*bytes = lender.bytes;
	return found && lender.length >= loan->length;
}

/* Puts the wanted bytes of a stub's loan in front of its own. */
static bool
complete_stub(IvfStore *store, Size wanted, IvfRow *row)
{
	int length = row->bytes.len;
	char *own;
	bool found;

	if (length == 0)
		return ivf_loan_read(store, &row->loan, wanted, &row->bytes);
	own = memcpy(palloc(length), row->bytes.data, length);
	found = ivf_loan_read(store, &row->loan, wanted, &row->bytes);
	appendBinaryStringInfoNT(&row->bytes, own, length);
	pfree(own);
	return found;
}

/*
 * Reads the first wanted bytes of a row into *row, or all if it has fewer.  A
 * stub reads as if it had been stored in full.
 *
 * Returns false if there is no row at the address.  A caller without the
 * maintenance lock must allow for that if the row that it means is dead, and
 * also for getting a newer row instead.
 */
bool
ivf_row_read(IvfStore *store, ItemPointerData address, Size wanted,
			 IvfRow *row)
{
	if (!read_fragments(store, address, wanted, NULL, row))
		return false;
	return !row->is_stub || wanted == 0 || complete_stub(store, wanted, row);
}

/*
 * Sets *loan so that a new stub can borrow the first length bytes of a row
 * that was read from an address.  If that row is a stub, the loan names its
 * lender, so that no stub depends on another.  Returns false if the row is a
 * stub that borrows fewer bytes.
 */
bool
ivf_row_lend(const IvfRow *row, ItemPointerData address, Size length,
			 IvfLoan *loan)
{
	*loan = row->is_stub ? row->loan
						 : (IvfLoan){.address = address,
									 .heap = row->heap,
									 .crc = row->crc};
	loan->length = (uint32) length;
	return length <= (row->is_stub ? row->loan.length : row->length);
}

/*
 * Guesses the pages that hold a row of some length, without reading any.
 * Writes at most room of them to blocks, and returns how many.  Since a row's
 * end is written first, one that is the first item on its page probably goes
 * on in the pages before.
 */
int
ivf_row_pages(ItemPointerData address, Size length, BlockNumber *blocks,
			  int room)
{
	BlockNumber block = ItemPointerGetBlockNumberNoCheck(&address);
	int count = 1;

	if (ItemPointerGetOffsetNumberNoCheck(&address) == FirstOffsetNumber &&
		length > MIN_PIECE)
		count += 1 + (int) (length / IVF_CONTENTS_SIZE);
	count = (int) Min((BlockNumber) Min(count, room), block);
	for (int i = 0; i < count; i++)
		blocks[i] = block - i;
	return count;
}
