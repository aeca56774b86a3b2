/*
 * recheck.h
 *	  Distances of rows of which the index has only a lossy copy.
 *
 * The copy proves that the operator's result lies in an interval.  A recheck
 * gets the result itself from the vector in the table.
 *
 * The executor can do the like, through xs_recheckorderby.  But it raises an
 * error for a row that comes out of order, as a late row does; the search
 * itself needs the distance, to know how far to go; and index-only scans do
 * not support it.
 */
#ifndef IVF_RECHECK_H
#define IVF_RECHECK_H

#include "search/request.h"

typedef struct IvfRechecker IvfRechecker;

extern IvfRechecker *ivf_rechecker_create(const IvfIndex *index,
										  const IvfRequest *request);
extern VecxInterval ivf_lossy_interval(IvfRechecker *rechecker,
									   const IvfRecord *record);
extern bool ivf_recheck(IvfRechecker *rechecker, ItemPointerData tid,
						VecxInterval interval, double *distance);
extern double ivf_lossy_bound_score(const IvfIndex *index, const float *point,
									double score);

#endif /* IVF_RECHECK_H */
