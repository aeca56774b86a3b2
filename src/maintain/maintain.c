/*
 * maintain.c
 *	  Deciding what a segment needs, and doing it in one rewrite.
 *
 * What can be done with a segment depends on its kind.  A key's own list is
 * clustered, and is split and merged by distance (split_merge.c).  A shared
 * segment holds a range of keys, and is split and merged by key.  A sealed
 * segment takes no new rows, and is merged into an open one when it is thin.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"
#include "utils/memutils.h"

#include "index/codebook.h"
#include "index/options.h"
#include "index/partition_key.h"
#include "maintain/maintain.h"
#include "route/router.h"
#include "write/key_ranges.h"

/*
 * A tail is packed when it has at least a block of rows, and 1 / TAIL_SHARE as
 * many as the run.  Runs thus grow geometrically, and a row is rewritten only
 * a few times on average.
 */
#define TAIL_SHARE 4

/* A segment is packed when more than 1 / DEAD_SHARE of its rows are dead. */
#define DEAD_SHARE 5

/*
 * Re-encoding all segments takes at most REENCODE_STEPS steps, of at least
 * MIN_REENCODED_SEGMENTS each.  A step reuses the pages that the one before
 * has freed, so the file grows much less than it would in a single step.
 */
#define REENCODE_STEPS 16
#define MIN_REENCODED_SEGMENTS 32

/* The state of one find_shared(). */
typedef struct SharedSearch
{
	const IvfSegment *segment;
	bool fixed; /* segment has a fixed centroid */
	IvfSegment found;
	bool any; /* found is set */
} SharedSearch;

static bool
has_fixed_centroid(const IvfIndex *index, const IvfSegment *segment)
{
	return segment->slot.row_class == IVF_CLASS_CODED &&
		   (index->snapshot.meta.flags & IVF_META_FIXED_CENTROIDS) != 0;
}

/*
 * Does the segment belong to one key's own lists, among which that key's rows
 * are divided by distance?  Lists with fixed centroids do not count.
 */
static bool
is_own_list(const IvfIndex *index, const IvfSegment *segment)
{
	return (segment->slot.flags & IVF_SEGMENT_CLUSTERED) &&
		   !has_fixed_centroid(index, segment);
}

/* Does the segment take new rows for a range of keys? */
static bool
is_shared(const IvfIndex *index, const IvfSegment *segment)
{
	return index->schema->nkeys > 0 && !is_own_list(index, segment) &&
		   !(segment->slot.flags & IVF_SEGMENT_SEALED);
}

/* Returns how many more lists nlist allows, which may be negative. */
static int64
lists_to_spare(const IvfIndex *index)
{
	int nlist = ivf_index_options(index->relation).nlist;

	return nlist == 0 ? INT_MAX : (int64) nlist - index->snapshot.meta.lists;
}

/* May the segment be split by distance? */
static bool
may_split(const IvfIndex *index, const IvfSegment *segment)
{
	return is_own_list(index, segment) &&
		   !(segment->slot.flags & IVF_SEGMENT_SEALED) &&
		   lists_to_spare(index) > 0;
}

static IvfSizing
index_sizing(const IvfIndex *index)
{
	return ivf_sizing(index, (double) index->snapshot.meta.rows);
}

/*
 * Would that many rows be too many for an open segment?  One that can be split
 * takes up to sizing.limit, and any other as many as fit in a run.
 */
bool
ivf_segment_is_overfull(const IvfIndex *index, const IvfSegment *segment,
						int64 rows)
{
	IvfSizing sizing = index_sizing(index);

	if (segment->slot.flags & IVF_SEGMENT_SEALED)
		return false;
	return rows > (may_split(index, segment) || is_shared(index, segment)
					   ? sizing.limit
					   : sizing.max_rows);
}

/*
 * Has a segment with these counts grown enough to be rewritten, by a long tail
 * or by being overfull?  This reads no page and needs no lock.
 */
bool
ivf_segment_is_due(const IvfIndex *index, const IvfSegment *segment,
				   const IvfRowCounts *counts)
{
	return counts->tail >= Max(VECX_BLOCK_ROWS, counts->packed / TAIL_SHARE) ||
		   (counts->tail > 0 &&
			ivf_segment_is_overfull(index, segment,
									counts->packed + counts->tail));
}

/*
 * Like ivf_segment_is_due(), for counts from ivf_segment_count_rows().  Many
 * dead rows are a reason too.
 */
bool
ivf_segment_needs_rewrite(const IvfIndex *index, const IvfSegment *segment,
						  const IvfRowCounts *counts)
{
	IvfRowCounts as_appended = *counts;

	/*
	 * An insert counts the tail's dead entries when it asks whether the
	 * segment is due.  Count them here too, or every insert would ask in vain.
	 */
	as_appended.tail += counts->dead - (segment->slot.rows - counts->packed);
	return counts->dead * DEAD_SHARE >
			   counts->packed + counts->tail + counts->dead ||
		   ivf_segment_is_due(index, segment, &as_appended);
}

/*
 * Returns a plan for a segment like the given one.  A fixed centroid is kept,
 * as a palloc'd copy.  So is that of a key's own list, because rows were
 * divided between the list and its neighbours by that centroid; but not if
 * only says that the index has no other coded segment.
 */
static IvfSegmentPlan
plan_like(IvfIndex *index, const IvfSegment *segment, bool only)
{
	IvfSegmentPlan plan = {
		.row_class = (IvfRowClass) segment->slot.row_class,
		.flags = segment->slot.flags,
		.list = segment->slot.list,
		.low = segment->low,
		.high = segment->high,
	};

	if (has_fixed_centroid(index, segment) ||
		(is_own_list(index, segment) && !only))
		plan.centroid = ivf_segment_centroid(index, segment);
	return plan;
}

/* Divides the rows and the key range of an overfull shared segment. */
static void
split_by_key(IvfRewrite *rewrite, const IvfSegmentPlan *plan,
			 const IvfAddresses *rows)
{
	IvfKeyLayout layout;

	ivf_key_layout_init(&layout, rewrite, plan->row_class,
						(double) rewrite->index->snapshot.meta.rows);
	layout.plan = *plan;

	/* Leave room in both parts, rather than fill the first. */
	layout.fill = Min(rewrite->sizing.target, rows->count * 3 / 5);

	/* With nlist set, a key that moves out starts with a single list. */
	if (rewrite->nlist > 0)
		layout.rows_per_list = Max(rows->count, 1);
	ivf_lay_out_addresses(rewrite, &layout, rows);
}

/*
 * Splits an overfull list into parts of about sizing.target rows, as far as
 * nlist allows.  The rewrite has taken the rows.
 */
static void
split_by_distance(IvfRewrite *rewrite, const IvfSegment *segment,
				  IvfSegmentPlan *plan, IvfAddresses *rows,
				  IvfRewriteLimits limits)
{
	double wanted =
		Max(2, rint((double) rows->count / rewrite->sizing.target));
	int parts = (int) Min(wanted, (double) lists_to_spare(rewrite->index) + 1);
	int capacity = ivf_train_capacity(rewrite, rewrite->sizing.target);

	/*
	 * A tail this long means that the split comes late.  Many rows that belong
	 * in the new lists have meanwhile gone to others; see health.c.
	 */
	if (rows->count - (int64) segment->slot.rows > rewrite->sizing.target)
		rewrite->step.meta.health.hasty_rows += rows->count;

	/*
	 * A list outgrows a run only if the maintenance lock was long unavailable.
	 * Cluster it without its neighbours, in slices that fit in memory.
	 */
	if (rows->count > rewrite->sizing.max_rows)
	{
		for (int done = 0; done < rows->count; done += capacity)
		{
			int count = Min(capacity, rows->count - done);
			int k = (int) ((int64) parts * count / rows->count);

			plan->centroid = NULL;
			if (k > 1)
				ivf_train_lists(rewrite, &segment->low, rows->items + done,
								count, k);
			else
			{
				plan->list = ivf_rewrite_new_lists(rewrite, 1);
				ivf_rewrite_put(rewrite, plan, rows->items + done, count);
			}
		}
	}
	else if (!ivf_split_list(rewrite, segment, rows, parts, limits))
	{
		/*
		 * The points are all equal, so k-means cannot part them.  Seal them
		 * in, and open an empty segment, or every insert would try again.
		 */
		plan->centroid = ivf_segment_centroid(rewrite->index, segment);
		plan->flags |= IVF_SEGMENT_SEALED;
		ivf_rewrite_put(rewrite, plan, rows->items, rows->count);
		plan->flags &= ~IVF_SEGMENT_SEALED;
		ivf_rewrite_put(rewrite, plan, NULL, 0);
	}
}

/*
 * Finishes a rewrite of segments that had so many rows, unless more than
 * limits.moved were inserted meanwhile.
 */
IvfOutcome
ivf_finish_within(IvfRewrite *rewrite, int64 rows, IvfRewriteLimits limits)
{
	if (!ivf_rewrite_try_finish(rewrite, limits.moved))
		return (IvfOutcome){0};
	return (IvfOutcome){
		.rewritten = true, .rows = rows, .changed = rewrite->changed};
}

/*
 * Replaces a segment in one rewrite: packs it, or splits or seals it if it is
 * overfull.  If other is not NULL, that segment is replaced too, and its rows
 * and key range are added.  An empty sealed segment gets no successor.
 */
static IvfOutcome
rewrite_segment(IvfIndex *index, const IvfSegment *segment,
				const IvfSegment *other, IvfRewriteLimits limits)
{
	bool only = segment->slot.row_class == IVF_CLASS_CODED &&
				index->snapshot.meta.coded == 1;
	IvfSegmentPlan plan = plan_like(index, segment, only);
	IvfAddresses rows = {0};
	IvfRewrite rewrite;
	int lasting;

	ivf_rewrite_begin(&rewrite, index, false);
	if (only)
		ivf_rewrite_start_afresh(&rewrite);
	ivf_rewrite_take(&rewrite, segment, &rows);
	if (other != NULL)
	{
		ivf_rewrite_take(&rewrite, other, &rows);
		if (ivf_key_compare(other->low.parts, plan.low.parts,
							index->schema->nkeys) < 0)
			plan.low = other->low;
		if (ivf_key_compare(other->high.parts, plan.high.parts,
							index->schema->nkeys) > 0)
			plan.high = other->high;
	}
	ivf_addresses_sort(rows.items, rows.count);

	/* Of rows that fit in a run, old versions are taken to be half. */
	lasting = rows.count;
	if (limits.has_versions && rows.count <= rewrite.sizing.max_rows)
		lasting /= 2;

	if (!ivf_segment_is_overfull(index, segment, lasting))
	{
		if (rows.count > 0 || !(plan.flags & IVF_SEGMENT_SEALED))
			ivf_rewrite_put(&rewrite, &plan, rows.items, rows.count);
	}
	else if (is_shared(index, segment))
		split_by_key(&rewrite, &plan, &rows);
	else if (may_split(index, segment))
		split_by_distance(&rewrite, segment, &plan, &rows, limits);
	else
		ivf_rewrite_put(&rewrite, &plan, rows.items, rows.count);
	return ivf_finish_within(&rewrite, rows.count, limits);
}

/* The visit callback of find_shared(). */
static void
consider_shared(const IvfSegmentView *view, void *arg)
{
	SharedSearch *search = arg;
	const IvfSlot *slot = view->slot;

	if ((slot->flags & IVF_SEGMENT_SEALED) ||
		(search->fixed ? slot->list != search->segment->slot.list
					   : (slot->flags & IVF_SEGMENT_CLUSTERED) != 0))
		return;
	ivf_segment_from_view(&search->found, view);
	search->any = true;
}

/*
 * Finds the shared segment that covers key and has the class of segment.  With
 * fixed centroids, it must also be in the same list.  False if there is none.
 */
static bool
find_shared(IvfIndex *index, const IvfSegment *segment, const IvfKey *key,
			IvfSegment *found)
{
	IvfKeyTarget target = {.key = *key, .nkeys = index->schema->nkeys};
	SharedSearch search = {.segment = segment,
						   .fixed = has_fixed_centroid(index, segment)};
	IvfSegmentVisitor visitor = {
		.classes = IVF_CLASS_BIT(segment->slot.row_class),
		.overlaps = ivf_key_overlaps,
		.overlaps_arg = &target,
		.visit = consider_shared,
		.arg = &search,
	};

	ivf_directory_visit(&index->store, &index->snapshot.meta, &visitor);
	*found = search.found;
	return search.any;
}

/*
 * Finds a shared segment whose key range adjoins that of segment, and which
 * can take rows more without exceeding sizing.target.  False if there is none.
 */
static bool
find_adjacent(IvfIndex *index, const IvfSegment *segment, int64 rows,
			  IvfSegment *found)
{
	for (int direction = 1; direction >= -1; direction -= 2)
	{
		IvfKey key = direction > 0 ? segment->high : segment->low;
		IvfRowCounts counts;

		if (ivf_key_advance(&key, index->schema->nkeys, direction) &&
			find_shared(index, segment, &key, found) &&
			ivf_segment_count_rows(index, found, &counts) &&
			rows + counts.packed + counts.tail <= index_sizing(index).target)
			return true;
	}
	return false;
}

/*
 * Finds an open segment to take the rows of a sealed one: the key's list that
 * is nearest to the sealed centroid, or else the shared segment for the key.
 * False if there is none.
 */
static bool
find_open(IvfIndex *index, const IvfSegment *segment, IvfSegment *found)
{
	IvfRoutingKey routing = {.row_class =
								 (IvfRowClass) segment->slot.row_class,
							 .key = segment->low};

	if (!is_own_list(index, segment))
		return find_shared(index, segment, &segment->low, found);
	routing.point = ivf_segment_centroid(index, segment);
	return ivf_route_row(index, &routing, 0, found) == 1;
}

/*
 * Gives a thin segment's live rows, which number rows, to other segments in
 * one rewrite.  Does nothing if no segment suits, or if the index would have
 * fewer lists than nlist.  The last own list of a key goes back into the key's
 * shared segment.
 */
static IvfOutcome
merge_thin_segment(IvfIndex *index, const IvfSegment *segment, int64 rows,
				   IvfRewriteLimits limits)
{
	IvfSegment other;
	bool found = false;

	if (segment->slot.flags & IVF_SEGMENT_SEALED)
		found = rows > 0 && find_open(index, segment, &other);
	else if (is_shared(index, segment))
		found = find_adjacent(index, segment, rows, &other);
	else if (is_own_list(index, segment))
	{
		int nlist = ivf_index_options(index->relation).nlist;
		bool alone = false;
		IvfOutcome outcome = {0};

		if (index->snapshot.meta.lists > (uint32) nlist)
			outcome = ivf_merge_list(index, segment, rows, limits, &alone);
		if (outcome.rewritten)
			return outcome;
		found = alone && index->schema->nkeys > 0 &&
				find_shared(index, segment, &segment->low, &other);
	}
	return found ? rewrite_segment(index, &other, segment, limits)
				 : (IvfOutcome){0};
}

/*
 * Merges, packs, splits or seals a segment, if it is still alive and needs it.
 *
 * The caller holds the maintenance lock, and no segment or buffer lock.  The
 * index's snapshot and *segment are refreshed.
 */
IvfOutcome
ivf_maintain_segment(IvfIndex *index, IvfSegment *segment, IvfMergeRule merge,
					 IvfRewriteLimits limits)
{
	MemoryContext context;
	MemoryContext old;
	IvfRowCounts counts;
	IvfOutcome outcome = {0};
	int64 rows;

	ivf_index_refresh(index);
	if (!ivf_segment_refresh(&index->store, segment) ||
		!ivf_segment_count_rows(index, segment, &counts))
		return outcome;
	rows = counts.packed + counts.tail;

	context = AllocSetContextCreate(CurrentMemoryContext, "ivf maintenance",
									ALLOCSET_DEFAULT_SIZES);
	old = MemoryContextSwitchTo(context);
	if (rows < index_sizing(index).min_rows &&
		(merge == IVF_MERGE_THIN ||
		 (merge == IVF_MERGE_THINNED && counts.dead > 0)))
		outcome = merge_thin_segment(index, segment, rows, limits);
	if (!outcome.rewritten &&
		ivf_segment_needs_rewrite(index, segment, &counts))
		outcome = rewrite_segment(index, segment, NULL, limits);
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
	return outcome;
}

/*
 * Replaces coded segments within a rewrite, by others that have the same rows
 * and centroids, and new codes.
 */
void
ivf_reencode_segments(IvfRewrite *rewrite, const IvfSegment *segments,
					  int count)
{
	IvfIndex *index = rewrite->index;
	IvfAddresses rows = {0};

	for (int i = 0; i < count; i++)
	{
		IvfSegmentPlan plan = plan_like(index, &segments[i], false);

		CHECK_FOR_INTERRUPTS();
		if (plan.centroid == NULL)
			plan.centroid = ivf_segment_centroid(index, &segments[i]);
		rows.count = 0;
		ivf_rewrite_take(rewrite, &segments[i], &rows);
		ivf_addresses_sort(rows.items, rows.count);
		ivf_rewrite_put(rewrite, &plan, rows.items, rows.count);
		pfree(unconstify(float *, plan.centroid));
	}
}

/*
 * Rewrites every coded segment with the codec that ivf_codec_for_new_run()
 * chooses.  The caller holds the maintenance lock or is building the index.
 * The steps are bulk, so it must call ivf_graph_build() afterwards.
 */
void
ivf_reencode_all(IvfIndex *index)
{
	MemoryContext context;
	IvfSegmentList segments;
	int batch;

	ivf_index_list_segments(index, IVF_CLASS_BIT(IVF_CLASS_CODED), &segments);
	batch = Max(segments.count / REENCODE_STEPS + 1, MIN_REENCODED_SEGMENTS);
	context = AllocSetContextCreate(CurrentMemoryContext, "ivf recoding",
									ALLOCSET_DEFAULT_SIZES);
	for (int done = 0; done < segments.count; done += batch)
	{
		MemoryContext old = MemoryContextSwitchTo(context);
		IvfRewrite rewrite;

		ivf_rewrite_begin(&rewrite, index, true);
		ivf_reencode_segments(&rewrite, segments.segments + done,
							  Min(batch, segments.count - done));
		ivf_rewrite_finish(&rewrite);
		MemoryContextSwitchTo(old);
		MemoryContextReset(context);
	}
	MemoryContextDelete(context);
	pfree(segments.segments);
}

/*
 * Trains a codebook and re-encodes all segments with it, if the index wants
 * one.  Call this after a rewrite of all coded segments, which could write
 * only binary codes: a codebook is trained on residuals, and there are none
 * until the centroids exist.  The caller's obligations are as for
 * ivf_reencode_all().
 */
void
ivf_train_and_reencode(IvfIndex *index)
{
	if (ivf_codebook_train(index, true))
		ivf_reencode_all(index);
}

/*
 * Makes an empty segment for each class that lacks one.  An unlogged index has
 * none after a crash, and an index that does not know its dimensions has them
 * only for NULLs.  dim becomes the index's dimensions if those are unknown; it
 * is 0 for a NULL vector.
 *
 * Waits for the maintenance lock, and releases it.  Refreshes the snapshot.
 * Another backend may have come first with other dimensions, so the caller
 * must check them afterwards.
 */
void
ivf_create_first_segments(IvfIndex *index, int dim)
{
	uint32 present;
	IvfRewrite rewrite;

	ivf_lock_maintenance(&index->store);
	ivf_index_refresh(index);
	present = index->snapshot.meta.segments > 0 ? ivf_index_classes(index) : 0;
	if (present == 0 || (index->snapshot.meta.dim == 0 && dim > 0))
	{
		if (index->snapshot.meta.dim == 0)
			ivf_check_pq_m(index->relation,
						   ivf_index_options(index->relation).pq_m, dim);
		ivf_rewrite_begin(&rewrite, index, false);
		if (index->snapshot.meta.dim == 0)
			ivf_rewrite_set_size(&rewrite, dim, 0);
		for (int row_class = 0; row_class < IVF_CLASSES; row_class++)
		{
			IvfKeyLayout layout;

			if ((ivf_index_classes(index) & ~present &
				 IVF_CLASS_BIT(row_class)) == 0)
				continue;
			ivf_key_layout_init(&layout, &rewrite, row_class, 0);
			ivf_lay_out_group(&rewrite, &layout, NULL, row_class);
		}
		ivf_rewrite_finish(&rewrite);
	}
	ivf_unlock_maintenance(&index->store);
}
