/*
 * row_buffer.h
 *	  Rows that can be fetched in any order, in memory up to work_mem.
 */
#ifndef IVF_ROW_BUFFER_H
#define IVF_ROW_BUFFER_H

#include "executor/tuptable.h"
#include "storage/buffile.h"

/* Start with zeros, and the memory context for the rows and the file. */
typedef struct IvfRowBuffer
{
	MemoryContext context;
	Size in_memory; /* bytes */
	BufFile *file;	/* NULL until a row does not fit in memory */
	int end_file;	/* these two tell where the file ends */
	off_t end_offset;
} IvfRowBuffer;

/* Where a row is. */
typedef struct IvfBufferedRow
{
	MinimalTuple tuple; /* NULL if it is in the file */
	off_t offset;
	int file;
	uint32 length;
} IvfBufferedRow;

extern IvfBufferedRow ivf_row_buffer_put(IvfRowBuffer *buffer,
										 TupleTableSlot *row);
extern void ivf_row_buffer_get(IvfRowBuffer *buffer,
							   const IvfBufferedRow *stored,
							   TupleTableSlot *row);
extern void ivf_row_buffer_drop(IvfRowBuffer *buffer,
								const IvfBufferedRow *stored);
extern void ivf_row_buffer_end(IvfRowBuffer *buffer);

#endif /* IVF_ROW_BUFFER_H */
