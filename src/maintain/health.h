/*
 * health.h
 *	  Measuring how well an index's lists suit its rows.
 */
#ifndef IVF_HEALTH_H
#define IVF_HEALTH_H

#include "index/record.h"

extern int ivf_row_is_misplaced(IvfIndex *index, const IvfRoutingKey *routing,
								uint32 list);
extern double ivf_misplaced_share(IvfIndex *index);
extern void ivf_note_trained(IvfIndex *index);
extern void ivf_note_trial_row(IvfMeta *meta, bool misplaced);
extern bool ivf_survey_is_due(const IvfMeta *meta);
extern bool ivf_is_unwell(IvfIndex *index, double misplaced);
extern bool ivf_is_plainly_unwell(IvfIndex *index, double misplaced);
extern double ivf_trial_reranked(IvfIndex *index);

#endif /* IVF_HEALTH_H */
