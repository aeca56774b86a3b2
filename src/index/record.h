/*
 * record.h
 *	  What the row store keeps of a table row, and what is derived from that.
 *
 *	  +----------------------+---------------------------------+
 *	  | the vector, as datum | the values of the other columns |
 *	  +----------------------+---------------------------------+
 *
 * Inserts, builds and rewrites all derive a row's class, key, code and filter
 * values from these bytes.  So they cannot disagree, and a rewrite needs no
 * access to the table.
 *
 * With store = int8, an SQ8 copy (quant/sq8.h) takes the place of the datum.
 * The record's vector is then the decoded copy, for all of them alike.
 *
 * A new version of a row may borrow the vector's bytes from an older one.  The
 * row store hides that from those who read it; see store/rows.h.
 */
#ifndef IVF_RECORD_H
#define IVF_RECORD_H

#include "index/index.h"
#include "store/rows.h"

/* The option "store".  Stored in indexes; never reuse a number. */
typedef enum IvfRowFormat
{
	IVF_ROW_FULL = 1,
	IVF_ROW_INT8 = 2
} IvfRowFormat;

/* The squared length of a point up to which estimates cannot overflow. */
#define IVF_MAX_CODED_NORM 1e30F

/* How much of a row to read.  Each includes the ones before it. */
typedef enum IvfRecordPart
{
	IVF_RECORD_TID,	   /* row.heap and row.crc */
	IVF_RECORD_VECTOR, /* vector, dim and lossy */
	IVF_RECORD_ALL	   /* values; the CRC is verified */
} IvfRecordPart;

/* A row in memory.  Its pointers last until it is read or formed again. */
typedef struct IvfRecord
{
	IvfRow row;
	const IvfVector *vector; /* NULL for SQL's NULL */
	int dim;				 /* of vector; 0 for NULL */

	/* The SQ8 copy, if vector is decoded from it and is not the table's. */
	const void *lossy;

	IvfValue values[INDEX_MAX_KEYS]; /* one for each of the schema's columns */
} IvfRecord;

/* What decides which segment a row goes to. */
typedef struct IvfRoutingKey
{
	IvfRowClass row_class;
	IvfKey key;	  /* its partition key */
	float *point; /* meaningful only if the class is IVF_CLASS_CODED */
} IvfRoutingKey;

/* Making and reading records. */
extern void ivf_record_init(IvfRecord *record);
extern Size ivf_record_vector_size(const IvfIndex *index);
extern void ivf_record_form(IvfIndex *index, const Datum *values,
							const bool *isnull, ItemPointer heap,
							IvfRecord *record);
extern void ivf_record_check_dim(IvfIndex *index, const IvfRecord *record,
								 int dim);
extern bool ivf_record_find(IvfIndex *index, ItemPointerData address,
							IvfRecordPart part, IvfRecord *record);
vecx_noreturn extern void ivf_record_corrupted(IvfIndex *index,
											   ItemPointerData address);
extern void ivf_record_read(IvfIndex *index, ItemPointerData address,
							IvfRecordPart part, IvfRecord *record);
extern void ivf_record_read_point(IvfIndex *index, ItemPointerData address,
								  IvfRecordPart part, IvfRecord *record,
								  float *point);

/* What follows from a record. */
extern IvfRowClass ivf_vector_point(const IvfSchema *schema,
									const IvfVector *vector, float *point);
extern bool ivf_vector_is_nan(const IvfSchema *schema,
							  const IvfVector *vector);
extern void ivf_record_key(const IvfSchema *schema, const IvfRecord *record,
						   IvfKey *key);
extern void ivf_routing_key_init(IvfRoutingKey *routing,
								 const IvfSchema *schema,
								 const IvfRecord *record);
extern void ivf_record_filter_values(const IvfSchema *schema,
									 const IvfRecord *record, StringInfo out);

/* Returns how many of a record's bytes are its vector, or stand for it. */
static inline Size
ivf_record_vector_bytes(const IvfRecord *record)
{
	return VARSIZE(record->row.bytes.data);
}

/* Returns how much of a row must be read to make its entry in a segment. */
static inline IvfRecordPart
ivf_entry_part(const IvfSchema *schema)
{
	return schema->nfilters > 0 ? IVF_RECORD_ALL : IVF_RECORD_VECTOR;
}

#endif /* IVF_RECORD_H */
