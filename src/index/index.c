/*
 * index.c
 *	  Opening an ivf index, and keeping its snapshot of the meta page.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "index/index.h"
#include "index/options.h"
#include "index/recall_constants.h"
#include "index/record.h"
#include "kernel/kernel.h"
#include "store/stream.h"

/* Any number would do.  A fixed one makes builds repeatable. */
#define ROTATION_SEED UINT64CONST(0x243F6A8885A308D3)

#define KEPT_ROTATIONS 4

/*
 * Allocates room for count floats, starting on a cache line.  The result is
 * not the start of a chunk, so only its memory context can free it.
 */
float *
ivf_alloc_floats(Size count)
{
	char *memory = MemoryContextAllocHuge(
		CurrentMemoryContext,
		add_size(mul_size(count, sizeof(float)), VECX_CACHE_LINE));

	return (float *) (memory + VECX_CACHE_LINE -
					  (uintptr_t) memory % VECX_CACHE_LINE);
}

/*
 * Makes an IvfIndex in the current memory context, without reading a page.
 * Its snapshot is empty until ivf_index_refresh().  The caller keeps the
 * relation open and locked for as long as it uses the result.
 */
IvfIndex *
ivf_index_describe(Relation relation)
{
	IvfIndex *index = palloc0(sizeof(IvfIndex));

	index->relation = relation;
	index->context = CurrentMemoryContext;
	index->schema = ivf_schema_create(relation);
	ivf_store_init(&index->store, relation);
	return index;
}

/* Like ivf_index_describe(), but reads the meta page too. */
IvfIndex *
ivf_index_open(Relation relation)
{
	IvfIndex *index = ivf_index_describe(relation);

	ivf_index_refresh(index);
	return index;
}

/*
 * Like ivf_index_describe(), for the leader or a worker of a build.  Changes
 * to pages are then not logged as they are made; the leader logs them at the
 * end.
 */
IvfIndex *
ivf_index_for_build(Relation relation, Relation heap, struct IndexInfo *info)
{
	IvfIndex *index = ivf_index_describe(relation);

	index->build = palloc0(sizeof(IvfBuild));
	index->build->heap = heap;
	index->build->info = info;
	index->store.building = true;
	return index;
}

static Form_pg_attribute
vector_attribute(const IvfIndex *index)
{
	return TupleDescAttr(RelationGetDescr(index->relation),
						 index->schema->vector_attribute);
}

/*
 * Writes the meta page of an index without rows into a fork that is empty.
 * The snapshot is left as it was.
 */
void
ivf_index_create(IvfIndex *index, ForkNumber fork)
{
	const IvfSchema *schema = index->schema;
	int32 typmod = vector_attribute(index)->atttypmod;
	IvfMeta meta;

	getBaseTypeAndTypmod(vector_attribute(index)->atttypid, &typmod);
	memset(&meta, 0, sizeof(meta));
	meta.rule_version = IVF_RULE_VERSION;
	meta.seed = ROTATION_SEED;
	meta.dim = typmod > 0 && typmod <= VECX_MAX_DIM ? (uint16) typmod : 0;
	meta.metric = (uint8) schema->metric->id;
	meta.vector_type = schema->type->id;
	meta.nkeys = (uint8) schema->nkeys;
	meta.nfilters = (uint8) schema->nfilters;
	meta.nsummarized = (uint8) schema->nsummarized;
	meta.row_format = (uint8) ivf_index_options(index->relation).store;
	ivf_meta_create(&index->store, fork, &meta);
}

/*
 * Returns the rotation for a meta page, which lasts as long as the index's
 * memory context.  The first few are kept for the whole connection, since a
 * query over partitions needs the same one for each.
 */
static const VecxRotation *
find_rotation(const IvfIndex *index, const IvfMeta *meta)
{
	static const VecxRotation *kept[KEPT_ROTATIONS];
	static int kept_dims[KEPT_ROTATIONS];
	static int nkept = 0;
	bool is_usual = meta->seed == ROTATION_SEED;
	bool keep = is_usual && nkept < KEPT_ROTATIONS;
	const VecxRotation *rotation;

	for (int i = 0; is_usual && i < nkept; i++)
	{
		if (kept_dims[i] == meta->dim)
			return kept[i];
	}
	rotation = vecx_rotation_init(
		MemoryContextAlloc(keep ? TopMemoryContext : index->context,
						   vecx_rotation_size(meta->dim)),
		meta->dim, meta->seed);
	if (keep)
	{
		kept_dims[nkept] = meta->dim;
		kept[nkept++] = rotation;
	}
	return rotation;
}

/* Returns how many origins are in an open stream of them. */
static int
count_origins(IvfIndex *index, const IvfStream *stream)
{
	const IvfMeta *meta = &index->snapshot.meta;
	Size size = meta->dim * sizeof(float);
	Size count = stream->length / size;

	if (count == 0 || count > IVF_MAX_ORIGINS || stream->length % size != 0 ||
		(count > 1 &&
		 !(meta->required_features & IVF_FEATURE_SEVERAL_ORIGINS)))
		ivf_corrupted(&index->store, meta->origin.head,
					  "The origin does not have the index's dimensions.");
	return (int) count;
}

/* Reads the origins of the snapshot's meta page.  False if it is stale. */
static bool
load_origins(IvfIndex *index)
{
	IvfMetaSnapshot *snapshot = &index->snapshot;
	const IvfMeta *meta = &snapshot->meta;
	Size size = meta->dim * sizeof(float);
	IvfStream stream;
	int count;
	bool loaded;

	snapshot->origin_stamp = 0;
	snapshot->norigins = 1;
	memset(snapshot->origin, 0, size);
	if (meta->origin.stamp == 0)
		return true;

	if (!ivf_stream_open(&stream, &index->store, meta->origin, meta->version))
		return false;
	count = count_origins(index, &stream);
	if (count > 1)
		snapshot->origin = repalloc(snapshot->origin, count * size);
	loaded = ivf_stream_copy(&stream, 0, count * size, snapshot->origin);
	ivf_stream_close(&stream);
	if (!loaded)
	{
		memset(snapshot->origin, 0, size);
		return false;
	}
	snapshot->origin_stamp = meta->origin.stamp;
	snapshot->norigins = count;
	return true;
}

/* Reads the stretch of the snapshot's meta page.  False if it is stale. */
static bool
load_stretch(IvfIndex *index)
{
	IvfMetaSnapshot *snapshot = &index->snapshot;
	const IvfMeta *meta = &snapshot->meta;
	VecxStretch *stretch;
	IvfStream stream;
	Size size;
	bool loaded;

	if (snapshot->stretch != NULL)
		pfree(snapshot->stretch);
	snapshot->stretch = NULL;
	snapshot->stretch_stamp = 0;
	if (meta->stretch.stamp == 0)
		return true;

	if (!ivf_stream_open(&stream, &index->store, meta->stretch, meta->version))
		return false;
	size = Min(stream.length,
			   vecx_stretch_size(VECX_STRETCH_MAX_DIRECTIONS, meta->dim));
	stretch = MemoryContextAlloc(index->context, size);
	loaded = ivf_stream_copy(&stream, 0, size, stretch);
	ivf_stream_close(&stream);
	if (!loaded)
	{
		pfree(stretch);
		return false;
	}
	if (size != stream.length ||
		!vecx_stretch_is_valid(stretch, size, meta->dim))
		ivf_corrupted(&index->store, meta->stretch.head,
					  "The stretch is malformed.");
	snapshot->stretch = stretch;
	snapshot->stretch_stamp = meta->stretch.stamp;
	return true;
}

/*
 * Could this be the meta page of this index?  Dimensions are compared with the
 * column's own typmod only: looking through a domain would cost every scan a
 * catalog lookup.  Once they are known, they never change.
 */
static bool
fits_definition(const IvfIndex *index, const IvfMeta *meta)
{
	const IvfSchema *schema = index->schema;
	int32 declared = vector_attribute(index)->atttypmod;

	return meta->metric == schema->metric->id &&
		   meta->vector_type == schema->type->id &&
		   meta->nkeys == schema->nkeys &&
		   meta->nfilters == schema->nfilters &&
		   meta->nsummarized == schema->nsummarized &&
		   (meta->row_format == IVF_ROW_FULL ||
			meta->row_format == IVF_ROW_INT8) &&
		   meta->dim <= VECX_MAX_DIM &&
		   (declared <= 0 || meta->dim == 0 || meta->dim == declared) &&
		   (index->snapshot.rotation == NULL ||
			meta->dim == index->snapshot.meta.dim);
}

/*
 * Makes a copy of the meta page the index's snapshot, and loads its origins
 * and its stretch if those have changed.  Returns false if a later step has
 * already given their pages away; the caller must then get a newer copy.  That
 * cannot happen under the maintenance lock.  The caller holds no buffer lock.
 */
bool
ivf_index_adopt(IvfIndex *index, const IvfMeta *meta)
{
	IvfMetaSnapshot *snapshot = &index->snapshot;

	if (!fits_definition(index, meta))
		ivf_corrupted(&index->store, IVF_META_BLOCK,
					  "The page does not agree with the index's definition.");
	snapshot->meta = *meta;
	if (meta->dim == 0)
		return true;

	if (snapshot->rotation == NULL)
	{
		snapshot->origin =
			MemoryContextAllocZero(index->context, meta->dim * sizeof(float));
		snapshot->norigins = 1;
		snapshot->rotation = find_rotation(index, meta);
	}
	if (snapshot->origin_stamp != meta->origin.stamp && !load_origins(index))
		return false;
	return snapshot->stretch_stamp == meta->stretch.stamp ||
		   load_stretch(index);
}

/* Brings the snapshot up to date.  The caller holds no buffer lock. */
void
ivf_index_refresh(IvfIndex *index)
{
	IvfMeta meta;

	do
	{
		CHECK_FOR_INTERRUPTS();
		ivf_meta_read(&index->store, &meta);
	} while (!ivf_index_adopt(index, &meta));
}

/*
 * Brings the snapshot up to date, and lists the segments of the given classes
 * that are alive in it.  The caller holds no buffer lock.
 */
void
ivf_index_list_segments(IvfIndex *index, uint32 classes,
						IvfSegmentList *segments)
{
	IvfMeta meta;

	do
		ivf_directory_list(&index->store, &meta, classes, segments);
	while (!ivf_index_adopt(index, &meta));
}

/*
 * Returns the number of the snapshot's origin that is nearest to a point, the
 * first among equals.  A segment is measured from the one that is nearest to
 * its centroid, and every processor agrees on which that is.
 */
int
ivf_nearest_origin(const IvfIndex *index, const float *point)
{
	float least = INFINITY;
	int nearest = 0;

	if (index->snapshot.norigins == 1)
		return 0;
	for (int i = 0; i < index->snapshot.norigins; i++)
	{
		float distance = vecx_kernels->l2_squared(point, ivf_origin(index, i),
												  index->snapshot.meta.dim);

		if (distance < least)
		{
			least = distance;
			nearest = i;
		}
	}
	return nearest;
}

/*
 * Returns the set of classes for which the index must have segments.  Until it
 * knows its dimensions, it can hold nothing but NULLs.
 */
uint32
ivf_index_classes(const IvfIndex *index)
{
	return index->snapshot.meta.dim == 0 ? IVF_CLASS_BIT(IVF_CLASS_NULL)
										 : ivf_schema_classes(index->schema);
}

/* Looks up the function of the index's distance operator. */
void
ivf_index_distance(IvfIndex *index, FmgrInfo *distance)
{
	int attribute = index->schema->vector_attribute;
	Oid family = index->relation->rd_opfamily[attribute];
	Oid type = index->relation->rd_opcintype[attribute];
	Oid member = get_opfamily_member(family, type, type, IVF_ORDER_DISTANCE);

	if (!OidIsValid(member))
		elog(ERROR, "missing operator %d(%u,%u) in opfamily %u",
			 IVF_ORDER_DISTANCE, type, type, family);
	fmgr_info(get_opcode(member), distance);
}
