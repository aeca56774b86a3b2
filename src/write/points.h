/*
 * points.h
 *	  The vectors of coded rows in memory, and arithmetic on sets of them.
 *
 * A point is a coded row's vector as floats; see ivf_vector_point().  Rows are
 * named by their addresses in the row store, packed by ivf_address_pack().
 *
 * A missing row is reported as damage.  So whoever reads rows here holds the
 * maintenance lock, or takes part in a build, and holds no buffer lock.
 */
#ifndef IVF_POINTS_H
#define IVF_POINTS_H

#include "index/record.h"

/* A growing array of packed row addresses.  Initialize it with zeros. */
typedef struct IvfAddresses
{
	uint64 *items;
	int count;
	int capacity;
} IvfAddresses;

/*
 * A cache of the points of some rows, which are numbered as in addresses.
 * Points for which memory is too short are read from the row store again
 * whenever they are wanted.
 */
typedef struct IvfPoints
{
	IvfIndex *index;
	const uint64 *addresses;
	int count;
	bool less_origin; /* subtract the origin?  Set before any read */
	IvfRecord record; /* of the row that was read last */

	/*
	 * Point i is cached at index i if i < kept, and otherwise at index
	 * kept + i % window, where it displaces another.
	 */
	int kept;
	int window;
	int32 *held;   /* the number of the point at each index, or -1 */
	float *floats; /* the cached points; allocated together with held */
} IvfPoints;

extern void ivf_addresses_add(IvfAddresses *addresses, uint64 address);
extern void ivf_addresses_sort(uint64 *addresses, int count);
extern int ivf_sample_position(int number, int samples, int count);

extern void ivf_points_load(IvfIndex *index, const uint64 *addresses,
							int count, float *points);

extern void ivf_points_open(IvfPoints *points, IvfIndex *index,
							const uint64 *addresses, int count, Size memory);
extern const float *ivf_points_read(IvfPoints *points, int number,
									IvfRecordPart part);
extern const float *ivf_points_get(IvfPoints *points, int number);
extern void ivf_points_center(IvfPoints *points, float *center,
							  float *distances);
extern void ivf_points_measure(IvfPoints *points, const float *center,
							   float *distances);
extern void ivf_points_close(IvfPoints *points);

extern int ivf_points_train(IvfIndex *index, const uint64 *addresses,
							int count, int k, uint64 seed, Size memory,
							float *centroids);
extern void ivf_points_refine(IvfIndex *index, const uint64 *addresses,
							  int count, int k, Size memory, float *centroids,
							  int32 *labels);
extern void ivf_points_norms(const float *points, int count, int dim,
							 float *norms);
extern void ivf_group_by_label(const int32 *labels, int count, int k,
							   int32 *starts, int32 *order);
extern void ivf_poll_interrupts(void);

#endif /* IVF_POINTS_H */
