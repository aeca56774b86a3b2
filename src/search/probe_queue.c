/*
 * probe_queue.c
 *	  The order in which a search opens the segments that it has listed.
 *
 * A list's rank counts every list that comes before it, opened or not, so that
 * pruning some lists does not change how the rule treats the others.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "search/probe_queue.h"
#include "store/buffer_hint.h"

/* The keys in a group; see ivf_minheap_take_from_group(). */
#define GROUP VECX_BLOCK_ROWS

/* A segment's header is prefetched this many segments before its turn. */
#define SEGMENTS_AHEAD 3

/* A run's header, and the headers of its first columns. */
#define HEADER_BYTES 320

#define ST_SORT sort_items
#define ST_ELEMENT_TYPE IvfMinHeapItem
#define ST_COMPARE(a, b) \
	(ivf_minheap_before(*(a), *(b)) ? -1 : (a)->value != (b)->value)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/* A list is counted by its one open segment, and not by its sealed ones. */
static inline bool
counts_for_rank(const IvfProbe *probe)
{
	return probe->flags == IVF_SEGMENT_CLUSTERED;
}

/* Returns room for count keys, padded to whole groups with absent ones. */
static float *
allocate_keys(int count)
{
	Size padded = TYPEALIGN(GROUP, (Size) count);
	float *keys =
		MemoryContextAllocHuge(CurrentMemoryContext, padded * sizeof(float));

	for (Size i = count; i < padded; i++)
		keys[i] = INFINITY;
	return keys;
}

/* Builds the heap of groups over the first count of a queue's keys. */
static void
build_groups(IvfSegmentQueue *segments, int count)
{
	ivf_minheap_init(&segments->groups, count / GROUP + 1);
	segments->nahead = 0;
	for (Size first = 0; first < (Size) count; first += GROUP)
	{
		float *keys = segments->keys + first;
		float copy[GROUP];
		float next;
		int least;

		/* The kernel takes the least key out, so give it a copy. */
		memcpy(copy, keys, sizeof(copy));
		least = vecx_kernels->take_least(copy, &next);
		if (keys[least] < INFINITY)
			ivf_minheap_push(&segments->groups, keys[least], first);
	}
}

/* Fills ahead[] up to the given length, if the queue has that many. */
static void
look_ahead(IvfProbeQueue *queue, IvfSegmentQueue *segments, int length)
{
	while (segments->nahead < length && segments->groups.count > 0)
	{
		IvfMinHeapItem item = ivf_minheap_take_from_group(
			&segments->groups,
			segments->keys + segments->groups.items[0].value);
		const IvfProbe *probe = &queue->probes[item.value];

		segments->ahead[segments->nahead++] = item;
		if (!probe->opened)
			ivf_hint_prefetch(queue->store, probe->head, HEADER_BYTES);
	}
}

static IvfProbe *
first_probe(const IvfProbeQueue *queue, const IvfSegmentQueue *segments)
{
	return segments->nahead > 0 ? &queue->probes[segments->ahead[0].value]
								: NULL;
}

static void
drop_first(IvfProbeQueue *queue, IvfSegmentQueue *segments)
{
	for (int i = 1; i < segments->nahead; i++)
		segments->ahead[i - 1] = segments->ahead[i];
	segments->nahead--;
	look_ahead(queue, segments, SEGMENTS_AHEAD);
}

/*
 * Drops the opened segments from the front of ranked, and brings rank and
 * ranked_score up to date.  The score is costly, so it is computed only if the
 * first segment has changed or is_new says that it has none yet.
 */
static void
advance_ranked(IvfProbeQueue *queue, bool is_new)
{
	IvfSegmentQueue *ranked = &queue->ranked;
	const IvfProbe *probe;

	while ((probe = first_probe(queue, ranked)) != NULL)
	{
		if (queue->left_out != NULL)
		{
			queue->rank += queue->left_out[ranked->ahead[0].value];
			queue->left_out[ranked->ahead[0].value] = 0;
		}
		if (!probe->opened)
			break;
		queue->rank += counts_for_rank(probe);
		drop_first(queue, ranked);
		is_new = true;
	}
	if (probe == NULL || !is_new)
		return;
	queue->ranked_score =
		queue->rule != NULL
			? ivf_rule_score(queue->rule, (float) ranked->ahead[0].key,
							 queue->rank)
			: ranked->ahead[0].key;
}

/*
 * Does the guard give some unopened segment a score below ranked_score?  If
 * so, that is left first in guarded.  Mostly it does not, so opened segments
 * are dropped from guarded only when they get in the way.
 */
static bool
guard_goes_first(IvfProbeQueue *queue)
{
	IvfSegmentQueue *guarded = &queue->guarded;

	for (;;)
	{
		const IvfMinHeapItem *first =
			guarded->nahead > 0 ? guarded->ahead : guarded->groups.items;

		if (guarded->nahead + guarded->groups.count == 0 ||
			first->key >= queue->ranked_score)
			return false;
		look_ahead(queue, guarded, SEGMENTS_AHEAD);
		if (!first_probe(queue, guarded)->opened)
			return true;
		drop_first(queue, guarded);
	}
}

/* Sets next, next_score and after_next from the first segment in a queue. */
static void
take_next_from(IvfProbeQueue *queue, const IvfSegmentQueue *chosen)
{
	queue->next_score =
		chosen == &queue->ranked ? queue->ranked_score : chosen->ahead[0].key;
	queue->next = first_probe(queue, chosen);
	queue->after_next = chosen->nahead > 1
							? queue->probes[chosen->ahead[1].value].head
							: InvalidBlockNumber;
	if (queue->next != NULL && queue->rule != NULL &&
		(queue->next->flags & IVF_SEGMENT_CLUSTERED))
		queue->next->place =
			(IvfListPlace){.rank = queue->rank,
						   .key = ivf_rule_key(queue->rule, queue->next)};
}

/* Finds the next segment in either queue.  is_new is for advance_ranked(). */
static void
choose_next(IvfProbeQueue *queue, bool is_new)
{
	advance_ranked(queue, is_new);
	take_next_from(queue, queue->ranked.nahead > 0 && guard_goes_first(queue)
							  ? &queue->guarded
							  : &queue->ranked);
}

/*
 * Returns how many of count sorted items have a key below key.  count is at
 * least 1.
 */
static inline int
count_below(const IvfMinHeapItem *items, int count, double key)
{
	int first = 0;

	for (; count > 1; count -= count / 2)
		first += items[first + count / 2 - 1].key < key ? count / 2 : 0;
	return first + (items[first].key < key);
}

/*
 * A segment that is marked as opened matters only for the ranks of the others.
 * If more than half are so marked, as when a rare filter prunes them, it is
 * cheaper to count them in left_out than to pass them through the queues.  The
 * segments that are prefetched are then also ones that will really be read.
 */
static void
leave_out_opened(IvfProbeQueue *queue)
{
	const IvfProbe *probes = queue->probes;
	float *keys = queue->ranked.keys;
	IvfMinHeapItem *unopened;
	int nunopened = 0;

	queue->left_out = NULL;
	for (int i = 0; i < queue->count; i++)
		nunopened += !probes[i].opened;
	if (nunopened == 0 || nunopened > queue->count / 2)
		return;

	queue->left_out = palloc_extended(queue->count * sizeof(int),
									  MCXT_ALLOC_HUGE | MCXT_ALLOC_ZERO);
	unopened = MemoryContextAllocHuge(CurrentMemoryContext,
									  nunopened * sizeof(IvfMinHeapItem));
	for (int i = 0, at = 0; i < queue->count; i++)
	{
		if (!probes[i].opened)
			unopened[at++] = (IvfMinHeapItem){.key = keys[i], .value = i};
	}
	sort_items(unopened, nunopened);

	for (int i = 0; i < queue->count; i++)
	{
		int following;

		if (!probes[i].opened)
			continue;
		following = count_below(unopened, nunopened, keys[i]);
		if (following < nunopened && counts_for_rank(&probes[i]))
			queue->left_out[unopened[following].value]++;
		keys[i] = queue->guarded.keys[i] = INFINITY;
	}
	pfree(unopened);
}

/*
 * Queues the probes that are not marked as opened, and finds the first.  Their
 * array must stay where it is until ivf_probe_queue_end().
 *
 * rule is used only for IVF_SEGMENTS_BY_RULE.  It comes from ivf_rule_init(),
 * is fitted to the probes here, and must outlive the queue.
 */
void
ivf_probe_queue_begin(IvfProbeQueue *queue, IvfStore *store,
					  const IvfProbes *probes, IvfSegmentOrder order,
					  IvfProbeRule *rule)
{
	int count = probes->count;

	queue->store = store;
	queue->probes = probes->probes;
	queue->count = count;
	queue->rule = order == IVF_SEGMENTS_BY_RULE ? rule : NULL;
	queue->rank = 1;
	queue->ranked.keys = allocate_keys(count);
	queue->guarded.keys = allocate_keys(count);

	if (queue->rule != NULL)
		ivf_rule_keys(rule, queue->probes, count, queue->ranked.keys,
					  queue->guarded.keys);
	else
	{
		/* An unclustered segment may have near rows wherever it is. */
		for (int i = 0; i < count; i++)
			queue->ranked.keys[i] =
				order == IVF_SEGMENTS_BY_DISTANCE &&
						(queue->probes[i].flags & IVF_SEGMENT_CLUSTERED)
					? queue->probes[i].offset.score
					: -INFINITY;
	}
	leave_out_opened(queue);
	build_groups(&queue->ranked, count);
	build_groups(&queue->guarded, queue->rule != NULL ? count : 0);
	look_ahead(queue, &queue->ranked, SEGMENTS_AHEAD);
	choose_next(queue, true);
}

/* Marks the next segment as opened, and finds the one after it. */
void
ivf_probe_queue_advance(IvfProbeQueue *queue)
{
	queue->next->opened = true;
	choose_next(queue, false);
}

/* Returns the place of the first unopened list by rank.  There is one. */
IvfListPlace
ivf_probe_queue_first_ranked(const IvfProbeQueue *queue)
{
	return (IvfListPlace){.rank = queue->rank,
						  .key = (float) queue->ranked.ahead[0].key};
}

/* Makes that list the next one, even if the guard would put another first. */
void
ivf_probe_queue_pass_guard(IvfProbeQueue *queue)
{
	take_next_from(queue, &queue->ranked);
}

/*
 * Guesses which segments will be opened, if rows matter up to a score of
 * limit.  Writes the next segment and those that follow it in its queue to
 * upcoming, and returns how many: at most room, which is at most
 * IVF_MAX_SEGMENTS_AHEAD.
 */
int
ivf_probe_queue_upcoming(IvfProbeQueue *queue, double limit,
						 IvfProbe **upcoming, int room)
{
	bool by_rank = queue->next == first_probe(queue, &queue->ranked);
	IvfSegmentQueue *segments = by_rank ? &queue->ranked : &queue->guarded;
	int count = 0;

	look_ahead(queue, segments, room);
	for (int i = 0; i < Min(segments->nahead, room); i++)
	{
		IvfProbe *probe = &queue->probes[segments->ahead[i].value];
		double score = segments->ahead[i].key;

		/* Without the rule, the limit does not decide what is opened. */
		if (by_rank)
			score = queue->rule != NULL
						? ivf_rule_score(queue->rule, (float) score,
										 queue->rank + i)
						: -INFINITY;
		if (i > 0 && score >= limit)
			break;
		if (!probe->opened)
			upcoming[count++] = probe;
	}
	return count;
}

/* Frees what ivf_probe_queue_begin() allocated. */
void
ivf_probe_queue_end(IvfProbeQueue *queue)
{
	if (queue->left_out != NULL)
		pfree(queue->left_out);
	pfree(queue->ranked.keys);
	pfree(queue->ranked.groups.items);
	pfree(queue->guarded.keys);
	pfree(queue->guarded.groups.items);
}
