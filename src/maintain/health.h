/*
 * health.h
 *	  Measuring how well an index's lists suit its rows.
 */
#ifndef IVF_HEALTH_H
#define IVF_HEALTH_H

#include "index/index.h"

extern bool ivf_survey_is_due(const IvfMeta *meta);
extern double ivf_misplaced_share(IvfIndex *index);
extern bool ivf_is_misplaced(const IvfMeta *meta, double share);
extern double ivf_trial_reranked(IvfIndex *index);

#endif /* IVF_HEALTH_H */
