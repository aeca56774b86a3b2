/*
 * exclusion.h
 *	  Recognizing the rows of a choice when another plan gives them again.
 */
#ifndef IVF_EXCLUSION_H
#define IVF_EXCLUSION_H

#include "topk/pool.h"

typedef struct IvfExclusion IvfExclusion;

extern IvfExclusion *ivf_exclusion_create(const IvfLayout *layout,
										  IvfPool *pool,
										  const IvfChoice *choice,
										  TupleTableSlot *scratch);
extern bool ivf_exclusion_match(IvfExclusion *exclusion, TupleTableSlot *row);

#endif /* IVF_EXCLUSION_H */
