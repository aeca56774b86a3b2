/*
 * ball_selectivity.c
 *	  Estimating the share of a table's rows that are in a ball.
 *
 * The bounds of a column's histogram are a fair sample of its vectors.
 * ANALYZE keeps none of more than a kilobyte, but for those a wrong guess
 * costs less: a sequential scan then spends its time on the vectors too.
 */
#include "postgres.h"

#include "catalog/pg_statistic.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
#include "utils/selfuncs.h"

#include "plan/plan.h"

/* For a ball of which nothing is known.  Users ask for small ones. */
#define DEFAULT_SELECTIVITY 0.01

/* Returns the share of a sample that is within a distance of a center. */
static Selectivity
share_within(const AttStatsSlot *sample, const IndexOptInfo *index, int column,
			 Oid function, Datum center, double radius)
{
	const IvfVectorType *type = ivf_planned_opclass(index, column)->type;
	int dimensions = type->dimensions(type, DatumGetIvfVector(center));
	FmgrInfo distance;
	int within = 0;

	fmgr_info(function, &distance);
	for (int i = 0; i < sample->nvalues; i++)
	{
		/* A partial index may leave out rows of other dimensions. */
		if (type->dimensions(type, DatumGetIvfVector(sample->values[i])) ==
			dimensions)
			within += !(DatumGetFloat8(FunctionCall2(
							&distance, sample->values[i], center)) > radius);
	}
	return (double) within / Max(sample->nvalues, 1);
}

static const Const *
known_value(PlannerInfo *root, Node *expression)
{
	const Const *value = (Const *) estimate_expression_value(root, expression);

	return IsA(value, Const) && !value->constisnull ? value : NULL;
}

/* Estimates the selectivity of an index clause that has a ball. */
Selectivity
ivf_ball_selectivity(PlannerInfo *root, const IndexOptInfo *index,
					 const IndexClause *clause)
{
	Node *qual =
		(Node *) linitial_node(RestrictInfo, clause->indexquals)->clause;
	Oid function = get_opcode(ivf_distance_operator(index, clause->indexcol));
	Selectivity share = 0;
	const RowExpr *ball;
	const Const *center;
	const Const *radius;
	VariableStatData column;
	AttStatsSlot sample;

	/* Only bound.c makes lossy clauses, and with a RowExpr. */
	if (!clause->lossy)
		return DEFAULT_SELECTIVITY;
	ball = castNode(RowExpr, get_rightop(qual));
	center = known_value(root, linitial(ball->args));
	radius = known_value(root, lsecond(ball->args));
	if (center == NULL || radius == NULL)
		return DEFAULT_SELECTIVITY;

	/* A plan must not tell of rows that the user may not see. */
	examine_variable(root, get_leftop(qual), 0, &column);
	if (HeapTupleIsValid(column.statsTuple) &&
		statistic_proc_security_check(&column, function) &&
		get_attstatsslot(&sample, column.statsTuple, STATISTIC_KIND_HISTOGRAM,
						 InvalidOid, ATTSTATSSLOT_VALUES))
	{
		share = share_within(&sample, index, clause->indexcol, function,
							 center->constvalue,
							 DatumGetFloat8(radius->constvalue));
		free_attstatsslot(&sample);
	}
	ReleaseVariableStats(column);
	return Max(share, DEFAULT_SELECTIVITY);
}
