/*
 * step.c
 *	  Steps: atomic changes to the directory.
 *
 * A step is ivf_step_begin(), any number of ivf_step_add() and
 * ivf_step_kill(), ivf_step_commit() and ivf_step_end(); directory.h explains
 * why readers see all of it or nothing.  The caller holds the maintenance lock
 * throughout, and no buffer lock when it calls a function here.
 *
 * A step belongs to no transaction.  If it fails before its commit, it leaves
 * changes to slots that nobody sees, and the next step undoes them.  A
 * directory page and its map entry always change in one WAL record, and are
 * locked in that order.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "store/directory_page.h"
#include "util/array.h"

/*
 * Reusing a dead slot makes the readers of older versions start over.  So a
 * slot is left alone for MIN_RECLAIM_LAG steps after its death, and for one
 * more for each SEGMENTS_PER_RECLAIM_LAG segments, as a larger directory takes
 * longer to read.
 */
#define MIN_RECLAIM_LAG 2
#define SEGMENTS_PER_RECLAIM_LAG 256

/* A step's copy of the map entry of one directory page. */
typedef struct PageNote
{
	IvfMapEntry entry;
	IvfKey low;
	IvfKey high;
	bool full; /* found to have no slot that this step may use */
} PageNote;

/*
 * A step's copy of the whole map, in which it looks for room for new slots.  A
 * directory page's "number" is its subscript in notes.
 */
typedef struct IvfMapCopy
{
	PageNote *notes; /* in the map's order */
	int count;
	int capacity;

	/*
	 * The pages that a bulk step is filling, or -1: [0] for segments without
	 * sketches, and [1] for those with.
	 */
	int filling[2];

	BlockNumber last_block; /* the last map page */
} IvfMapCopy;

/* Copies a stored map entry and its key range into a note. */
static void
note_entry(PageNote *note, IvfMapEntry *entry, int nkeys)
{
	note->entry = *entry;
	memcpy(note->low.parts, ivf_map_keys(entry), nkeys * sizeof(int64));
	memcpy(note->high.parts, ivf_map_keys(entry) + nkeys,
		   nkeys * sizeof(int64));
}

/* Appends a zeroed note.  Earlier ones may move. */
static PageNote *
add_note(IvfMapCopy *map)
{
	IVF_ARRAY_MAKE_ROOM(PageNote, map->notes, map->count, map->capacity);
	memset(&map->notes[map->count], 0, sizeof(PageNote));
	return &map->notes[map->count++];
}

/* Reads the whole map into the current memory context. */
static IvfMapCopy *
copy_map(IvfStore *store, const IvfMeta *meta)
{
	IvfMapCopy *map = palloc0(sizeof(IvfMapCopy));
	PGAlignedBlock entries;
	BlockNumber block = meta->map;

	map->capacity = 64;
	map->notes = palloc(map->capacity * sizeof(PageNote));
	map->filling[0] = map->filling[1] = -1;
	map->last_block = InvalidBlockNumber;

	for (uint32 position = 0; block != InvalidBlockNumber; position++)
	{
		int count;

		map->last_block = block;
		block = ivf_map_read(store, meta->nkeys, block, position, entries.data,
							 &count);
		if (count == 0 || (block != InvalidBlockNumber &&
						   count != ivf_map_capacity(meta->nkeys)))
			ivf_corrupted(store, map->last_block,
						  "The directory's map has a gap.");
		for (int i = 0; i < count; i++)
			note_entry(add_note(map),
					   ivf_map_entry(entries.data, meta->nkeys, i),
					   meta->nkeys);
	}
	return map;
}

static bool
slot_is_reusable(const IvfStep *step, const IvfSlot *slot)
{
	return slot->born == 0 || slot->died <= step->meta.reclaimed;
}

/*
 * Sets a directory page's map entry, and the key range that follows it, from
 * all the page's slots that are not reusable.
 */
static void
derive_map_entry(const IvfStep *step, Page page, IvfMapEntry *entry)
{
	int nkeys = step->meta.nkeys;
	Size key_size = nkeys * sizeof(int64);
	int64 *range = ivf_map_keys(entry);

	entry->until = 0;
	entry->alive = 0;
	entry->loose = false;
	for (int i = 0; i < ivf_directory_capacity(nkeys, entry->width); i++)
	{
		IvfSlot *slot = ivf_directory_slot(page, nkeys, i);
		const int64 *keys = ivf_slot_keys(slot);
		bool first = entry->until == 0;

		if (slot_is_reusable(step, slot))
			continue;
		if (first || ivf_key_compare(keys, range, nkeys) < 0)
			memcpy(range, keys, key_size);
		if (first || ivf_key_compare(keys + nkeys, range + nkeys, nkeys) > 0)
			memcpy(range + nkeys, keys + nkeys, key_size);
		entry->until = Max(entry->until, slot->died);
		entry->alive += slot->died == IVF_NEVER;
		entry->loose |= ivf_slot_is_loose(&step->meta, slot, keys);
	}
}

/*
 * Finishes an edit whose first buffer is a directory page; page is the edit's
 * copy of it.  The page's map entry is brought up to date in the same WAL
 * record, and the step's note of it too.
 */
static void
finish_directory_edit(IvfStep *step, IvfEdit *edit, Page page)
{
	int nkeys = step->meta.nkeys;
	IvfPageOpaque *opaque = ivf_page_opaque(page);
	BlockNumber block = BufferGetBlockNumber(edit->buffers[0]);
	Page map_page;
	IvfMapEntry *entry;
	uint64 number;

	if (opaque->next == block)
		ivf_corrupted(step->store, block, "The page is its own map.");
	map_page = ivf_edit_page(
		edit, ivf_page_lock_kind(step->store, opaque->next,
								 BUFFER_LOCK_EXCLUSIVE, IVF_PAGE_MAP));
	number = (uint64) ivf_page_opaque(map_page)->position *
				 ivf_map_capacity(nkeys) +
			 opaque->position;
	if (opaque->position >= (uint32) ivf_map_capacity(nkeys) ||
		number >= (uint64) step->map->count ||
		step->map->notes[number].entry.block != block)
		ivf_corrupted(step->store, block,
					  "The page does not lead back to its map entry.");

	entry = ivf_map_entry(PageGetContents(map_page), nkeys,
						  (int) opaque->position);
	derive_map_entry(step, page, entry);
	note_entry(&step->map->notes[number], entry, nkeys);
	ivf_edit_finish(edit);
}

/*
 * Takes back what unfinished steps did to a directory page: empties the slots
 * born after version, and revives those that died after it.
 */
static void
undo_page(IvfStep *step, const IvfMapEntry *entry, uint64 version)
{
	int nkeys = step->meta.nkeys;
	Buffer buffer = ivf_directory_lock(step->store, entry->block, entry->width,
									   BUFFER_LOCK_EXCLUSIVE);
	Page page = BufferGetPage(buffer);
	bool changed = false;
	IvfEdit edit;

	for (int i = 0; i < ivf_directory_capacity(nkeys, entry->width); i++)
	{
		IvfSlot *slot = ivf_directory_slot(page, nkeys, i);

		if (slot->born <= version &&
			(slot->born == 0 || slot->died <= version ||
			 slot->died == IVF_NEVER))
			continue;
		if (!changed)
		{
			ivf_edit_begin(&edit, step->store);
			page = ivf_edit_page(&edit, buffer);
			slot = ivf_directory_slot(page, nkeys, i);
			changed = true;
		}
		if (slot->born > version)
			slot->born = 0;
		else
			slot->died = IVF_NEVER;
	}
	if (changed)
		finish_directory_edit(step, &edit, page);
	else
		UnlockReleaseBuffer(buffer);
}

/*
 * Begins a step, after undoing any that did not commit.  bulk says that many
 * segments will be added in the order of their keys; they then fill empty
 * pages one after another, and step->changes is not kept.
 *
 * The step's number is logged as meta.started before any page bears it, so
 * that none is used twice even after a crash.  The caller may change
 * step->meta, which the commit writes.  The step allocates in the current
 * memory context, which must last until then.
 */
void
ivf_step_begin(IvfStep *step, IvfStore *store, bool bulk)
{
	IvfMeta *meta = &step->meta;
	uint64 lag;

	step->store = store;
	step->bulk = bulk;
	step->stamps = 0;
	ivf_meta_read(store, meta);
	step->previous = meta->version;
	step->changes = (IvfSegmentList){0};
	step->map = copy_map(store, meta);

	for (int i = 0; meta->started != meta->version && i < step->map->count;
		 i++)
	{
		CHECK_FOR_INTERRUPTS();
		undo_page(step, &step->map->notes[i].entry, meta->version);
	}

	lag = MIN_RECLAIM_LAG + meta->segments / SEGMENTS_PER_RECLAIM_LAG;
	if (meta->version > meta->reclaimed + lag)
		meta->reclaimed = meta->version - lag;
	meta->started++;
	ivf_meta_write(store, meta);
	meta->version = meta->started;
}

/*
 * Gives out count consecutive stamps that were never used, and returns the
 * first.  Raises an error if the step has run out of them.
 */
uint64
ivf_step_stamps(IvfStep *step, uint32 count)
{
	uint32 first = step->stamps;

	if (count > (1U << IVF_STAMP_COUNT_BITS) - first)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("index \"%s\" would have too many lists",
							   RelationGetRelationName(step->store->index)),
						errhint("Partition the table.")));
	step->stamps += count;
	return step->meta.version << IVF_STAMP_COUNT_BITS | first;
}

/*
 * Adds to the edit a map page with room for one more entry, and returns it:
 * the last page, or a new one if that is full or there is none.  A new page is
 * linked from the last one or from the meta page, so this adds up to two
 * buffers to the edit.
 */
static Page
extend_map(IvfStep *step, IvfEdit *edit)
{
	IvfStore *store = step->store;
	IvfMapCopy *map = step->map;
	int capacity = ivf_map_capacity(step->meta.nkeys);
	Page last = NULL;
	Buffer buffer;
	Page page;

	if (map->count > 0)
		last = ivf_edit_page(edit, ivf_page_lock_kind(store, map->last_block,
													  BUFFER_LOCK_EXCLUSIVE,
													  IVF_PAGE_MAP));
	if (map->count % capacity != 0)
		return last;

	buffer = ivf_page_allocate(store);
	page = ivf_edit_new_page(edit, buffer, IVF_PAGE_MAP);
	ivf_page_opaque(page)->position = map->count / capacity;
	map->last_block = BufferGetBlockNumber(buffer);
	if (last != NULL)
		ivf_page_opaque(last)->next = map->last_block;
	else
		ivf_meta_edit(edit)->map = step->meta.map = map->last_block;
	return page;
}

/* Adds an empty directory page, and returns its number. */
static int
add_page(IvfStep *step, int width)
{
	int nkeys = step->meta.nkeys;
	Buffer buffer = ivf_page_allocate(step->store);
	IvfEdit edit;
	Page page;
	Page map_page;
	IvfMapEntry *entry;
	int position;

	ivf_edit_begin(&edit, step->store);
	page = ivf_edit_new_page(&edit, buffer, IVF_PAGE_DIRECTORY);
	map_page = extend_map(step, &edit);
	position = ivf_page_opaque(map_page)->count++;
	ivf_page_set_used(map_page, (position + 1) * ivf_map_entry_size(nkeys));

	ivf_page_set_used(page, IVF_CONTENTS_SIZE);
	ivf_page_opaque(page)->width = (uint16) width;
	ivf_page_opaque(page)->next = step->map->last_block;
	ivf_page_opaque(page)->position = position;

	entry = ivf_map_entry(PageGetContents(map_page), nkeys, position);
	memset(entry, 0, ivf_map_entry_size(nkeys));
	entry->block = BufferGetBlockNumber(buffer);
	entry->width = (uint16) width;
	note_entry(add_note(step->map), entry, nkeys);
	ivf_edit_finish(&edit);
	return step->map->count - 1;
}

/*
 * Might the page take another segment of this width?  Its note does not count
 * the dead slots that cannot be reused yet, so only try_put_slot() can tell.
 */
static bool
may_have_room(const IvfStep *step, const PageNote *note, int width)
{
	return note->entry.width == width && !note->full &&
		   note->entry.alive < ivf_directory_capacity(step->meta.nkeys, width);
}

/*
 * Returns the first page, from number "from" on, that is of this width, has no
 * live segment and may have room.  Adds a page if there is none.
 */
static int
empty_page(IvfStep *step, int width, int from)
{
	for (int i = from; i < step->map->count; i++)
	{
		PageNote *note = &step->map->notes[i];

		if (note->entry.alive == 0 && may_have_room(step, note, width))
			return i;
	}
	return add_page(step, width);
}

/*
 * Chooses the page for a segment so as to keep the pages' key ranges narrow,
 * since a search for one key reads every page whose range has it.  In order of
 * preference, and if it may have room, that is:
 *
 * - of the pages whose ranges overlap the segment's, the one that begins last;
 * - the nearest page below the segment's range, or the nearest above;
 * - an empty page.
 */
static int
closest_page(IvfStep *step, const IvfSegment *segment, int width)
{
	int nkeys = step->meta.nkeys;
	PageNote *notes = step->map->notes;
	int around = -1;
	int below = -1;
	int above = -1;

	for (int i = 0; i < step->map->count; i++)
	{
		const int64 *low = notes[i].low.parts;
		const int64 *high = notes[i].high.parts;

		if (notes[i].entry.width != width || notes[i].entry.alive == 0)
			continue;
		if (ivf_key_compare(high, segment->low.parts, nkeys) < 0)
		{
			if (below < 0 ||
				ivf_key_compare(high, notes[below].high.parts, nkeys) > 0)
				below = i;
		}
		else if (ivf_key_compare(low, segment->high.parts, nkeys) > 0)
		{
			if (above < 0 ||
				ivf_key_compare(low, notes[above].low.parts, nkeys) < 0)
				above = i;
		}
		else if (may_have_room(step, &notes[i], width) &&
				 (around < 0 ||
				  ivf_key_compare(low, notes[around].low.parts, nkeys) > 0))
			around = i;
	}
	if (around >= 0)
		return around;
	if (below >= 0 && may_have_room(step, &notes[below], width))
		return below;
	if (above >= 0 && may_have_room(step, &notes[above], width))
		return above;
	return empty_page(step, width, 0);
}

/* Returns the number of the page to try for a new segment. */
static int
choose_page(IvfStep *step, const IvfSegment *segment, int width)
{
	int *filling = &step->map->filling[width > 0];

	if (!step->bulk)
		return closest_page(step, segment, width);
	if (*filling < 0 ||
		!may_have_room(step, &step->map->notes[*filling], width))
		*filling = empty_page(step, width, *filling + 1);
	return *filling;
}

/*
 * Writes a segment's slot, sketch and summary to a directory page, and sets
 * its location.  Returns false if the page has no reusable slot.
 */
static bool
try_put_slot(IvfStep *step, BlockNumber block, int width, IvfSegment *segment,
			 const int8 *sketch, const void *summary)
{
	int nkeys = step->meta.nkeys;
	int capacity = ivf_directory_capacity(nkeys, width);
	Buffer buffer =
		ivf_directory_lock(step->store, block, width, BUFFER_LOCK_EXCLUSIVE);
	Page page = BufferGetPage(buffer);
	int position = 0;
	IvfEdit edit;
	IvfSlot *slot;

	while (position < capacity &&
		   !slot_is_reusable(step, ivf_directory_slot(page, nkeys, position)))
		position++;
	if (position == capacity)
	{
		UnlockReleaseBuffer(buffer);
		return false;
	}

	ivf_edit_begin(&edit, step->store);
	page = ivf_edit_page(&edit, buffer);
	slot = ivf_directory_slot(page, nkeys, position);
	*slot = segment->slot;
	memcpy(ivf_slot_keys(slot), segment->low.parts, nkeys * sizeof(int64));
	memcpy(ivf_slot_keys(slot) + nkeys, segment->high.parts,
		   nkeys * sizeof(int64));
	if (width > 0)
	{
		int8 *stored = ivf_directory_sketches(page, nkeys, width) +
					   (Size) position * width;

		memcpy(stored, sketch, ivf_sketch_dim(step->meta.dim));
		memcpy(stored + ivf_summary_start(&step->meta), summary,
			   ivf_summary_size(&step->meta));
	}
	finish_directory_edit(step, &edit, page);

	segment->block = block;
	segment->position = position;
	return true;
}

/*
 * Counts a segment that was added (sign is 1) or killed (-1) in the totals of
 * step->meta, and notes it in step->changes.
 */
static void
update_totals(IvfStep *step, const IvfSegment *segment, int sign)
{
	IvfMeta *meta = &step->meta;
	const IvfSlot *slot = &segment->slot;

	if (!step->bulk)
		*ivf_segment_list_grow(&step->changes) = *segment;
	meta->segments += sign;
	meta->rows += (int64) sign * slot->rows;
	if (slot->row_class == IVF_CLASS_CODED)
	{
		meta->coded += sign;
		if (!(slot->flags & IVF_SEGMENT_SEALED) &&
			!(meta->flags & IVF_META_FIXED_CENTROIDS))
			meta->lists += sign;
	}
}

/*
 * Adds a segment whose run has been written.  The caller has filled in
 * *segment except for born, died, block and position, which this sets.  sketch
 * and summary are read only if the segment is coded.
 */
void
ivf_step_add(IvfStep *step, IvfSegment *segment, const int8 *sketch,
			 const void *summary)
{
	int width = ivf_class_width(&step->meta, segment->slot.row_class);

	segment->slot.born = step->meta.version;
	segment->slot.died = IVF_NEVER;
	for (;;)
	{
		int number = choose_page(step, segment, width);

		if (try_put_slot(step, step->map->notes[number].entry.block, width,
						 segment, sketch, summary))
			break;
		step->map->notes[number].full = true;
		CHECK_FOR_INTERRUPTS();
	}
	update_totals(step, segment, 1);
}

/*
 * Marks a live segment as dying with this step.  Until the commit it stays
 * alive for everybody else, and inserts go on appending to it.
 */
void
ivf_step_kill(IvfStep *step, const IvfSegment *segment)
{
	Buffer buffer = ivf_directory_lock(
		step->store, segment->block,
		ivf_class_width(&step->meta, segment->slot.row_class),
		BUFFER_LOCK_EXCLUSIVE);
	IvfEdit edit;
	Page page;
	IvfSlot *slot;

	ivf_edit_begin(&edit, step->store);
	page = ivf_edit_page(&edit, buffer);
	slot = ivf_directory_slot(page, step->meta.nkeys, segment->position);
	if (slot->stamp != segment->slot.stamp || slot->died != IVF_NEVER)
		ivf_corrupted(step->store, segment->block,
					  "A segment has left its slot.");
	slot->died = step->meta.version;
	finish_directory_edit(step, &edit, page);
	update_totals(step, segment, -1);
}

/*
 * Makes the step take effect, by writing step->meta to the meta page.
 *
 * The caller holds the locks of the killed segments exclusively, and has put
 * all their rows into segments that it added.  Afterwards it releases those
 * locks, and frees the old pages with ivf_segment_free().  step->meta and
 * step->changes stay valid.
 */
void
ivf_step_commit(IvfStep *step)
{
	ivf_meta_write(step->store, &step->meta);
	pfree(step->map->notes);
	pfree(step->map);
	step->map = NULL;
}

/*
 * Notes that a committed step has freed all that it replaced, so that VACUUM
 * need not sweep on its account.  The meta page is still step->meta.
 */
void
ivf_step_end(IvfStep *step)
{
	step->meta.tidy_steps++;
	ivf_meta_write(step->store, &step->meta);
}
