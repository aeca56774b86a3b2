/*
 * steps.c
 *	  Interval arithmetic on chains of elementary steps.
 *
 * Where the server would raise an error, as for the logarithm of a negative
 * number, no row can be returned, and so such inputs are left out of a range.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "plan/steps.h"
#include "util/float_order.h"

static const VecxInterval everything = {-INFINITY, INFINITY};

/* Returns a palloc'd step. */
IvfMathStep *
ivf_make_step(IvfMathKind kind, double constant, double slack)
{
	IvfMathStep *step = palloc(sizeof(IvfMathStep));

	*step = (IvfMathStep){kind, constant, slack};
	return step;
}

/* Are two lists of steps the same function? */
bool
ivf_steps_equal(const List *a, const List *b)
{
	if (list_length(a) != list_length(b))
		return false;
	for (int i = 0; i < list_length(a); i++)
	{
		const IvfMathStep *one = list_nth(a, i);
		const IvfMathStep *other = list_nth(b, i);

		if (one->kind != other->kind || one->constant != other->constant)
			return false;
	}
	return true;
}

static inline int
sign_of(double value)
{
	return (value > 0) - (value < 0);
}

/* Returns 1 or -1 if no number in a range has the opposite sign, or else 0. */
static int
side_of(VecxInterval range)
{
	return range.low >= 0 ? 1 : range.high <= 0 ? -1 : 0;
}

/* Returns 1 if a step never falls on a range, -1 if it never rises, or 0. */
static int
step_direction(const IvfMathStep *step, VecxInterval range)
{
	double c = step->constant;

	switch (step->kind)
	{
		case IVF_STEP_SUBTRACT_FROM:
		case IVF_STEP_ARCCOSINE:
			return -1;
		case IVF_STEP_MULTIPLY:
		case IVF_STEP_DIVIDE:
			return sign_of(c);
		case IVF_STEP_DIVIDE_INTO:
			return side_of(range) == 0 ? 0 : -sign_of(c);
		case IVF_STEP_POWER:
			/* Only a whole power has a negative base. */
			if (range.low >= 0 || c != rint(c))
				return sign_of(c);
			return fmod(c, 2) == 1;
		case IVF_STEP_EXPONENTIAL:
		case IVF_STEP_LOGARITHM:
			return c > 0 ? sign_of(c - 1) : 0;
		case IVF_STEP_ABSOLUTE:
			return side_of(range);
		default:
			return 1;
	}
}

static double
apply_to_number(const IvfMathStep *step, double x)
{
	double c = step->constant;

	switch (step->kind)
	{
		case IVF_STEP_ADD:
			return x + c;
		case IVF_STEP_SUBTRACT_FROM:
			return c - x;
		case IVF_STEP_MULTIPLY:
			return x * c;
		case IVF_STEP_DIVIDE:
			return x / c;
		case IVF_STEP_DIVIDE_INTO:
			return c / x;
		case IVF_STEP_POWER:
			return pow(c == rint(c) ? x : fmax(x, 0), c);
		case IVF_STEP_EXPONENTIAL:
			return pow(c, x);
		case IVF_STEP_LOGARITHM:
			return log(fmax(x, 0)) / log(c);
		case IVF_STEP_ROUND:
			return rint(x / c) * c;
		case IVF_STEP_TRUNCATE:
			return trunc(x / c) * c;
		case IVF_STEP_FLOOR:
			return floor(x / c) * c;
		case IVF_STEP_CEILING:
			return ceil(x / c) * c;
		case IVF_STEP_ABSOLUTE:
			return fabs(x);
		case IVF_STEP_CUBE_ROOT:
			return cbrt(x);
		case IVF_STEP_ARCSINE:
			return asin(fmin(fmax(x, -1), 1));
		case IVF_STEP_ARCCOSINE:
			return acos(fmin(fmax(x, -1), 1));
		case IVF_STEP_ARCTANGENT:
			return atan(x);
		case IVF_STEP_TANH:
			return tanh(x);
		case IVF_STEP_GREATEST:
			return fmax(x, c);
		case IVF_STEP_LEAST:
			return fmin(x, c);
		case IVF_STEP_KINDS:
			break;
	}
	return NAN;
}

/* Moves each end outwards.  One at zero stays, and keeps the range's side. */
static VecxInterval
widen(VecxInterval range, double slack)
{
	return (VecxInterval){range.low * (1 - sign_of(range.low) * slack),
						  range.high * (1 + sign_of(range.high) * slack)};
}

/* Returns a range that holds all that the server can make of a range. */
static VecxInterval
apply_to_range(const IvfMathStep *step, VecxInterval range)
{
	double first;
	double last;

	if (step_direction(step, range) == 0)
		return everything;

	/* The server's types round halves differently. */
	if (step->kind >= IVF_STEP_ROUND && step->kind <= IVF_STEP_CEILING)
		range = widen(range, step->slack);

	/* A zero's sign decides which infinity it gives as a divisor. */
	first = apply_to_number(step, range.low == 0 ? 0.0 : range.low);
	last = apply_to_number(step, range.high == 0 ? -0.0 : range.high);
	if (isnan(first) || isnan(last))
		return everything;
	return widen((VecxInterval){fmin(first, last), fmax(first, last)},
				 step->slack);
}

/*
 * Returns 1 if the result of the steps never falls as their input rises
 * through a range, and -1 if it never rises.  Returns 0 if neither is certain.
 */
int
ivf_steps_direction(const List *steps, VecxInterval inputs)
{
	int direction = 1;
	ListCell *lc;

	foreach(lc, steps)
	{
		direction *= step_direction(lfirst(lc), inputs);
		inputs = apply_to_range(lfirst(lc), inputs);
	}
	return direction;
}

/*
 * Returns what steps that are monotone on a range make of NULL or of NaN.
 * GREATEST and LEAST ignore NULL, and take NaN for the greatest number.
 */
IvfOutcome
ivf_steps_outcome(const List *steps, VecxInterval inputs, IvfOutcome input)
{
	ListCell *lc;

	foreach(lc, steps)
	{
		const IvfMathStep *step = lfirst(lc);

		if (step->kind == IVF_STEP_GREATEST && input == IVF_OUTCOME_NULL)
			input = IVF_OUTCOME_LOWEST;
		else if (step->kind == IVF_STEP_LEAST && input >= IVF_OUTCOME_NAN)
			input = IVF_OUTCOME_HIGHEST;
		else if (input <= IVF_OUTCOME_HIGHEST &&
				 step_direction(step, inputs) < 0)
			input = input == IVF_OUTCOME_LOWEST ? IVF_OUTCOME_HIGHEST
												: IVF_OUTCOME_LOWEST;
		inputs = apply_to_range(step, inputs);
	}
	return input;
}

/* Is the result for an input surely past the threshold, in that direction? */
static bool
is_past(const List *steps, int direction, double input, VecxInterval threshold)
{
	VecxInterval range = {input, input};
	ListCell *lc;

	CHECK_FOR_INTERRUPTS();
	foreach(lc, steps)
		range = apply_to_range(lfirst(lc), range);
	return direction > 0 ? range.low > threshold.high
						 : range.high < threshold.low;
}

/*
 * Returns an input beyond which the result of monotone steps is past a
 * threshold: greater than it if they rise, and less if they fall.  As in SQL,
 * NaN is greater than any number.  The result is NaN if even a NaN input is
 * not past it, in rising steps.
 */
double
ivf_steps_radius(const List *steps, VecxInterval inputs, double threshold)
{
	int direction = ivf_steps_direction(steps, inputs);
	VecxInterval limit =
		widen((VecxInterval){threshold, threshold}, IVF_DOUBLE_SLACK);
	int64 near = ivf_float_ordinal(inputs.low);
	int64 far = ivf_float_ordinal(inputs.high);

	if (direction == 0)
		return NAN;
	if (isnan(threshold))
		return direction > 0 ? NAN : -INFINITY;
	if (!is_past(steps, direction, inputs.high, limit))
		return INFINITY;

	/* far is always past the threshold, so it is always a right answer. */
	while (near < far)
	{
		int64 middle = near + (int64) (((uint64) far - (uint64) near) / 2);

		if (is_past(steps, direction, ivf_ordinal_float(middle), limit))
			far = middle;
		else
			near = middle + 1;
	}
	return ivf_ordinal_float(far);
}
