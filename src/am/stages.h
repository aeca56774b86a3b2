/*
 * stages.h
 *	  The stream of rows that the keys of a scan select.
 */
#ifndef IVF_STAGES_H
#define IVF_STAGES_H

#include "am/scan_keys.h"
#include "search/search.h"

typedef struct IvfStages IvfStages;

extern IvfStages *ivf_stages_begin(IvfReader *reader, const IvfScanKeys *keys,
								   bool ordered);
extern bool ivf_stages_next(IvfStages *stages, IvfPosition end, IvfHit *hit);

#endif /* IVF_STAGES_H */
