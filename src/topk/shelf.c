/*
 * shelf.c
 *	  Rows that can be fetched in any order, in memory up to work_mem.
 *
 * The server's tuplestore can be read only in sequence.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "miscadmin.h"

#include "topk/shelf.h"

static void
seek(IvfShelf *shelf, int file, off_t offset)
{
	if (BufFileSeek(shelf->file, file, offset, SEEK_SET) != 0)
		ereport(ERROR, (errcode_for_file_access(),
						errmsg("could not seek in top-k temporary file")));
}

/* Stores a copy of the row in a slot. */
IvfShelved
ivf_shelf_put(IvfShelf *shelf, TupleTableSlot *row)
{
	MemoryContext old = MemoryContextSwitchTo(shelf->context);
	IvfShelved shelved = {.tuple = ExecCopySlotMinimalTuple(row),
						  .file = shelf->end_file,
						  .offset = shelf->end_offset};

	shelved.length = shelved.tuple->t_len;
	if (shelf->in_memory + shelved.length <= (Size) work_mem * 1024)
		shelf->in_memory += shelved.length;
	else
	{
		if (shelf->file == NULL)
			shelf->file = BufFileCreateTemp(false);
		seek(shelf, shelved.file, shelved.offset);
		BufFileWrite(shelf->file, shelved.tuple, shelved.length);
		BufFileTell(shelf->file, &shelf->end_file, &shelf->end_offset);
		pfree(shelved.tuple);
		shelved.tuple = NULL;
	}
	MemoryContextSwitchTo(old);
	return shelved;
}

/*
 * Puts a stored row in a slot for minimal tuples.  The caller must clear the
 * slot before the shelf's memory context is reset.
 */
void
ivf_shelf_get(IvfShelf *shelf, const IvfShelved *shelved, TupleTableSlot *row)
{
	MinimalTuple tuple = shelved->tuple;

	if (tuple == NULL)
	{
		tuple = MemoryContextAlloc(shelf->context, shelved->length);
		seek(shelf, shelved->file, shelved->offset);
		if (BufFileRead(shelf->file, tuple, shelved->length) !=
			shelved->length)
			ereport(ERROR,
					(errcode_for_file_access(),
					 errmsg("could not read from top-k temporary file")));
	}
	ExecStoreMinimalTuple(tuple, row, shelved->tuple == NULL);
}

/* Frees a row's memory.  Space in the file is not used again. */
void
ivf_shelf_drop(IvfShelf *shelf, const IvfShelved *shelved)
{
	if (shelved->tuple == NULL)
		return;
	shelf->in_memory -= shelved->length;
	pfree(shelved->tuple);
}

/* Deletes the file.  The caller then resets the memory context. */
void
ivf_shelf_end(IvfShelf *shelf)
{
	if (shelf->file != NULL)
		BufFileClose(shelf->file);
	shelf->file = NULL;
}
