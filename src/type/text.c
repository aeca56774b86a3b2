/*
 * text.c
 *	  The text form of a vector: [1,2.5,-3e-05]
 *
 * Input may have white space around any bracket, comma or number.  It is read
 * in one pass that stops at the first fault, and messages quote only its
 * neighborhood, so a huge literal costs neither memory nor room in the log.
 */
#include "postgres.h"

#include <math.h>

#include "common/shortest_dec.h"
#include "mb/pg_wchar.h"

#include "type/decimal.h"
#include "type/soft_error.h"
#include "type/sql_function.h"

/* Bytes that a message quotes of the literal, and of the place of a fault. */
#define QUOTE_LITERAL 48
#define QUOTE_FAULT 16

/* A function given a Parser returns false once it has saved a soft error. */
typedef struct Parser
{
	const VecxElementType *type;
	const char *literal;
	const char *next; /* first byte not yet consumed */
	struct Node *escontext;
} Parser;

/* The first length bytes of text, cut between characters if over limit. */
static char *
excerpt(const char *text, int length, int limit)
{
	if (length <= limit)
		return pnstrdup(text, length);
	return psprintf("%.*s...", pg_mbcliplen(text, length, limit), text);
}

static char *
string_excerpt(const char *text, int limit)
{
	return excerpt(text, strnlen(text, limit + MAX_MULTIBYTE_CHAR_LEN), limit);
}

/* Counts from 1.  All that was consumed is ASCII, so bytes are characters. */
static int
position(const Parser *parser)
{
	return parser->next - parser->literal + 1;
}

static bool
syntax_error(const Parser *parser, const char *expected)
{
	ereturn(
		parser->escontext, false, errcode(ERRCODE_INVALID_TEXT_REPRESENTATION),
		errmsg("invalid input syntax for type %s: \"%s\"",
			   parser->type->type_name,
			   string_excerpt(parser->literal, QUOTE_LITERAL)),
		*parser->next == '\0'
			? errdetail("Expected %s at character %d, but the input ended.",
						expected, position(parser))
			: errdetail("Expected %s at character %d, but found \"%s\".",
						expected, position(parser),
						string_excerpt(parser->next, QUOTE_FAULT)));
}

/* Not isspace(), whose answer depends on the locale. */
static inline void
skip_space(Parser *parser)
{
	const char *p = parser->next;

	while (*p == ' ' || (*p >= '\t' && *p <= '\r'))
		p++;
	parser->next = p;
}

/* Consumes c, and the white space after it, if c comes next. */
static inline bool
consume(Parser *parser, char c)
{
	if (*parser->next != c)
		return false;
	parser->next++;
	skip_space(parser);
	return true;
}

/*
 * Consumes a number and the white space after it.  Unlike real's input
 * function, but like pgvector, this lets a tiny number round to zero: vectors
 * are often printed from doubles.
 */
static inline bool
parse_element(Parser *parser, int element, float *value)
{
	const char *end;

	/* strtof() would skip what the locale takes for white space. */
	if (IS_HIGHBIT_SET(*parser->next))
		return syntax_error(parser, "a number");

	errno = 0;
	*value = vecx_strtof(parser->next, &end);
	if (end == parser->next)
		return syntax_error(parser, "a number");

	if (unlikely(!(fabsf(*value) < parser->type->overflow)))
	{
		/* NaN or infinity, spelled out */
		if (!isfinite(*value) && errno != ERANGE)
			return vecx_check_element(parser->type, *value, element,
									  parser->escontext);

		ereturn(
			parser->escontext, false,
			errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
			errmsg("element %d is out of range for type %s", element,
				   parser->type->type_name),
			errdetail(
				"The number \"%s\" at character %d is too large in magnitude.",
				excerpt(parser->next, end - parser->next, QUOTE_LITERAL),
				position(parser)));
	}

	parser->next = end;
	skip_space(parser);
	return true;
}

/* Consumes the whole literal.  values has room for VECX_MAX_DIM. */
static bool
parse_literal(Parser *parser, float *values, int *dim)
{
	int count = 0;

	skip_space(parser);
	if (!consume(parser, '['))
		return syntax_error(parser, "\"[\"");
	if (*parser->next == ']')
		return vecx_check_dim(parser->type, 0, -1, parser->escontext);

	do
	{
		if (count == VECX_MAX_DIM)
			return vecx_check_dim(parser->type, count + 1, -1,
								  parser->escontext);
		if (!parse_element(parser, count + 1, &values[count]))
			return false;
		count++;
	} while (consume(parser, ','));

	if (!consume(parser, ']'))
		return syntax_error(parser, "\",\" or \"]\"");
	if (*parser->next != '\0')
		return syntax_error(parser, "the end of the input");

	*dim = count;
	return true;
}

static Datum
text_input(const VecxElementType *type, FunctionCallInfo fcinfo)
{
	const char *literal = PG_GETARG_CSTRING(0);
	int32 typmod = PG_GETARG_INT32(2);
	Parser parser = {type, literal, literal, fcinfo->context};
	float values[VECX_MAX_DIM];
	int dim = 0;

	if (!parse_literal(&parser, values, &dim) ||
		!vecx_check_dim(type, dim, typmod, parser.escontext))
		PG_RETURN_NULL();

	PG_RETURN_POINTER(vecx_vector_from_floats(type, values, dim));
}
VECX_SQL_FUNCTION(in, text_input);

/* Ignores extra_float_digits, so that a dump always restores the same bits. */
static Datum
text_output(const VecxElementType *type, FunctionCallInfo fcinfo)
{
	VecxFloats vector = vecx_floats_get(type, PG_GETARG_DATUM(0));
	char *result;
	char *p;

	/* The length counts a terminator, which pays for the byte before each. */
	p = result =
		palloc((Size) vector.dim * FLOAT_SHORTEST_DECIMAL_LEN + sizeof("]"));
	for (int i = 0; i < vector.dim; i++)
	{
		*p++ = (i == 0) ? '[' : ',';
		p += float_to_shortest_decimal_bufn(vector.values[i], p);
	}
	memcpy(p, "]", sizeof("]"));

	vecx_floats_release(&vector);
	PG_RETURN_CSTRING(result);
}
VECX_SQL_FUNCTION(out, text_output);
