/*
 * column.h
 *	  The columns of an index other than its vector.
 *
 * A *value* (IvfValue) is a datum's own bytes, without any varlena header,
 * which is how the row store keeps it.  Segments keep a value of an
 * integer-like type as its *ordinal*, a 64-bit integer that sorts as the value
 * does, so that filters can compare ordinals without calling an operator.
 * Those types are boolean, the integers, the floats, date, time, the
 * timestamps and enums.  An enum's ordinal is the label's OID, which serves
 * only for equality.
 */
#ifndef IVF_COLUMN_H
#define IVF_COLUMN_H

#include "access/tupdesc.h"
#include "fmgr.h"

#include "store/values.h"

typedef struct IvfColumn
{
	int attribute; /* in the index, from 0 */
	Oid type;	   /* with any domain taken off; anyenum for an enum */
	Oid collation;
	int16 length; /* the attribute's attlen and attbyval */
	bool by_value;

	/*
	 * The rest is for filter columns only.  Exactly one of the first three is
	 * set, except for an array, which has none.
	 */
	bool integer;	 /* its values have ordinals */
	bool bytewise;	 /* equal values have equal bytes, but for padding */
	FmgrInfo *hash;	 /* the type's extended hash function */
	Oid enum_type;	 /* the actual type, if type is anyenum */
	bool partitions; /* it is a partition key */
	int key_parts;	 /* 64-bit parts in its key; see partition_key.h */
} IvfColumn;

extern void ivf_column_init(IvfColumn *column, Form_pg_attribute attribute,
							int number);
extern bool ivf_column_init_filter(IvfColumn *column, Oid collation);

extern IvfValue ivf_datum_value(const IvfColumn *column, Datum datum,
								Datum *space);
extern bool ivf_value_fits(const IvfColumn *column, IvfValue value);
extern Datum ivf_value_datum(const IvfColumn *column, IvfValue value);
extern IvfValue ivf_value_unpadded(Oid type, IvfValue value);
extern int64 ivf_value_hash(const IvfColumn *column, IvfValue value);

extern int64 ivf_value_ordinal(const IvfColumn *column, IvfValue value);
extern Datum ivf_ordinal_datum(const IvfColumn *column, int64 ordinal);
extern bool ivf_argument_ordinal(const IvfColumn *column, Oid type,
								 Datum datum, int64 *ordinal, int *side);
extern bool ivf_argument_bounds(const IvfColumn *column, Oid type, Datum datum,
								int64 *low, int64 *high);

/* Can ivf_value_key() be used for a filter column?  Not for an array. */
static inline bool
ivf_column_has_keys(const IvfColumn *column)
{
	return column->integer || column->bytewise || column->hash != NULL;
}

#endif /* IVF_COLUMN_H */
