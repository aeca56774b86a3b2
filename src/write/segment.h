/*
 * segment.h
 *	  Putting rows into segments: many into a new run, or one into a tail.
 *
 * A coded segment has a centroid.  For each row it holds a code: a quantized
 * form of the row's residual, which is its point less the centroid, rotated.
 * If the index has a stretch, that is applied before the rotation.
 */
#ifndef IVF_SEGMENT_H
#define IVF_SEGMENT_H

#include "index/record.h"
#include "store/run.h"

/* Describes the segments of a list that is to be written. */
typedef struct IvfSegmentPlan
{
	IvfRowClass row_class;
	uint8 flags; /* IVF_SEGMENT_* */
	uint32 list; /* from ivf_rewrite_new_lists(), or inherited */
	IvfKey low;	 /* the range of partition keys, inclusive */
	IvfKey high;

	/* Not relative to the origin.  NULL asks for the center of the rows. */
	const float *centroid;
} IvfSegmentPlan;

/* How full a segment is. */
typedef struct IvfRowCounts
{
	int packed; /* live rows in its run */
	int64 tail; /* live rows in its tail; after an append, dead ones too */
	int64 dead; /* rows that VACUUM has removed from either */
	VecxQuantizerId quantizer; /* of its run */
} IvfRowCounts;

/* Computes the codes of one segment's rows. */
typedef struct IvfEncoder
{
	IvfIndex *index;
	VecxCodec codec;
	const float *centroid;
	float *center;	   /* the centroid, shrunk and rotated as queries are */
	float *from_pivot; /* with a stretch, the centroid less its pivot */
	float *residual;   /* this and the rest are scratch space */
	float *direction;
	uint8 *code;
} IvfEncoder;

/* Returns how many segments ivf_list_write() makes of a number of rows. */
static inline int
ivf_list_segments(int rows, int max_rows)
{
	return rows == 0 ? 1 : (rows - 1) / max_rows + 1;
}

extern void ivf_encoder_init(IvfEncoder *encoder, IvfIndex *index,
							 const VecxCodec *codec, const float *centroid);
extern void ivf_encode_point(IvfEncoder *encoder, const float *point,
							 IvfEntry *entry);
extern void ivf_list_write(IvfIndex *index, const IvfSegmentPlan *plan,
						   const uint64 *addresses, int count, int max_rows,
						   uint64 stamp, IvfSegment *segments, int8 *sketch);
extern IvfRowCounts ivf_segment_append(IvfIndex *index,
									   const IvfSegment *segment,
									   const IvfRecord *record,
									   ItemPointerData address,
									   const float *point);

/* The caller of these holds the segment's lock or the maintenance lock. */
extern void ivf_segment_open(IvfIndex *index, const IvfSegment *segment,
							 IvfRun *run);
extern float *ivf_segment_centroid(IvfIndex *index, const IvfSegment *segment);
extern bool ivf_segment_row(IvfIndex *index, const IvfSegment *segment,
							int row, ItemPointerData *address);

/* This needs no lock. */
extern bool ivf_segment_count_rows(IvfIndex *index, const IvfSegment *segment,
								   IvfRowCounts *counts);

#endif /* IVF_SEGMENT_H */
