/*
 * directory.h
 *	  The directory of segments, and the steps that change it.
 *
 * A "list" is a centroid and the rows that were assigned to it.  Its rows are
 * kept in "segments", each of them a packed run (run.h) and a tail of later
 * entries (tail.h).  A list has an "open" segment, which takes new rows, and
 * may have "sealed" ones that filled up while it could not split.
 *
 * The directory has a "slot" for each segment, which says where its run begins
 * and which partition keys it covers.  A coded segment also has a "sketch"
 * there: its centroid, less its origin and rotated, in one signed byte a
 * dimension.  A search chooses segments by their sketches, without reading
 * their runs.  "Map" pages, chained from the meta page, list the directory
 * pages with the range of partition keys on each.  Neither kind of page is
 * ever freed; directory_page.h has their formats.
 *
 * Segments are replaced, never reshaped, and the unit of change is a "step".
 * Step number N writes slots that are born at N, marks others as dying at N,
 * and takes effect when the meta page's version becomes N.  Whoever read
 * version V sees the slots with born <= V < died, so a step may touch any
 * number of pages and still be atomic.
 *
 * A slot that died at or before meta.reclaimed may be overwritten.  So a
 * reader at version V has seen every segment only if reclaimed is still at
 * most V when it has finished.
 */
#ifndef IVF_DIRECTORY_H
#define IVF_DIRECTORY_H

#include "store/lock.h"
#include "store/meta.h"

/*
 * The class of a row, by its vector.  All the rows of a segment are of one
 * class, and only a coded segment has a centroid.  Stored in indexes; never
 * reuse a number.
 */
typedef enum IvfRowClass
{
	IVF_CLASS_CODED = 0,   /* an ordinary vector */
	IVF_CLASS_UNCODED = 1, /* too large or too small to estimate with */
	IVF_CLASS_NAN = 2,	   /* its distance from any query is NaN */
	IVF_CLASS_NULL = 3,	   /* SQL's NULL */
	IVF_CLASSES
} IvfRowClass;

/*
 * Sets of classes.  IVF_NUMBER_CLASSES are those whose distances are numbers.
 */
#define IVF_CLASS_BIT(row_class) (1U << (row_class))
#define IVF_NUMBER_CLASSES \
	(IVF_CLASS_BIT(IVF_CLASS_CODED) | IVF_CLASS_BIT(IVF_CLASS_UNCODED))
#define IVF_ALL_CLASSES (IVF_CLASS_BIT(IVF_CLASSES) - 1)

/* The segment takes no more rows. */
#define IVF_SEGMENT_SEALED 0x01

/*
 * The segment's rows are in it for being near its centroid.  A coded segment
 * without this flag is "shared": it holds the rows of a range of partition
 * keys that have too few for lists of their own.
 */
#define IVF_SEGMENT_CLUSTERED 0x02

/*
 * In IvfSlot.chores: the segment may be due to be packed, split or merged.  By
 * this hint VACUUM finds the work that others have left, without opening every
 * segment.
 */
#define IVF_CHORE_REWRITE 0x01

/* IvfSlot.origin is below this. */
#define IVF_MAX_ORIGINS 64

/* The value of died in a slot that no step has killed. */
#define IVF_NEVER PG_UINT64_MAX

/*
 * A sketch keeps at most this many of the rotated dimensions, so that a
 * directory page holds two segments if the index has no summaries.
 */
#define IVF_SKETCH_MAX_DIM 3904

/* A partition key, each column as one or more 64-bit integers. */
typedef struct IvfKey
{
	int64 parts[IVF_MAX_KEYS];
} IvfKey;

/*
 * A segment's slot.  On the page it is followed by the lowest and the highest
 * partition key that the segment covers, of meta.nkeys int64s each.  A step
 * changes born and died, an insert may raise max_radius, anybody may change
 * chores, and the rest is fixed.
 */
typedef struct IvfSlot
{
	uint64 born;	  /* the step that added it; 0 if the slot is empty */
	uint64 died;	  /* the step that killed it, or IVF_NEVER */
	uint64 stamp;	  /* on the pages of its run and tail */
	BlockNumber head; /* the run's first page */
	uint32 list;	  /* the number of the list that it belongs to */
	uint32 rows;	  /* in the run when it was written */
	uint8 row_class;  /* IvfRowClass */
	uint8 flags;	  /* IVF_SEGMENT_* */

	/*
	 * The row of the run that is nearest to c is this many 255ths of radius
	 * nearer than radius.  It is only a hint, and release 0.1.0 wrote 0.
	 */
	uint8 inward;

	/* Release 0.1.0 wrote 0 for these two as well. */
	uint8 origin : 6; /* the number of the origin that a coded one is from */
	uint8 chores : 2; /* IVF_CHORE_* */

	/* For a coded segment, with c its centroid: */
	float scale;	  /* scale * sketch stands for c - origin, rotated */
	float norm;		  /* |scale * sketch|^2 */
	float noise;	  /* standard deviation of its rounding, in a dimension */
	float length;	  /* |c|^2 */
	float radius;	  /* the median distance of the run's rows from c */
	float max_radius; /* no row of the run or the tail is farther from c */
} IvfSlot;

IVF_ASSERT_STORED_SIZE(IvfSlot, 64);

/* A copy of a slot, with its range of keys and its location. */
typedef struct IvfSegment
{
	IvfSlot slot;
	IvfKey low;
	IvfKey high;
	BlockNumber block; /* the directory page */
	int position;	   /* the slot's number on that page */
} IvfSegment;

/*
 * A segment as a visitor is shown it.  The pointers are into a directory page
 * that is locked or has been copied, and are good only during the call.
 */
typedef struct IvfSegmentView
{
	const IvfSlot *slot;
	const int64 *low;
	const int64 *high;
	const int8 *sketch; /* NULL unless the class is coded */
	int32 product;		/* <sketch, the visitor's sketch>, or 0 without one */
	int nkeys;
	BlockNumber block;
	int position;
} IvfSegmentView;

/* A range of bytes, counted from the start of a sketch. */
typedef struct IvfSpan
{
	uint16 start;
	uint16 length;
} IvfSpan;

/*
 * Which segments ivf_directory_visit() is to visit, and what to do with them.
 */
typedef struct IvfSegmentVisitor
{
	uint32 classes;	 /* a set of IVF_CLASS_BIT()s */
	bool only_loose; /* see ivf_slot_is_loose() */

	/*
	 * May a wanted key lie between low and high, inclusive?  It is called with
	 * no page locked.  If it is NULL, all keys are wanted.
	 */
	bool (*overlaps)(const int64 *low, const int64 *high, void *arg);
	void *overlaps_arg;

	const int16 *sketch; /* a query's, to multiply sketches by; or NULL */

	/* May be called on a locked page, so it must be quick and lock no page. */
	void (*visit)(const IvfSegmentView *view, void *arg);
	void *arg;

	IvfSpan summary;  /* the bytes that visit will read, to prefetch */
	const bool *done; /* if visit sets it, no more pages are read; or NULL */
} IvfSegmentVisitor;

/* A growing array of segments; see ivf_segment_list_grow(). */
typedef struct IvfSegmentList
{
	IvfSegment *segments;
	int count;
	int capacity;
} IvfSegmentList;

/* A step under way.  Its maker holds the maintenance lock. */
typedef struct IvfStep
{
	IvfStore *store;
	IvfMeta meta;	 /* as it will be; meta.version is the step's number */
	bool bulk;		 /* it adds many segments, in the order of their keys */
	uint32 stamps;	 /* how many it has given out */
	uint64 previous; /* the version before the step */
	IvfSegmentList changes; /* segments added and killed, unless it is bulk */
	struct IvfMapCopy *map; /* private to step.c */
} IvfStep;

/* Compares two partition keys of nkeys parts, and returns -1, 0 or 1. */
static inline int
ivf_key_compare(const int64 *a, const int64 *b, int nkeys)
{
	for (int i = 0; i < nkeys; i++)
	{
		if (a[i] != b[i])
			return a[i] < b[i] ? -1 : 1;
	}
	return 0;
}

/* Returns the reference to a segment's run. */
static inline IvfStreamRef
ivf_slot_run(const IvfSlot *slot)
{
	IvfStreamRef ref = {.stamp = slot->stamp, .head = slot->head};

	return ref;
}

/* Returns the number of bytes in the sketch of a vector of dim dimensions. */
static inline int
ivf_sketch_dim(int dim)
{
	return Min(dim, IVF_SKETCH_MAX_DIM);
}

/*
 * Is the segment "loose", that is, left out of the router's graph?  low is its
 * lowest key.
 *
 * The graph has one segment of each clustered list: the open one.  A list with
 * a fixed centroid may have an open segment for each of several ranges of
 * keys, and the graph then has the one whose range begins at the least
 * possible key.
 */
static inline bool
ivf_slot_is_loose(const IvfMeta *meta, const IvfSlot *slot, const int64 *low)
{
	for (int i = 0;
		 i < meta->nkeys && (meta->flags & IVF_META_FIXED_CENTROIDS); i++)
	{
		if (low[i] != PG_INT64_MIN)
			return true;
	}
	return slot->flags != IVF_SEGMENT_CLUSTERED;
}

/*
 * A stamp is the number of the step that gave it out, followed by a count of
 * IVF_STAMP_COUNT_BITS bits.  No step's number is used twice, so no stamp is.
 */
#define IVF_STAMP_COUNT_BITS 26

/* Returns the number of the step that gave out a stamp. */
static inline uint64
ivf_stamp_step(uint64 stamp)
{
	return stamp >> IVF_STAMP_COUNT_BITS;
}

/* directory.c */
extern int ivf_compare_stamps(const void *a, const void *b);
extern bool ivf_directory_visit_one(IvfStore *store, const IvfMeta *meta,
									const IvfSegmentVisitor *visitor,
									BlockNumber block, int position,
									uint64 stamp);
extern bool ivf_directory_visit(IvfStore *store, const IvfMeta *meta,
								const IvfSegmentVisitor *visitor);
extern void ivf_directory_prefetch(IvfStore *store, const IvfMeta *meta,
								   BlockNumber block, int position);
extern void ivf_directory_list(IvfStore *store, IvfMeta *meta, uint32 classes,
							   IvfSegmentList *list);
extern void ivf_segment_from_view(IvfSegment *segment,
								  const IvfSegmentView *view);
extern IvfSegment *ivf_segment_list_grow(IvfSegmentList *list);
extern void ivf_sort_by_list_number(IvfSegmentList *list);
extern bool ivf_segment_refresh(IvfStore *store, IvfSegment *segment);
extern bool ivf_segment_sketch(IvfStore *store, const IvfMeta *meta,
							   const IvfSegment *segment, int8 *sketch);
extern void ivf_segment_extend_max_radius(IvfStore *store, const IvfMeta *meta,
										  const IvfSegment *segment,
										  float max_radius);
extern void ivf_segment_set_chores(IvfStore *store, const IvfMeta *meta,
								   const IvfSegment *segment, int add,
								   int remove);
extern void ivf_directory_check(IvfStore *store, const IvfMeta *meta);

/* step.c */
extern void ivf_step_begin(IvfStep *step, IvfStore *store, bool bulk);
extern uint64 ivf_step_stamps(IvfStep *step, uint32 count);
extern void ivf_step_add(IvfStep *step, IvfSegment *segment,
						 const int8 *sketch, const void *summary);
extern void ivf_step_kill(IvfStep *step, const IvfSegment *segment);
extern void ivf_step_commit(IvfStep *step);
extern void ivf_step_end(IvfStep *step);

#endif /* IVF_DIRECTORY_H */
