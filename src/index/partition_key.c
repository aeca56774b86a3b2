/*
 * partition_key.c
 *	  Between values and partition keys.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "mb/pg_wchar.h"
#include "port/pg_bswap.h"
#include "utils/builtins.h"
#include "utils/uuid.h"

#include "index/partition_key.h"
#include "util/float_order.h"

#define PART_BYTES ((int) sizeof(int64))

/* Set in the last byte of a key that does not hold its whole string. */
#define HASHED 0x80

/*
 * Parts in the key of a string column that is not a partition key.  Its first
 * part is compared with summaries, which bound a string's first eight bytes.
 * So that part must not be the last, which has the hash or the length.
 */
#define FILTER_STRING_PARTS 2

/* Would another part let the column's key hold more of its values? */
static bool
wants_part(const IvfColumn *column)
{
	return column->bytewise && (column->type != UUIDOID ||
								column->key_parts * PART_BYTES <= UUID_LEN);
}

/*
 * Sets key_parts for every filter column of a new schema, dealing the spare
 * parts out in turn to the partition columns that are strings.  On entry
 * schema->keys has an element for each partition column, and on return one for
 * each part, with schema->nkeys to match.
 */
void
ivf_allot_key_parts(IvfSchema *schema)
{
	int columns[IVF_MAX_KEYS];
	int count = schema->nkeys;
	int spare = IVF_MAX_KEYS - count;

	memcpy(columns, schema->keys, sizeof(columns));
	for (int i = 0; i < schema->nfilters; i++)
		schema->columns[i].key_parts =
			schema->columns[i].bytewise ? FILTER_STRING_PARTS : 1;
	for (int i = 0; i < count; i++)
		schema->columns[columns[i]].key_parts = 1;

	for (int turn = 0; turn < count * IVF_MAX_KEYS && spare > 0; turn++)
	{
		IvfColumn *column = &schema->columns[columns[turn % count]];

		if (wants_part(column))
		{
			column->key_parts++;
			spare--;
		}
	}

	schema->nkeys = 0;
	for (int i = 0; i < count; i++)
	{
		for (int part = 0; part < schema->columns[columns[i]].key_parts;
			 part++)
			schema->keys[schema->nkeys++] = columns[i];
	}
}

/*
 * Fills column->key_parts parts with a string's first bytes, padded with
 * zeros.  Unlike ivf_value_key(), this adds no length or hash.
 */
void
ivf_string_prefix(const IvfColumn *column, IvfValue value, int64 *parts)
{
	for (int i = 0; i < column->key_parts; i++)
	{
		int used = Min(value.length, PART_BYTES);

		parts[i] = ivf_value_prefix(value);
		value.bytes += used;
		value.length -= used;
	}
}

/*
 * Writes the key of a value, which may be NULL, to column->key_parts parts.
 * The column must pass ivf_column_has_keys().
 */
void
ivf_value_key(const IvfColumn *column, IvfValue value, int64 *parts)
{
	int64 *last = &parts[column->key_parts - 1];

	Assert(ivf_column_has_keys(column));
	if (value.length == IVF_VALUE_NULL)
	{
		for (int i = 0; i < column->key_parts; i++)
			parts[i] = IVF_NULL_KEY;
	}
	else if (column->integer)
		*last = ivf_value_ordinal(column, value);
	else if (column->bytewise)
	{
		value = ivf_value_unpadded(column->type, value);
		ivf_string_prefix(column, value, parts);
		if (value.length < column->key_parts * PART_BYTES)
			*last |= value.length + 1;
		else
			*last = (*last & ~IVF_KEY_HASH_MASK) | HASHED |
					(ivf_value_hash(column, value) & IVF_KEY_HASH_MASK);
	}
	else if (column->type == NUMERICOID)
		*last = (ivf_float_ordinal(DatumGetFloat8(
					 DirectFunctionCall1(numeric_float8_no_overflow,
										 ivf_value_datum(column, value)))) &
				 ~IVF_KEY_HASH_MASK) |
				(ivf_value_hash(column, value) & IVF_KEY_HASH_MASK);
	else
		*last = ivf_value_hash(column, value);
}

/*
 * Reads a string back from its key.  Sets *value to the string, without any
 * padding and pointing into bytes, or to NULL if the key is NULL's.
 *
 * Returns false if the column is not bytewise, or if the key does not hold the
 * whole string.  The directory has no CRC, so the result is also false unless
 * the bytes are a valid value of the type.
 */
bool
ivf_key_value(const IvfColumn *column, const int64 *parts,
			  char bytes[IVF_KEY_MAX_BYTES], IvfValue *value)
{
	int size = column->key_parts * PART_BYTES;

	if (!column->bytewise)
		return false;
	for (int i = 0; i < column->key_parts; i++)
	{
		uint64 ordered = pg_hton64((uint64) parts[i] ^ (uint64) PG_INT64_MIN);

		memcpy(bytes + i * sizeof(ordered), &ordered, sizeof(ordered));
	}
	value->bytes = bytes;
	value->length = (uint8) bytes[size - 1] - 1;
	if (value->length < 0)
	{
		value->length = IVF_VALUE_NULL;
		return true;
	}
	return value->length < size && ivf_value_fits(column, *value) &&
		   (column->type == UUIDOID || column->type == BYTEAOID ||
			pg_verifymbstr(bytes, value->length, true));
}

/*
 * Changes a key of nkeys parts to the next one if direction is 1, or to the
 * previous one if it is -1.  Returns false if there is none; the key has then
 * wrapped around to the other end.
 */
bool
ivf_key_advance(IvfKey *key, int nkeys, int direction)
{
	int64 end = direction > 0 ? PG_INT64_MAX : PG_INT64_MIN;

	for (int i = nkeys - 1; i >= 0; i--)
	{
		if (key->parts[i] != end)
		{
			key->parts[i] += direction;
			return true;
		}
		key->parts[i] = ~end;
	}
	return false;
}

/*
 * An IvfSegmentVisitor's overlaps function that selects the segments of one
 * key.  target points to an IvfKeyTarget.
 */
bool
ivf_key_overlaps(const int64 *low, const int64 *high, void *target)
{
	const IvfKeyTarget *self = target;

	return ivf_key_compare(low, self->key.parts, self->nkeys) <= 0 &&
		   ivf_key_compare(self->key.parts, high, self->nkeys) <= 0;
}
