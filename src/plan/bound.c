/*
 * bound.c
 *	  Turning a bound on a measure into a ball, which the index can test.
 *
 * A "bound" is a restriction such as "1 - distance > 0.7".  A "ball" is a
 * center and a radius, and holds at least the rows that pass the bound.
 */
#include "postgres.h"

#include <math.h>

#include "access/htup_details.h"
#include "catalog/pg_am.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "plan/measure.h"

/*
 * ivf_radius() takes a measure as an array of doubles: the least and the
 * greatest distance, and then the fields of each step.
 */
#define RANGE_FIELDS 2
#define STEP_FIELDS 3

static Const *
encode_measure(const IvfMeasure *measure)
{
	int count = RANGE_FIELDS + STEP_FIELDS * list_length(measure->steps);
	Datum *fields = palloc(count * sizeof(Datum));
	Datum *next = fields;
	ListCell *lc;

	*next++ = Float8GetDatum(measure->metric->distances.low);
	*next++ = Float8GetDatum(measure->metric->distances.high);
	foreach(lc, measure->steps)
	{
		const IvfMathStep *step = lfirst(lc);

		*next++ = Float8GetDatum(step->kind);
		*next++ = Float8GetDatum(step->constant);
		*next++ = Float8GetDatum(step->slack);
	}
	return makeConst(FLOAT8ARRAYOID, -1, InvalidOid, -1,
					 PointerGetDatum(construct_array(
						 fields, count, FLOAT8OID, sizeof(float8),
						 FLOAT8PASSBYVAL, TYPALIGN_DOUBLE)),
					 false, false);
}

/* The reverse.  Returns false if the array is not one that it could make. */
static bool
decode_measure(ArrayType *array, VecxInterval *distances, List **steps)
{
	int count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
	const double *fields = (const double *) ARR_DATA_PTR(array);

	if (ARR_HASNULL(array) || count % STEP_FIELDS != RANGE_FIELDS ||
		!(fields[0] <= fields[1]))
		return false;
	*distances = (VecxInterval){fields[0], fields[1]};
	*steps = NIL;
	for (const double *step = fields + RANGE_FIELDS; step < fields + count;
		 step += STEP_FIELDS)
	{
		if (!(step[0] >= 0 && step[0] < IVF_STEP_KINDS))
			return false;
		*steps = lappend(
			*steps, ivf_make_step((IvfMathKind) step[0], step[1], step[2]));
	}
	return true;
}

PG_FUNCTION_INFO_V1(vecx_ivf_radius);

/*
 * ivf_radius(threshold anyelement, measure float8[]) is ivf_steps_radius() for
 * a threshold that is known only at run time.  A cast of the threshold to
 * double precision could fail where the query's own comparison does not.
 */
Datum
vecx_ivf_radius(PG_FUNCTION_ARGS)
{
	Oid type = getBaseType(get_fn_expr_argtype(fcinfo->flinfo, 0));
	VecxInterval distances;
	List *steps;

	if (!ivf_is_number_type(type))
		ereport(ERROR, (errcode(ERRCODE_DATATYPE_MISMATCH),
						errmsg("threshold must be a number, not of type %s",
							   format_type_be(type))));
	if (!decode_measure(PG_GETARG_ARRAYTYPE_P(1), &distances, &steps))
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("invalid function of the distance"),
				 errhint("ivf_radius() is for the planner's own use.")));
	PG_RETURN_FLOAT8(ivf_steps_radius(
		steps, distances, ivf_number_value(PG_GETARG_DATUM(0), type)));
}

/*
 * Returns ivf_radius(), which is in the schema of the index's access method,
 * or InvalidOid if the extension has not been updated to have it.  Anybody
 * might then have made a function of that name, but not in C.
 */
static Oid
find_radius_function(const IndexOptInfo *index)
{
	const Oid types[] = {ANYELEMENTOID, FLOAT8ARRAYOID};
	HeapTuple tuple = SearchSysCache1(AMOID, ObjectIdGetDatum(index->relam));
	Oid function = InvalidOid;
	Oid schema;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for access method %u", index->relam);
	schema = get_func_namespace(((Form_pg_am) GETSTRUCT(tuple))->amhandler);
	ReleaseSysCache(tuple);

	tuple = SearchSysCache3(
		PROCNAMEARGSNSP, CStringGetDatum("ivf_radius"),
		PointerGetDatum(buildoidvector(types, lengthof(types))),
		ObjectIdGetDatum(schema));
	if (!HeapTupleIsValid(tuple))
		return InvalidOid;
	if (((Form_pg_proc) GETSTRUCT(tuple))->prolang == ClanguageId)
		function = ((Form_pg_proc) GETSTRUCT(tuple))->oid;
	ReleaseSysCache(tuple);
	return function;
}

/*
 * Returns an expression for the distance up to which a measure can pass a
 * comparison with threshold, or NULL if there is none.
 */
static Node *
make_radius(const IndexOptInfo *index, const IvfMeasure *measure,
			Node *threshold)
{
	Const *constant = (Const *) threshold;
	Oid function;

	if (measure->steps == NIL && exprType(threshold) == FLOAT8OID)
		return threshold;
	if (IsA(threshold, Const) && !constant->constisnull)
		return (Node *) makeConst(
			FLOAT8OID, -1, InvalidOid, sizeof(float8),
			Float8GetDatum(ivf_steps_radius(
				measure->steps, measure->metric->distances,
				ivf_number_value(constant->constvalue, constant->consttype))),
			false, FLOAT8PASSBYVAL);

	function = find_radius_function(index);
	if (!OidIsValid(function))
		return NULL;
	return (Node *) makeFuncExpr(
		function, FLOAT8OID, list_make2(threshold, encode_measure(measure)),
		InvalidOid, InvalidOid, COERCE_EXPLICIT_CALL);
}

/*
 * Does a clause keep the distance of a measure below some limit?  If so, fills
 * *measure and returns what it is compared with.  Otherwise returns NULL.
 */
static Node *
match_comparison(PlannerInfo *root, IndexOptInfo *index, Node *clause,
				 IvfMeasure *measure)
{
	const char *name = is_opclause(clause) ? ivf_builtin_name(clause) : NULL;
	bool less;
	Node *low;
	Node *high;

	if (name == NULL)
		return NULL;
	less = strcmp(name, "<") == 0 || strcmp(name, "<=") == 0;
	if (!less && strcmp(name, ">") != 0 && strcmp(name, ">=") != 0)
		return NULL;
	low = less ? get_leftop(clause) : get_rightop(clause);
	high = less ? get_rightop(clause) : get_leftop(clause);

	if (ivf_match_measure(root, index, low, measure) && !measure->falls)
		return high;
	if (ivf_match_measure(root, index, high, measure) && measure->falls)
		return low;
	return NULL;
}

/* Might a row without a vector pass a bound?  No ball holds such a row. */
static bool
may_pass_null(const IvfMeasure *measure, const Node *radius)
{
	if (measure->at_null == IVF_OUTCOME_NULL)
		return false;
	return ivf_comes_first(measure, measure->at_null, false) ||
		   !IsA(radius, Const) ||
		   !(DatumGetFloat8(((const Const *) radius)->constvalue) < INFINITY);
}

/*
 * Returns a clause with a ball for a restriction, or NULL if that is no bound.
 * The clause is lossy, so the restriction is still tested afterwards.
 *
 * center is what the scan is ordered from, or NULL.  A ball around another
 * would not end the search.  But two parameters or subqueries may have one
 * value, which only the scan can tell.
 *
 * The restriction need not be leakproof to go ahead of a security policy.  Its
 * center and threshold are evaluated once, before any row is read, and the
 * scan calls nothing for a row but the index's own distance.
 */
IndexClause *
ivf_match_bound(PlannerInfo *root, IndexOptInfo *index, Node *center,
				RestrictInfo *rinfo)
{
	IvfMeasure measure;
	Node *threshold =
		match_comparison(root, index, (Node *) rinfo->clause, &measure);
	RowExpr *ball;
	Node *radius;
	IndexClause *clause;
	Oid member;

	if (threshold == NULL || !ivf_is_scan_constant(root, index, threshold) ||
		(center != NULL && IsA(center, Const) && IsA(measure.center, Const) &&
		 !equal(center, measure.center)))
		return NULL;

	ball = makeNode(RowExpr);
	member = ivf_find_strategy(
		index->opfamily[measure.column],
		measure.metric->may_be_nan &&
				ivf_comes_first(&measure, measure.at_nan, false)
			? IVF_WITHIN_OR_NAN
			: IVF_WITHIN,
		&ball->row_typeid);
	radius = make_radius(index, &measure, threshold);
	if (!OidIsValid(member) || radius == NULL ||
		may_pass_null(&measure, radius))
		return NULL;
	ball->args = list_make2(measure.center, radius);
	ball->row_format = COERCE_IMPLICIT_CAST;
	ball->location = -1;

	clause = ivf_make_clause(
		root, rinfo,
		list_make1(ivf_make_operator(member, measure.vector, (Node *) ball,
									 InvalidOid)),
		measure.column);
	clause->lossy = true;
	return clause;
}
