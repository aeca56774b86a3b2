/*
 * rows.h
 *	  The row store: each indexed row, at an address that never changes.
 *
 * A search reads a row from here to re-rank it, and a rewrite to make its
 * entry again; index/record.h says what its bytes are.  Row pages are ordinary
 * slotted pages.  A row is a chain of "fragments", each an item, so that rows
 * of any size can fill pages to the end.  Its "address" is the block and
 * offset number of its first fragment.  A fragment is
 *
 *	  +----------+------+-----+-----------------+-------+
 *	  | heap TID | next | CRC | kind, remaining | bytes |
 *	  +----------+------+-----+-----------------+-------+
 *	       6        6      4           4
 *
 * next is the address of the following fragment, and is invalid in the last.
 * The CRC covers the whole row, and remaining counts the bytes in this
 * fragment and all that follow.  Every fragment has the heap TID, so VACUUM
 * can judge a page by itself, and removes what a failed insert left behind
 * like any other dead row.
 *
 * A row that begins with the same bytes as another may be stored as a "stub",
 * which "borrows" them from that "lender".  This spares an UPDATE from logging
 * an unchanged vector again.  A stub's fragments hold an IvfLoan in place of
 * the borrowed bytes:
 *
 *	  +---------+----------+-----+--------+---------------------+
 *	  | address | heap TID | CRC | length | the rest of the row |
 *	  +---------+----------+-----+--------+---------------------+
 *	       6         6        4      4
 *
 * Their CRC is still that of the whole row, so it also fails if the loan leads
 * to other bytes.  A lender is never a stub, and is not marked as a lender,
 * since writing its page would log the vector after all.  A dead lender stays
 * as an "orphan" while it has borrowers; see row_sweep.h.
 */
#ifndef IVF_ROWS_H
#define IVF_ROWS_H

#include "store/page.h"
#include "store/values.h"

/* What a stub borrows: the first length bytes of the row at address. */
typedef struct IvfLoan
{
	ItemPointerData address;
	ItemPointerData heap; /* this and crc are the lender's, and identify it */
	pg_crc32c crc;
	uint32 length;
} IvfLoan;

IVF_ASSERT_STORED_SIZE(IvfLoan, 20);

/* Borrowing fewer bytes would not be worth a second page for every read. */
#define IVF_MIN_LOAN 256

/*
 * A row as ivf_row_read() gives it.  The caller initializes bytes, which is
 * MAXALIGNed and is overwritten by the next read.
 */
typedef struct IvfRow
{
	ItemPointerData heap;
	pg_crc32c crc;
	Size length; /* of the whole row, however much was asked for */
	StringInfoData bytes;
	bool is_stub;
	IvfLoan loan; /* set only if is_stub */
} IvfRow;

/* As the number of bytes wanted from ivf_row_read(): all of them. */
#define IVF_WHOLE_ROW ((Size) PG_INT32_MAX)

/*
 * Called by ivf_rows_visit() for addresses[number], with the row's heap TID
 * and first bytes.  Those are 4-aligned and may be on a locked page, so the
 * visitor must lock no page and keep no pointer.
 */
typedef void (*IvfRowVisitor)(int number, ItemPointerData heap,
							  const char *bytes, void *arg);

#define IVF_MAX_VISITED_ROWS 32

/* rows.c */
extern ItemPointerData ivf_row_insert(IvfStore *store, ItemPointer heap,
									  const char *bytes, Size length);
extern ItemPointerData ivf_row_insert_stub(IvfStore *store, ItemPointer heap,
										   const char *bytes, Size length,
										   const IvfLoan *loan);
extern bool ivf_row_read(IvfStore *store, ItemPointerData address, Size wanted,
						 IvfRow *row);
extern bool ivf_row_lend(const IvfRow *row, ItemPointerData address,
						 Size length, IvfLoan *loan);
extern int ivf_row_pages(ItemPointerData address, Size length,
						 BlockNumber *blocks, int room);

/* row_visit.c */
extern void ivf_rows_visit(IvfStore *store, const ItemPointerData *addresses,
						   int count, Size wanted, IvfRowVisitor visitor,
						   void *arg);
extern void ivf_row_prefetch_pages(IvfStore *store, ItemPointerData address);
extern void ivf_row_prefetch(IvfStore *store, ItemPointerData address);

/* Returns an address as an integer.  Those sort in the order of the file. */
static inline uint64
ivf_address_pack(ItemPointerData address)
{
	return (uint64) ItemPointerGetBlockNumberNoCheck(&address) << 16 |
		   ItemPointerGetOffsetNumberNoCheck(&address);
}

/* The inverse of ivf_address_pack(). */
static inline ItemPointerData
ivf_address_unpack(uint64 packed)
{
	ItemPointerData address;

	ItemPointerSet(&address, (BlockNumber) (packed >> 16),
				   (OffsetNumber) (packed & 0xFFFF));
	return address;
}

#endif /* IVF_ROWS_H */
