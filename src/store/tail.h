/*
 * tail.h
 *	  A segment's tail: the entries appended since its run was written.
 *
 * A tail is a chain of pages, like GIN's pending list.  The run's header
 * points to the first and the last.  A page's contents are whole entries, one
 * after another, each padded to a multiple of 4 bytes:
 *
 *	  +------+-------+-------------+----------+---------+-----+------+--------+
 *	  | size | flags | row address | heap TID | factors | CRC | code | values |
 *	  +------+-------+-------------+----------+---------+-----+------+--------+
 *	     2       2          6           6          8       4
 *
 * size counts the entry without its padding.  The code is of the run's
 * tail_quantizer, and is not packed into strips.  The values are those of the
 * filter columns (values.h), and the CRC covers them alone.
 *
 * In the special space, stamp is the run's, position is the page's number in
 * the chain, from 0, and next is the following page.  count is the number of
 * entries on this page and all before it, or 65535 if there are more.
 *
 * Entries are only ever added at the end, or marked as dead or killed.  So a
 * reader that has counted the entries that it saw can later find the new ones.
 */
#ifndef IVF_TAIL_H
#define IVF_TAIL_H

#include "store/run.h"

/*
 * A tail being read.  It works on a copy of each page, so it holds no lock or
 * pin between calls, and needs no closing.
 */
typedef struct IvfTail
{
	IvfStore *store;
	uint64 stamp;
	uint64 version; /* of the directory that gave the run */
	Size code_size;
	bool stale;		   /* a page has been reused, so entries were missed */
	BlockNumber block; /* the page in contents */
	BlockNumber next;
	uint32 position; /* of the next page */
	Size used;		 /* bytes in contents */
	Size offset;	 /* of the next entry in contents */
	Size last;		 /* of the entry that was given last */
	PGAlignedBlock contents;
} IvfTail;

/* Where an entry is.  Entries never move. */
typedef struct IvfTailPlace
{
	BlockNumber block;
	uint32 position; /* of that page in the tail */
	uint16 offset;	 /* in the page's contents */
} IvfTailPlace;

/* A change for ivf_tail_mark() to make. */
typedef struct IvfTailMark
{
	IvfTailPlace place;
	bool invalidates; /* otherwise the entry is only killed */
} IvfTailMark;

/* Returns the place of the entry that ivf_tail_next() gave last. */
static inline IvfTailPlace
ivf_tail_place(const IvfTail *tail)
{
	return (IvfTailPlace){.block = tail->block,
						  .position = tail->position - 1,
						  .offset = (uint16) tail->last};
}

/*
 * Returns the place after that entry, for ivf_tail_resume().  Its block is
 * invalid if no page has been read.
 */
static inline IvfTailPlace
ivf_tail_rest(const IvfTail *tail)
{
	IvfTailPlace place = ivf_tail_place(tail);

	place.offset = (uint16) tail->offset;
	return place;
}

/* Has the given page been read to the end that it had when it was copied? */
static inline bool
ivf_tail_has_finished(const IvfTail *tail, BlockNumber block)
{
	return tail->block == block && tail->offset >= tail->used;
}

extern int ivf_tail_append(const IvfRun *run, const IvfEntry *entry);
extern void ivf_tail_open(IvfTail *tail, const IvfRun *run);
extern void ivf_tail_resume(IvfTail *tail, const IvfRun *run,
							IvfTailPlace place);
extern bool ivf_tail_next(IvfTail *tail, IvfEntry *entry);
extern int64 ivf_tail_vacuum(const IvfRun *run,
							 IndexBulkDeleteCallback is_dead, void *state);
extern int64 ivf_tail_mark(const IvfRun *run, const IvfTailMark *marks,
						   Size count);
extern void ivf_segment_free(IvfStore *store, IvfStreamRef ref);

#endif /* IVF_TAIL_H */
