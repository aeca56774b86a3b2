/*
 * column.h
 *	  The columns of an index other than its vector.
 *
 * Rows keep each value's own bytes.  Cells keep a value of an integer-like
 * type as its ordinal, a 64-bit integer that sorts as the value does.
 *
 * Every scalar has a key, by which partitions are ordered.  Equal values have
 * equal keys, and the converse is relied on only for ordinals.  Keys are
 * stored in indexes, so their definition must not change.
 *
 *	  integer-like					the ordinal
 *	  numeric						40 bits of it as a float, 24 of its hash
 *	  uuid, bytea, text				its first 40 bits, 24 of its hash
 *	  enum, character(n), and text
 *	  that is not deterministic		its hash
 */
#ifndef IVF_COLUMN_H
#define IVF_COLUMN_H

#include "access/tupdesc.h"
#include "fmgr.h"

#include "store/values.h"

typedef struct IvfColumn
{
	int attribute; /* in the index, from 0 */
	Oid type;	   /* with any domain taken off */
	Oid collation;
	int16 length;
	bool by_value;

	/* The rest is for filter columns only. */
	bool integer;	/* it has ordinals */
	bool bytewise;	/* equal values have equal bytes */
	bool prefixed;	/* its keys begin with the value's leading bits */
	FmgrInfo *hash; /* for a scalar type with no ordinals, unless bytewise */
} IvfColumn;

/* The part of a partition key that stands for NULL. */
#define IVF_NULL_KEY PG_INT64_MIN

extern void ivf_column_init(IvfColumn *column, Form_pg_attribute attribute,
							int number);
extern bool ivf_column_init_filter(IvfColumn *column, Oid collation);

extern IvfValue ivf_datum_value(const IvfColumn *column, Datum datum,
								Datum *space);
extern bool ivf_value_fits(const IvfColumn *column, IvfValue value);
extern Datum ivf_value_datum(const IvfColumn *column, IvfValue value);
extern int64 ivf_value_key(const IvfColumn *column, IvfValue value);

extern bool ivf_argument_ordinal(const IvfColumn *column, Oid type,
								 Datum datum, int64 *ordinal);
extern bool ivf_argument_key(const IvfColumn *column, Oid type, Oid collation,
							 Datum datum, int64 *key);
extern bool ivf_argument_bounds(const IvfColumn *column, Oid type,
								Oid collation, Datum datum, int64 *low,
								int64 *high);
extern Datum ivf_ordinal_datum(const IvfColumn *column, int64 ordinal);

static inline bool
ivf_column_has_keys(const IvfColumn *column)
{
	return column->integer || column->bytewise || column->hash != NULL;
}

#endif /* IVF_COLUMN_H */
