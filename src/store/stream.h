/*
 * stream.h
 *	  A string of bytes laid over pages, written once and read at any offset.
 *
 * Streams hold the runs, and what the meta page refers to.  Each page of one
 * has up to IVF_STREAM_PAGE_BYTES of it, beginning IVF_STREAM_START bytes into
 * the page.  On the first of n pages, a "prefix" comes before the bytes:
 *
 *	  +--------+---------+-----+-----------+---------+------------------+
 *	  | length | block 1 | ... | block n-1 | padding | bytes 0, 1, ...  |
 *	  +--------+---------+-----+-----------+---------+------------------+
 *
 * length is a uint32 that counts the bytes alone, and the block numbers are
 * those of the other pages.  The prefix, the start and a page's share are all
 * multiples of IVF_STREAM_ALIGN, so a piece of that size at an aligned offset
 * never straddles two pages, and is aligned within its page.
 *
 * In each page's special space, stamp is the stream's, position is the page's
 * number in the stream, from 0, and count is n.
 */
#ifndef IVF_STREAM_H
#define IVF_STREAM_H

#include "store/meta.h"

/* The size of a strip of codes, and of a cache line on most processors. */
#define IVF_STREAM_ALIGN 64
#define IVF_STREAM_PAD(size) TYPEALIGN(IVF_STREAM_ALIGN, size)

#define IVF_STREAM_START IVF_STREAM_PAD(IVF_CONTENTS_OFFSET)
#define IVF_STREAM_PAGE_BYTES \
	TYPEALIGN_DOWN(IVF_STREAM_ALIGN, IVF_OPAQUE_OFFSET - IVF_STREAM_START)

/*
 * A stream's first IVF_STREAM_HEAD_BYTES are always on its first page, where
 * they can be changed in place; see ivf_stream_lock_head().
 */
#define IVF_STREAM_HEAD_BYTES 512

/* The most pages whose prefix leaves room for those bytes. */
#define IVF_STREAM_MAX_PAGES \
	((int) ((IVF_STREAM_PAGE_BYTES - IVF_STREAM_HEAD_BYTES) / \
			sizeof(BlockNumber)))

/*
 * A stream being read.
 *
 * Each read share-locks the page that it needs and leaves it locked, so that
 * the next read from that page is cheap.  Until ivf_stream_unlock() or
 * ivf_stream_close(), the caller must not lock another page, nor call anything
 * that may, such as an operator.
 *
 * Unless a heavyweight lock keeps its owner alive, a stream can be freed and
 * its pages reused while it is read.  The reader then turns stale for good: it
 * holds no pin or lock, and reads return NULL or false.
 */
typedef struct IvfStream
{
	IvfStore *store;
	IvfStreamRef ref;
	uint64 version; /* of the directory that gave the reference */
	bool stale;
	uint32 length; /* in bytes, without the prefix */
	uint32 prefix; /* its size, with the padding */
	int npages;
	int current;   /* the number of the page in buffer */
	Buffer buffer; /* pinned, or InvalidBuffer */
	bool locked;

	/* Offsets window_start .. window_end - 1 are at window, on that page. */
	Size window_start;
	Size window_end; /* 0 if no page is locked */
	const char *window;

	/* For prefetching: page number guessed is probably at guess. */
	int guessed;	   /* or -1 */
	const char *guess; /* or NULL */

	BlockNumber blocks[IVF_STREAM_MAX_PAGES]; /* of all its pages */
} IvfStream;

extern IvfStreamRef ivf_stream_write(IvfStore *store, uint64 stamp,
									 const char *bytes, Size length);
extern void ivf_stream_free(IvfStore *store, IvfStreamRef ref);

extern bool ivf_stream_open(IvfStream *stream, IvfStore *store,
							IvfStreamRef ref, uint64 version);
extern const char *ivf_stream_seek(IvfStream *stream, Size offset,
								   Size *length);
extern bool ivf_stream_copy(IvfStream *stream, Size offset, Size length,
							void *out);
extern const char *ivf_stream_ahead(IvfStream *stream, Size offset,
									Size length);
extern void ivf_stream_prefetch(IvfStream *stream, Size offset, Size length);
extern int ivf_stream_pages_before(const IvfStream *stream, Size offset);
extern void ivf_stream_unlock(IvfStream *stream);
extern void ivf_stream_close(IvfStream *stream);

extern Buffer ivf_stream_lock_head(IvfStore *store, IvfStreamRef ref,
								   int mode);
extern char *ivf_stream_head_bytes(Page page);

extern bool ivf_page_is_owned(Page page, IvfPageKind kind, uint64 stamp,
							  uint32 position);
extern void ivf_expect_stale(IvfStore *store, BlockNumber block,
							 uint64 version);

/*
 * Returns the bytes at offset without copying them, and cuts *length to as
 * many as are on their page.  That page stays locked, and the result is good
 * until the stream is next read, unlocked or closed.  Returns NULL if the
 * stream is stale.
 *
 * offset and *length may come from a damaged page: a range that is not within
 * the stream is reported as corruption.
 */
static inline const char *
ivf_stream_peek(IvfStream *stream, Size offset, Size *length)
{
	if (offset >= stream->window_start && offset < stream->window_end &&
		*length <= stream->window_end - offset)
		return stream->window + (offset - stream->window_start);
	return ivf_stream_seek(stream, offset, length);
}

#endif /* IVF_STREAM_H */
