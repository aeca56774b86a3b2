/*
 * stream_join.c
 *	  Streams over joins.
 *
 * Only a nested loop passes on each row before it reads the next.  The stream
 * is either its outer side, or a search for each row of its outer side.
 *
 * A top-k is planned after the joins, whose cheapest paths are all that the
 * server keeps.  So a hook notes each pair of relations that it has found
 * legal to join.
 */
#include "postgres.h"

#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"

#include "index/recall_constants.h"
#include "plan/notes.h"
#include "plan/stream.h"
#include "search/budget.h"

/* The work of one lookup on the inner side of a join; see search/budget.h. */
#define WORK_PER_LOOKUP 3.0

/* One way to make a join. */
typedef struct Pair
{
	RelOptInfo *outer;
	RelOptInfo *inner;
	JoinType type;
	JoinPathExtraData extra;
	SpecialJoinInfo special; /* that extra points to */
} Pair;

/* An entry of the hash table in the notes. */
typedef struct JoinNotes
{
	RelOptInfo *rel;
	List *pairs;

	/* The last result for the join as a part of another, and its key. */
	Node *key;
	IvfStream *stream;
} JoinNotes;

static set_join_pathlist_hook_type next_hook;

/* Returns the notes on a join, which are empty at first. */
static JoinNotes *
notes_on_join(PlannerInfo *root, RelOptInfo *rel)
{
	IvfNotes *notes = ivf_find_notes(root);
	JoinNotes *entry;
	bool found;

	if (notes->joins == NULL)
	{
		HASHCTL control = {.keysize = sizeof(RelOptInfo *),
						   .entrysize = sizeof(JoinNotes),
						   .hcxt = root->planner_cxt};

		notes->joins = hash_create("ivf joins", 16, &control,
								   HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	}
	entry = hash_search(notes->joins, &rel, HASH_ENTER, &found);
	if (!found)
		*entry = (JoinNotes){.rel = rel};
	return entry;
}

/* The set_join_pathlist_hook. */
static void
note_pair(PlannerInfo *root, RelOptInfo *rel, RelOptInfo *outer,
		  RelOptInfo *inner, JoinType type, JoinPathExtraData *extra)
{
	JoinNotes *notes;
	Pair *pair;

	if (next_hook != NULL)
		next_hook(root, rel, outer, inner, type, extra);

	/*
	 * A hint sets enable_nestloop only while its own join is planned.  The
	 * genetic optimizer's trials are in memory that it soon frees.
	 */
	if (rel->reloptkind != RELOPT_JOINREL || ivf_find_notes(root) == NULL ||
		!enable_nestloop || CurrentMemoryContext != root->planner_cxt ||
		(type != JOIN_INNER && type != JOIN_LEFT && type != JOIN_SEMI &&
		 type != JOIN_ANTI))
		return;

	pair = palloc(sizeof(Pair));
	*pair = (Pair){outer, inner, type, *extra, *extra->sjinfo};
	pair->extra.sjinfo = &pair->special;
	notes = notes_on_join(root, rel);
	notes->pairs = lappend(notes->pairs, pair);
}

/* Installs the set_join_pathlist_hook, once, from ivf_planner_init(). */
void
ivf_stream_join_init(void)
{
	next_hook = set_join_pathlist_hook;
	set_join_pathlist_hook = note_pair;
}

/* Makes the stream of one side of a join, with that side's own target. */
static bool
make_side_stream(PlannerInfo *root, RelOptInfo *rel, Node *key,
				 Relids required_outer, IvfStream *stream)
{
	IvfStreamRequest request = {.key = key,
								.target = rel->reltarget,
								.required_outer = required_outer};
	JoinNotes *notes;

	if (!IS_JOIN_REL(rel) || required_outer != NULL)
		return ivf_make_stream(root, rel, rel->cheapest_total_path, &request,
							   stream);

	/* A join is a side of many others. */
	notes = notes_on_join(root, rel);
	if (notes->key != key)
	{
		notes->key = key;
		notes->stream = palloc(sizeof(IvfStream));
		if (!ivf_make_stream(root, rel, NULL, &request, notes->stream))
			notes->stream = NULL;
	}
	if (notes->stream != NULL)
		*stream = *notes->stream;
	return notes->stream != NULL;
}

/* Can the outer side give the inner one all the parameters that it needs? */
static bool
can_supply(PlannerInfo *root, const Pair *pair, Relids required_outer)
{
#if PG_VERSION_NUM < 180000
	if (have_dangerous_phv(root, pair->outer->relids, required_outer))
		return false;
#endif
	return bms_is_subset(required_outer, pair->outer->relids);
}

static Path *
make_nested_loop(PlannerInfo *root, RelOptInfo *rel, const Pair *pair,
				 Path *outer, Path *inner, bool inner_unique)
{
	JoinPathExtraData extra = pair->extra;
	JoinCostWorkspace workspace;

	extra.inner_unique = inner_unique;
	initial_cost_nestloop(root, &workspace, pair->type, outer, inner, &extra);
	return (Path *) create_nestloop_path(root, rel, pair->type, &workspace,
										 &extra, outer, inner,
										 extra.restrictlist, NIL, NULL);
}

/* Considers a stream on the outer side, with each path of the inner one. */
static void
try_outer_stream(PlannerInfo *root, RelOptInfo *rel, const Pair *pair,
				 Node *key, IvfStream *best)
{
	IvfStream outer;
	ListCell *lc;

	if (!make_side_stream(root, pair->outer, key, NULL, &outer))
		return;
	foreach(lc, pair->inner->cheapest_parameterized_paths)
	{
		Path *inner = lfirst(lc);
		IvfStream joined = outer;
		double passing = Min(outer.path->rows / outer.scan_rows, 1);
		Cost once = 0;
		Cost each; /* for a row of the outer side */

		if (!can_supply(root, pair, PATH_REQ_OUTER(inner)))
			continue;
		if (inner->param_info == NULL)
		{
			inner = (Path *) create_material_path(pair->inner, inner);
			once = inner->total_cost;
		}
		joined.path = make_nested_loop(root, rel, pair, outer.path, inner,
									   pair->extra.inner_unique);

		joined.discards |= pair->type != JOIN_LEFT;
		each =
			Max(joined.path->total_cost - outer.path->total_cost - once, 0) /
			outer.path->rows;
		joined.first_cost += once + IVF_LOOKAHEAD * each;
		joined.row_cost += passing * each;
		joined.work_above +=
			passing * (WORK_PER_LOOKUP + inner->rows * IVF_WORK_PER_TUPLE);
		ivf_keep_cheaper_stream(best, &joined);
	}
}

/* Considers a search of the inner side for each row of the outer one. */
static void
try_inner_stream(PlannerInfo *root, RelOptInfo *rel, const Pair *pair,
				 Node *key, IvfStream *best)
{
	Path *outer = pair->outer->cheapest_total_path;
	IvfStream joined;

	if (pair->type != JOIN_INNER || outer->param_info != NULL ||
		!can_supply(root, pair, pair->outer->relids) ||
		!make_side_stream(root, pair->inner, key, pair->outer->relids,
						  &joined))
		return;

	/*
	 * The Material node tells own_scans() which side to own.  Each search must
	 * run to its end, even if the join can have only one match.
	 */
	outer = (Path *) create_material_path(pair->outer, outer);
	joined.path = make_nested_loop(root, rel, pair, outer, joined.path, false);
	joined.first_cost = outer->total_cost + outer->rows * joined.first_cost;
	joined.table_cost *= outer->rows;
	joined.scan_rows *= outer->rows;
	ivf_keep_cheaper_stream(best, &joined);
}

/* ivf_make_stream() for a join. */
bool
ivf_make_join_stream(PlannerInfo *root, RelOptInfo *rel,
					 const IvfStreamRequest *request, IvfStream *stream)
{
	Relids needed = pull_varnos(root, request->key);
	ListCell *lc;

	stream->path = NULL;
	if (!bms_is_subset(needed, rel->relids))
		return false;
	foreach(lc, notes_on_join(root, rel)->pairs)
	{
		const Pair *pair = lfirst(lc);

		if (bms_is_subset(needed, pair->outer->relids))
			try_outer_stream(root, rel, pair, request->key, stream);
		else
			try_inner_stream(root, rel, pair, request->key, stream);
	}
	if (stream->path == NULL)
		return false;
	stream->path->pathtarget = ivf_stream_target(request, stream);
	return true;
}
