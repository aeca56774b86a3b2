/*
 * row_visit.c
 *	  Looking at rows where they lie, and prefetching them.
 *
 * As in rows.c, every function is called with no buffer lock held, and locks
 * one page at a time.
 */
#include "postgres.h"

#include "store/buffer_hint.h"
#include "store/fragment.h"

/* The most bytes of a row to prefetch.  The CPU finds the rest by itself. */
#define PREFETCHED_BYTES 1664

/* The rows by which prefetching is ahead of walk_fragments(). */
#define ROWS_AHEAD 2

/* A stub that ivf_rows_visit() has met. */
typedef struct Borrower
{
	int number; /* of its address */
	ItemPointerData heap;
	IvfLoan loan;
	bool is_cut; /* the wanted bytes are not all in one fragment */
} Borrower;

/* The state of one ivf_rows_visit(). */
typedef struct Visit
{
	Size wanted;
	IvfRowVisitor visitor;
	void *arg;
	Borrower borrowers[IVF_MAX_VISITED_ROWS];
	int nborrowers;
} Visit;

/* Is shown the fragment at addresses[number], on its locked page. */
typedef void (*FragmentVisitor)(Visit *visit, int number,
								const IvfFragment *fragment, Size size);

/*
 * Where a row was when its page was last locked.  It may have moved since, so
 * the bytes may be prefetched but never read.
 */
typedef struct RowPlace
{
	Buffer buffer; /* pinned once for all its neighbouring rows */
	const void *start;
	Size size; /* 0 if there was no row */
} RowPlace;

/*
 * Pins the page of addresses[first], and fills in places[] for that address
 * and for those after it on the same page.  Returns the number after the last
 * of them.  Only line pointers say where rows are, so the page is locked
 * briefly.
 */
static int
locate_rows(IvfStore *store, const ItemPointerData *addresses, int first,
			int count, RowPlace *places)
{
	BlockNumber block = ItemPointerGetBlockNumberNoCheck(&addresses[first]);
	Buffer buffer = ivf_page_lock(store, block, BUFFER_LOCK_SHARE);
	int i = first;

	do
	{
		Size size = 0;

		places[i].buffer = buffer;
		places[i].start =
			ivf_fragment_find(store, buffer, addresses[i], &size);
		places[i].size = Min(size, PREFETCHED_BYTES);
	} while (++i < count &&
			 ItemPointerGetBlockNumberNoCheck(&addresses[i]) == block);
	LockBuffer(buffer, BUFFER_LOCK_UNLOCK);
	return i;
}

/*
 * Shows a visitor the fragment at each of count addresses that has one.  Each
 * visit overlaps with the prefetching of one later row; prefetching several at
 * once would only make the CPU wait for them.
 */
static void
walk_fragments(IvfStore *store, const ItemPointerData *addresses, int count,
			   FragmentVisitor visitor, Visit *visit)
{
	RowPlace places[IVF_MAX_VISITED_ROWS];
	int located = 0;

	Assert(count <= IVF_MAX_VISITED_ROWS);
	for (int i = 0; i < count;)
	{
		int end = i + 1;
		Buffer buffer;

		if (located == i)
			located = locate_rows(store, addresses, i, count, places);
		buffer = places[i].buffer;
		while (end < located && places[end].buffer == buffer)
			end++;
		while (located < Min(end + ROWS_AHEAD, count))
			located = locate_rows(store, addresses, located, count, places);

		LockBuffer(buffer, BUFFER_LOCK_SHARE);
		for (; i < end; i++)
		{
			int ahead = i + ROWS_AHEAD;
			Size size;
			const IvfFragment *fragment =
				ivf_fragment_find(store, buffer, addresses[i], &size);

			if (ahead < count)
				vecx_prefetch(places[ahead].start, places[ahead].size);
			if (fragment != NULL)
				visitor(visit, i, fragment, size);
		}
		UnlockReleaseBuffer(buffer);
	}
}

/* A FragmentVisitor for the caller's addresses.  It puts stubs aside. */
static void
visit_row(Visit *visit, int number, const IvfFragment *fragment, Size size)
{
	IvfFragmentKind kind = ivf_fragment_kind(fragment);

	if (kind == IVF_FRAGMENT_FULL && size >= visit->wanted)
		visit->visitor(number, fragment->heap, fragment->bytes, visit->arg);
	else if (kind == IVF_FRAGMENT_STUB &&
			 ivf_fragment_loan(fragment)->length >= visit->wanted)
		visit->borrowers[visit->nborrowers++] =
			(Borrower){.number = number,
					   .heap = fragment->heap,
					   .loan = *ivf_fragment_loan(fragment)};
}

/* A FragmentVisitor for the lender of visit->borrowers[number]. */
static void
visit_lender(Visit *visit, int number, const IvfFragment *fragment, Size size)
{
	Borrower *borrower = &visit->borrowers[number];

	if (!ivf_fragment_lends(fragment, &borrower->loan))
		return;
	if (size >= visit->wanted)
		visit->visitor(borrower->number, borrower->heap, fragment->bytes,
					   visit->arg);
	else
		borrower->is_cut = true;
}

/* Orders Borrowers by the addresses of their lenders. */
static int
compare_lenders(const void *a, const void *b)
{
	uint64 x = ivf_address_pack(((const Borrower *) a)->loan.address);
	uint64 y = ivf_address_pack(((const Borrower *) b)->loan.address);

	return (x > y) - (x < y);
}

/*
 * Visits the stubs that visit_row() has put aside, in the order of their
 * lenders.  A lender that is cut is copied here, as the caller of
 * ivf_rows_visit() would have to read the stub's page again for that.
 */
static void
visit_borrowers(IvfStore *store, Visit *visit)
{
	ItemPointerData lenders[IVF_MAX_VISITED_ROWS];
	StringInfoData bytes;

	qsort(visit->borrowers, visit->nborrowers, sizeof(Borrower),
		  compare_lenders);
	for (int i = 0; i < visit->nborrowers; i++)
		lenders[i] = visit->borrowers[i].loan.address;
	walk_fragments(store, lenders, visit->nborrowers, visit_lender, visit);

	initStringInfo(&bytes);
	for (int i = 0; i < visit->nborrowers; i++)
	{
		const Borrower *borrower = &visit->borrowers[i];

		if (borrower->is_cut &&
			ivf_loan_read(store, &borrower->loan, visit->wanted, &bytes))
			visit->visitor(borrower->number, borrower->heap, bytes.data,
						   visit->arg);
	}
	pfree(bytes.data);
}

/*
 * Shows the visitor, in any order, each of count rows that has its first
 * wanted bytes in one fragment or borrows them.  That mostly spares copying
 * them.  As with ivf_row_read(), a newer row may stand in a dead one's place.
 *
 * count is at most IVF_MAX_VISITED_ROWS.  Addresses on the same page should be
 * neighbours in the array.
 */
void
ivf_rows_visit(IvfStore *store, const ItemPointerData *addresses, int count,
			   Size wanted, IvfRowVisitor visitor, void *arg)
{
	Visit visit;

	visit.wanted = wanted;
	visit.visitor = visitor;
	visit.arg = arg;
	visit.nborrowers = 0;
	walk_fragments(store, addresses, count, visit_row, &visit);
	if (visit.nborrowers > 0)
		visit_borrowers(store, &visit);
}

/*
 * Prefetches what it takes to pin and search the pages of a row, if their
 * buffers are known; see buffer_hint.h.
 */
void
ivf_row_prefetch_pages(IvfStore *store, ItemPointerData address)
{
	BlockNumber block = ItemPointerGetBlockNumberNoCheck(&address);

	ivf_hint_prefetch(store, block, 1);
	if (ItemPointerGetOffsetNumberNoCheck(&address) == FirstOffsetNumber)
		ivf_hint_prefetch(store, block - 1, 1);
}

/*
 * Prefetches the first fragment of a row.  That locks its page, so it is best
 * done some time after ivf_row_prefetch_pages().
 */
void
ivf_row_prefetch(IvfStore *store, ItemPointerData address)
{
	RowPlace place;

	locate_rows(store, &address, 0, 1, &place);
	vecx_prefetch(place.start, place.size);
	ReleaseBuffer(place.buffer);
}
