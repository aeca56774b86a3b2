/*
 * spec.c
 *	  Keeping an IvfTopKSpec in a plan, which must consist of nodes.
 *
 * Expressions go in custom_exprs, where the planner adjusts their references.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"

#include "topk/topk.h"

/* The members of custom_private. */
enum
{
	PRIVATE_ORDER,
	PRIVATE_GROUP,
	PRIVATE_LEADER,
	PRIVATE_INTEGERS,
	PRIVATE_FLOATS
};

/* The members of the list at PRIVATE_INTEGERS. */
enum
{
	INTEGER_TIE_KEYS,
	INTEGER_BREAKS_TIES,
	INTEGER_NAN_FIRST,
	INTEGER_NULL_FIRST,
	INTEGER_NEEDS_NUMBERS,
	INTEGER_IS_CURSOR,
	INTEGER_MAY_CUT,
	INTEGER_DISTANCE_SIGN,
	INTEGER_DISCARDS,
	INTEGER_SHARES_INIT_PLANS,
	INTEGERS
};

static Const *
make_float(double value)
{
	return makeConst(FLOAT8OID, -1, InvalidOid, sizeof(float8),
					 Float8GetDatum(value), false, FLOAT8PASSBYVAL);
}

/* Sets the plan's custom_exprs and custom_private. */
void
ivf_topk_store_spec(CustomScan *plan, const IvfTopKSpec *spec)
{
	const int values[INTEGERS] = {
		[INTEGER_TIE_KEYS] = spec->tie_keys,
		[INTEGER_BREAKS_TIES] = spec->breaks_ties,
		[INTEGER_NAN_FIRST] = spec->nan_first,
		[INTEGER_NULL_FIRST] = spec->null_first,
		[INTEGER_NEEDS_NUMBERS] = spec->needs_numbers,
		[INTEGER_IS_CURSOR] = spec->is_cursor,
		[INTEGER_MAY_CUT] = spec->may_cut,
		[INTEGER_DISTANCE_SIGN] = spec->distance_sign,
		[INTEGER_DISCARDS] = spec->discards,
		[INTEGER_SHARES_INIT_PLANS] = spec->shares_init_plans,
	};
	List *integers = NIL;

	for (int i = 0; i < INTEGERS; i++)
		integers = lappend_int(integers, values[i]);
	plan->custom_exprs =
		list_concat(list_make2(spec->count, spec->offset), spec->keys);
	plan->custom_private = list_make5(
		spec->order, spec->group, spec->leader, integers,
		list_make5(make_float(spec->budget_per_row),
				   make_float(spec->budget_per_match),
				   make_float(spec->budget_rows), make_float(spec->work_above),
				   make_float(spec->other_rows)));
}

/* The reverse.  The result points into the plan. */
IvfTopKSpec
ivf_topk_load_spec(const CustomScan *plan)
{
	List *integers = list_nth(plan->custom_private, PRIVATE_INTEGERS);
	List *floats = list_nth(plan->custom_private, PRIVATE_FLOATS);

	return (IvfTopKSpec){
		.count = linitial(plan->custom_exprs),
		.offset = lsecond(plan->custom_exprs),
		.keys = list_copy_tail(plan->custom_exprs, 2),
		.order = list_nth(plan->custom_private, PRIVATE_ORDER),
		.group = list_nth(plan->custom_private, PRIVATE_GROUP),
		.leader = list_nth(plan->custom_private, PRIVATE_LEADER),
		.tie_keys = list_nth_int(integers, INTEGER_TIE_KEYS),
		.breaks_ties = list_nth_int(integers, INTEGER_BREAKS_TIES),
		.nan_first = list_nth_int(integers, INTEGER_NAN_FIRST),
		.null_first = list_nth_int(integers, INTEGER_NULL_FIRST),
		.needs_numbers = list_nth_int(integers, INTEGER_NEEDS_NUMBERS),
		.is_cursor = list_nth_int(integers, INTEGER_IS_CURSOR),
		.may_cut = list_nth_int(integers, INTEGER_MAY_CUT),
		.distance_sign = list_nth_int(integers, INTEGER_DISTANCE_SIGN),
		.discards = list_nth_int(integers, INTEGER_DISCARDS),
		.shares_init_plans = list_nth_int(integers, INTEGER_SHARES_INIT_PLANS),
		.other_rows = DatumGetFloat8(llast_node(Const, floats)->constvalue),
		.budget_per_row =
			DatumGetFloat8(linitial_node(Const, floats)->constvalue),
		.budget_per_match =
			DatumGetFloat8(lsecond_node(Const, floats)->constvalue),
		.budget_rows = DatumGetFloat8(lthird_node(Const, floats)->constvalue),
		.work_above = DatumGetFloat8(lfourth_node(Const, floats)->constvalue)};
}
