/*
 * twin.c
 *	  Finding a stored row that has the same vector as a new one.
 *
 * Encoding is deterministic, so a twin's entry has the very factors that the
 * new row would get in its segment.  Only rows with those factors are read.
 * In a segment without codes, that means all.
 *
 * No lock is taken.  A segment that has turned stale, or a row that has gone,
 * is passed over: to miss a twin costs only a full copy of the vector.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "index/codebook.h"
#include "index/partition_key.h"
#include "store/tail.h"
#include "write/segment.h"
#include "write/twin.h"

/*
 * Centroids move after rows are assigned to them, so an old version is not
 * always in the nearest list.  Of 60,000 text embeddings in an index grown by
 * inserts, 87% were, 99.4% were in the nearest 4 and all in the nearest 16.
 * An update that changes the vector pays for every list, so without the hint
 * that it has not, the search ends after UNHINTED_LISTS.
 */
#define UNHINTED_LISTS 4

/* Bounds the work where lists have many sealed segments. */
#define SEGMENTS_PER_LIST 8

/*
 * A tail may be of any length, so a search also ends when it has looked at
 * MAX_WORK entries of tails.  A row that it reads counts as ROW_WORK of those.
 */
#define MAX_WORK 16384
#define ROW_WORK 8

/*
 * Rows are first compared by this many bytes, which one fragment mostly has.
 */
#define FIRST_BYTES 64

/* The state of one ivf_twin_find(). */
typedef struct TwinSearch
{
	IvfIndex *index;
	const IvfRoutingKey *routing;
	const char *vector; /* the new row's, as stored */
	Size length;		/* of vector */
	IvfLoan *loan;		/* the result */

	int budget;			   /* the segments that may still be opened */
	int work;			   /* what is left of MAX_WORK */
	IvfSegmentList sealed; /* of the nearest lists */
	VecxCodec pq;		   /* with the codebook, once that has been read */
	float *centroid;	   /* of the current segment */
	IvfRow row;			   /* that was read last */
} TwinSearch;

/* Does the row at an address begin with the vector's first length bytes? */
static bool
row_begins_alike(TwinSearch *search, ItemPointerData address, Size length)
{
	return ivf_row_read(&search->index->store, address, length,
						&search->row) &&
		   (Size) search->row.bytes.len == length &&
		   memcmp(search->row.bytes.data, search->vector, length) == 0;
}

/*
 * Is the row at an address a twin?  If so, sets search->loan.  likely says
 * that its factors match.
 */
static bool
try_row(TwinSearch *search, ItemPointerData address, bool likely)
{
	CHECK_FOR_INTERRUPTS();
	search->work -= ROW_WORK;
	return (likely || row_begins_alike(search, address, FIRST_BYTES)) &&
		   row_begins_alike(search, address, search->length) &&
		   ivf_row_lend(&search->row, address, search->length, search->loan);
}

/* Sets the factors that the new row would get, if the codec has codes. */
static void
encode(TwinSearch *search, const VecxCodec *codec, IvfEntry *entry)
{
	IvfEncoder encoder;

	ivf_encoder_init(&encoder, search->index, codec, search->centroid);
	ivf_encode_point(&encoder, search->routing->point, entry);
}

/* Factors are compared as bits, as one of them packs two numbers. */
static inline bool
same_bits(const void *a, const void *b, Size length)
{
	return memcmp(a, b, length) == 0;
}

/*
 * Returns a bit for each row of a block that has an entry's factors.  bytes is
 * from ivf_run_block().
 */
static uint32
match_factors(const IvfRun *run, const char *bytes, const IvfEntry *entry)
{
	const float *factors =
		(const float *) (bytes + run->codec.strips * VECX_STRIP_BYTES);
	uint32 mask = 0;

	for (int row = 0; row < VECX_BLOCK_ROWS; row++)
	{
		bool same = true;

		for (int i = 0; i < VECX_FACTORS; i++)
			same &= same_bits(&factors[i * VECX_BLOCK_ROWS + row],
							  &entry->factors[i], sizeof(float));
		mask |= (uint32) same << row;
	}
	return mask;
}

/*
 * Looks for a twin among a run's valid entries.  If the run has codes, wanted
 * has the factors to look for.  The caller closes the run afterwards.
 */
static bool
search_run(TwinSearch *search, IvfRun *run, const IvfEntry *wanted)
{
	bool coded = run->codec.strips > 0;
	char *bytes = palloc(ivf_block_size(run->codec.strips));

	for (int block = 0; block < run->nblocks; block++)
	{
		uint32 mask = run->valid[block];
		ItemPointerData rows[VECX_BLOCK_ROWS];

		if (mask != 0 && coded)
		{
			if (!ivf_run_block(run, block, bytes))
				return false;
			mask &= match_factors(run, bytes, wanted);
		}
		if (mask == 0)
			continue;
		if (!ivf_run_addresses(run, block, rows))
			return false;

		/* A reader locks one page at a time, and a row's is next. */
		ivf_run_close(run);
		for (int i = 0; i < VECX_BLOCK_ROWS; i++)
		{
			if ((mask >> i & 1) && try_row(search, rows[i], coded))
				return true;
		}
	}
	return false;
}

/* Like search_run(), for the tail of a closed run. */
static bool
search_tail(TwinSearch *search, const IvfRun *run, const IvfEntry *wanted)
{
	bool coded = run->tail_codec.strips > 0;
	IvfTail tail;
	IvfEntry entry;

	ivf_tail_open(&tail, run);
	while (search->work-- > 0 && ivf_tail_next(&tail, &entry))
	{
		if (!entry.dead &&
			(!coded || same_bits(entry.factors, wanted->factors,
								 sizeof(entry.factors))) &&
			try_row(search, entry.row, coded))
			return true;
	}
	return false;
}

/*
 * Like ivf_run_codec() for a closed run, but reads the codebook only once.
 */
static bool
get_run_codec(TwinSearch *search, IvfRun *run, VecxCodec *codec)
{
	*codec = run->codec;
	if (codec->quantizer != &vecx_quantizer_pq)
		return true;
	ivf_run_expect_codebook(search->index, run);
	if (search->pq.codebook == NULL &&
		!ivf_codebook_read(search->index, &search->pq))
		return false;
	*codec = search->pq;
	return true;
}

/* Looks for a twin in a segment, if the budget allows. */
static bool
search_segment(TwinSearch *search, const IvfSegment *segment)
{
	IvfIndex *index = search->index;
	IvfEntry wanted = {0};
	VecxCodec codec;
	IvfRun run;
	bool readable;
	bool found;

	CHECK_FOR_INTERRUPTS();
	if (search->budget-- <= 0 || search->work <= 0 ||
		!ivf_run_open(&run, &index->store, &index->snapshot.meta,
					  ivf_slot_run(&segment->slot)))
		return false;
	if (run.codec.strips + run.tail_codec.strips == 0)
		readable = true;
	else if (segment->slot.row_class == IVF_CLASS_CODED)
		readable = ivf_run_centroid(&run, search->centroid);
	else
		ivf_corrupted(&index->store, segment->slot.head,
					  "A list without a centroid has codes.");
	ivf_run_close(&run);
	if (!readable || !get_run_codec(search, &run, &codec))
		return false;

	encode(search, &codec, &wanted);
	found = search_run(search, &run, &wanted);
	ivf_run_close(&run);
	if (found || run.header.tail_first == InvalidBlockNumber)
		return found;

	if (run.tail_codec.quantizer != codec.quantizer)
		encode(search, &run.tail_codec, &wanted);
	return search_tail(search, &run, &wanted);
}

/* What note_sealed() works with. */
typedef struct SealedListing
{
	const IvfNeighbour *nearest;
	int count;
	IvfSegmentList *sealed;
} SealedListing;

/* An IvfSegmentVisitor's visit function. */
static void
note_sealed(const IvfSegmentView *view, void *arg)
{
	SealedListing *listing = arg;

	if (!(view->slot->flags & IVF_SEGMENT_SEALED))
		return;
	for (int i = 0; i < listing->count; i++)
	{
		if (listing->nearest[i].segment.slot.list == view->slot->list)
		{
			ivf_segment_from_view(ivf_segment_list_grow(listing->sealed),
								  view);
			return;
		}
	}
}

/*
 * Fills search->sealed with the sealed segments of count lists, which the
 * router passes over.  The meta page's totals mostly show that there are none.
 */
static void
list_sealed(TwinSearch *search, const IvfNeighbour *nearest, int count)
{
	IvfIndex *index = search->index;
	const IvfMeta *meta = &index->snapshot.meta;
	IvfKeyTarget target = {.key = search->routing->key,
						   .nkeys = index->schema->nkeys};
	SealedListing listing = {
		.nearest = nearest, .count = count, .sealed = &search->sealed};
	IvfSegmentVisitor visitor = {
		.classes = IVF_CLASS_BIT(search->routing->row_class),
		.overlaps = target.nkeys > 0 ? ivf_key_overlaps : NULL,
		.overlaps_arg = &target,
		.visit = note_sealed,
		.arg = &listing,
	};

	if (search->routing->row_class == IVF_CLASS_CODED &&
		meta->coded == meta->lists)
		return;
	if (!ivf_directory_visit(&index->store, meta, &visitor))
		search->sealed.count = 0;
}

/*
 * Returns in how many of its nearest lists a new record's twin is worth
 * looking for: 0 if its vector is too short to borrow.  unchanged says that
 * the row's old version is known to have the same vector.
 */
int
ivf_twin_lists(const IvfRecord *record, bool unchanged)
{
	if (ivf_record_vector_bytes(record) < IVF_MIN_LOAN)
		return 0;
	return unchanged ? IVF_TWIN_MAX_LISTS : UNHINTED_LISTS;
}

/*
 * Looks for a twin of a new record in count lists, whose open segments
 * ivf_route_nearest() has given under the index's present snapshot.  unchanged
 * is as for ivf_twin_lists().  If there is a twin with a valid entry, sets
 * *loan to its vector and returns true.
 *
 * Nothing keeps VACUUM from removing the lender; see store/row_sweep.h.  The
 * caller holds no buffer lock.  Scratch memory is left to its context.
 */
bool
ivf_twin_find(IvfIndex *index, const IvfRecord *record,
			  const IvfRoutingKey *routing, const IvfNeighbour *nearest,
			  int count, bool unchanged, IvfLoan *loan)
{
	TwinSearch search = {
		.index = index,
		.routing = routing,
		.vector = record->row.bytes.data,
		.length = ivf_record_vector_bytes(record),
		.loan = loan,
		.budget = SEGMENTS_PER_LIST * ivf_twin_lists(record, unchanged),
		.work = MAX_WORK,
		.centroid = palloc(record->dim * sizeof(float)),
	};

	initStringInfo(&search.row.bytes);
	for (int i = 0; i < count; i++)
	{
		if (search_segment(&search, &nearest[i].segment))
			return true;
		if (i == 0)
			list_sealed(&search, nearest, count);
		for (int j = 0; j < search.sealed.count; j++)
		{
			const IvfSegment *sealed = &search.sealed.segments[j];

			if (sealed->slot.list == nearest[i].segment.slot.list &&
				search_segment(&search, sealed))
				return true;
		}
	}
	return false;
}
