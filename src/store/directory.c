/*
 * directory.c
 *	  Reading the directory, and an insert's change to a slot.
 *
 * One page is locked at a time, and none is left locked unless a function says
 * so.  Callers hold no buffer lock.  Steps are in step.c.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "store/buffer_hint.h"
#include "store/directory_page.h"
#include "store/readahead.h"
#include "store/run.h"
#include "util/array.h"

/* The most that a page can hold, which is without keys and sketches. */
#define MAX_SLOTS (IVF_CONTENTS_SIZE / sizeof(IvfSlot))
#define MAX_MAP_ENTRIES (IVF_CONTENTS_SIZE / sizeof(IvfMapEntry))

/*
 * A comparator for qsort() and bsearch(), of anything that begins with a
 * uint64.
 */
int
ivf_compare_stamps(const void *a, const void *b)
{
	uint64 x = *(const uint64 *) a;
	uint64 y = *(const uint64 *) b;

	return (x > y) - (x < y);
}

/*
 * Copies the entries of a map page to entries, which has room for
 * IVF_CONTENTS_SIZE aligned bytes, and sets *count.  position is the number
 * that the page must have in the chain; checking it rules out a cycle.
 * Returns the next map page, or InvalidBlockNumber.
 */
BlockNumber
ivf_map_read(IvfStore *store, int nkeys, BlockNumber block, uint32 position,
			 char *entries, int *count)
{
	Buffer buffer =
		ivf_page_lock_kind(store, block, BUFFER_LOCK_SHARE, IVF_PAGE_MAP);
	Page page = BufferGetPage(buffer);
	IvfPageOpaque opaque = *ivf_page_opaque(page);

	if (opaque.position != position || opaque.count > ivf_map_capacity(nkeys))
		ivf_corrupted(store, block, "The directory's map is out of order.");
	memcpy(entries, PageGetContents(page),
		   opaque.count * ivf_map_entry_size(nkeys));
	UnlockReleaseBuffer(buffer);
	*count = opaque.count;
	return opaque.next;
}

/*
 * Pins and locks a directory page, which must have the given width.  The
 * caller releases it.
 */
Buffer
ivf_directory_lock(IvfStore *store, BlockNumber block, int width, int mode)
{
	Buffer buffer = ivf_page_lock_kind(store, block, mode, IVF_PAGE_DIRECTORY);

	if (ivf_page_opaque(BufferGetPage(buffer))->width != width)
		ivf_corrupted(store, block, "The sketches are of the wrong size.");
	return buffer;
}

static inline bool
slot_is_alive(const IvfSlot *slot, uint64 version)
{
	return slot->born != 0 && slot->born <= version && version < slot->died;
}

/*
 * Verifies the fields of a live slot that its readers use as subscripts and
 * sizes.  block and width are those of its page.
 */
static inline void
check_slot_fields(IvfStore *store, const IvfMeta *meta, const IvfSlot *slot,
				  BlockNumber block, int width)
{
	int flags = slot->row_class == IVF_CLASS_CODED
					? IVF_SEGMENT_SEALED | IVF_SEGMENT_CLUSTERED
					: IVF_SEGMENT_SEALED;

	if (unlikely(slot->row_class >= IVF_CLASSES ||
				 ivf_class_width(meta, slot->row_class) != width ||
				 (slot->row_class == IVF_CLASS_CODED && meta->dim == 0)))
		ivf_corrupted(store, block, "A segment is of the wrong class.");
	if (unlikely(slot->rows > IVF_RUN_MAX_ROWS || (slot->flags & ~flags) != 0))
		ivf_corrupted(store, block, "A field of a slot is out of range.");
}

/*
 * Writes to positions[], in ascending order, the slots of a page that are
 * alive at meta's version and that the visitor wants.  Returns their number.
 */
static int
select_slots(IvfStore *store, const IvfMeta *meta, const IvfMapEntry *entry,
			 Page page, const IvfSegmentVisitor *visitor, uint16 *positions)
{
	int nkeys = meta->nkeys;
	int capacity = ivf_directory_capacity(nkeys, entry->width);
	int count = 0;

	for (int i = 0; i < capacity; i++)
	{
		IvfSlot *slot = ivf_directory_slot(page, nkeys, i);
		const int64 *keys = ivf_slot_keys(slot);

		if (!slot_is_alive(slot, meta->version))
			continue;
		check_slot_fields(store, meta, slot, entry->block, entry->width);
		if ((visitor->classes & IVF_CLASS_BIT(slot->row_class)) != 0 &&
			(!visitor->only_loose || ivf_slot_is_loose(meta, slot, keys)) &&
			(visitor->overlaps == NULL ||
			 visitor->overlaps(keys, keys + nkeys, visitor->overlaps_arg)))
			positions[count++] = (uint16) i;
	}
	return count;
}

/* Points a view, whose nkeys is set, at a slot and its sketch. */
static inline void
view_slot(IvfSegmentView *view, Page page, const int8 *sketches, Size width,
		  int position)
{
	IvfSlot *slot = ivf_directory_slot(page, view->nkeys, position);

	view->slot = slot;
	view->low = ivf_slot_keys(slot);
	view->high = view->low + view->nkeys;
	view->position = position;
	view->sketch = width > 0 ? sketches + position * width : NULL;
}

/*
 * Visits the wanted segments of a directory page, which is locked or a copy.
 * next is where the following directory page probably is in memory, or NULL;
 * its sketches and summaries are prefetched meanwhile.
 */
static void
visit_page(IvfStore *store, const IvfMeta *meta, const IvfMapEntry *entry,
		   Page page, const char *next, const IvfSegmentVisitor *visitor)
{
	int nkeys = meta->nkeys;
	Size width = entry->width;
	uint16 positions[MAX_SLOTS];
	int32 products[MAX_SLOTS];
	int count = select_slots(store, meta, entry, page, visitor, positions);
	const int8 *sketches = ivf_directory_sketches(page, nkeys, entry->width);
	bool multiplies = visitor->sketch != NULL && width > 0;
	IvfSegmentView view = {.nkeys = nkeys, .block = entry->block};
	const char *ahead =
		(next != NULL ? next : page) + ((const char *) sketches - page);

	if (count > 0 && multiplies)
		vecx_kernels->dot_int8(
			visitor->sketch, sketches + positions[0] * width, width,
			positions[count - 1] - positions[0] + 1, ivf_sketch_dim(meta->dim),
			(const int8 *) ahead + positions[0] * width,
			products + positions[0]);
	for (int i = 0; i < count; i++)
	{
		view_slot(&view, page, sketches, width, positions[i]);
		view.product = multiplies ? products[view.position] : 0;
		vecx_prefetch(ahead + view.position * width + visitor->summary.start,
					  visitor->summary.length);
		visitor->visit(&view, visitor->arg);
	}
}

/*
 * Reads and visits the directory page of a map entry.  visitor->overlaps may
 * call an operator, which must not run under a buffer lock, so if there is one
 * the page is copied first.
 */
static void
visit_block(IvfStore *store, const IvfMeta *meta, const IvfMapEntry *entry,
			const char *next, const IvfSegmentVisitor *visitor)
{
	Buffer buffer = ivf_directory_lock(store, entry->block, entry->width,
									   BUFFER_LOCK_SHARE);
	PGAlignedBlock copy;

	if (visitor->overlaps == NULL)
		visit_page(store, meta, entry, BufferGetPage(buffer), next, visitor);
	else
		memcpy(copy.data, BufferGetPage(buffer), BLCKSZ);
	UnlockReleaseBuffer(buffer);
	if (visitor->overlaps != NULL)
		visit_page(store, meta, entry, copy.data, next, visitor);
}

/*
 * Judging by its map entry, may a page have a segment that the visitor wants?
 */
static bool
page_is_wanted(const IvfMeta *meta, const IvfMapEntry *entry,
			   const IvfSegmentVisitor *visitor)
{
	uint32 coded = IVF_CLASS_BIT(IVF_CLASS_CODED);
	const int64 *keys = (const int64 *) (entry + 1);

	if ((visitor->only_loose && !entry->loose) ||
		entry->until <= meta->version ||
		(visitor->classes & (entry->width > 0 ? coded : ~coded)) == 0)
		return false;
	return visitor->overlaps == NULL ||
		   visitor->overlaps(keys, keys + meta->nkeys, visitor->overlaps_arg);
}

/*
 * Reads ahead the directory pages of the first IVF_READAHEAD_PAGES of count
 * entries, if readahead is enabled.  Returns how many entries that covers.
 */
static int
read_ahead_pages(IvfStore *store, const IvfMapEntry **entries, int count)
{
	BlockNumber blocks[IVF_READAHEAD_PAGES];

	count = Min(count, IVF_READAHEAD_PAGES);
	for (int i = 0; i < count; i++)
		blocks[i] = entries[i]->block;
	if (ivf_readahead_enabled(store))
		ivf_readahead(store, blocks, count);
	return count;
}

static bool
is_done(const IvfSegmentVisitor *visitor)
{
	return visitor->done != NULL && *visitor->done;
}

/*
 * Visits the directory pages that the entries of one map page list.  Readahead
 * begins once a page has had to come from outside shared buffers.
 */
static void
visit_pages(IvfStore *store, const IvfMeta *meta, char *entries, int count,
			const IvfSegmentVisitor *visitor)
{
	const IvfMapEntry *wanted[MAX_MAP_ENTRIES];
	int64 misses = store->misses;
	int nwanted = 0;
	int requested = 0;

	for (int i = 0; i < count; i++)
	{
		wanted[nwanted] = ivf_map_entry(entries, meta->nkeys, i);
		nwanted += page_is_wanted(meta, wanted[nwanted], visitor);
	}
	for (int i = 0; i < nwanted && !is_done(visitor); i++)
	{
		int width = wanted[i]->width;
		const char *next = NULL;

		CHECK_FOR_INTERRUPTS();
		if (store->misses > misses && i >= requested)
			requested = i + read_ahead_pages(store, wanted + i, nwanted - i);
		if (i + 1 < nwanted && width > 0 &&
			(visitor->sketch != NULL || visitor->summary.length > 0))
			next =
				ivf_hint_prefetch(store, wanted[i + 1]->block,
								  ivf_directory_capacity(meta->nkeys, width) *
									  ivf_slot_size(meta->nkeys));
		visit_block(store, meta, wanted[i], next, visitor);
	}
}

/*
 * Calls visitor->visit for each wanted segment that is alive at meta's
 * version, in the order of the directory.
 *
 * Returns false if steps made meanwhile have let slots of that version be
 * reused, so that segments may have been missed.  The caller must then forget
 * what it was shown, read the meta page again and start over.  That cannot
 * happen under the maintenance lock.
 */
bool
ivf_directory_visit(IvfStore *store, const IvfMeta *meta,
					const IvfSegmentVisitor *visitor)
{
	PGAlignedBlock entries;
	BlockNumber block = meta->map;
	IvfMeta now;

	for (uint32 position = 0; block != InvalidBlockNumber && !is_done(visitor);
		 position++)
	{
		int count;

		block = ivf_map_read(store, meta->nkeys, block, position, entries.data,
							 &count);
		visit_pages(store, meta, entries.data, count, visitor);
	}
	ivf_meta_read(store, &now);
	return now.reclaimed <= meta->version;
}

/*
 * Visits the segment that a node of the router's graph names, by the location
 * of its slot and its stamp.  Of the visitor, only sketch, visit and arg are
 * used, and sketch must not be NULL.
 *
 * The node may be out of date.  Returns false, without a visit, unless the
 * slot has that stamp and is coded, not loose, and alive at meta's version.
 */
bool
ivf_directory_visit_one(IvfStore *store, const IvfMeta *meta,
						const IvfSegmentVisitor *visitor, BlockNumber block,
						int position, uint64 stamp)
{
	int width = ivf_class_width(meta, IVF_CLASS_CODED);
	Buffer buffer = ivf_directory_lock(store, block, width, BUFFER_LOCK_SHARE);
	Page page = BufferGetPage(buffer);
	IvfSegmentView view = {.nkeys = meta->nkeys, .block = block};
	bool there = position < ivf_directory_capacity(meta->nkeys, width);

	if (there)
	{
		view_slot(&view, page,
				  ivf_directory_sketches(page, meta->nkeys, width), width,
				  position);
		there = view.slot->stamp == stamp &&
				view.slot->row_class == IVF_CLASS_CODED &&
				slot_is_alive(view.slot, meta->version) &&
				!ivf_slot_is_loose(meta, view.slot, view.low);
	}
	if (there)
	{
		check_slot_fields(store, meta, view.slot, block, width);
		vecx_kernels->dot_int8(visitor->sketch, view.sketch, width, 1,
							   ivf_sketch_dim(meta->dim), view.sketch,
							   &view.product);
		visitor->visit(&view, visitor->arg);
	}
	UnlockReleaseBuffer(buffer);
	return there;
}

/*
 * Prefetches the slot and the sketch that ivf_directory_visit_one() will read,
 * if the page has a buffer hint.  Nothing is pinned or locked.
 */
void
ivf_directory_prefetch(IvfStore *store, const IvfMeta *meta, BlockNumber block,
					   int position)
{
	int width = ivf_class_width(meta, IVF_CLASS_CODED);
	Page page = unconstify(char *, ivf_hint_prefetch(store, block, 1));

	if (page == NULL || position >= ivf_directory_capacity(meta->nkeys, width))
		return;
	vecx_prefetch((char *) ivf_directory_slot(page, meta->nkeys, position),
				  ivf_slot_size(meta->nkeys) + VECX_CACHE_LINE);
	vecx_prefetch((char *) ivf_directory_sketches(page, meta->nkeys, width) +
					  (Size) position * width,
				  width + VECX_CACHE_LINE);
}

/*
 * Copies what a view shows, except the sketch, so that it outlasts the visit.
 */
void
ivf_segment_from_view(IvfSegment *segment, const IvfSegmentView *view)
{
	memset(segment, 0, sizeof(IvfSegment));
	segment->slot = *view->slot;
	memcpy(segment->low.parts, view->low, view->nkeys * sizeof(int64));
	memcpy(segment->high.parts, view->high, view->nkeys * sizeof(int64));
	segment->block = view->block;
	segment->position = view->position;
}

/*
 * Appends an element to a list, and returns it uninitialized.  A list of all
 * zeros is empty, and gets its array in the current memory context.  Earlier
 * elements may move.
 */
IvfSegment *
ivf_segment_list_grow(IvfSegmentList *list)
{
	if (list->segments == NULL)
	{
		list->capacity = 8;
		list->segments = palloc(list->capacity * sizeof(IvfSegment));
	}
	IVF_ARRAY_MAKE_ROOM(IvfSegment, list->segments, list->count,
						list->capacity);
	return &list->segments[list->count++];
}

static int
compare_list_numbers(const void *a, const void *b)
{
	uint32 x = ((const IvfSegment *) a)->slot.list;
	uint32 y = ((const IvfSegment *) b)->slot.list;

	return (x > y) - (x < y);
}

/* Sorts segments by slot.list, so that those of one centroid are together. */
void
ivf_sort_by_list_number(IvfSegmentList *list)
{
	if (list->count > 1)
		qsort(list->segments, list->count, sizeof(IvfSegment),
			  compare_list_numbers);
}

static void
list_segment(const IvfSegmentView *view, void *arg)
{
	ivf_segment_from_view(ivf_segment_list_grow(arg), view);
}

/*
 * Reads the meta page into *meta, and fills *list with the segments of the
 * given classes that are alive at its version.  If steps interfere, it tries
 * again.  list->segments is allocated in the current memory context, even if
 * there are no segments.
 */
void
ivf_directory_list(IvfStore *store, IvfMeta *meta, uint32 classes,
				   IvfSegmentList *list)
{
	IvfSegmentVisitor visitor = {
		.classes = classes, .visit = list_segment, .arg = list};

	memset(list, 0, sizeof(IvfSegmentList));
	ivf_segment_list_grow(list);
	do
	{
		list->count = 0;
		ivf_meta_read(store, meta);
	} while (!ivf_directory_visit(store, meta, &visitor));
}

/*
 * Is the segment alive at the current version?  If so, segment->slot is read
 * again, as max_radius may have grown.  A true result holds for as long as the
 * caller has held the segment's lock or the maintenance lock since before the
 * call.
 */
bool
ivf_segment_refresh(IvfStore *store, IvfSegment *segment)
{
	IvfMeta meta;
	Buffer buffer;
	IvfSlot *slot;
	bool alive;

	ivf_meta_read(store, &meta);
	buffer = ivf_page_lock_kind(store, segment->block, BUFFER_LOCK_SHARE,
								IVF_PAGE_DIRECTORY);
	slot = ivf_directory_slot(BufferGetPage(buffer), meta.nkeys,
							  segment->position);
	alive = slot->stamp == segment->slot.stamp &&
			slot_is_alive(slot, meta.version);
	if (alive)
	{
		check_slot_fields(store, &meta, slot, segment->block,
						  ivf_page_opaque(BufferGetPage(buffer))->width);
		segment->slot = *slot;
	}
	UnlockReleaseBuffer(buffer);
	return alive;
}

/*
 * Copies a coded segment's sketch, of ivf_sketch_dim() bytes.  Returns false
 * if another segment has taken the slot; the bytes are then that one's.
 */
bool
ivf_segment_sketch(IvfStore *store, const IvfMeta *meta,
				   const IvfSegment *segment, int8 *sketch)
{
	int width = ivf_class_width(meta, IVF_CLASS_CODED);
	Buffer buffer =
		ivf_directory_lock(store, segment->block, width, BUFFER_LOCK_SHARE);
	Page page = BufferGetPage(buffer);
	bool there =
		ivf_directory_slot(page, meta->nkeys, segment->position)->stamp ==
		segment->slot.stamp;

	memcpy(sketch,
		   ivf_directory_sketches(page, meta->nkeys, width) +
			   (Size) segment->position * width,
		   ivf_sketch_dim(meta->dim));
	UnlockReleaseBuffer(buffer);
	return there;
}

/*
 * Raises max_radius in a segment's slot to at least the given value, in one
 * WAL record; *segment is not updated.  The caller holds a lock that keeps the
 * segment alive.
 */
void
ivf_segment_extend_max_radius(IvfStore *store, const IvfMeta *meta,
							  const IvfSegment *segment, float max_radius)
{
	Buffer buffer = ivf_page_lock_kind(
		store, segment->block, BUFFER_LOCK_EXCLUSIVE, IVF_PAGE_DIRECTORY);
	IvfEdit edit;
	IvfSlot *slot;

	ivf_edit_begin(&edit, store);
	slot = ivf_directory_slot(ivf_edit_page(&edit, buffer), meta->nkeys,
							  segment->position);
	slot->max_radius = Max(slot->max_radius, max_radius);
	ivf_edit_finish(&edit);
}

/*
 * Adds some IVF_CHORE_* bits to a segment's slot and removes others, in one
 * WAL record if that changes it; *segment is not updated.  Nothing need keep
 * the segment alive.  The caller holds no buffer lock.
 */
void
ivf_segment_set_chores(IvfStore *store, const IvfMeta *meta,
					   const IvfSegment *segment, int add, int remove)
{
	Buffer buffer = ivf_page_lock_kind(
		store, segment->block, BUFFER_LOCK_EXCLUSIVE, IVF_PAGE_DIRECTORY);
	IvfSlot *slot = ivf_directory_slot(BufferGetPage(buffer), meta->nkeys,
									   segment->position);
	int chores = (slot->chores | add) & ~remove;
	IvfEdit edit;

	if (slot->stamp != segment->slot.stamp || slot->chores == chores)
	{
		UnlockReleaseBuffer(buffer);
		return;
	}
	ivf_edit_begin(&edit, store);
	slot = ivf_directory_slot(ivf_edit_page(&edit, buffer), meta->nkeys,
							  segment->position);
	slot->chores = chores;
	ivf_edit_finish(&edit);
}

/*
 * Verifies a directory page against its entry, which is at the given position
 * of map_block.  A live slot is "hidden" if the entry's until or key range
 * would make a reader pass over it, and "unmarked" if it is loose and the
 * entry does not say so.
 */
static void
check_directory_page(IvfStore *store, const IvfMeta *meta, IvfMapEntry *entry,
					 BlockNumber map_block, int position)
{
	int nkeys = meta->nkeys;
	const int64 *range = ivf_map_keys(entry);
	Buffer buffer = ivf_directory_lock(store, entry->block, entry->width,
									   BUFFER_LOCK_SHARE);
	Page page = BufferGetPage(buffer);
	bool hidden = false;
	bool unmarked = false;
	IvfMeta now;

	if (ivf_page_opaque(page)->next != map_block ||
		ivf_page_opaque(page)->position != (uint32) position)
		ivf_corrupted(store, entry->block,
					  "The page does not lead back to its map entry.");
	for (int i = 0; i < ivf_directory_capacity(nkeys, entry->width); i++)
	{
		IvfSlot *slot = ivf_directory_slot(page, nkeys, i);
		const int64 *keys = ivf_slot_keys(slot);

		if (slot_is_alive(slot, meta->version) &&
			(entry->until <= meta->version ||
			 ivf_key_compare(keys, range, nkeys) < 0 ||
			 ivf_key_compare(keys + nkeys, range + nkeys, nkeys) > 0))
			hidden = true;
		if (slot_is_alive(slot, meta->version) && !entry->loose &&
			ivf_slot_is_loose(meta, slot, keys))
			unmarked = true;
	}
	UnlockReleaseBuffer(buffer);
	if (!hidden && !unmarked)
		return;

	/*
	 * A later step may explain either.  The map forgets slots that have become
	 * reusable, and a step that changes IVF_META_FIXED_CENTROIDS changes which
	 * slots are loose.
	 */
	ivf_meta_read(store, &now);
	if (hidden ? now.reclaimed <= meta->version : now.started == meta->version)
		ivf_corrupted(store, map_block, "The map hides a segment.");
}

/*
 * Verifies that the map leads a reader to every segment that is alive at
 * meta's version, and raises an error if not.  Steps may be made meanwhile.
 */
void
ivf_directory_check(IvfStore *store, const IvfMeta *meta)
{
	PGAlignedBlock entries;
	BlockNumber next = meta->map;

	for (uint32 position = 0; next != InvalidBlockNumber; position++)
	{
		BlockNumber block = next;
		int count;

		next = ivf_map_read(store, meta->nkeys, block, position, entries.data,
							&count);
		for (int i = 0; i < count; i++)
		{
			CHECK_FOR_INTERRUPTS();
			check_directory_page(store, meta,
								 ivf_map_entry(entries.data, meta->nkeys, i),
								 block, i);
		}
	}
}
