/*
 * run.h
 *	  A segment's run: the entries that it was written with, packed in a
 *	  stream.
 *
 * An "entry" is what a segment keeps of a row: its code and factors, from
 * which distances are estimated (quant/quantizer.h), its filter values, its
 * address in the row store and its heap TID.  A run stores entries by column,
 * in "blocks" of VECX_BLOCK_ROWS = 32 rows, so that fast scan can score a
 * block at once.  Such a block has nothing to do with a page.
 *
 * Without filter columns, the stream is
 *
 *	  +--------+-------+-----+--------+-----------+------+----------+
 *	  | header | valid | pad | blocks | addresses | TIDs | centroid |
 *	  +--------+-------+-----+--------+-----------+------+----------+
 *
 * With them, the addresses move to the front, so that a search with a rare
 * match mostly finds it on the first page alone:
 *
 *	  +--------+-------+---------+-----------+-----+--------+------+----------+
 *	  | header | valid | columns | addresses | pad | blocks | TIDs | centroid |
 *	  +--------+-------+---------+-----------+-----+--------+------+----------+
 *
 *	  header      an IvfRunHeader
 *	  valid       a uint32 for each block, with a bit for each live row
 *	  columns     an IvfRunColumn for each filter column, from a multiple of
 *	              8 bytes; then the data of each, from a multiple of 8 too
 *	  pad         to a multiple of IVF_STREAM_ALIGN
 *	  addresses   32 ItemPointerDatas for each block, into the row store
 *	  TIDs        the heap TID of each of the nrows rows, for VACUUM
 *	  centroid    a float for each dimension, in a coded segment only
 *
 * A block takes no space if the quantizer has no codes.  Otherwise it is
 * header.strips strips of VECX_STRIP_BYTES, and then the factors as floats:
 *
 *	  +---------+-----+-----------+-----------+-----------------------+
 *	  | strip 0 | ... | strip s-1 | 32 biases | 32 scale-error pairs  |
 *	  +---------+-----+-----------+-----------+-----------------------+
 *
 * The last block is filled up with zeros.  Once a run is written, valid and
 * the header's links to the tail change, and both are on its first page.  The
 * only other change is that a valid entry may be "killed" (search/prune.h),
 * which sets the highest bit of the offset number in its address.
 */
#ifndef IVF_RUN_H
#define IVF_RUN_H

#include "access/genam.h"

#include "quant/exact_bounds.h"
#include "store/stream.h"
#include "store/values.h"

/* Bounds a run, and so the arrays that have an element for each block. */
#define IVF_RUN_MAX_BLOCKS 64
#define IVF_RUN_MAX_ROWS (IVF_RUN_MAX_BLOCKS * VECX_BLOCK_ROWS)

typedef struct IvfRunHeader
{
	/* The ends of the tail, or both InvalidBlockNumber if there is none. */
	BlockNumber tail_first;
	BlockNumber tail_last;

	uint16 nrows;		  /* dead ones too */
	uint16 strips;		  /* in each block; 0 if there are no codes */
	uint8 quantizer;	  /* VecxQuantizerId */
	uint8 tail_quantizer; /* binary or none: the kinds that need no block */
	uint16 nfilters;	  /* as in the meta page */

	/* Offsets of the parts in the stream. */
	uint32 blocks;
	uint32 addresses;
	uint32 tids;
	uint32 centroid;

	uint32 codebook; /* for pq, the step that wrote it, cut to 32 bits */
} IvfRunHeader;

IVF_ASSERT_STORED_SIZE(IvfRunHeader, 36);

/* The flags of an IvfRunColumn.  A dictionary never has the second. */
#define IVF_COLUMN_DICTIONARY 0x01
#define IVF_COLUMN_HAS_NULLS 0x02

/*
 * The header of a filter column.  Its data begins with an array of 32 elements
 * for each block, each of width bytes.  If the rows cannot differ in their
 * elements, width is 0 and the array is left out.
 *
 * For a column of ordinals (index/column.h), an element is the ordinal less
 * ivf_column_base(): a signed integer, as narrow as max - min allows.  With
 * IVF_COLUMN_HAS_NULLS, the array is followed by a uint32 for each block with
 * a bit for each NULL, whose element means nothing.
 *
 * Any other column is a "dictionary".  The array is followed by the distinct
 * values, NULL among them, stored as in values.h and sorted by
 * ivf_value_compare().  An element is a 16-bit "selector", the number of the
 * row's value.  min and max are from ivf_prefix_bounds().
 */
typedef struct IvfRunColumn
{
	int64 min; /* above max if there are only NULLs */
	int64 max;
	uint32 offset;	 /* of the data, in the stream */
	uint32 size;	 /* of the data */
	uint16 distinct; /* the number of a dictionary's values */
	uint8 width;	 /* 0, 2, 4 or 8 */
	uint8 flags;	 /* IVF_COLUMN_* */
	pg_crc32c crc;	 /* of a dictionary's values */
} IvfRunColumn;

IVF_ASSERT_STORED_SIZE(IvfRunColumn, 32);

/* An entry in memory, on its way into or out of a run or a tail. */
typedef struct IvfEntry
{
	ItemPointerData row; /* its address in the row store */
	ItemPointerData heap;
	float factors[VECX_FACTORS];
	const uint8 *code; /* vecx_code_size() bytes */

	/* The filter columns, as in values.h.  An ordinal takes 8 bytes. */
	const char *values;
	Size values_length;

	/* These are set by ivf_tail_next(). */
	bool dead;	 /* it has been invalidated */
	bool killed; /* see search/prune.h */
} IvfEntry;

/*
 * A run being read.  header and valid are copies, made when it was opened.
 * See IvfStream for locking and staleness.
 */
typedef struct IvfRun
{
	IvfRunHeader header;
	int dim;
	int nblocks;
	VecxCodec codec; /* without its codebook; see ivf_run_codec() */
	VecxCodec tail_codec;
	uint32 valid[IVF_RUN_MAX_BLOCKS];
	IvfStream stream;
} IvfRun;

/*
 * The argument and result of ivf_run_score().  Element i of every array is
 * about block number blocks[i].
 */
typedef struct IvfRunScores
{
	/* Set by the caller: the blocks, ascending, and their rows to score. */
	int count;
	int blocks[IVF_RUN_MAX_BLOCKS];
	uint32 masks[IVF_RUN_MAX_BLOCKS];

	/* Lower bounds on scores: a block's least, and each masked row's. */
	float least[IVF_RUN_MAX_BLOCKS];
	float lower[IVF_RUN_MAX_BLOCKS][VECX_BLOCK_ROWS];
} IvfRunScores;

typedef struct IvfRunWriter IvfRunWriter;

/* Returns the number of blocks in a run of nrows rows. */
static inline int
ivf_run_blocks(int nrows)
{
	return (nrows + VECX_BLOCK_ROWS - 1) / VECX_BLOCK_ROWS;
}

/* Returns a bit for each row that a block has, in a run of nrows rows. */
static inline uint32
ivf_block_mask(int nrows, int block)
{
	int count = nrows - block * VECX_BLOCK_ROWS;

	return count >= VECX_BLOCK_ROWS ? PG_UINT32_MAX : (1U << count) - 1;
}

#define IVF_BLOCK_FACTOR_BYTES (sizeof(float) * VECX_FACTORS * VECX_BLOCK_ROWS)
#define IVF_BLOCK_ADDRESS_BYTES (sizeof(ItemPointerData) * VECX_BLOCK_ROWS)

/* Returns the stored size of a block whose codes take this many strips. */
static inline Size
ivf_block_size(int strips)
{
	return strips > 0 ? strips * VECX_STRIP_BYTES + IVF_BLOCK_FACTOR_BYTES : 0;
}

/* Returns the offset of a column's IvfRunColumn in a run of nblocks blocks. */
static inline Size
ivf_run_column_offset(int nblocks, int column)
{
	return TYPEALIGN(8, sizeof(IvfRunHeader) + nblocks * sizeof(uint32)) +
		   column * sizeof(IvfRunColumn);
}

/*
 * Returns what is added to an element, modulo 2^64, to give its ordinal.
 * Elements of 2 or 4 bytes store min as their most negative number; those of 8
 * are the ordinals themselves.
 */
static inline uint64
ivf_column_base(const IvfRunColumn *column)
{
	if (column->width == sizeof(int64))
		return 0;
	if (column->width == 0)
		return (uint64) column->min;
	return (uint64) column->min + (UINT64CONST(1) << (8 * column->width - 1));
}

/*
 * Returns the element of row i, given a column's data; 0 if it has no array.
 */
static inline int64
ivf_column_element(const IvfRunColumn *column, const char *data, int i)
{
	switch (column->width)
	{
		case sizeof(int16):
			return ((const int16 *) data)[i];
		case sizeof(int32):
			return ((const int32 *) data)[i];
		case sizeof(int64):
			return ((const int64 *) data)[i];
		default:
			return 0;
	}
}

/* Returns the size in bytes of the array with which a column's data begins. */
static inline Size
ivf_column_array_size(const IvfRunColumn *column, int nblocks)
{
	return (Size) column->width * nblocks * VECX_BLOCK_ROWS;
}

/*
 * Returns a bit for each row of a block that is NULL in a column of ordinals.
 */
static inline uint32
ivf_column_nulls(const IvfRunColumn *column, const char *data, int nblocks,
				 int block)
{
	if (!(column->flags & IVF_COLUMN_HAS_NULLS))
		return 0;
	return ((const uint32 *) (data +
							  ivf_column_array_size(column, nblocks)))[block];
}

/* run.c */
extern bool ivf_run_open(IvfRun *run, IvfStore *store, const IvfMeta *meta,
						 IvfStreamRef ref);
vecx_noreturn extern void ivf_run_lost(IvfRun *run);
extern void ivf_run_close(IvfRun *run);
extern int ivf_run_valid_rows(const IvfRun *run);
extern bool ivf_run_column(IvfRun *run, int number, IvfRunColumn *column);
extern bool ivf_run_column_data(IvfRun *run, const IvfRunColumn *column,
								StringInfo data);
extern void ivf_run_dictionary(IvfRun *run, const IvfRunColumn *column,
							   const char *data, IvfValue *values);
extern int ivf_run_search_pages(const IvfRun *run, BlockNumber *blocks,
								int room);
extern void ivf_run_prefetch(IvfRun *run, const IvfRunScores *scores);
extern bool ivf_run_score(IvfRun *run, const VecxBounder *bounder,
						  BlockNumber following, IvfRunScores *scores);
extern void ivf_run_prefetch_addresses(IvfRun *run, int block);
extern bool ivf_run_block(IvfRun *run, int block, char *bytes);
extern void ivf_block_entry(const VecxCodec *codec, const char *bytes, int row,
							uint8 *code, IvfEntry *entry);
extern bool ivf_run_addresses_and_kills(IvfRun *run, int block,
										ItemPointerData rows[VECX_BLOCK_ROWS],
										uint32 *killed);
extern bool ivf_run_addresses(IvfRun *run, int block,
							  ItemPointerData rows[VECX_BLOCK_ROWS]);
extern bool ivf_run_tids(IvfRun *run, ItemPointerData *tids);
extern bool ivf_run_centroid(IvfRun *run, float *centroid);
extern int ivf_run_vacuum(IvfRun *run, IndexBulkDeleteCallback is_dead,
						  void *state);
extern Buffer ivf_run_lock_for_marks(const IvfRun *run, BlockNumber block,
									 IvfPageKind kind, uint32 position);
extern int ivf_run_invalidate(const IvfRun *run, const uint32 *masks);
extern void ivf_run_kill(const IvfRun *run, const uint32 *masks);

/* run_writer.c */
extern IvfRunWriter *ivf_run_writer_begin(const VecxCodec *codec,
										  uint32 codebook, int nrows,
										  int nfilters, uint32 integers);
extern void ivf_run_writer_add(IvfRunWriter *writer, const IvfEntry *entry);
extern IvfStreamRef ivf_run_writer_finish(IvfRunWriter *writer,
										  IvfStore *store, uint64 stamp,
										  const float *centroid);

#endif /* IVF_RUN_H */
