/*
 * shelf.h
 *	  Rows that can be fetched in any order, in memory up to work_mem.
 */
#ifndef IVF_SHELF_H
#define IVF_SHELF_H

#include "executor/tuptable.h"
#include "storage/buffile.h"

/* Start with zeros, and the memory context for the rows and the file. */
typedef struct IvfShelf
{
	MemoryContext context;
	Size in_memory; /* bytes */
	BufFile *file;	/* NULL until a row does not fit in memory */
	int end_file;	/* these two tell where the file ends */
	off_t end_offset;
} IvfShelf;

/* Where a row is. */
typedef struct IvfShelved
{
	MinimalTuple tuple; /* NULL if it is in the file */
	off_t offset;
	int file;
	uint32 length;
} IvfShelved;

extern IvfShelved ivf_shelf_put(IvfShelf *shelf, TupleTableSlot *row);
extern void ivf_shelf_get(IvfShelf *shelf, const IvfShelved *shelved,
						  TupleTableSlot *row);
extern void ivf_shelf_drop(IvfShelf *shelf, const IvfShelved *shelved);
extern void ivf_shelf_end(IvfShelf *shelf);

#endif /* IVF_SHELF_H */
