/*
 * reader.c
 *	  Reading rows without the maintenance lock, as searches do.
 */
#include "postgres.h"

#include "access/tableam.h"

#include "index/reader.h"

/* The state of one ivf_reader_measure(). */
typedef struct Measuring
{
	const IvfVectorType *type;
	int dim;
	Size size; /* of a vector */
	FmgrInfo *distance;
	const IvfVector *query;

	double *distances;
	ItemPointerData *tids;
	uint32 measured;
} Measuring;

/*
 * Prepares to read the rows of segments that are found from now on, by the
 * index's present snapshot or a later one.  A caller that will follow heap
 * TIDs passes the table, which it has locked; others pass NULL.
 */
void
ivf_reader_init(IvfReader *reader, IvfIndex *index, Relation table)
{
	*reader =
		(IvfReader){.index = index, .vacuums = index->snapshot.meta.vacuums};

	/* Other table access methods give block numbers their own meaning. */
	if (table != NULL && table->rd_tableam == GetHeapamTableAmRoutine())
	{
		reader->table = table;

		/* The statistics are mostly recent enough to spare a system call. */
		reader->table_blocks = (BlockNumber) table->rd_rel->relpages;
	}
}

/*
 * Brings the index's snapshot up to date for a new search.  Addresses that the
 * caller learnt before must not be read afterwards.
 */
void
ivf_reader_refresh(IvfReader *reader)
{
	ivf_index_refresh(reader->index);
	reader->vacuums = reader->index->snapshot.meta.vacuums;
}

/*
 * Might VACUUM have removed rows since the reader began?  This reads the meta
 * page, so the caller holds no buffer lock.
 */
bool
ivf_reader_vacuum_intervened(IvfReader *reader)
{
	IvfMeta now;

	ivf_meta_read(&reader->index->store, &now);
	return now.vacuums != reader->vacuums;
}

/* The heap would report a block beyond its end as a failed read. */
static void
check_tid(IvfReader *reader, ItemPointerData address, ItemPointerData tid)
{
	BlockNumber block = ItemPointerGetBlockNumberNoCheck(&tid);

	if (reader->table == NULL || block < reader->table_blocks)
		return;
	reader->table_blocks = RelationGetNumberOfBlocks(reader->table);
	if (block >= reader->table_blocks)
		ivf_record_corrupted(reader->index, address);
}

/*
 * Reads a part of a row that a segment refers to.  Returns false if VACUUM has
 * removed the row; it may also give a newer row in its place.  The caller
 * holds no buffer lock.
 */
bool
ivf_reader_read(IvfReader *reader, ItemPointerData address, IvfRecordPart part,
				IvfRecord *record)
{
	if (ivf_record_find(reader->index, address, part, record))
	{
		check_tid(reader, address, record->row.heap);
		return true;
	}
	if (!ivf_reader_vacuum_intervened(reader))
		ivf_record_corrupted(reader->index, address);
	return false;
}

/* An IvfRowVisitor.  It leaves anything unusual to ivf_reader_read(). */
static void
measure_row(int number, ItemPointerData tid, const char *bytes, void *arg)
{
	Measuring *state = arg;
	const IvfVector *vector = (const IvfVector *) bytes;

	if (!VARATT_IS_4B_U(vector) || VARSIZE(vector) != state->size ||
		state->type->dimensions(state->type, vector) != state->dim ||
		!ItemPointerIsValid(&tid))
		return;
	state->distances[number] =
		ivf_distance(state->distance, vector, state->query);
	state->tids[number] = tid;
	state->measured |= 1U << number;
}

/*
 * Computes the distances of up to IVF_MEASURED_ROWS rows from a query on their
 * locked pages, which spares copying them and pins each page once for
 * neighbouring addresses.  That works for a row whose vector is stored in
 * full, and is in one fragment or borrowed.
 *
 * Returns a mask with bit i set if distances[i] and tids[i] were set for
 * addresses[i].  The caller must read the other rows with ivf_reader_read().
 * It holds no buffer lock.
 */
uint32
ivf_reader_measure(IvfReader *reader, const ItemPointerData *addresses,
				   int count, FmgrInfo *distance, const IvfVector *query,
				   double *distances, ItemPointerData *tids)
{
	IvfIndex *index = reader->index;
	Measuring state = {.type = index->schema->type,
					   .dim = index->snapshot.meta.dim,
					   .size = ivf_record_vector_size(index),
					   .distance = distance,
					   .query = query,
					   .distances = distances,
					   .tids = tids};

	Assert(count <= IVF_MEASURED_ROWS);
	if (index->snapshot.meta.row_format != IVF_ROW_FULL ||
		state.size >= IVF_CONTENTS_SIZE)
		return 0;

	ivf_rows_visit(&index->store, addresses, count, state.size, measure_row,
				   &state);
	for (int i = 0; i < count; i++)
	{
		if (state.measured >> i & 1)
			check_tid(reader, addresses[i], tids[i]);
	}
	return state.measured;
}
