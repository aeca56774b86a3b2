/*
 * twin.h
 *	  Finding a stored row that has the same vector as a new one.
 *
 * Such a "twin" can lend the vector, which then need not be stored and logged
 * again (store/rows.h).  The twin of an updated row is mostly its old version,
 * but aminsert is not told where that is, and any other does as well.
 */
#ifndef IVF_TWIN_H
#define IVF_TWIN_H

#include "route/router.h"

/* The greatest result of ivf_twin_lists(). */
#define IVF_TWIN_MAX_LISTS 16

extern int ivf_twin_lists(const IvfRecord *record, bool unchanged);
extern bool ivf_twin_find(IvfIndex *index, const IvfRecord *record,
						  const IvfRoutingKey *routing,
						  const IvfNeighbour *nearest, int count,
						  bool unchanged, IvfLoan *loan);

#endif /* IVF_TWIN_H */
