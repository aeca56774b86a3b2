/*
 * measure.c
 *	  Recognizing monotone functions of an index's distance.
 */
#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/paths.h"
#include "utils/lsyscache.h"

#include "plan/measure.h"

/*
 * A function that is no operator's own, but is one step from its distance.
 * pgvector's have the same names.
 */
typedef struct Spelling
{
	const char *name;
	VecxMetricId metric;
	IvfMathKind kind;
	double constant;
	int sign; /* as IvfMeasure.call_sign */
} Spelling;

static const Spelling spellings[] = {
	{"inner_product", VECX_METRIC_IP, IVF_STEP_MULTIPLY, -1, -1},
	{"vector_l2_squared_distance", VECX_METRIC_L2, IVF_STEP_POWER, 2, 0},
	{"halfvec_l2_squared_distance", VECX_METRIC_L2, IVF_STEP_POWER, 2, 0},
};

/* Have two functions the same schema and the same two argument types? */
static bool
are_siblings(Oid one, Oid other)
{
	Oid *one_types;
	Oid *other_types;
	int one_count;
	int other_count;

	get_func_signature(one, &one_types, &one_count);
	get_func_signature(other, &other_types, &other_count);
	return get_func_namespace(one) == get_func_namespace(other) &&
		   one_count == other_count &&
		   memcmp(one_types, other_types, one_count * sizeof(Oid)) == 0;
}

/*
 * Does a function give the index's distance, or one of the spellings?  If so,
 * sets measure->call_sign, and completes measure->steps.
 */
static bool
match_function(const IndexOptInfo *index, Oid function, IvfMeasure *measure)
{
	Oid own = get_opcode(ivf_distance_operator(index, measure->column));

	measure->call_sign = 1;
	if (function == own)
		return true;

	for (const Spelling *spelling = spellings;
		 spelling < spellings + lengthof(spellings); spelling++)
	{
		if (spelling->metric != measure->metric->id ||
			strcmp(spelling->name, get_func_name(function)) != 0 ||
			!are_siblings(function, own))
			continue;
		measure->call_sign = spelling->sign;
		measure->steps =
			lcons(ivf_make_step(spelling->kind, spelling->constant,
								IVF_DOUBLE_SLACK),
				  measure->steps);
		return true;
	}
	return false;
}

/*
 * Finds the vector among a call's two arguments.  Every distance is symmetric.
 */
static bool
match_arguments(PlannerInfo *root, IndexOptInfo *index, List *arguments,
				IvfMeasure *measure)
{
	if (list_length(arguments) != 2)
		return false;
	for (int side = 0; side < 2; side++)
	{
		measure->vector = list_nth(arguments, side);
		measure->center = list_nth(arguments, 1 - side);
		if (match_index_to_operand(measure->vector, measure->column, index))
			return ivf_is_scan_constant(root, index, measure->center);
	}
	return false;
}

/* Is there a GREATEST among some steps, with no LEAST before it? */
static bool
has_greatest_first(const List *steps)
{
	ListCell *lc;

	foreach(lc, steps)
	{
		IvfMathKind kind = ((const IvfMathStep *) lfirst(lc))->kind;

		if (kind == IVF_STEP_GREATEST || kind == IVF_STEP_LEAST)
			return kind == IVF_STEP_GREATEST;
	}
	return false;
}

/* Is an expression a measure for the index?  If so, fills *measure. */
bool
ivf_match_measure(PlannerInfo *root, IndexOptInfo *index, Node *expression,
				  IvfMeasure *measure)
{
	Node *call = ivf_strip_steps(expression, &measure->steps);
	const IvfOpclass *opclass;
	List *arguments;
	Oid function;
	int direction;

	if (IsA(call, OpExpr))
	{
		function = get_opcode(((OpExpr *) call)->opno);
		arguments = ((OpExpr *) call)->args;
	}
	else if (IsA(call, FuncExpr))
	{
		function = ((FuncExpr *) call)->funcid;
		arguments = ((FuncExpr *) call)->args;
	}
	else
		return false;

	measure->column = 0;
	while ((opclass = ivf_planned_opclass(index, measure->column))->role !=
		   IVF_ROLE_VECTOR)
	{
		if (++measure->column == index->nkeycolumns)
			return false;
	}
	measure->metric = opclass->metric;
	if (!match_arguments(root, index, arguments, measure) ||
		!match_function(index, function, measure))
		return false;

	direction =
		ivf_steps_direction(measure->steps, measure->metric->distances);
	measure->falls = direction < 0;
	measure->at_null = ivf_steps_outcome(
		measure->steps, measure->metric->distances, IVF_OUTCOME_NULL);
	measure->at_nan = ivf_steps_outcome(
		measure->steps, measure->metric->distances, IVF_OUTCOME_NAN);

	/*
	 * A scan can put NULL on the far side of NaN, but not between NaN and the
	 * numbers.  They are on one side, and may differ, if GREATEST has made
	 * NULL a number that later steps turn into the highest.
	 */
	if (measure->metric->may_be_nan && has_greatest_first(measure->steps) &&
		(measure->at_null == IVF_OUTCOME_LOWEST) ==
			(measure->at_nan == IVF_OUTCOME_LOWEST))
		return false;
	return direction != 0;
}

/*
 * Does an outcome come before the numbers, when a measure is sorted with the
 * nearest row first?
 */
bool
ivf_comes_first(const IvfMeasure *measure, IvfOutcome outcome,
				bool nulls_first)
{
	if (outcome == IVF_OUTCOME_NULL)
		return nulls_first;
	return (outcome != IVF_OUTCOME_LOWEST) == measure->falls;
}

/* Returns "vector <distance operator> center", for a scan's ORDER BY. */
Expr *
ivf_make_ordering(IndexOptInfo *index, const IvfMeasure *measure)
{
	return ivf_make_operator(ivf_distance_operator(index, measure->column),
							 measure->vector, measure->center, InvalidOid);
}
