/*
 * measure.h
 *	  Recognizing monotone functions of an index's distance.
 */
#ifndef IVF_MEASURE_H
#define IVF_MEASURE_H

#include "plan/arithmetic.h"
#include "plan/plan.h"

/*
 * A "measure" is an expression that rises, or falls, with the distance of an
 * index's vector from a center.  Similarities and scores are measures.
 */
typedef struct IvfMeasure
{
	int column;	  /* the index's vector column, from 0 */
	Node *vector; /* as the expression has it */
	Node *center; /* keeps one value through a scan */
	const VecxMetric *metric;

	List *steps; /* from the distance to the measure */
	bool falls;

	/* What the measure is at a NULL distance, and at a NaN one. */
	IvfOutcome at_null;
	IvfOutcome at_nan;

	/* 1 or -1 if the innermost call gives the distance times that, else 0. */
	int call_sign;
} IvfMeasure;

/* measure.c */
extern bool ivf_match_measure(PlannerInfo *root, IndexOptInfo *index,
							  Node *expression, IvfMeasure *measure);
extern bool ivf_comes_first(const IvfMeasure *measure, IvfOutcome outcome,
							bool nulls_first);
extern Expr *ivf_make_ordering(IndexOptInfo *index, const IvfMeasure *measure);

#endif /* IVF_MEASURE_H */
