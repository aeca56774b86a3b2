/*
 * row_buffer.c
 *	  Rows that can be fetched in any order, in memory up to work_mem.
 *
 * The server's tuplestore can be read only in sequence.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "miscadmin.h"

#include "topk/row_buffer.h"

static void
seek(IvfRowBuffer *buffer, int file, off_t offset)
{
	if (BufFileSeek(buffer->file, file, offset, SEEK_SET) != 0)
		ereport(ERROR, (errcode_for_file_access(),
						errmsg("could not seek in top-k temporary file")));
}

/* Stores a copy of the row in a slot. */
IvfBufferedRow
ivf_row_buffer_put(IvfRowBuffer *buffer, TupleTableSlot *row)
{
	MemoryContext old = MemoryContextSwitchTo(buffer->context);
	IvfBufferedRow stored = {.tuple = ExecCopySlotMinimalTuple(row),
							 .file = buffer->end_file,
							 .offset = buffer->end_offset};

	stored.length = stored.tuple->t_len;
	if (buffer->in_memory + stored.length <= (Size) work_mem * 1024)
		buffer->in_memory += stored.length;
	else
	{
		if (buffer->file == NULL)
			buffer->file = BufFileCreateTemp(false);
		seek(buffer, stored.file, stored.offset);
		BufFileWrite(buffer->file, stored.tuple, stored.length);
		BufFileTell(buffer->file, &buffer->end_file, &buffer->end_offset);
		pfree(stored.tuple);
		stored.tuple = NULL;
	}
	MemoryContextSwitchTo(old);
	return stored;
}

/*
 * Puts a stored row in a slot for minimal tuples.  The caller must clear the
 * slot before the buffer's memory context is reset.
 */
void
ivf_row_buffer_get(IvfRowBuffer *buffer, const IvfBufferedRow *stored,
				   TupleTableSlot *row)
{
	MinimalTuple tuple = stored->tuple;

	if (tuple == NULL)
	{
		tuple = MemoryContextAlloc(buffer->context, stored->length);
		seek(buffer, stored->file, stored->offset);
		if (BufFileRead(buffer->file, tuple, stored->length) != stored->length)
			ereport(ERROR,
					(errcode_for_file_access(),
					 errmsg("could not read from top-k temporary file")));
	}
	ExecStoreMinimalTuple(tuple, row, stored->tuple == NULL);
}

/* Frees a row's memory.  Space in the file is not used again. */
void
ivf_row_buffer_drop(IvfRowBuffer *buffer, const IvfBufferedRow *stored)
{
	if (stored->tuple == NULL)
		return;
	buffer->in_memory -= stored->length;
	pfree(stored->tuple);
}

/* Deletes the file.  The caller then resets the memory context. */
void
ivf_row_buffer_end(IvfRowBuffer *buffer)
{
	if (buffer->file != NULL)
		BufFileClose(buffer->file);
	buffer->file = NULL;
}
