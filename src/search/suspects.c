/*
 * suspects.c
 *	  The rows of a scan that may be dead, until their entries are marked.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "nodes/pg_list.h"

#include "search/fate.h"
#include "search/prune.h"
#include "search/suspects.h"
#include "store/rows.h"
#include "util/array.h"

/*
 * Dead rows are marked when FIRST_BATCH have been met, and then whenever their
 * number has doubled.  So a scan that is cancelled leaves less for the next.
 */
#define FIRST_BATCH 1024

/*
 * A scan that meets fewer dead rows leaves them to VACUUM.  They cost later
 * scans little, while a mark costs WAL, and may change which rows an
 * approximate search chooses between one OFFSET page and the next.
 */
#define MIN_DEAD_ROWS 10

/*
 * One row in FIRST_STRIDE is sampled.  Whenever that has given MAX_SAMPLES,
 * every other one is dropped and the stride doubles.
 */
#define FIRST_STRIDE 32
#define MAX_SAMPLES 32

/*
 * All rows that were read are suspects if one sample in DEAD_SHARE is dead,
 * and at least MIN_DEAD_SAMPLES are.
 */
#define DEAD_SHARE 4
#define MIN_DEAD_SAMPLES 2

struct IvfSuspects
{
	IvfReader *reader;
	Buffer *visibility_map;
	List *candidates; /* the IvfCandidates of each of the scan's searches */

	/* The packed addresses of dead rows that have yet to be marked. */
	uint64 *dead;
	Size count;
	Size capacity;
	int64 marked; /* dead rows before those */

	ItemPointerData samples[MAX_SAMPLES]; /* heap TIDs */
	int nsamples;
	int64 stride;
	int64 until_sample; /* rows up to and including the next sample */
};

/* One pass over the candidates, which marks the entries of suspects. */
typedef struct Marking
{
	IvfSuspects *suspects;
	bool all_taken; /* every row that was taken is a suspect */

	/* The suspects in the chunks of the current run, so far. */
	IvfStreamRef run;
	uint64 *rows;
	Size count;
	Size capacity;

	/* The stamps of the segments that need IVF_CHORE_REWRITE. */
	uint64 *stamps;
	Size nstamps;
	Size max_stamps;
	IvfSegmentList unflagged; /* those of them that lack it */
} Marking;

/*
 * Makes an empty set of suspects in the current memory context, for a scan
 * that uses reader.  Returns NULL if the scan could not mark any entry.
 * *visibility_map is the scan's pin on that map, which it releases last.
 */
IvfSuspects *
ivf_suspects_create(IvfReader *reader, Buffer *visibility_map)
{
	IvfSuspects *suspects;

	if (reader->table == NULL || !ivf_can_judge(reader->table))
		return NULL;
	suspects = palloc0(sizeof(IvfSuspects));
	suspects->reader = reader;
	suspects->visibility_map = visibility_map;
	suspects->capacity = 16;
	suspects->dead = palloc(suspects->capacity * sizeof(uint64));
	suspects->stride = suspects->until_sample = FIRST_STRIDE;
	return suspects;
}

/*
 * Adds a search's candidates, which know the segment of each row.  They must
 * last until ivf_suspects_finish().
 */
void
ivf_suspects_watch(IvfSuspects *suspects, IvfCandidates *candidates)
{
	suspects->candidates = lappend(suspects->candidates, candidates);
}

/* Notes the heap TID of a row that the reader has read. */
void
ivf_suspects_note_read(IvfSuspects *suspects, ItemPointerData tid)
{
	if (--suspects->until_sample > 0)
		return;
	suspects->samples[suspects->nsamples++] = tid;
	if (suspects->nsamples == MAX_SAMPLES)
	{
		suspects->nsamples /= 2;
		for (int i = 0; i < suspects->nsamples; i++)
			suspects->samples[i] = suspects->samples[2 * i + 1];
		suspects->stride *= 2;
	}
	suspects->until_sample = suspects->stride;
}

/* Do the samples say that many of the rows that were read are dead? */
static bool
many_are_dead(const IvfSuspects *suspects)
{
	IvfJudge judge;
	int dead = 0;

	if (suspects->nsamples < MIN_DEAD_SAMPLES)
		return false;
	ivf_judge_begin(&judge, suspects->reader->table,
					suspects->reader->table_blocks, suspects->visibility_map);
	for (int i = 0; i < suspects->nsamples; i++)
		dead += ivf_judge_row(&judge, suspects->samples[i]) != IVF_FATE_ALIVE;
	ivf_judge_end(&judge);
	return dead >= MIN_DEAD_SAMPLES && dead * DEAD_SHARE >= suspects->nsamples;
}

/* Marks the entries of marking->rows, and empties that. */
static void
mark_current_run(Marking *marking)
{
	IvfReader *reader = marking->suspects->reader;
	IvfPruned pruned;

	if (marking->count == 0)
		return;
	qsort(marking->rows, marking->count, sizeof(uint64), ivf_compare_stamps);
	pruned = ivf_prune_rows(reader->index, reader->table, marking->run,
							marking->rows, marking->count);
	marking->count = 0;
	if (!pruned.needs_rewrite)
		return;
	IVF_ARRAY_MAKE_ROOM(uint64, marking->stamps, marking->nstamps,
						marking->max_stamps);
	marking->stamps[marking->nstamps++] = marking->run.stamp;
}

/* An IvfTakenVisitor.  A segment's rows mostly come one after another. */
static void
visit_taken_row(IvfStreamRef run, ItemPointerData address, void *arg)
{
	Marking *marking = arg;
	const IvfSuspects *suspects = marking->suspects;
	uint64 packed = ivf_address_pack(address);

	if (!marking->all_taken &&
		bsearch(&packed, suspects->dead, suspects->count, sizeof(uint64),
				ivf_compare_stamps) == NULL)
		return;
	if (run.stamp != marking->run.stamp)
		mark_current_run(marking);
	marking->run = run;
	IVF_ARRAY_MAKE_ROOM(uint64, marking->rows, marking->count,
						marking->capacity);
	marking->rows[marking->count++] = packed;
}

/* An IvfSegmentVisitor's visit function, which fills marking->unflagged. */
static void
find_unflagged(const IvfSegmentView *view, void *arg)
{
	Marking *marking = arg;

	if (!(view->slot->chores & IVF_CHORE_REWRITE) &&
		bsearch(&view->slot->stamp, marking->stamps, marking->nstamps,
				sizeof(uint64), ivf_compare_stamps) != NULL)
		ivf_segment_from_view(ivf_segment_list_grow(&marking->unflagged),
							  view);
}

/*
 * Sets IVF_CHORE_REWRITE for marking->stamps.  The directory is read at the
 * search's version, so a slot that it has lost since is of a dead segment.
 */
static void
flag_for_rewrite(Marking *marking)
{
	IvfIndex *index = marking->suspects->reader->index;
	IvfSegmentVisitor visitor = {
		.classes = IVF_ALL_CLASSES, .visit = find_unflagged, .arg = marking};

	qsort(marking->stamps, marking->nstamps, sizeof(uint64),
		  ivf_compare_stamps);
	(void) ivf_directory_visit(&index->store, &index->snapshot.meta, &visitor);
	for (int i = 0; i < marking->unflagged.count; i++)
	{
		CHECK_FOR_INTERRUPTS();
		ivf_segment_set_chores(&index->store, &index->snapshot.meta,
							   &marking->unflagged.segments[i],
							   IVF_CHORE_REWRITE, 0);
	}
}

/*
 * Marks the entries of suspects->dead, and empties that.  With all_taken, the
 * table is asked about every other row that has been taken, too.
 */
static void
mark_suspects(IvfSuspects *suspects, bool all_taken)
{
	Marking marking = {.suspects = suspects,
					   .all_taken = all_taken,
					   .capacity = 64,
					   .max_stamps = 8};
	ListCell *cell;

	marking.rows = palloc(marking.capacity * sizeof(uint64));
	marking.stamps = palloc(marking.max_stamps * sizeof(uint64));
	qsort(suspects->dead, suspects->count, sizeof(uint64), ivf_compare_stamps);

	foreach(cell, suspects->candidates)
		ivf_candidates_visit_taken(lfirst(cell), visit_taken_row, &marking);
	mark_current_run(&marking);
	if (marking.nstamps > 0)
		flag_for_rewrite(&marking);

	suspects->marked += (int64) suspects->count;
	suspects->count = 0;
}

/*
 * Notes that the row at an address was found dead to all transactions.  This
 * may mark entries, so the caller holds no buffer lock.
 */
void
ivf_suspects_note_dead(IvfSuspects *suspects, ItemPointerData address)
{
	IVF_ARRAY_MAKE_ROOM(uint64, suspects->dead, suspects->count,
						suspects->capacity);
	suspects->dead[suspects->count++] = ivf_address_pack(address);
	if ((int64) suspects->count >= Max(suspects->marked, FIRST_BATCH))
		mark_suspects(suspects, false);
}

/* Returns how many rows have been passed to ivf_suspects_note_dead(). */
int64
ivf_suspects_dead_rows(const IvfSuspects *suspects)
{
	return suspects->marked + (int64) suspects->count;
}

/*
 * Marks the entries of the remaining suspects, when the scan is over.  The
 * caller holds no buffer lock, and frees the memory with its context.
 */
void
ivf_suspects_finish(IvfSuspects *suspects)
{
	bool all_taken;

	/* The transaction may have begun to abort since the scan started. */
	if (!ivf_can_judge(suspects->reader->table))
		return;
	all_taken = many_are_dead(suspects);
	if (all_taken || (suspects->count > 0 &&
					  ivf_suspects_dead_rows(suspects) >= MIN_DEAD_ROWS))
		mark_suspects(suspects, all_taken);
}
