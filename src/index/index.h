/*
 * index.h
 *	  An open ivf index.
 *
 * An IvfIndex is made for one scan or one statement.  Nothing is kept between
 * them, so there is no cache to invalidate.  It has three parts, which change
 * at different times:
 *
 *	  schema	never
 *	  snapshot	when the caller asks, by ivf_index_refresh() or _adopt()
 *	  build		only within CREATE INDEX; otherwise it is NULL
 */
#ifndef IVF_INDEX_H
#define IVF_INDEX_H

#include "index/schema.h"
#include "kernel/rotate.h"
#include "quant/stretch.h"

/*
 * A copy of the meta page, and what is loaded to go with it.  It decides which
 * version of the directory its holder sees.  It has nothing to do with an MVCC
 * snapshot.
 *
 * During a rewrite, meta is the page as the step will leave it, so that the
 * rewrite sees its own new segments; see write/rewrite.c.
 */
typedef struct IvfMetaSnapshot
{
	IvfMeta meta;

	/* These are NULL until the index knows its dimensions. */
	const VecxRotation *rotation;

	/*
	 * An origin is subtracted from points before they are rotated.  This has
	 * norigins of them in a row, so it also serves as the first.  Distant
	 * populations of rows have one each; see maintain/origins.c.
	 */
	float *origin;
	int norigins;

	uint64 origin_stamp; /* of the stream that origin was read from, or 0 */

	VecxStretch *stretch; /* of all the version's codes, or NULL */
	uint64 stretch_stamp; /* of the stream that it was read from, or 0 */
} IvfMetaSnapshot;

/* What the leader of a build, and each of its workers, knows of the build. */
typedef struct IvfBuild
{
	Relation heap;
	struct IndexInfo *info;

	int workers; /* that now share maintenance_work_mem with the leader */
	Size shared_memory; /* that they have in common, in bytes */

	/* New runs get binary codes, even though the option says "none". */
	bool needs_codes;
} IvfBuild;

typedef struct IvfIndex
{
	Relation relation;
	MemoryContext context; /* that this struct and its parts are in */
	IvfStore store;		   /* the handle on its pages */

	const IvfSchema *schema;
	IvfMetaSnapshot snapshot;
	IvfBuild *build;
} IvfIndex;

extern IvfIndex *ivf_index_describe(Relation relation);
extern IvfIndex *ivf_index_open(Relation relation);
extern IvfIndex *ivf_index_for_build(Relation relation, Relation heap,
									 struct IndexInfo *info);
extern void ivf_index_create(IvfIndex *index, ForkNumber fork);
extern void ivf_index_refresh(IvfIndex *index);
extern bool ivf_index_adopt(IvfIndex *index, const IvfMeta *meta);
extern void ivf_index_list_segments(IvfIndex *index, uint32 classes,
									IvfSegmentList *segments);
extern int ivf_nearest_origin(const IvfIndex *index, const float *point);
extern uint32 ivf_index_classes(const IvfIndex *index);
extern void ivf_index_distance(IvfIndex *index, FmgrInfo *distance);
extern float *ivf_alloc_floats(Size count);

/* Are the index's scores inner products, rather than Euclidean distances? */
static inline bool
ivf_index_is_inner_product(const IvfIndex *index)
{
	return index->schema->metric->space == VECX_SPACE_INNER_PRODUCT;
}

/* Returns the snapshot's origin with a number below norigins. */
static inline const float *
ivf_origin(const IvfIndex *index, int number)
{
	Assert(number < index->snapshot.norigins);
	return index->snapshot.origin + (Size) number * index->snapshot.meta.dim;
}

/*
 * Returns the number of the origin of a coded segment in the index's snapshot,
 * or raises an error if there is no such origin.  block is the slot's page.
 */
static inline int
ivf_slot_origin(IvfIndex *index, const IvfSlot *slot, BlockNumber block)
{
	if (unlikely(slot->origin >= index->snapshot.norigins))
		ivf_corrupted(
			&index->store, block,
			"A list is measured from an origin that does not exist.");
	return slot->origin;
}

#endif /* IVF_INDEX_H */
