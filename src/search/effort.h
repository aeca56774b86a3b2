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

	/* For ivf_effort_lead(). */
	double share; /* of the rows that compete for the top-k */
	double lead;  /* for each factor e by which that is below 1 */
} IvfEffort;

extern IvfEffort ivf_choose_effort(const IvfRequest *request,
								   const IvfQuery *query,
								   const IvfProbes *probes);
extern IvfEffort ivf_trial_effort(const IvfQuery *query,
								  const IvfProbes *probes, double threshold);
extern double ivf_far_threshold(const IvfQuery *query,
								const IvfProbes *probes);
extern double ivf_effort_lead(const IvfEffort *effort, int64 returned);

#endif /* IVF_EFFORT_H */
