/*
 * run.c
 *	  Reading runs, and marking their dead rows.
 *
 * A function here that returns bool reads the run's stream.  It returns false
 * if the run has turned stale, and otherwise may leave one of the run's pages
 * share-locked, as IvfStream describes.  Damage raises an error.
 */
#include "postgres.h"

#include <math.h>

#include "port/pg_bitutils.h"

#include "store/buffer_hint.h"
#include "store/run.h"

/* While a block is scored, the one BLOCKS_AHEAD later is prefetched. */
#define BLOCKS_AHEAD 2

/*
 * ivf_run_prefetch() asks for at most FIRST_BYTES of a block.  The processor's
 * own prefetcher follows on from there.
 */
#define FIRST_BYTES 2560

/* In the offset number of a stored row address: the entry is killed. */
#define KILLED_BIT 0x8000

/*
 * The byte of an address that has KILLED_BIT.  Stored addresses need not be
 * aligned, and may straddle pages, so the bit is set through this byte.
 */
#ifdef WORDS_BIGENDIAN
#define KILLED_BYTE offsetof(ItemPointerData, ip_posid)
#else
#define KILLED_BYTE (offsetof(ItemPointerData, ip_posid) + 1)
#endif

StaticAssertDecl(MaxOffsetNumber < KILLED_BIT,
				 "no offset number may have KILLED_BIT");
StaticAssertDecl(sizeof(IvfRunHeader) + IVF_RUN_MAX_BLOCKS * sizeof(uint32) <=
					 IVF_STREAM_HEAD_BYTES,
				 "what changes in a run must be on its first page");
StaticAssertDecl(VECX_STRIP_BYTES == IVF_STREAM_ALIGN,
				 "a strip must not straddle pages");

vecx_noreturn static void
run_corrupted(IvfRun *run, const char *detail)
{
	ivf_corrupted(run->stream.store, run->stream.ref.head, detail);
}

/*
 * Raises the error for a run that has turned stale although the caller holds a
 * lock that keeps its segment alive.
 */
void
ivf_run_lost(IvfRun *run)
{
	run_corrupted(run, "A live list's pages have been given away.");
}

/*
 * Returns the codec for a stored VecxQuantizerId, which must be a known one.
 */
static VecxCodec
find_codec(IvfRun *run, int id)
{
	const VecxQuantizer *quantizer = vecx_quantizer_find(id);

	if (quantizer == NULL)
		ereport(ERROR,
				(errcode(ERRCODE_INDEX_CORRUPTED),
				 errmsg("index \"%s\" has unknown quantizer %d at block %u",
						RelationGetRelationName(run->stream.store->index), id,
						run->stream.ref.head),
				 errhint("Install a newer vecx, or REINDEX the index.")));
	return vecx_codec(quantizer, run->dim);
}

/*
 * Opens a run that the directory of meta's version refers to, and copies and
 * verifies its header and valid masks.  The caller holds no buffer lock.  On
 * success the run's first page is left locked until ivf_run_close().
 */
bool
ivf_run_open(IvfRun *run, IvfStore *store, const IvfMeta *meta,
			 IvfStreamRef ref)
{
	IvfRunHeader *header = &run->header;

	if (!ivf_stream_open(&run->stream, store, ref, meta->version) ||
		!ivf_stream_copy(&run->stream, 0, sizeof(IvfRunHeader), header))
		return false;

	run->dim = meta->dim;
	run->nblocks = ivf_run_blocks(header->nrows);
	run->codec = find_codec(run, header->quantizer);
	run->tail_codec = find_codec(run, header->tail_quantizer);
	if (header->quantizer == VECX_QUANTIZER_PQ)
		run->codec.strips = Max(Min(header->strips, run->dim), 1);
	if (header->nrows > IVF_RUN_MAX_ROWS ||
		header->strips != run->codec.strips ||
		header->nfilters != meta->nfilters ||
		header->blocks % IVF_STREAM_ALIGN != 0 ||
		BlockNumberIsValid(header->tail_first) !=
			BlockNumberIsValid(header->tail_last) ||
		(header->tail_quantizer != VECX_QUANTIZER_NONE &&
		 header->tail_quantizer != VECX_QUANTIZER_BINARY))
		run_corrupted(run, "A field of a run's header is out of range.");

	if (!ivf_stream_copy(&run->stream, sizeof(IvfRunHeader),
						 run->nblocks * sizeof(uint32), run->valid))
		return false;
	if (run->nblocks > 0 && (run->valid[run->nblocks - 1] &
							 ~ivf_block_mask(header->nrows, run->nblocks - 1)))
		run_corrupted(run, "A run has more valid rows than rows.");
	return true;
}

/*
 * Releases the run's page.  run->header and run->valid stay usable, and the
 * run can be read again, after which it must be closed again.
 */
void
ivf_run_close(IvfRun *run)
{
	ivf_stream_close(&run->stream);
}

/* Returns how many of the run's rows were live when it was opened. */
int
ivf_run_valid_rows(const IvfRun *run)
{
	return (int) pg_popcount((const char *) run->valid,
							 (int) (run->nblocks * sizeof(uint32)));
}

/* Copies and verifies the header of filter column "number". */
bool
ivf_run_column(IvfRun *run, int number, IvfRunColumn *column)
{
	Size needed;

	if (!ivf_stream_copy(&run->stream,
						 ivf_run_column_offset(run->nblocks, number),
						 sizeof(IvfRunColumn), column))
		return false;

	needed = ivf_column_array_size(column, run->nblocks);
	if (column->flags & IVF_COLUMN_HAS_NULLS)
		needed += run->nblocks * sizeof(uint32);
	if ((column->width != 0 && column->width != sizeof(int16) &&
		 column->width != sizeof(int32) && column->width != sizeof(int64)) ||
		column->size < needed || column->size > run->stream.length ||
		column->distinct > run->header.nrows)
		run_corrupted(run, "A field of a column's header is out of range.");
	return true;
}

/*
 * Replaces the contents of data by a column's data.  A copy lets the caller
 * unlock the run before it calls operators, which may lock other pages.
 */
bool
ivf_run_column_data(IvfRun *run, const IvfRunColumn *column, StringInfo data)
{
	resetStringInfo(data);
	enlargeStringInfo(data, (int) column->size);
	data->len = (int) column->size;
	return ivf_stream_copy(&run->stream, column->offset, column->size,
						   data->data);
}

/*
 * Parses a dictionary, given its data from ivf_run_column_data().  Sets
 * column->distinct elements of values[], which point into data.  Raises an
 * error unless the CRC is right and every selector is in range.  No page is
 * read.
 */
void
ivf_run_dictionary(IvfRun *run, const IvfRunColumn *column, const char *data,
				   IvfValue *values)
{
	Size skip = ivf_column_array_size(column, run->nblocks);
	uint16 highest = 0;

	if (column->width == sizeof(int16))
	{
		for (int i = 0; i < run->nblocks * VECX_BLOCK_ROWS; i++)
			highest = Max(highest, ((const uint16 *) data)[i]);
	}
	if (column->width > sizeof(int16) || highest >= column->distinct ||
		ivf_crc(data + skip, column->size - skip) != column->crc ||
		!ivf_values_parse(data + skip, column->size - skip, column->distinct,
						  values))
		run_corrupted(run, "A column's dictionary is malformed.");
}

static Size
block_offset(const IvfRun *run, int block)
{
	return run->header.blocks + block * ivf_block_size(run->codec.strips);
}

/*
 * Lists, for readahead, the pages that a search without a filter reads of an
 * open run's segment: the run's from its second up to the heap TIDs, and the
 * tail's first.  Writes at most room block numbers, and returns how many.
 */
int
ivf_run_search_pages(const IvfRun *run, BlockNumber *blocks, int room)
{
	int pages = ivf_stream_pages_before(&run->stream, run->header.tids);
	int count = 0;

	for (int i = 1; i < pages && count < room; i++)
		blocks[count++] = run->stream.blocks[i];
	if (run->header.tail_first != InvalidBlockNumber && count < room)
		blocks[count++] = run->header.tail_first;
	return count;
}

/*
 * Prefetches the first BLOCKS_AHEAD blocks that ivf_run_score() will score,
 * since that function prefetches only the later ones.
 */
void
ivf_run_prefetch(IvfRun *run, const IvfRunScores *scores)
{
	for (int i = 0; i < Min(scores->count, BLOCKS_AHEAD); i++)
		ivf_stream_prefetch(
			&run->stream, block_offset(run, scores->blocks[i]),
			Min(ivf_block_size(run->codec.strips), FIRST_BYTES));
}

/* The bytes to prefetch next while a block is scored. */
typedef struct PrefetchCursor
{
	bool in_run;	  /* offset is in this run's stream */
	const char *page; /* or else in this first page of the next run, or NULL */
	Size offset;
} PrefetchCursor;

/*
 * Returns the address of the cursor's next length bytes, or fallback if that
 * is not known, and moves the cursor past them.
 */
static inline const char *
advance_prefetch(IvfRun *run, PrefetchCursor *ahead, Size length,
				 const char *fallback)
{
	const char *bytes = NULL;

	if (ahead->in_run)
		bytes = ivf_stream_ahead(&run->stream, ahead->offset, length);
	else if (ahead->page != NULL && ahead->offset + length <= BLCKSZ)
		bytes = ahead->page + ahead->offset;
	ahead->offset += length;
	return bytes != NULL ? bytes : fallback;
}

/*
 * Scores block scores->blocks[number] where it lies, which may be on several
 * pages.  A strip never straddles two, but the factors may, and are then
 * copied.
 */
static inline bool
score_block(IvfRun *run, const VecxBounder *bounder, PrefetchCursor *ahead,
			IvfRunScores *scores, int number)
{
	const VecxScorer *scorer = bounder->scorer;
	int32 sums[VECX_BLOCK_ROWS] = {0};
	float copy[VECX_FACTORS * VECX_BLOCK_ROWS];
	Size offset = block_offset(run, scores->blocks[number]);
	int strips = run->codec.strips;
	const char *bytes;
	Size length;

	for (int done = 0; done < strips;)
	{
		length = (strips - done) * VECX_STRIP_BYTES;
		bytes = ivf_stream_peek(&run->stream, offset, &length);
		if (bytes == NULL)
			return false;
		scorer->codec.quantizer->accumulate(
			scorer, (const uint8 *) bytes, done,
			(int) (length / VECX_STRIP_BYTES),
			(const uint8 *) advance_prefetch(run, ahead, length, bytes), sums);
		done += (int) (length / VECX_STRIP_BYTES);
		offset += length;
	}

	length = sizeof(copy);
	bytes = ivf_stream_peek(&run->stream, offset, &length);
	if (length < sizeof(copy) || bytes == NULL)
	{
		if (!ivf_stream_copy(&run->stream, offset, sizeof(copy), copy))
			return false;
		bytes = (const char *) copy;
	}
	vecx_prefetch(advance_prefetch(run, ahead, sizeof(copy), bytes),
				  sizeof(copy));
	scores->least[number] =
		vecx_bound_block(bounder, sums, (const float *) bytes,
						 scores->masks[number], scores->lower[number]);
	return true;
}

/*
 * Sets scores->least and scores->lower for the blocks and rows that the caller
 * has chosen.  The run must have codes, and bounder must be for its codec.
 *
 * Memory is slower than the kernels, so a later block is prefetched while each
 * is scored.  following is the first page of the run that will be scored next,
 * or InvalidBlockNumber.  Its first blocks are prefetched at the end, on the
 * guess that they are at the same offset as this run's.
 */
bool
ivf_run_score(IvfRun *run, const VecxBounder *bounder, BlockNumber following,
			  IvfRunScores *scores)
{
	PrefetchCursor next_run = {
		.offset = IVF_STREAM_START + run->stream.prefix + run->header.blocks};

	if (following != InvalidBlockNumber)
		next_run.page = ivf_hint_prefetch(run->stream.store, following, 0);
	for (int i = 0; i < scores->count; i++)
	{
		PrefetchCursor own = {.in_run = i + BLOCKS_AHEAD < scores->count};

		if (own.in_run)
			own.offset = block_offset(run, scores->blocks[i + BLOCKS_AHEAD]);
		if (!score_block(run, bounder, own.in_run ? &own : &next_run, scores,
						 i))
			return false;
	}
	return true;
}

/* Copies a block's strips and factors, ivf_block_size() bytes in all. */
bool
ivf_run_block(IvfRun *run, int block, char *bytes)
{
	return ivf_stream_copy(&run->stream, block_offset(run, block),
						   ivf_block_size(run->codec.strips), bytes);
}

/*
 * Unpacks one row of a block that ivf_run_block() has copied.  Writes its code
 * to code, which has vecx_code_size() bytes, and sets entry->code and
 * entry->factors.  Does nothing if the codec has no codes.
 */
void
ivf_block_entry(const VecxCodec *codec, const char *bytes, int row,
				uint8 *code, IvfEntry *entry)
{
	if (codec->strips == 0)
		return;
	codec->quantizer->unpack(codec, (const uint8 *) bytes, row, code);
	entry->code = code;
	bytes += codec->strips * VECX_STRIP_BYTES;
	for (int i = 0; i < VECX_FACTORS; i++)
		entry->factors[i] = ((const float *) bytes)[i * VECX_BLOCK_ROWS + row];
}

static Size
addresses_offset(const IvfRun *run, int block)
{
	return run->header.addresses + block * IVF_BLOCK_ADDRESS_BYTES;
}

/* Prefetches what ivf_run_addresses() will read. */
void
ivf_run_prefetch_addresses(IvfRun *run, int block)
{
	ivf_stream_prefetch(&run->stream, addresses_offset(run, block),
						IVF_BLOCK_ADDRESS_BYTES);
}

/*
 * Copies the row addresses of a block, and sets *killed to a bit for each row
 * that has been killed.  Only the addresses of valid rows may be followed.
 */
bool
ivf_run_addresses_and_kills(IvfRun *run, int block,
							ItemPointerData rows[VECX_BLOCK_ROWS],
							uint32 *killed)
{
	OffsetNumber any = 0;

	*killed = 0;
	if (!ivf_stream_copy(&run->stream, addresses_offset(run, block),
						 IVF_BLOCK_ADDRESS_BYTES, rows))
		return false;

	for (int row = 0; row < VECX_BLOCK_ROWS; row++)
		any |= rows[row].ip_posid;
	if (likely((any & KILLED_BIT) == 0))
		return true;
	for (int row = 0; row < VECX_BLOCK_ROWS; row++)
	{
		*killed |= (uint32) ((rows[row].ip_posid & KILLED_BIT) != 0) << row;
		rows[row].ip_posid &= ~KILLED_BIT;
	}
	return true;
}

/* The same, for a caller to which a killed row is like any other. */
bool
ivf_run_addresses(IvfRun *run, int block,
				  ItemPointerData rows[VECX_BLOCK_ROWS])
{
	uint32 killed;

	return ivf_run_addresses_and_kills(run, block, rows, &killed);
}

/* Copies the heap TIDs of all header.nrows rows, dead ones too. */
bool
ivf_run_tids(IvfRun *run, ItemPointerData *tids)
{
	if (!ivf_stream_copy(&run->stream, run->header.tids,
						 run->header.nrows * sizeof(ItemPointerData), tids))
		return false;
	for (int i = 0; i < run->header.nrows; i++)
	{
		if (!ItemPointerIsValid(&tids[i]))
			run_corrupted(run, "A row has no table address.");
	}
	return true;
}

/* Copies the centroid, of run->dim floats.  The segment must be coded. */
bool
ivf_run_centroid(IvfRun *run, float *centroid)
{
	if (!ivf_stream_copy(&run->stream, run->header.centroid,
						 run->dim * sizeof(float), centroid))
		return false;
	if (!isfinite(vecx_kernels->dot(centroid, centroid, run->dim)))
		run_corrupted(run, "A centroid is not finite.");
	return true;
}

/*
 * Clears the valid bits that are set in masks, on the run's exclusively locked
 * first page, and releases the page.  Returns how many bits that changed.
 * Others may have cleared some since the run was opened, so this starts from
 * the page's masks and not from run->valid.
 */
static int
clear_valid_bits(const IvfRun *run, Buffer buffer, const uint32 *masks)
{
	Size size = run->nblocks * sizeof(uint32);
	uint32 valid[IVF_RUN_MAX_BLOCKS];
	int cleared = 0;
	IvfEdit edit;

	memcpy(valid,
		   ivf_stream_head_bytes(BufferGetPage(buffer)) + sizeof(IvfRunHeader),
		   size);
	for (int block = 0; block < run->nblocks; block++)
	{
		cleared += pg_popcount32(valid[block] & masks[block]);
		valid[block] &= ~masks[block];
	}
	if (cleared == 0)
	{
		UnlockReleaseBuffer(buffer);
		return 0;
	}

	ivf_edit_begin(&edit, run->stream.store);
	memcpy(ivf_stream_head_bytes(ivf_edit_page(&edit, buffer)) +
			   sizeof(IvfRunHeader),
		   valid, size);
	ivf_edit_finish(&edit);
	return cleared;
}

/*
 * Asks is_dead about each valid row of an open run, killed or not, and
 * invalidates the dead ones, in run->valid and in one WAL record.  Returns how
 * many they were.  The run is closed first, so is_dead runs with no page
 * locked.  The caller has held the maintenance lock since before it opened the
 * run.
 */
int
ivf_run_vacuum(IvfRun *run, IndexBulkDeleteCallback is_dead, void *state)
{
	ItemPointerData tids[IVF_RUN_MAX_ROWS];
	uint32 dead[IVF_RUN_MAX_BLOCKS] = {0};
	bool any = false;

	if (!ivf_run_tids(run, tids))
		ivf_run_lost(run);
	ivf_run_close(run);

	for (int i = 0; i < run->header.nrows; i++)
	{
		int block = i / VECX_BLOCK_ROWS;
		uint32 bit = 1U << (i % VECX_BLOCK_ROWS);

		if ((run->valid[block] & bit) && is_dead(&tids[i], state))
		{
			run->valid[block] &= ~bit;
			dead[block] |= bit;
			any = true;
		}
	}
	if (!any)
		return 0;
	return clear_valid_bits(run,
							ivf_stream_lock_head(run->stream.store,
												 run->stream.ref,
												 BUFFER_LOCK_EXCLUSIVE),
							dead);
}

/*
 * Locks a page of a closed run, or of its tail, exclusively.  The caller holds
 * no buffer lock, and nothing need keep the segment alive.  Returns
 * InvalidBuffer if the page has been freed or reused since it was read.
 */
Buffer
ivf_run_lock_for_marks(const IvfRun *run, BlockNumber block, IvfPageKind kind,
					   uint32 position)
{
	Buffer buffer =
		ivf_page_lock(run->stream.store, block, BUFFER_LOCK_EXCLUSIVE);
	Page page = BufferGetPage(buffer);

	if (ivf_page_is_owned(page, kind, run->stream.ref.stamp, position) &&
		!ivf_page_is_free(page))
		return buffer;
	UnlockReleaseBuffer(buffer);
	return InvalidBuffer;
}

/*
 * Invalidates the rows in masks, which has an element for each block, in one
 * WAL record.  Returns how many were still valid, or 0 if the run is gone.
 * run->valid is not updated.  Locks are as for ivf_run_lock_for_marks().
 */
int
ivf_run_invalidate(const IvfRun *run, const uint32 *masks)
{
	Buffer buffer =
		ivf_run_lock_for_marks(run, run->stream.ref.head, IVF_PAGE_STREAM, 0);

	return BufferIsValid(buffer) ? clear_valid_bits(run, buffer, masks) : 0;
}

/*
 * Sets KILLED_BIT in the bytes at the given places of page number "position"
 * of a run, in one WAL record.  Does nothing if the run is gone.
 */
static void
kill_on_page(const IvfRun *run, int position, const uint16 *places, int count)
{
	Buffer buffer = ivf_run_lock_for_marks(run, run->stream.blocks[position],
										   IVF_PAGE_STREAM, position);
	IvfEdit edit;
	Page page;

	if (!BufferIsValid(buffer))
		return;
	ivf_edit_begin(&edit, run->stream.store);
	page = ivf_edit_page(&edit, buffer);
	for (int i = 0; i < count; i++)
		((uint8 *) page)[places[i]] |= KILLED_BIT >> BITS_PER_BYTE;
	ivf_edit_finish(&edit);
}

/*
 * Kills the rows in masks, which has an element for each block, in one WAL
 * record for each page.  The caller has read those rows' addresses, which
 * proves that they lie within the stream, and has made the index require
 * IVF_FEATURE_KILLED_ENTRIES.  Locks are as for ivf_run_lock_for_marks().
 */
void
ivf_run_kill(const IvfRun *run, const uint32 *masks)
{
	uint16 places[IVF_RUN_MAX_ROWS];
	int count = 0;
	int position = 0;

	for (int i = 0; i < run->header.nrows; i++)
	{
		Size at = run->stream.prefix + addresses_offset(run, 0) +
				  i * sizeof(ItemPointerData) + KILLED_BYTE;

		if ((masks[i / VECX_BLOCK_ROWS] >> i % VECX_BLOCK_ROWS & 1) == 0)
			continue;
		if (count > 0 && at / IVF_STREAM_PAGE_BYTES != (Size) position)
		{
			kill_on_page(run, position, places, count);
			count = 0;
		}
		position = (int) (at / IVF_STREAM_PAGE_BYTES);
		places[count++] =
			(uint16) (IVF_STREAM_START + at % IVF_STREAM_PAGE_BYTES);
	}
	if (count > 0)
		kill_on_page(run, position, places, count);
}
