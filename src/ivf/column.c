/*
 * column.c
 *	  Between datums, stored bytes, ordinals and partition keys.
 *
 * Results are allocated in the current memory context.
 */
#include "postgres.h"

#include <math.h>

#include "access/tupmacs.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "utils/builtins.h"
#include "utils/date.h"
#include "utils/float.h"
#include "utils/lsyscache.h"
#include "utils/timestamp.h"
#include "utils/typcache.h"

#include "compat.h"
#include "ivf/column.h"

/* The bits of a prefixed key that come from the hash. */
#define HASH_MASK INT64CONST(0xFFFFFF)

/* No time zone's clocks have ever jumped by this many days. */
#define ZONE_SLACK_DAYS 2

void
ivf_column_init(IvfColumn *column, Form_pg_attribute attribute, int number)
{
	memset(column, 0, sizeof(IvfColumn));
	column->attribute = number;
	column->type = getBaseType(attribute->atttypid);
	column->length = attribute->attlen;
	column->by_value = attribute->attbyval;
}

static bool
is_deterministic(Oid collation)
{
	return !OidIsValid(collation) || get_collation_isdeterministic(collation);
}

static void
find_hash(IvfColumn *column)
{
	column->hash =
		&lookup_type_cache(column->type, TYPECACHE_HASH_EXTENDED_PROC_FINFO)
			 ->hash_extended_proc_finfo;
}

/* False if the filter operator families have nothing for the type. */
bool
ivf_column_init_filter(IvfColumn *column, Oid collation)
{
	column->collation = collation;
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
			column->bytewise = column->prefixed = true;
			return true;
		case TEXTOID:
		case VARCHAROID:
			column->bytewise = column->prefixed = is_deterministic(collation);
			if (!column->bytewise)
				find_hash(column);
			return true;
		case BPCHAROID:
		case NUMERICOID:
			column->prefixed = column->type == NUMERICOID;
			find_hash(column);
			return true;
		default:
			column->bytewise = type_is_enum(column->type);
			return column->bytewise || type_is_array(column->type);
	}
}

/* The bytes of a datum that is not NULL.  They may be put in *space. */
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

/* Could a row hold these bytes for the column? */
bool
ivf_value_fits(const IvfColumn *column, IvfValue value)
{
	if (value.length < 0)
		return value.length == IVF_VALUE_NULL;
	return column->length < 0 || value.length == column->length;
}

/* A datum from bytes that fit the column and are not NULL. */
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

/* As in SQL, the zeros are equal, and NaN is above all and equals itself. */
static int64
float_ordinal(double value)
{
	double magnitude = fabs(value);
	int64 bits;

	if (isnan(value))
		return PG_INT64_MAX;
	memcpy(&bits, &magnitude, sizeof(bits));
	return value < 0 ? -bits : bits;
}

static double
ordinal_float(int64 ordinal)
{
	uint64 bits = ordinal < 0 ? -(uint64) ordinal : (uint64) ordinal;
	double magnitude;

	memcpy(&magnitude, &bits, sizeof(magnitude));
	return ordinal < 0 ? -magnitude : magnitude;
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
		case FLOAT4OID:
			return float_ordinal(DatumGetFloat4(datum));
		case FLOAT8OID:
			return float_ordinal(DatumGetFloat8(datum));
		default:
			return DatumGetInt64(datum);
	}
}

/* A datum that equals the one that had this ordinal. */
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
		case FLOAT4OID:
			return Float4GetDatum((float) ordinal_float(ordinal));
		case FLOAT8OID:
			return Float8GetDatum(ordinal_float(ordinal));
		default:
			return Int64GetDatum(ordinal);
	}
}

/* Types whose ordinals compare with one another share one of them here. */
static Oid
ordinal_scale(Oid type)
{
	if (type == INT2OID || type == INT4OID)
		return INT8OID;
	return type == FLOAT4OID ? FLOAT8OID : type;
}

/*
 * Finds where an operator's argument lies among the column's ordinals.  False
 * if it has no such place, as when SQL converts the column and not the
 * argument.
 */
bool
ivf_argument_ordinal(const IvfColumn *column, Oid type, Datum datum,
					 int64 *ordinal)
{
	int overflow = 0;

	if (ordinal_scale(type) == ordinal_scale(column->type))
		*ordinal = datum_ordinal(type, datum);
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

/* Never smaller for a greater value, in the order of bytes if it is text. */
static int64
value_prefix(const IvfColumn *column, IvfValue value)
{
	uint64 bits = 0;

	if (column->type == NUMERICOID)
		return float_ordinal(DatumGetFloat8(DirectFunctionCall1(
			numeric_float8_no_overflow, ivf_value_datum(column, value))));
	for (int i = 0; i < (int) sizeof(bits); i++)
		bits = bits << BITS_PER_BYTE |
			   (i < value.length ? (uint8) value.bytes[i] : 0);
	return (int64) (bits ^ (uint64) PG_INT64_MIN);
}

static int64
value_hash(const IvfColumn *column, IvfValue value)
{
	if (column->bytewise)
		return (int64) hash_bytes_extended((const unsigned char *) value.bytes,
										   value.length, 0);
	return DatumGetInt64(FunctionCall2Coll(column->hash, column->collation,
										   ivf_value_datum(column, value),
										   Int64GetDatum(0)));
}

/* A value's key, as column.h defines it. */
int64
ivf_value_key(const IvfColumn *column, IvfValue value)
{
	Assert(ivf_column_has_keys(column));
	if (value.length == IVF_VALUE_NULL)
		return IVF_NULL_KEY;
	if (column->integer)
		return datum_ordinal(column->type, ivf_value_datum(column, value));
	if (!column->prefixed)
		return value_hash(column, value);
	return (value_prefix(column, value) & ~HASH_MASK) |
		   (value_hash(column, value) & HASH_MASK);
}

/* The type whose operators are the column's, unless it is relabelled. */
static Oid
operand_type(const IvfColumn *column)
{
	return column->type == VARCHAROID ? TEXTOID : column->type;
}

/*
 * Finds the key of the values that equal an operator's argument, for a column
 * without ordinals.  False if they need not share one, as when text is
 * compared as character(n), or under a collation with another idea of
 * equality.
 */
bool
ivf_argument_key(const IvfColumn *column, Oid type, Oid collation, Datum datum,
				 int64 *key)
{
	Datum space;

	if (type == NAMEOID)
	{
		type = TEXTOID;
		datum = CStringGetTextDatum(NameStr(*DatumGetName(datum)));
	}
	if (!ivf_column_has_keys(column) ||
		(type != operand_type(column) && type != ANYENUMOID))
		return false;
	if (collation != column->collation &&
		!(is_deterministic(collation) && is_deterministic(column->collation)))
		return false;
	*key = ivf_value_key(column, ivf_datum_value(column, datum, &space));
	return true;
}

/*
 * Here SQL converts each value of the column, which need not keep their order.
 * But a time zone moves none by more than a few days.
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
	*low = time - ZONE_SLACK_DAYS * unit;
	*high = time + ZONE_SLACK_DAYS * unit;
	return true;
}

/*
 * Places an argument that has no ordinal roughly: values with keys below *low
 * are less than it, and those with keys above *high greater.  False if keys
 * say nothing of that.
 */
bool
ivf_argument_bounds(const IvfColumn *column, Oid type, Oid collation,
					Datum datum, int64 *low, int64 *high)
{
	Datum space;

	if ((column->type == DATEOID || column->type == TIMESTAMPOID) &&
		(type == TIMESTAMPOID || type == TIMESTAMPTZOID))
		return timestamp_bounds(column, type, DatumGetTimestamp(datum), low,
								high);
	if (!column->prefixed || type != operand_type(column) ||
		(type == TEXTOID && collation != C_COLLATION_OID))
		return false;
	*low = value_prefix(column, ivf_datum_value(column, datum, &space)) &
		   ~HASH_MASK;
	*high = *low | HASH_MASK;
	return true;
}
