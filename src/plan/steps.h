/*
 * steps.h
 *	  Functions of one number, as chains of elementary steps.
 *
 * An expression such as "round((1 - d)::numeric, 2)" is a list of IvfMathStep,
 * the innermost first.  Applying the steps to a range of numbers tells both
 * whether the expression is monotone there, and which inputs can give a
 * certain result.
 */
#ifndef IVF_STEPS_H
#define IVF_STEPS_H

#include "nodes/pg_list.h"

#include "quant/metric.h"

/*
 * x is the step's input, and c its constant.  Every kind but the last two
 * gives NULL for NULL, and NaN for NaN and for nothing else.  Plans hold these
 * numbers, but no catalog does.
 */
typedef enum IvfMathKind
{
	IVF_STEP_ADD,			/* x + c */
	IVF_STEP_SUBTRACT_FROM, /* c - x */
	IVF_STEP_MULTIPLY,		/* x * c */
	IVF_STEP_DIVIDE,		/* x / c */
	IVF_STEP_DIVIDE_INTO,	/* c / x */
	IVF_STEP_POWER,			/* x ^ c */
	IVF_STEP_EXPONENTIAL,	/* c ^ x */
	IVF_STEP_LOGARITHM,		/* to the base c */
	IVF_STEP_ROUND,			/* these four give a multiple of c */
	IVF_STEP_TRUNCATE,
	IVF_STEP_FLOOR,
	IVF_STEP_CEILING,
	IVF_STEP_ABSOLUTE,
	IVF_STEP_CUBE_ROOT,
	IVF_STEP_ARCSINE,
	IVF_STEP_ARCCOSINE,
	IVF_STEP_ARCTANGENT,
	IVF_STEP_TANH,
	IVF_STEP_GREATEST,
	IVF_STEP_LEAST,
	IVF_STEP_KINDS
} IvfMathKind;

typedef struct IvfMathStep
{
	IvfMathKind kind;
	double constant;
	double
		slack; /* the server's result differs from ours by less, relatively */
} IvfMathStep;

/* What steps make of NULL or NaN, in ascending order with NULLS LAST. */
typedef enum IvfOutcome
{
	IVF_OUTCOME_LOWEST,	 /* a number that is at most any other result */
	IVF_OUTCOME_HIGHEST, /* or at least any other number among them */
	IVF_OUTCOME_NAN,
	IVF_OUTCOME_NULL
} IvfOutcome;

/*
 * Ample for double precision, and for the 15 digits that numeric takes of it.
 */
#define IVF_DOUBLE_SLACK 1e-12

/* Likewise for real, of which numeric takes 6 digits. */
#define IVF_REAL_SLACK 1e-5

extern IvfMathStep *ivf_make_step(IvfMathKind kind, double constant,
								  double slack);
extern bool ivf_steps_equal(const List *a, const List *b);
extern int ivf_steps_direction(const List *steps, VecxInterval inputs);
extern IvfOutcome ivf_steps_outcome(const List *steps, VecxInterval inputs,
									IvfOutcome input);
extern double ivf_steps_radius(const List *steps, VecxInterval inputs,
							   double threshold);

#endif /* IVF_STEPS_H */
