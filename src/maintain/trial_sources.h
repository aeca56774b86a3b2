/*
 * trial_sources.h
 *	  Drawing the stored rows that calibration's trials start from.
 */
#ifndef IVF_TRIAL_SOURCES_H
#define IVF_TRIAL_SOURCES_H

#include "common/pg_prng.h"

#include "maintain/trial.h"

/* The open clustered segments, from whose runs rows are drawn.  Start at 0. */
typedef struct IvfTrialSources
{
	IvfSegmentList list;
	uint64 version; /* of the directory that they are from */

	/* For each segment, its weight and those of the segments before it. */
	double *ends[IVF_TRIAL_KINDS];
} IvfTrialSources;

extern bool ivf_trial_sources_list(IvfTrialSources *sources, IvfIndex *index);
extern bool ivf_trial_draw(const IvfTrialSources *sources, IvfIndex *index,
						   pg_prng_state *random, IvfTrial *trial);

#endif /* IVF_TRIAL_SOURCES_H */
