/*
 * arithmetic.c
 *	  Recognizing the server's own functions and operators on numbers.
 *
 * They are known by their names, each of which means the same for all six
 * types of numbers.  Nothing that a user has defined is recognized.
 */
#include "postgres.h"

#include <math.h>

#include "access/transam.h"
#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "plan/arithmetic.h"

/* Beyond this many decimal places, a power of ten may not be a double. */
#define MAX_PLACES 300

/* Where a call has its constant argument. */
typedef enum Form
{
	FORM_NONE,	 /* f(x) */
	FORM_AFTER,	 /* f(x, c) */
	FORM_BEFORE, /* f(c, x) */
	FORM_PLACES	 /* f(x, n), for which the step's constant is 10 ^ -n */
} Form;

typedef struct Rule
{
	const char *name;
	Form form;
	IvfMathKind kind;
	double constant; /* the step's; or, if the call has one, a factor for it */
} Rule;

static const Rule rules[] = {
	{"+", FORM_AFTER, IVF_STEP_ADD, 1},
	{"+", FORM_BEFORE, IVF_STEP_ADD, 1},
	{"+", FORM_NONE, IVF_STEP_ADD, 0},
	{"-", FORM_AFTER, IVF_STEP_ADD, -1},
	{"-", FORM_BEFORE, IVF_STEP_SUBTRACT_FROM, 1},
	{"-", FORM_NONE, IVF_STEP_MULTIPLY, -1},
	{"*", FORM_AFTER, IVF_STEP_MULTIPLY, 1},
	{"*", FORM_BEFORE, IVF_STEP_MULTIPLY, 1},
	{"/", FORM_AFTER, IVF_STEP_DIVIDE, 1},
	{"/", FORM_BEFORE, IVF_STEP_DIVIDE_INTO, 1},
	{"^", FORM_AFTER, IVF_STEP_POWER, 1},
	{"^", FORM_BEFORE, IVF_STEP_EXPONENTIAL, 1},
	{"pow", FORM_AFTER, IVF_STEP_POWER, 1},
	{"pow", FORM_BEFORE, IVF_STEP_EXPONENTIAL, 1},
	{"power", FORM_AFTER, IVF_STEP_POWER, 1},
	{"power", FORM_BEFORE, IVF_STEP_EXPONENTIAL, 1},
	{"sqrt", FORM_NONE, IVF_STEP_POWER, 0.5},
	{"|/", FORM_NONE, IVF_STEP_POWER, 0.5},
	{"cbrt", FORM_NONE, IVF_STEP_CUBE_ROOT, 0},
	{"||/", FORM_NONE, IVF_STEP_CUBE_ROOT, 0},
	{"exp", FORM_NONE, IVF_STEP_EXPONENTIAL, M_E},
	{"ln", FORM_NONE, IVF_STEP_LOGARITHM, M_E},
	{"log", FORM_NONE, IVF_STEP_LOGARITHM, 10},
	{"log", FORM_BEFORE, IVF_STEP_LOGARITHM, 1},
	{"log10", FORM_NONE, IVF_STEP_LOGARITHM, 10},
	{"abs", FORM_NONE, IVF_STEP_ABSOLUTE, 0},
	{"@", FORM_NONE, IVF_STEP_ABSOLUTE, 0},
	{"asin", FORM_NONE, IVF_STEP_ARCSINE, 0},
	{"acos", FORM_NONE, IVF_STEP_ARCCOSINE, 0},
	{"atan", FORM_NONE, IVF_STEP_ARCTANGENT, 0},
	{"tanh", FORM_NONE, IVF_STEP_TANH, 0},
	{"degrees", FORM_NONE, IVF_STEP_MULTIPLY, 180 / M_PI},
	{"round", FORM_NONE, IVF_STEP_ROUND, 1},
	{"round", FORM_PLACES, IVF_STEP_ROUND, 1},
	{"trunc", FORM_NONE, IVF_STEP_TRUNCATE, 1},
	{"trunc", FORM_PLACES, IVF_STEP_TRUNCATE, 1},
	{"floor", FORM_NONE, IVF_STEP_FLOOR, 1},
	{"ceil", FORM_NONE, IVF_STEP_CEILING, 1},
	{"ceiling", FORM_NONE, IVF_STEP_CEILING, 1},

	{"greatest", FORM_AFTER, IVF_STEP_GREATEST, 1},
	{"greatest", FORM_BEFORE, IVF_STEP_GREATEST, 1},
	{"least", FORM_AFTER, IVF_STEP_LEAST, 1},
	{"least", FORM_BEFORE, IVF_STEP_LEAST, 1},

	/* Casts. */
	{"float4", FORM_NONE, IVF_STEP_ADD, 0},
	{"float8", FORM_NONE, IVF_STEP_ADD, 0},
	{"numeric", FORM_NONE, IVF_STEP_ADD, 0},
	{"numeric", FORM_PLACES, IVF_STEP_ROUND, 1},
	{"int2", FORM_NONE, IVF_STEP_ROUND, 1},
	{"int4", FORM_NONE, IVF_STEP_ROUND, 1},
	{"int8", FORM_NONE, IVF_STEP_ROUND, 1},
};

static bool
is_integer_type(Oid type)
{
	return type == INT2OID || type == INT4OID || type == INT8OID;
}

/* Is this one of the server's six types of numbers? */
bool
ivf_is_number_type(Oid type)
{
	return type == FLOAT8OID || type == FLOAT4OID || type == NUMERICOID ||
		   is_integer_type(type);
}

/* Returns the double that is nearest to a value of a type of numbers. */
double
ivf_number_value(Datum value, Oid type)
{
	switch (type)
	{
		case INT2OID:
			return DatumGetInt16(value);
		case INT4OID:
			return DatumGetInt32(value);
		case INT8OID:
			return (double) DatumGetInt64(value);
		case FLOAT4OID:
			return DatumGetFloat4(value);
		case NUMERICOID:
			return DatumGetFloat8(
				DirectFunctionCall1(numeric_float8_no_overflow, value));
		default:
			Assert(type == FLOAT8OID);
			return DatumGetFloat8(value);
	}
}

/* Returns the arguments of an operator or a function, or else NIL. */
static List *
arguments_of(const Node *node)
{
	if (IsA(node, OpExpr))
		return ((const OpExpr *) node)->args;
	if (IsA(node, MinMaxExpr))
		return ((const MinMaxExpr *) node)->args;
	return IsA(node, FuncExpr) ? ((const FuncExpr *) node)->args : NIL;
}

/*
 * Returns the name of the operator or function that a node calls, if that is
 * built in and all its arguments are numbers.  Otherwise returns NULL.
 */
const char *
ivf_builtin_name(const Node *call)
{
	List *arguments = arguments_of(call);
	Oid object;
	ListCell *lc;

	if (arguments == NIL)
		return NULL;
	foreach(lc, arguments)
	{
		if (!ivf_is_number_type(exprType(lfirst(lc))))
			return NULL;
	}
	if (IsA(call, MinMaxExpr))
		return ((const MinMaxExpr *) call)->op == IS_GREATEST ? "greatest"
															  : "least";
	object = IsA(call, OpExpr) ? ((const OpExpr *) call)->opno
							   : ((const FuncExpr *) call)->funcid;
	if (object >= FirstGenbkiObjectId)
		return NULL;
	return IsA(call, OpExpr) ? get_opname(object) : get_func_name(object);
}

/*
 * Returns 1 if an operator sorts a type of numbers in ascending order, -1 if
 * in descending order, and otherwise 0.
 */
int
ivf_sort_direction(Oid type, Oid sort_operator)
{
	TypeCacheEntry *entry;

	if (!ivf_is_number_type(type))
		return 0;
	entry = lookup_type_cache(type, TYPECACHE_LT_OPR | TYPECACHE_GT_OPR);
	return (sort_operator == entry->lt_opr) - (sort_operator == entry->gt_opr);
}

/* Returns the value of a constant number, or NaN if the node is none. */
static double
constant_value(const Node *node)
{
	const Const *constant = (const Const *) node;

	if (!IsA(node, Const) || constant->constisnull)
		return NAN;
	return ivf_number_value(constant->constvalue, constant->consttype);
}

/* Returns a step's constant for a call of the rule's form, or else NaN. */
static double
step_constant(const Rule *rule, List *arguments)
{
	double value;

	if (list_length(arguments) != (rule->form == FORM_NONE ? 1 : 2))
		return NAN;
	if (rule->form == FORM_NONE)
		return rule->constant;
	value = constant_value(rule->form == FORM_BEFORE ? linitial(arguments)
													 : lsecond(arguments));
	if (rule->form != FORM_PLACES || isnan(value))
		return value * rule->constant;

	/* A cast has a type modifier, whose low 11 bits are the signed scale. */
	if (strcmp(rule->name, "numeric") == 0)
		value = value < VARHDRSZ
					? NAN
					: (double) (((((int) value - VARHDRSZ) & 0x7ff) ^ 1024) -
								1024);
	return fabs(value) <= MAX_PLACES ? pow(10, -value) : NAN;
}

/*
 * If a call is one step applied to an operand, puts it at the front of *steps
 * and returns the operand.  Otherwise returns NULL.
 */
static Node *
strip_step(Node *call, List **steps)
{
	const char *name = ivf_builtin_name(call);
	List *arguments = arguments_of(call);

	for (const Rule *rule = rules;
		 name != NULL && rule < rules + lengthof(rules); rule++)
	{
		double constant = strcmp(rule->name, name) == 0
							  ? step_constant(rule, arguments)
							  : NAN;
		Node *operand;
		double slack = IVF_DOUBLE_SLACK;

		if (!isfinite(constant))
			continue;
		operand = list_nth(arguments, rule->form == FORM_BEFORE);
		if (exprType(call) == FLOAT4OID || exprType(operand) == FLOAT4OID)
			slack = IVF_REAL_SLACK;
		if (strcmp(name, "/") == 0 && is_integer_type(exprType(call)))
			*steps = lcons(ivf_make_step(IVF_STEP_TRUNCATE, 1, slack), *steps);
		*steps = lcons(ivf_make_step(rule->kind, constant, slack), *steps);
		return operand;
	}
	return NULL;
}

/*
 * Takes an expression apart as steps applied to an operand, with as many steps
 * as possible.  Sets *steps, perhaps to NIL, and returns the operand.
 */
Node *
ivf_strip_steps(Node *expression, List **steps)
{
	*steps = NIL;
	for (;;)
	{
		Node *operand = strip_step(expression, steps);

		/* From a domain, or to a numeric of no fixed scale. */
		if (IsA(expression, RelabelType) &&
			ivf_is_number_type(exprType(expression)))
			operand = (Node *) ((RelabelType *) expression)->arg;
		if (operand == NULL ||
			!ivf_is_number_type(getBaseType(exprType(operand))))
			return expression;
		expression = operand;
	}
}
