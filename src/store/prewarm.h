/*
 * prewarm.h
 *	  Loading the pages from which searches choose their rows.
 */
#ifndef IVF_PREWARM_H
#define IVF_PREWARM_H

#include "store/directory.h"

extern int64 ivf_store_prewarm(IvfStore *store, const IvfMeta *meta,
							   const IvfSegmentList *segments);

#endif /* IVF_PREWARM_H */
