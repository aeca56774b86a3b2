/*
 * pool.c
 *	  The rows that a top-k node's scans have found, and the choice among them.
 *
 * The "reach" of n is how far the scans must go to give n rows, or rows of n
 * groups.  The pool defines one list of rows, whatever the LIMIT: its n-th is
 * the best one within the reach of n that is not among those before it.
 * README explains why.
 */
#include "postgres.h"

#include "lib/rbtree.h"
#include "miscadmin.h"

#include "index/recall_constants.h"
#include "topk/pool.h"
#include "util/array.h"

/* The entries are sorted again when they have grown by one in this many. */
#define RESORT_RATIO 8

struct IvfGroup
{
	RBTNode node;
	IvfKeyValues keys; /* of any row of the group */

	/* The last scan that gave a row of the group, and its best one or NULL. */
	int64 scan;
	IvfPoolEntry *best_of_scan;

	int64 counted_in; /* the last Reach that has counted the group */

	/* These are set by ivf_pool_choose(). */
	IvfPoolEntry *leader;
	bool chosen;
};

struct IvfPool
{
	const IvfLayout *layout;
	MemoryContext context;
	IvfRowBuffer buffer;
	RBTree *groups; /* NULL unless the layout has groups */

	int64 wanted;	 /* the length of the list */
	bool finds_ties; /* a reach takes in all ties on the first key */

	IvfPoolEntry **entries;
	Size count;
	Size capacity;
	int64 added;
	IvfPoolEntry *previous; /* the last to arrive, if it is still here */

	IvfPosition bound; /* the reach of the whole list is no more than this */
	Size update_at;	   /* the count at which to work that out again */
	int64 reaches;	   /* how many Reach structs there have been */
};

/* A pass over the sorted entries, which finds the reaches of 1, 2, 3 ... */
typedef struct Reach
{
	int64 number;  /* of this pass */
	int64 counted; /* rows or groups before entries[next] */
	Size next;
	const IvfPoolEntry *worst; /* of the counted ones, by the first key */
	Size beyond; /* no entry from next up to here is worse than it */
} Reach;

static inline int
compare_by_position(const IvfPoolEntry *a, const IvfPoolEntry *b)
{
	if (a->position != b->position)
		return a->position < b->position ? -1 : 1;
	return (a->sequence > b->sequence) - (a->sequence < b->sequence);
}

/* Positions settle ties, so that the order is the same for any LIMIT. */
static inline int
compare_by_order(const IvfPoolEntry *a, const IvfPoolEntry *b,
				 const IvfLayout *layout)
{
	int result = ivf_compare_keys(&layout->order, a->keys, b->keys);

	return result != 0 ? result : compare_by_position(a, b);
}

typedef IvfPoolEntry *EntryPointer;

#define ST_SORT sort_by_position
#define ST_ELEMENT_TYPE EntryPointer
#define ST_COMPARE(a, b) compare_by_position(*(a), *(b))
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

#define ST_SORT sort_by_order
#define ST_ELEMENT_TYPE EntryPointer
#define ST_COMPARE(a, b, layout) compare_by_order(*(a), *(b), layout)
#define ST_COMPARE_ARG_TYPE const IvfLayout
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* An entry that is within the reach, and has not been chosen yet. */
typedef struct Eligible
{
	IvfPoolEntry *entry;
	const IvfLayout *layout;
} Eligible;

#define MH_HEAP EligibleHeap
#define MH_ITEM Eligible
#define MH_PREFIX eligible
#define MH_BEFORE(a, b) \
	(compare_by_order((a).entry, (b).entry, (a).layout) < 0)
#include "util/minheap_template.h"

static int
compare_groups(const RBTNode *a, const RBTNode *b, void *arg)
{
	const IvfPool *pool = arg;

	return ivf_compare_keys(&pool->layout->group, ((const IvfGroup *) a)->keys,
							((const IvfGroup *) b)->keys);
}

static void
keep_old_group(RBTNode *existing, const RBTNode *new, void *arg)
{
}

static RBTNode *
allocate_group(void *arg)
{
	return palloc(sizeof(IvfGroup));
}

/*
 * Makes an empty pool for a list of wanted rows.  It lives in the current
 * memory context, which the caller resets after ivf_pool_end().
 */
IvfPool *
ivf_pool_create(const IvfLayout *layout, int64 wanted, bool finds_ties)
{
	IvfPool *pool = palloc0(sizeof(IvfPool));

	pool->layout = layout;
	pool->context = pool->buffer.context = CurrentMemoryContext;
	if (layout->group.count > 0)
		pool->groups = rbt_create(sizeof(IvfGroup), compare_groups,
								  keep_old_group, allocate_group, NULL, pool);
	pool->wanted = wanted;
	pool->finds_ties = finds_ties;
	pool->capacity = (Size) 2 * IVF_LOOKAHEAD;
	pool->entries = palloc(pool->capacity * sizeof(EntryPointer));
	pool->bound = IVF_POSITION_END;
	pool->update_at = (Size) Min(Max(wanted, IVF_LOOKAHEAD), SSIZE_MAX);
	return pool;
}

/* Deletes the pool's temporary file. */
void
ivf_pool_end(IvfPool *pool)
{
	ivf_row_buffer_end(&pool->buffer);
}

static inline bool
has_worse_first_key(const IvfPool *pool, const IvfPoolEntry *a,
					const IvfPoolEntry *b)
{
	return ivf_compare_first(&pool->layout->order, 1, a->keys, b->keys) > 0;
}

/*
 * Counts an entry towards a reach, if it is the first of its group to do so.
 */
static void
count_entry(const IvfPool *pool, Reach *reach, const IvfPoolEntry *entry)
{
	if (entry->position == IVF_POSITION_START)
		return;
	if (entry->group != NULL)
	{
		if (entry->group->counted_in == reach->number)
			return;
		entry->group->counted_in = reach->number;
	}
	reach->counted++;
	if (pool->finds_ties && (reach->worst == NULL ||
							 has_worse_first_key(pool, entry, reach->worst)))
		reach->worst = entry;
}

/*
 * Returns the reach of n, or IVF_POSITION_END if the entries do not tell it.
 * They are sorted by position, and n never falls during a pass.
 *
 * recall_target is for IVF_LOOKAHEAD rows, so fewer have the same reach.
 */
static IvfPosition
reach_of(const IvfPool *pool, Reach *reach, int64 n)
{
	n = Max(n, IVF_LOOKAHEAD);
	while (reach->counted < n)
	{
		CHECK_FOR_INTERRUPTS();
		if (reach->next == pool->count)
			return IVF_POSITION_END;
		count_entry(pool, reach, pool->entries[reach->next++]);
	}
	if (!pool->finds_ties)
		return pool->entries[reach->next - 1]->position;

	/* Only a row that is worse shows that no further row can tie. */
	for (reach->beyond = Max(reach->beyond, reach->next);
		 reach->beyond < pool->count; reach->beyond++)
	{
		const IvfPoolEntry *entry = pool->entries[reach->beyond];

		CHECK_FOR_INTERRUPTS();
		if (has_worse_first_key(pool, entry, reach->worst))
			return entry->position;
	}
	return IVF_POSITION_END;
}

static Reach
begin_reach(IvfPool *pool)
{
	sort_by_position(pool->entries, pool->count);
	return (Reach){.number = ++pool->reaches};
}

static void
free_entry(IvfPool *pool, IvfPoolEntry *entry)
{
	if (pool->previous == entry)
		pool->previous = NULL;
	if (entry->group != NULL && entry->group->best_of_scan == entry)
		entry->group->best_of_scan = NULL;
	ivf_row_buffer_drop(&pool->buffer, &entry->row);
	ivf_keys_free(pool->layout, entry->keys);
	pfree(entry);
}

/*
 * Lowers the bound to the reach of the whole list, and drops what is beyond.
 */
static void
update_bound(IvfPool *pool)
{
	Reach reach = begin_reach(pool);
	IvfPosition bound = reach_of(pool, &reach, pool->wanted);
	Size grown = pool->count;

	pool->bound = Min(pool->bound, bound);
	while (pool->count > 0 &&
		   pool->entries[pool->count - 1]->position > pool->bound)
		free_entry(pool, pool->entries[--pool->count]);

	/* Until there is a bound, the very next row is likely to give one. */
	if (pool->bound == IVF_POSITION_END)
		grown -= (Size) pool->wanted;
	pool->update_at = pool->count + 1 + grown / RESORT_RATIO;
}

/* Returns the group that has these keys, which is made if there is none. */
static IvfGroup *
find_group(IvfPool *pool, IvfKeyValues keys)
{
	IvfGroup model = {.keys = keys, .scan = -1};
	bool is_new;
	IvfGroup *group =
		(IvfGroup *) rbt_insert(pool->groups, &model.node, &is_new);

	if (is_new)
		group->keys = ivf_keys_copy(pool->layout, keys);
	return group;
}

static inline bool
leads_better(const IvfPool *pool, IvfKeyValues keys,
			 const IvfPoolEntry *leader)
{
	return ivf_compare_keys(&pool->layout->leader, keys, leader->keys) < 0;
}

static IvfPoolEntry *
make_entry(IvfPool *pool, TupleTableSlot *row, IvfPosition position,
		   IvfGroup *group)
{
	IvfPoolEntry *entry = palloc(sizeof(IvfPoolEntry));

	entry->position = position;
	entry->sequence = pool->added++;
	entry->group = group;
	entry->keys = ivf_keys_copy(pool->layout, ivf_row_keys(pool->layout, row));
	entry->row = ivf_row_buffer_put(&pool->buffer, row);
	return entry;
}

/*
 * Adds a copy of a row, which the scan of the given number has found.  Returns
 * whether it is useful to that scan, in being neither a tie with its last row
 * nor of a group that it has given already.
 */
bool
ivf_pool_add(IvfPool *pool, TupleTableSlot *row, IvfPosition position,
			 int64 scan)
{
	MemoryContext old = MemoryContextSwitchTo(pool->context);
	IvfKeyValues keys = ivf_row_keys(pool->layout, row);
	IvfGroup *group = pool->groups != NULL ? find_group(pool, keys) : NULL;
	const IvfPoolEntry *rival = NULL;
	bool useful = !pool->finds_ties || pool->previous == NULL ||
				  ivf_compare_first(&pool->layout->order, 1, keys,
									pool->previous->keys) != 0;

	if (group != NULL && group->scan == scan)
	{
		useful = false;
		rival = group->best_of_scan;
	}
	if (rival == NULL || leads_better(pool, keys, rival))
	{
		IVF_ARRAY_MAKE_ROOM(EntryPointer, pool->entries, pool->count,
							pool->capacity);
		pool->previous = make_entry(pool, row, position, group);
		pool->entries[pool->count++] = pool->previous;
		if (group != NULL)
		{
			group->scan = scan;
			group->best_of_scan = pool->previous;
		}
		if (pool->count >= pool->update_at)
			update_bound(pool);
	}
	MemoryContextSwitchTo(old);
	return useful;
}

/* Returns how far the scans still have to search. */
IvfPosition
ivf_pool_bound(const IvfPool *pool)
{
	return pool->bound;
}

/* Makes an entry eligible, unless its group has a leader that is as good. */
static void
admit(IvfPool *pool, EligibleHeap *heap, IvfPoolEntry *entry)
{
	IvfGroup *group = entry->group;

	if (group != NULL)
	{
		if (group->leader != NULL &&
			!leads_better(pool, entry->keys, group->leader))
			return;
		group->leader = entry;
	}
	eligible_add(heap, (Eligible){entry, pool->layout});
}

/* Removes and returns the best eligible entry, or NULL if there is none. */
static IvfPoolEntry *
take_best(EligibleHeap *heap)
{
	while (heap->count > 0)
	{
		IvfPoolEntry *entry = eligible_pop(heap).entry;
		IvfGroup *group = entry->group;

		CHECK_FOR_INTERRUPTS();
		if (group == NULL || (group->leader == entry && !group->chosen))
			return entry;
	}
	return NULL;
}

static void
append(IvfChoice *choice, IvfPoolEntry *entry)
{
	choice->entries[choice->count++] = entry;
	if (entry->group != NULL)
		entry->group->chosen = true;
}

/* Appends the eligible entries that tie with the last row of the page. */
static void
append_ties(IvfPool *pool, IvfChoice *choice, EligibleHeap *heap, int64 offset,
			int tie_keys)
{
	const IvfPoolEntry *last;
	IvfPoolEntry *entry;

	ivf_pool_sort_page(pool, choice, offset);
	last = choice->entries[choice->count - 1];
	while ((entry = take_best(heap)) != NULL)
	{
		if (ivf_compare_first(&pool->layout->order, tie_keys, entry->keys,
							  last->keys) == 0)
			append(choice, entry);
	}
}

/*
 * Returns the pool's list, once all the scans have ended.  If one gave up at
 * cutoff, that is only the part whose reach is not beyond there.  If tie_keys
 * is not 0, a whole list is followed by the ties of its page's last row.
 */
IvfChoice
ivf_pool_choose(IvfPool *pool, IvfPosition cutoff, int64 offset, int tie_keys)
{
	MemoryContext old = MemoryContextSwitchTo(pool->context);
	Reach reach = begin_reach(pool);
	IvfChoice choice = {
		.entries = MemoryContextAllocHuge(
			pool->context, mul_size(pool->count, sizeof(EntryPointer)))};
	EligibleHeap heap;
	Size admitted = 0;

	eligible_init(&heap, (Size) 2 * IVF_LOOKAHEAD);
	while ((int64) choice.count < pool->wanted)
	{
		IvfPosition within = reach_of(pool, &reach, (int64) choice.count + 1);
		IvfPoolEntry *entry;

		within = Min(within, pool->bound);
		if ((choice.cut_off = within > cutoff))
			break;
		while (admitted < pool->count &&
			   pool->entries[admitted]->position <= within)
			admit(pool, &heap, pool->entries[admitted++]);
		entry = take_best(&heap);
		if ((choice.exhausted = entry == NULL))
			break;
		append(&choice, entry);
	}
	if (tie_keys > 0 && (int64) choice.count == pool->wanted)
		append_ties(pool, &choice, &heap, offset, tie_keys);
	MemoryContextSwitchTo(old);
	return choice;
}

/*
 * Is a row of a group that has been chosen?  If so, and it is better than the
 * group's leader, a copy takes that place.  The layout has groups.
 */
bool
ivf_pool_absorb(IvfPool *pool, TupleTableSlot *row)
{
	IvfGroup model = {.keys = ivf_row_keys(pool->layout, row)};
	IvfGroup *group = (IvfGroup *) rbt_find(pool->groups, &model.node);

	if (group == NULL || !group->chosen)
		return false;
	if (leads_better(pool, model.keys, group->leader))
	{
		MemoryContext old = MemoryContextSwitchTo(pool->context);

		group->leader = make_entry(pool, row, group->leader->position, group);
		MemoryContextSwitchTo(old);
	}
	return true;
}

/*
 * Sorts the first offset entries of a choice, and apart from them the others.
 * A group is then represented by the best of its rows that has been seen.
 */
void
ivf_pool_sort_page(IvfPool *pool, IvfChoice *choice, int64 offset)
{
	if ((int64) choice->count <= offset)
		return;
	for (Size i = 0; pool->groups != NULL && i < choice->count; i++)
		choice->entries[i] = choice->entries[i]->group->leader;
	sort_by_order(choice->entries, (Size) offset, pool->layout);
	sort_by_order(choice->entries + offset, choice->count - (Size) offset,
				  pool->layout);
}

/* Puts an entry's row in a slot for minimal tuples. */
void
ivf_pool_fetch(IvfPool *pool, const IvfPoolEntry *entry, TupleTableSlot *row)
{
	ivf_row_buffer_get(&pool->buffer, &entry->row, row);
}
