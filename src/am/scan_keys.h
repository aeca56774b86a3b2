/*
 * scan_keys.h
 *	  What the keys of an index scan ask for.
 */
#ifndef IVF_SCAN_KEYS_H
#define IVF_SCAN_KEYS_H

#include "access/genam.h"

#include "search/owner.h"

#define IVF_NAN_CLASS IVF_CLASS_BIT(IVF_CLASS_NAN)
#define IVF_NULL_CLASS IVF_CLASS_BIT(IVF_CLASS_NULL)

typedef struct IvfScanKeys
{
	IvfRequest request;	 /* for any class of rows; it names none */
	uint32 classes;		 /* that the keys allow */
	IvfScanOwner *owner; /* or NULL */

	/*
	 * What distances are measured from: the ORDER BY argument, or without one
	 * the center of a ball.  If it is NULL, or is at a NaN distance from every
	 * row, request.vector is NULL.
	 */
	const IvfVector *center;
	bool null_first; /* see also request.nan_first */

	/* The balls around other centers, for ivf_scan_keys_admit(). */
	List *ball_tests;
	FmgrInfo distance;
} IvfScanKeys;

extern void ivf_scan_keys_read(IvfScanKeys *keys, IndexScanDesc scan,
							   IvfIndex *index, IvfCounters *counters);
extern bool ivf_scan_keys_admit(IvfScanKeys *keys, const IvfVector *vector);

#endif /* IVF_SCAN_KEYS_H */
