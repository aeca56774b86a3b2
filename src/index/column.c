/*
 * column.c
 *	  Between datums, stored bytes, hashes and ordinals.
 *
 * Results are allocated in the current memory context.
 */
#include "postgres.h"

#include <math.h>

#include "access/tupmacs.h"
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "utils/builtins.h"
#include "utils/date.h"
#include "utils/float.h"
#include "utils/lsyscache.h"
#include "utils/numeric.h"
#include "utils/timestamp.h"
#include "utils/typcache.h"

#include "compat.h"
#include "index/column.h"
#include "util/float_order.h"

/* Below this magnitude, double precision has every integer. */
#define EXACT_FLOAT_LIMIT 0x1p53

/* No time zone's clocks have ever jumped by this many days. */
#define ZONE_MARGIN_DAYS 2

/*
 * Describes the index's attribute of the given number, counted from 0.  For a
 * filter column, ivf_column_init_filter() must follow.
 */
void
ivf_column_init(IvfColumn *column, Form_pg_attribute attribute, int number)
{
	memset(column, 0, sizeof(IvfColumn));
	column->attribute = number;
	column->type = getBaseType(attribute->atttypid);
	column->length = attribute->attlen;
	column->by_value = attribute->attbyval;
}

static void
find_hash(IvfColumn *column)
{
	column->hash =
		&lookup_type_cache(column->type, TYPECACHE_HASH_EXTENDED_PROC_FINFO)
			 ->hash_extended_proc_finfo;
}

/*
 * Works out how a filter column's values are compared, under the index's
 * collation for it.  Returns false if the index cannot filter on its type.
 */
bool
ivf_column_init_filter(IvfColumn *column, Oid collation)
{
	column->collation = collation;
	column->key_parts = 1;
	switch (column->type)
	{
		case BOOLOID:
		case INT2OID:
		case INT4OID:
		case INT8OID:
		case FLOAT4OID:
		case FLOAT8OID:
		case DATEOID:
		case TIMEOID:
		case TIMESTAMPOID:
		case TIMESTAMPTZOID:
			column->integer = true;
			return true;
		case UUIDOID:
		case BYTEAOID:
		case TEXTOID:
		case VARCHAROID:
		case BPCHAROID:
			column->bytewise = !OidIsValid(collation) ||
							   get_collation_isdeterministic(collation);
			if (!column->bytewise)
				find_hash(column);
			return true;
		case NUMERICOID:
			find_hash(column);
			return true;
		default:
			if (!type_is_enum(column->type))
				return type_is_array(column->type);
			column->enum_type = column->type;
			column->type = ANYENUMOID;
			column->integer = true;
			return true;
	}
}

/*
 * Returns the value of a datum that is not NULL.  Its bytes are in *space if
 * the type is passed by value, and otherwise in the datum or a detoasted copy.
 */
IvfValue
ivf_datum_value(const IvfColumn *column, Datum datum, Datum *space)
{
	IvfValue value = {.bytes = DatumGetPointer(datum),
					  .length = column->length};

	if (column->by_value)
	{
		store_att_byval(space, datum, column->length);
		value.bytes = (const char *) space;
	}
	else if (column->length == -1)
	{
		struct varlena *plain = PG_DETOAST_DATUM_PACKED(datum);

		value.bytes = VARDATA_ANY(plain);
		value.length = (int32) VARSIZE_ANY_EXHDR(plain);
	}
	else if (column->length == -2)
		value.length = (int32) strlen(value.bytes);
	return value;
}

/*
 * Could a row hold this value for the column?  It must be NULL, or have a
 * length that the type allows.  The bytes themselves are not examined.
 */
bool
ivf_value_fits(const IvfColumn *column, IvfValue value)
{
	if (value.length < 0)
		return value.length == IVF_VALUE_NULL;
	return column->length < 0 || value.length == column->length;
}

/*
 * Returns the datum of a value that fits the column and is not NULL.  If the
 * type is passed by reference, the datum is a palloc'd copy.
 */
Datum
ivf_value_datum(const IvfColumn *column, IvfValue value)
{
	char *copy;

	if (column->by_value)
	{
		Datum space;
		const void *aligned = memcpy(&space, value.bytes, column->length);

		return fetch_att(aligned, true, column->length);
	}
	copy = palloc(VARHDRSZ + (Size) value.length);
	if (column->length == -1)
	{
		SET_VARSIZE(copy, VARHDRSZ + value.length);
		memcpy(VARDATA(copy), value.bytes, value.length);
	}
	else
	{
		memcpy(copy, value.bytes, value.length);
		copy[value.length] = '\0';
	}
	return PointerGetDatum(copy);
}

/*
 * Returns the part of a value that the type's comparisons look at: all of it,
 * but for the trailing spaces of a char(n).
 */
IvfValue
ivf_value_unpadded(Oid type, IvfValue value)
{
	while (type == BPCHAROID && value.length > 0 &&
		   value.bytes[value.length - 1] == ' ')
		value.length--;
	return value;
}

/*
 * Returns the hash of a value that is not NULL, for a column that is bytewise
 * or has a hash function.  Equal values have equal hashes.
 */
int64
ivf_value_hash(const IvfColumn *column, IvfValue value)
{
	if (!column->bytewise)
		return DatumGetInt64(FunctionCall2Coll(column->hash, column->collation,
											   ivf_value_datum(column, value),
											   Int64GetDatum(0)));
	value = ivf_value_unpadded(column->type, value);
	return (int64) hash_bytes_extended((const unsigned char *) value.bytes,
									   value.length, 0);
}

static int64
datum_ordinal(Oid type, Datum datum)
{
	switch (type)
	{
		case BOOLOID:
			return DatumGetBool(datum);
		case INT2OID:
			return DatumGetInt16(datum);
		case INT4OID:
		case DATEOID:
			return DatumGetInt32(datum);
		case ANYENUMOID:
			return DatumGetObjectId(datum);
		case FLOAT4OID:
			return ivf_float_ordinal(DatumGetFloat4(datum));
		case FLOAT8OID:
			return ivf_float_ordinal(DatumGetFloat8(datum));
		default:
			return DatumGetInt64(datum);
	}
}

/*
 * Returns the ordinal of a value that is not NULL, in an integer-like column.
 */
int64
ivf_value_ordinal(const IvfColumn *column, IvfValue value)
{
	return datum_ordinal(column->type, ivf_value_datum(column, value));
}

/* Returns a datum that equals the one that had this ordinal. */
Datum
ivf_ordinal_datum(const IvfColumn *column, int64 ordinal)
{
	switch (column->type)
	{
		case BOOLOID:
			return BoolGetDatum(ordinal != 0);
		case INT2OID:
			return Int16GetDatum((int16) ordinal);
		case INT4OID:
		case DATEOID:
			return Int32GetDatum((int32) ordinal);
		case ANYENUMOID:
			return ObjectIdGetDatum((Oid) ordinal);
		case FLOAT4OID:
			return Float4GetDatum((float) ivf_ordinal_float(ordinal));
		case FLOAT8OID:
			return Float8GetDatum(ivf_ordinal_float(ordinal));
		default:
			return Int64GetDatum(ordinal);
	}
}

/* Returns the same type for all types whose ordinals are comparable. */
static Oid
ordinal_type(Oid type)
{
	if (type == INT2OID || type == INT4OID)
		return INT8OID;
	return type == FLOAT4OID ? FLOAT8OID : type;
}

static int
compare_with_integer(Datum number, int64 integer)
{
	return DatumGetInt32(DirectFunctionCall2(
		numeric_cmp, number, NumericGetDatum(int64_to_numeric(integer))));
}

/*
 * Sets *integer to a bigint such that no other lies between it and the number.
 * Returns a negative, zero or positive result as the number is below, at or
 * above *integer.  NaN is above all.
 */
static int
locate_numeric(Datum number, int64 *integer)
{
	if (compare_with_integer(number, PG_INT64_MAX) > 0)
		*integer = PG_INT64_MAX;
	else if (compare_with_integer(number, PG_INT64_MIN) < 0)
		*integer = PG_INT64_MIN;
	else
		*integer = DatumGetInt64(DirectFunctionCall1(numeric_int8, number));
	return compare_with_integer(number, *integer);
}

/* As locate_numeric(), for a float. */
static int
locate_float(double number, int64 *integer)
{
	if (isnan(number) || !FLOAT8_FITS_IN_INT64(number))
	{
		*integer = number < 0 ? PG_INT64_MIN : PG_INT64_MAX;
		return number < 0 ? -1 : 1;
	}
	*integer = (int64) floor(number);
	return number > floor(number);
}

/*
 * Might the cast of a bigint to double precision give this number inexactly?
 * Then several bigints may compare as equal to it.
 */
static bool
is_rounded_to(double number)
{
	return fabs(number) >= EXACT_FLOAT_LIMIT &&
		   fabs(number) <= -(double) PG_INT64_MIN;
}

/*
 * Finds where an operator's argument, a datum of the given type, lies among
 * the ordinals of an integer-like column.  It is at *ordinal if *side is 0.
 * Otherwise it is below (*side < 0) or above (*side > 0), with no other
 * ordinal in between, as 2.5 is above 2.
 *
 * Returns false if the comparison cannot be reduced to one of ordinals;
 * ivf_argument_bounds() may then still help.
 */
bool
ivf_argument_ordinal(const IvfColumn *column, Oid type, Datum datum,
					 int64 *ordinal, int *side)
{
	Oid common_type = ordinal_type(column->type);
	int overflow = 0;

	*side = 0;
	if (ordinal_type(type) == common_type)
		*ordinal = datum_ordinal(type, datum);
	else if (common_type == INT8OID && type == NUMERICOID)
		*side = locate_numeric(datum, ordinal);
	else if (common_type == INT8OID && type == FLOAT8OID &&
			 !(column->type == INT8OID &&
			   is_rounded_to(DatumGetFloat8(datum))))
		*side = locate_float(DatumGetFloat8(datum), ordinal);
	else if (column->type == TIMESTAMPOID && type == DATEOID)
		*ordinal =
			date2timestamp_opt_overflow(DatumGetDateADT(datum), &overflow);
	else if (column->type == TIMESTAMPTZOID && type == DATEOID)
		*ordinal =
			date2timestamptz_opt_overflow(DatumGetDateADT(datum), &overflow);
	else if (column->type == TIMESTAMPTZOID && type == TIMESTAMPOID)
		*ordinal = timestamp2timestamptz_opt_overflow(DatumGetTimestamp(datum),
													  &overflow);
	else
		return false;
	return overflow == 0;
}

/*
 * ivf_argument_bounds() for a date or timestamp column.  To compare it with a
 * timestamptz, SQL converts each of the column's values, which need not keep
 * their order where the clocks change.  So the argument is converted to local
 * time instead, and ZONE_MARGIN_DAYS are allowed on either side.
 */
static bool
timestamp_bounds(const IvfColumn *column, Oid type, Timestamp time, int64 *low,
				 int64 *high)
{
	int64 unit = column->type == DATEOID ? 1 : USECS_PER_DAY;
	struct pg_tm fields;
	fsec_t fraction;
	int zone = 0;

	if (!IS_VALID_TIMESTAMP(time) ||
		(type == TIMESTAMPTZOID &&
		 timestamp2tm(time, &zone, &fields, &fraction, NULL, NULL) != 0))
		return false;
	time -= zone * USECS_PER_SEC;
	if (!IS_VALID_TIMESTAMP(time))
		return false;
	if (column->type == DATEOID)
		time = time / USECS_PER_DAY - (time % USECS_PER_DAY < 0);
	if (type != TIMESTAMPTZOID)
		unit = 0;
	*low = time - ZONE_MARGIN_DAYS * unit;
	*high = time + ZONE_MARGIN_DAYS * unit;
	return true;
}

/*
 * Locates roughly an argument for which ivf_argument_ordinal() returned false.
 * Values with ordinals below *low are less than the argument, and those above
 * *high are greater.  Returns false if not even that is known.
 */
bool
ivf_argument_bounds(const IvfColumn *column, Oid type, Datum datum, int64 *low,
					int64 *high)
{
	if ((column->type == DATEOID || column->type == TIMESTAMPOID) &&
		(type == TIMESTAMPOID || type == TIMESTAMPTZOID))
		return timestamp_bounds(column, type, DatumGetTimestamp(datum), low,
								high);
	if (column->type != INT8OID || type != FLOAT8OID)
		return false;
	locate_float(nextafter(DatumGetFloat8(datum), -INFINITY), low);
	locate_float(nextafter(DatumGetFloat8(datum), INFINITY), high);
	return true;
}
