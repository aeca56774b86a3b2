/*
 * fragment.h
 *	  The items on row pages.  rows.h describes their format.
 *
 * This is private to rows.c, row_visit.c and row_sweep.c.
 */
#ifndef IVF_FRAGMENT_H
#define IVF_FRAGMENT_H

#include "utils/memutils.h"

#include "store/rows.h"

/* Stored in indexes; never reuse a number. */
typedef enum IvfFragmentKind
{
	IVF_FRAGMENT_FULL = 0,		/* of a row that has all its bytes */
	IVF_FRAGMENT_STUB = 1,		/* a stub's first; begins with an IvfLoan */
	IVF_FRAGMENT_STUB_REST = 2, /* any other of a stub */
	IVF_FRAGMENT_ORPHAN = 3		/* of a dead row that a stub may borrow from */
} IvfFragmentKind;

/* IvfFragment.state has the kind above this many bits of length. */
#define IVF_REMAINING_BITS 30
#define IVF_REMAINING_MASK ((1U << IVF_REMAINING_BITS) - 1)

StaticAssertDecl(MaxAllocSize <= IVF_REMAINING_MASK,
				 "a row's length must leave room for a fragment's kind");

typedef struct IvfFragment
{
	ItemPointerData heap;
	ItemPointerData next; /* invalid in a row's last fragment */
	pg_crc32c crc;		  /* of the whole row */
	uint32 state;		  /* see ivf_fragment_set_state() */
	char bytes[FLEXIBLE_ARRAY_MEMBER];
} IvfFragment;

#define IVF_FRAGMENT_HEADER offsetof(IvfFragment, bytes)

IVF_ASSERT_STORED_SIZE(IvfFragment, 20);
StaticAssertDecl(IVF_FRAGMENT_HEADER == sizeof(IvfFragment),
				 "a fragment's bytes must follow its header");

/* Sets a fragment's kind, and the bytes stored in it and those after it. */
static inline void
ivf_fragment_set_state(IvfFragment *fragment, IvfFragmentKind kind,
					   Size remaining)
{
	fragment->state = (uint32) kind << IVF_REMAINING_BITS | (uint32) remaining;
}

static inline IvfFragmentKind
ivf_fragment_kind(const IvfFragment *fragment)
{
	return (IvfFragmentKind) (fragment->state >> IVF_REMAINING_BITS);
}

static inline Size
ivf_fragment_remaining(const IvfFragment *fragment)
{
	return fragment->state & IVF_REMAINING_MASK;
}

/* Returns the loan of an IVF_FRAGMENT_STUB from ivf_fragment_at(). */
static inline const IvfLoan *
ivf_fragment_loan(const IvfFragment *fragment)
{
	return (const IvfLoan *) fragment->bytes;
}

/* Is the fragment one of the row that a loan names? */
static inline bool
ivf_fragment_lends(const IvfFragment *fragment, const IvfLoan *loan)
{
	return (ivf_fragment_kind(fragment) == IVF_FRAGMENT_FULL ||
			ivf_fragment_kind(fragment) == IVF_FRAGMENT_ORPHAN) &&
		   fragment->crc == loan->crc &&
		   ivf_address_pack(fragment->heap) == ivf_address_pack(loan->heap);
}

/* Returns the size of the largest item that a row page can take. */
static inline Size
ivf_row_page_room(Page page)
{
	return MAXALIGN_DOWN(PageGetFreeSpace(page));
}

/*
 * Returns the fragment at an offset, which may be any number, and sets *size
 * to the length of its bytes.  Returns NULL if there is none.  page is that of
 * the locked buffer, or an edit's copy of it.
 */
static inline IvfFragment *
ivf_fragment_at(IvfStore *store, Buffer buffer, Page page, OffsetNumber offset,
				Size *size)
{
	ItemId item;
	IvfFragment *fragment;

	if (offset < FirstOffsetNumber || offset > PageGetMaxOffsetNumber(page))
		return NULL;
	item = PageGetItemId(page, offset);
	if (!ItemIdIsUsed(item))
		return NULL;
	if (!ItemIdIsNormal(item) ||
		ItemIdGetLength(item) <= IVF_FRAGMENT_HEADER ||
		ItemIdGetOffset(item) < ((PageHeader) page)->pd_upper ||
		ItemIdGetOffset(item) != MAXALIGN(ItemIdGetOffset(item)) ||
		(Size) ItemIdGetOffset(item) + ItemIdGetLength(item) >
			IVF_OPAQUE_OFFSET)
		ivf_corrupted(store, BufferGetBlockNumber(buffer),
					  "A line pointer is out of range.");
	*size = ItemIdGetLength(item) - IVF_FRAGMENT_HEADER;
	fragment = (IvfFragment *) PageGetItem(page, item);

	/* size comes first, so that finding a long row does not fetch it. */
	if (*size < sizeof(IvfLoan) &&
		ivf_fragment_kind(fragment) == IVF_FRAGMENT_STUB)
		ivf_corrupted(store, BufferGetBlockNumber(buffer),
					  "A stub is too short to name its lender.");
	return fragment;
}

/* Like ivf_fragment_at(), for an address on a locked page of any kind. */
static inline const IvfFragment *
ivf_fragment_find(IvfStore *store, Buffer buffer, ItemPointerData address,
				  Size *size)
{
	Page page = BufferGetPage(buffer);

	if (ivf_page_kind(page) != IVF_PAGE_ROWS)
		return NULL;
	return ivf_fragment_at(store, buffer, page,
						   ItemPointerGetOffsetNumberNoCheck(&address), size);
}

/* rows.c */
extern bool ivf_loan_read(IvfStore *store, const IvfLoan *loan, Size wanted,
						  StringInfo bytes);

#endif /* IVF_FRAGMENT_H */
