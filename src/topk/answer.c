/*
 * answer.c
 *	  Finding the rows that a top-k node gives out.
 *
 * Children are always run in the query's memory context, as the executor
 * expects.  What belongs to an answer is made in state->context.
 */
#include "postgres.h"

#include "common/int.h"
#include "executor/executor.h"
#include "utils/lsyscache.h"

#include "index/recall_constants.h"
#include "topk/exclusion.h"
#include "topk/state.h"

/* Each batch of a relaxed cursor has this many times the rows of the last. */
#define BATCH_GROWTH 4

/* What one answer is to be. */
typedef struct Question
{
	int64 wanted; /* rows, with those that OFFSET skips; or IVF_ALL_ROWS */
	int tie_keys;
	bool finds_ties;
} Question;

static void
begin_rest(IvfTopKState *state, int64 wanted, int tie_keys)
{
	MemoryContext old = MemoryContextSwitchTo(state->context);

	state->answer.rest =
		ivf_exact_sort_begin(&state->layout, wanted, tie_keys);
	state->answer.rest_row_is_out = true;
	MemoryContextSwitchTo(old);
}

static void
end_rest(IvfAnswer *answer)
{
	if (answer->rest != NULL)
		ivf_exact_sort_end(answer->rest);
	answer->rest = NULL;
	answer->rest_row = NULL;
	answer->rest_row_is_out = false;
}

/* Does a row belong before the end of a relaxed cursor's earlier batches? */
static bool
is_passed(IvfTopKState *state, TupleTableSlot *row)
{
	const IvfLayout *layout = &state->layout;

	return !TupIsNull(state->last_row) &&
		   ivf_compare_first(&layout->order, 1, ivf_row_keys(layout, row),
							 ivf_row_keys(layout, state->last_row)) <= 0;
}

/* Tells the owned scans how to run.  Their totals are kept. */
static void
prepare_scans(IvfTopKState *state, bool exact)
{
	IvfScanOwner *owner = &state->owner;
	const IvfTopKSpec *spec = &state->spec;

	owner->exact = exact;
	owner->nan_first = spec->nan_first;
	owner->null_first = spec->null_first;
	owner->may_cut = spec->may_cut && !exact;
	owner->discards = spec->discards;
	owner->other_rows = spec->other_rows;
	owner->budget_per_row = exact ? 0 : spec->budget_per_row;
	owner->budget_per_match = spec->budget_per_match;
	owner->budget_rows = spec->budget_rows;
	owner->work_above = spec->work_above;
	owner->bound = owner->cutoff = IVF_POSITION_END;
	owner->cut_index = InvalidOid;
}

/*
 * Completes the answer exactly: reads every row, and sorts those that are not
 * in the choice.  Without a fallback, the stream itself gives them.
 */
static void
sort_the_rest(IvfTopKState *state, const Question *question)
{
	IvfAnswer *answer = &state->answer;
	int64 chosen = (int64) answer->choice.count;
	bool grouped = state->layout.group.count > 0;
	IvfExclusion *exclusion = NULL;
	PlanState *child;
	TupleTableSlot *row;

	if (chosen > 0 && !grouped)
	{
		MemoryContext old = MemoryContextSwitchTo(state->context);

		exclusion = ivf_exclusion_create(&state->layout, answer->pool,
										 &answer->choice, state->pooled_row);
		MemoryContextSwitchTo(old);
	}

	/* A relaxed cursor's next batch would only come to this again. */
	state->batch_rows = 0;
	begin_rest(state,
			   question->wanted == IVF_ALL_ROWS || state->spec.is_cursor
				   ? IVF_ALL_ROWS
				   : question->wanted - chosen,
			   question->tie_keys);

	prepare_scans(state, true);
	child = ivf_input_start(state, ivf_has_fallback(state));
	while ((row = ivf_input_next(state, child)) != NULL)
	{
		if (is_passed(state, row) ||
			(chosen > 0 && (grouped ? ivf_pool_absorb(answer->pool, row)
									: ivf_exclusion_match(exclusion, row))))
			continue;
		ivf_exact_sort_put(answer->rest, row);
	}
	ivf_exact_sort_perform(answer->rest);
}

/* Moves the best of the rows that no owned scan gave into the pool. */
static void
pool_the_rest(IvfAnswer *answer)
{
	TupleTableSlot *row;

	ivf_exact_sort_perform(answer->rest);
	while ((row = ivf_exact_sort_next(answer->rest)) != NULL)
		ivf_pool_add(answer->pool, row, IVF_POSITION_START, 0);
	end_rest(answer);
}

/*
 * Runs the stream, and puts its rows in the pool.  Returns false if one of
 * them shows that the pool cannot give the answer; see needs_numbers.
 */
static bool
fill_pool(IvfTopKState *state, const Question *question)
{
	IvfAnswer *answer = &state->answer;
	IvfScanOwner *owner = &state->owner;
	PlanState *stream;
	TupleTableSlot *row;

	prepare_scans(state, false);
	stream = ivf_input_start(state, false);
	while ((row = ivf_input_next(state, stream)) != NULL)
	{
		if (is_passed(state, row))
			owner->useful_rows++;
		else if (!owner->has_row)
		{
			/* The row is of a partition, say, that has no index. */
			if (answer->rest == NULL)
				begin_rest(state, question->wanted,
						   question->tie_keys > 0 ? 1 : 0);
			ivf_exact_sort_put(answer->rest, row);
		}
		else if (state->spec.needs_numbers &&
				 owner->position <= IVF_POSITION_NAN_FIRST)
			return false;
		else
		{
			owner->useful_rows +=
				ivf_pool_add(answer->pool, row, owner->position, owner->scans);
			owner->bound = ivf_pool_bound(answer->pool);
		}
	}
	if (answer->rest != NULL)
		pool_the_rest(answer);
	return true;
}

static void
warn_of_cut(const IvfScanOwner *owner)
{
	ereport(WARNING,
			(errcode(ERRCODE_WARNING),
			 errmsg_plural("scan of index \"%s\" was ended after %d row",
						   "scan of index \"%s\" was ended after %d rows",
						   owner->cut_rows, get_rel_name(owner->cut_index),
						   owner->cut_rows),
			 errdetail("The query may return fewer rows than match."),
			 errhint("Raise ivf.max_scan_rows, or set it to 0.")));
}

/* Answers a question from the index, as far as the scans' budgets go. */
static void
search(IvfTopKState *state, const Question *question)
{
	IvfAnswer *answer = &state->answer;
	MemoryContext old = MemoryContextSwitchTo(state->context);

	answer->pool = ivf_pool_create(&state->layout, question->wanted,
								   question->finds_ties);
	MemoryContextSwitchTo(old);
	if (!fill_pool(state, question))
	{
		sort_the_rest(state, question);
		return;
	}

	answer->choice = ivf_pool_choose(answer->pool, state->owner.cutoff,
									 answer->offset, question->tie_keys);
	if (answer->choice.cut_off)
		sort_the_rest(state, question);
	else if (answer->choice.exhausted)
	{
		state->batch_rows = 0;
		if (OidIsValid(state->owner.cut_index))
			warn_of_cut(&state->owner);
	}
	ivf_pool_sort_page(answer->pool, &answer->choice, answer->offset);
}

/* Returns the value of LIMIT or OFFSET.  The Limit node refuses a negative. */
static int64
evaluate(IvfTopKState *state, ExprState *expression, int64 if_null)
{
	bool isnull;
	Datum value = ExecEvalExprSwitchContext(
		expression, state->node.ss.ps.ps_ExprContext, &isnull);

	return isnull ? if_null : Max(DatumGetInt64(value), 0);
}

/* Finds the next batch of a relaxed cursor.  It ends with all of a tie. */
static void
search_for_batch(IvfTopKState *state, int64 rows)
{
	state->batch_rows = rows;
	search(state,
		   &(Question){.wanted = rows, .tie_keys = 1, .finds_ties = true});
}

/*
 * Finds the node's rows, or a cursor's first batch.  There is no answer yet.
 */
void
ivf_answer_find(IvfTopKState *state)
{
	const IvfTopKSpec *spec = &state->spec;
	int64 count = evaluate(state, state->count, IVF_ALL_ROWS);
	Question question = {.tie_keys = spec->tie_keys,
						 .finds_ties =
							 spec->breaks_ties || spec->tie_keys > 0};

	state->answer.offset = evaluate(state, state->offset, 0);
	if (pg_add_s64_overflow(state->answer.offset, count, &question.wanted))
		question.wanted = IVF_ALL_ROWS;
	if (state->last_row != NULL)
		ExecClearTuple(state->last_row);
	state->batch_rows = 0;

	/* A plan may outlive the setting under which it was made. */
	if (spec->is_cursor && ivf_relaxed_cursors)
		search_for_batch(state, IVF_LOOKAHEAD);
	else if (question.wanted == IVF_ALL_ROWS)
		sort_the_rest(state, &question);
	else if (count > 0)
		search(state, &question);
	state->has_answer = true;
}

/*
 * Returns the present answer's next row, or NULL.  The rows that OFFSET skips
 * are the first of the list, and the others are merged into their order.
 */
static TupleTableSlot *
next_of_answer(IvfTopKState *state)
{
	IvfAnswer *answer = &state->answer;
	const IvfLayout *layout = &state->layout;
	bool is_skipped = answer->given++ < answer->offset;

	if (answer->rest_row_is_out)
		answer->rest_row = ivf_exact_sort_next(answer->rest);
	answer->rest_row_is_out = false;

	if (answer->next < answer->choice.count)
	{
		const IvfPoolEntry *entry = answer->choice.entries[answer->next];

		if (answer->rest_row == NULL || is_skipped ||
			ivf_compare_keys(&layout->order, entry->keys,
							 ivf_row_keys(layout, answer->rest_row)) <= 0)
		{
			answer->next++;
			ivf_pool_fetch(answer->pool, entry, state->pooled_row);
			return state->pooled_row;
		}
	}
	answer->rest_row_is_out = answer->rest_row != NULL;
	return answer->rest_row;
}

/* Returns the node's next row, in its layout, or NULL at the end. */
TupleTableSlot *
ivf_answer_next(IvfTopKState *state)
{
	/* A batch that is not the last has rows, and all come from the pool. */
	if (state->batch_rows > 0 &&
		state->answer.next == state->answer.choice.count)
	{
		ExecCopySlot(state->last_row, state->pooled_row);
		ivf_answer_forget(state);
		search_for_batch(state, state->batch_rows * BATCH_GROWTH);
		state->has_answer = true;
	}
	return next_of_answer(state);
}

/* Prepares to give the same rows again, or returns false if they are gone. */
bool
ivf_answer_rewind(IvfTopKState *state)
{
	if (state->answer.rest != NULL || state->spec.is_cursor)
		return false;
	state->answer.next = 0;
	state->answer.given = 0;
	return true;
}

/* Frees the answer, if there is one. */
void
ivf_answer_forget(IvfTopKState *state)
{
	ExecClearTuple(state->pooled_row);
	end_rest(&state->answer);
	if (state->answer.pool != NULL)
		ivf_pool_end(state->answer.pool);
	MemoryContextReset(state->context);
	state->answer = (IvfAnswer){0};
	state->has_answer = false;
}
