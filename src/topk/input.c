/*
 * input.c
 *	  Running the two children of a top-k node, and reading their rows.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"

#include "topk/state.h"

/*
 * Makes the node the owner of the index scans that drive a plan.  This follows
 * the shapes that plan/stream.c makes.  That file puts a Material node on top
 * of any other input that might be mistaken for one.
 */
static void
own_scans(PlanState *plan, IvfScanOwner *owner)
{
	check_stack_depth();
	switch (nodeTag(plan))
	{
		case T_IndexScanState:
			ivf_key_set_owner(((IndexScanState *) plan)->iss_OrderByKeys,
							  owner);
			break;
		case T_IndexOnlyScanState:
			ivf_key_set_owner(((IndexOnlyScanState *) plan)->ioss_OrderByKeys,
							  owner);
			break;
		case T_AppendState:
			for (int i = 0; i < ((AppendState *) plan)->as_nplans; i++)
				own_scans(((AppendState *) plan)->appendplans[i], owner);
			break;
		case T_SubqueryScanState:
			own_scans(((SubqueryScanState *) plan)->subplan, owner);
			break;
		case T_ResultState:
			if (outerPlanState(plan) != NULL)
				own_scans(outerPlanState(plan), owner);
			break;
		case T_NestLoopState:
			own_scans(IsA(outerPlanState(plan), MaterialState)
						  ? innerPlanState(plan)
						  : outerPlanState(plan),
					  owner);
			break;
		default:
			break;
	}
}

/* Initializes the plan at the given place in custom_plans. */
static PlanState *
init_child(IvfTopKState *state, int number)
{
	PlanState *node = &state->node.ss.ps;
	MemoryContext old = MemoryContextSwitchTo(node->state->es_query_cxt);
	PlanState *child = ExecInitNode(
		list_nth(((CustomScan *) node->plan)->custom_plans, number),
		node->state,
		state->eflags &
			~(EXEC_FLAG_REWIND | EXEC_FLAG_BACKWARD | EXEC_FLAG_MARK));

	state->node.custom_ps = lappend(state->node.custom_ps, child);
	MemoryContextSwitchTo(old);
	return child;
}

/*
 * Initializes the stream, and what is needed to read rows.  The fallback waits
 * until it is needed: it seldom is, and may have many partitions.
 */
void
ivf_input_init(IvfTopKState *state)
{
	PlanState *node = &state->node.ss.ps;
	ListCell *lc;

	state->stream = init_child(state, 0);

	/*
	 * Initializing an InitPlan marks it as yet to be run, but does not rewind
	 * it.  After the stream had run it, it would resume, and give another
	 * value.
	 */
	if (state->spec.shares_init_plans)
		state->fallback = init_child(state, 1);

	/* A plan that is only to be explained has no scan keys. */
	if ((state->eflags & EXEC_FLAG_EXPLAIN_ONLY) == 0)
		own_scans(state->stream, &state->owner);

	state->keys = palloc(state->layout.nkeys * sizeof(ExprState *));
	foreach(lc, state->spec.keys)
		state->keys[foreach_current_index(lc)] =
			ExecInitExpr(lfirst(lc), node);
	state->input_row = ExecInitExtraTupleSlot(
		node->state, state->layout.descriptor, &TTSOpsVirtual);
}

/* Returns the fallback or the stream, ready to give its first row. */
PlanState *
ivf_input_start(IvfTopKState *state, bool fallback)
{
	bool *has_run =
		fallback ? &state->fallback_has_run : &state->stream_has_run;
	PlanState *child;

	if (fallback && state->fallback == NULL)
		state->fallback = init_child(state, 1);
	child = fallback ? state->fallback : state->stream;

	/* If its parameters have changed, ExecProcNode() rescans it. */
	if (*has_run && child->chgParam == NULL)
		ExecReScan(child);
	*has_run = true;
	state->fallbacks += fallback;
	state->owner.has_row = false;
	return child;
}

/*
 * Puts the input's columns, which are the first of a row, in the node's scan
 * slot.  Returns that slot, which depends on the row.
 */
TupleTableSlot *
ivf_input_columns(IvfTopKState *state, TupleTableSlot *row)
{
	TupleTableSlot *scan = state->node.ss.ss_ScanTupleSlot;
	int count = state->layout.ninputs;

	slot_getsomeattrs(row, count);
	ExecClearTuple(scan);
	memcpy(scan->tts_values, row->tts_values, count * sizeof(Datum));
	memcpy(scan->tts_isnull, row->tts_isnull, count * sizeof(bool));
	state->node.ss.ps.ps_ExprContext->ecxt_scantuple = scan;
	return ExecStoreVirtualTuple(scan);
}

/* Notes that an owned scan's row has reached the node, with these columns. */
static void
use_scan_row(IvfTopKState *state, TupleTableSlot *columns)
{
	IvfScanOwner *owner = &state->owner;
	int last = state->layout.ninputs - 1;

	/* A join may make many rows of one. */
	if (state->last_given != owner->rows_given)
	{
		state->rows_kept++;
		owner->kept_rows++;
	}
	state->last_given = owner->rows_given;

	if (state->spec.distance_sign == 0)
		return;
	columns->tts_isnull[last] =
		owner->position == ivf_null_position(owner->null_first);
	columns->tts_values[last] = Float8GetDatum(
		state->spec.distance_sign > 0 ? owner->distance : -owner->distance);
}

/*
 * Returns a child's next row in the node's layout, or NULL at the end.  It
 * lasts until the next call.  owner.has_row tells whether an owned scan gave
 * it.
 */
TupleTableSlot *
ivf_input_next(IvfTopKState *state, PlanState *child)
{
	ExprContext *context = state->node.ss.ps.ps_ExprContext;
	TupleTableSlot *row = state->input_row;
	TupleTableSlot *columns = ExecProcNode(child);
	int ninputs = state->layout.ninputs;
	int nkeys = state->layout.nkeys;
	MemoryContext old;

	if (TupIsNull(columns))
		return NULL;
	ResetExprContext(context);
	old = MemoryContextSwitchTo(context->ecxt_per_tuple_memory);

	columns = ivf_input_columns(state, columns);
	if (state->owner.has_row)
		use_scan_row(state, columns);

	ExecClearTuple(row);
	memcpy(row->tts_values, columns->tts_values, ninputs * sizeof(Datum));
	memcpy(row->tts_isnull, columns->tts_isnull, ninputs * sizeof(bool));
	for (int i = 0; i < nkeys; i++)
		row->tts_values[ninputs + i] = ExecEvalExpr(
			state->keys[i], context, &row->tts_isnull[ninputs + i]);
	row->tts_values[ninputs + nkeys] = Int64GetDatum(0);
	row->tts_isnull[ninputs + nkeys] = false;

	MemoryContextSwitchTo(old);
	return ExecStoreVirtualTuple(row);
}
