/*
 * effort.h
 *	  How hard a search must look for its recall_target.
 */
#ifndef IVF_EFFORT_H
#define IVF_EFFORT_H

#include "search/request.h"
#include "search/self_check.h"

typedef struct IvfEffort
{
	double threshold; /* of the probe rule; infinite to open every list */
	IvfStrictness strictness;
} IvfEffort;

extern IvfEffort ivf_choose_effort(const IvfRequest *request,
								   const IvfQuery *query,
								   const IvfProbes *probes);

#endif /* IVF_EFFORT_H */
