/*
 * state.h
 *	  The execution state of a top-k node.
 */
#ifndef IVF_TOPK_STATE_H
#define IVF_TOPK_STATE_H

#include "search/owner.h"
#include "topk/exact_sort.h"
#include "topk/pool.h"

/* The rows that the node has settled on, and how many of them are out. */
typedef struct IvfAnswer
{
	/* The answer's first rows.  pool is NULL if there are none. */
	IvfPool *pool;
	IvfChoice choice;
	Size next;

	/* The others, if the scans did not supply them all. */
	IvfExactSort *rest;
	TupleTableSlot *rest_row; /* its next row, or NULL at its end */
	bool rest_row_is_out;

	int64 offset;
	int64 given;
} IvfAnswer;

typedef struct IvfTopKState
{
	CustomScanState node;
	IvfTopKSpec spec;
	int eflags;

	PlanState *stream;	 /* the plan that has the owned scans */
	PlanState *fallback; /* NULL until it is needed */
	bool stream_has_run; /* so it must be rescanned to run again */
	bool fallback_has_run;
	IvfScanOwner owner;

	IvfLayout layout;
	ExprState *count;
	ExprState *offset;
	ExprState **keys;
	TupleTableSlot *input_row;	/* virtual; the row that was read last */
	TupleTableSlot *pooled_row; /* for rows of the pool */

	MemoryContext context; /* has the answer */
	bool has_answer;
	IvfAnswer answer;

	/* For a relaxed cursor, whose answers are successive batches. */
	int64 batch_rows;		  /* of the present one; 0 if it is the last */
	TupleTableSlot *last_row; /* that was given out; NULL if not a cursor */

	/* For EXPLAIN. */
	int64 rows_kept;  /* of owner.rows_given, that reached the node */
	int64 last_given; /* owner.rows_given when the last of those did */
	int64 fallbacks;
} IvfTopKState;

/* answer.c */
extern void ivf_answer_find(IvfTopKState *state);
extern TupleTableSlot *ivf_answer_next(IvfTopKState *state);
extern bool ivf_answer_rewind(IvfTopKState *state);
extern void ivf_answer_forget(IvfTopKState *state);

/* input.c */
extern void ivf_input_init(IvfTopKState *state);
extern PlanState *ivf_input_start(IvfTopKState *state, bool fallback);
extern TupleTableSlot *ivf_input_next(IvfTopKState *state, PlanState *child);
extern TupleTableSlot *ivf_input_columns(IvfTopKState *state,
										 TupleTableSlot *row);

static inline bool
ivf_has_fallback(const IvfTopKState *state)
{
	return list_length(((CustomScan *) state->node.ss.ps.plan)->custom_plans) >
		   1;
}

#endif /* IVF_TOPK_STATE_H */
