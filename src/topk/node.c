/*
 * node.c
 *	  The executor's callbacks for a top-k node.
 */
#include "postgres.h"

#include "commands/explain.h"
#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif
#include "executor/executor.h"
#include "utils/guc.h"

#include "topk/state.h"

#define NODE_NAME "IvfTopK"

/* The setting ivf.relaxed_cursors. */
bool ivf_relaxed_cursors = false;

static void
begin_node(CustomScanState *node, EState *estate, int eflags)
{
	IvfTopKState *state = (IvfTopKState *) node;
	PlanState *plan = &node->ss.ps;

	state->spec = ivf_topk_load_spec((CustomScan *) plan->plan);
	state->eflags = eflags;
	state->context = AllocSetContextCreate(CurrentMemoryContext, "ivf top-k",
										   ALLOCSET_DEFAULT_SIZES);
	ivf_layout_init(&state->layout,
					node->ss.ss_ScanTupleSlot->tts_tupleDescriptor,
					&state->spec);
	state->count = ExecInitExpr(state->spec.count, plan);
	state->offset = ExecInitExpr(state->spec.offset, plan);
	state->pooled_row = ExecInitExtraTupleSlot(
		estate, state->layout.descriptor, &TTSOpsMinimalTuple);
	if (state->spec.is_cursor)
		state->last_row = ExecInitExtraTupleSlot(
			estate, state->layout.descriptor, &TTSOpsMinimalTuple);
	ivf_input_init(state);
}

static TupleTableSlot *
execute_node(CustomScanState *node)
{
	IvfTopKState *state = (IvfTopKState *) node;
	PlanState *plan = &node->ss.ps;
	TupleTableSlot *row;

	if (!state->has_answer)
		ivf_answer_find(state);
	if ((row = ivf_answer_next(state)) == NULL)
		return NULL;
	ResetExprContext(plan->ps_ExprContext);
	row = ivf_input_columns(state, row);
	return plan->ps_ProjInfo != NULL ? ExecProject(plan->ps_ProjInfo) : row;
}

/* The children are rescanned when they are next run. */
static void
rescan_node(CustomScanState *node)
{
	IvfTopKState *state = (IvfTopKState *) node;
	Bitmapset *changed = node->ss.ps.chgParam;
	ListCell *lc;

	if (changed == NULL && ivf_answer_rewind(state))
		return;
	ivf_answer_forget(state);
	if (changed == NULL)
		return;
	foreach(lc, node->custom_ps)
		UpdateChangedParamSet(lfirst(lc), changed);
}

static void
end_node(CustomScanState *node)
{
	ListCell *lc;

	ivf_answer_forget((IvfTopKState *) node);
	foreach(lc, node->custom_ps)
		ExecEndNode(lfirst(lc));
}

/* The counters are totals over all loops. */
static void
explain_node(CustomScanState *node, List *ancestors, ExplainState *es)
{
	const IvfTopKState *state = (IvfTopKState *) node;
	const IvfScanOwner *owner = &state->owner;

	if (!es->analyze)
		return;
	ExplainPropertyInteger("Lists Probed", NULL, owner->lists_probed, es);
	ExplainPropertyInteger("Codes Scanned", NULL, owner->codes_scanned, es);
	ExplainPropertyInteger("Rows Reranked", NULL, owner->rows_reranked, es);
	ExplainPropertyInteger("Rows Discarded", NULL,
						   owner->rows_given - state->rows_kept, es);
	ExplainPropertyInteger("Fallbacks", NULL, state->fallbacks, es);
}

static const CustomExecMethods execution_methods = {
	.CustomName = NODE_NAME,
	.BeginCustomScan = begin_node,
	.ExecCustomScan = execute_node,
	.EndCustomScan = end_node,
	.ReScanCustomScan = rescan_node,
	.ExplainCustomScan = explain_node,
};

static Node *
create_state(CustomScan *plan)
{
	IvfTopKState *state = palloc0(sizeof(IvfTopKState));

	NodeSetTag(state, T_CustomScanState);
	state->node.methods = &execution_methods;
	return (Node *) state;
}

const CustomScanMethods ivf_topk_methods = {
	.CustomName = NODE_NAME,
	.CreateCustomScanState = create_state,
};

/* Registers the node and its setting, once, from _PG_init(). */
void
ivf_topk_init(void)
{
	RegisterCustomScanMethods(&ivf_topk_methods);
	DefineCustomBoolVariable(
		"ivf.relaxed_cursors",
		"Lets a cursor without a LIMIT search approximately.",
		"Its rows are in order, but it skips those that it finds too late.",
		&ivf_relaxed_cursors, false, PGC_USERSET, GUC_EXPLAIN, NULL, NULL,
		NULL);
}
