/*
 * prober.h
 *	  The segments of a search: finding them, and opening them in turn.
 */
#ifndef IVF_PROBER_H
#define IVF_PROBER_H

#include "route/probe_rule.h"
#include "search/segment_scan.h"

typedef struct IvfProber IvfProber;

extern IvfProber *ivf_prober_begin(const IvfSegmentScanner *scanner,
								   const IvfRequest *request, IvfQuery *query,
								   const IvfTrialThresholds *trial,
								   double bound_score);
extern double ivf_prober_next_score(const IvfProber *prober);
extern void ivf_prober_note_returned(IvfProber *prober, int64 returned);
extern bool ivf_prober_is_due(const IvfProber *prober, double limit);
extern void ivf_prober_note_row(IvfProber *prober, double score,
								IvfListPlace source);
extern bool ivf_prober_check_is_due(IvfProber *prober, double limit);
extern void ivf_prober_open_next(IvfProber *prober, double limit);
extern void ivf_prober_rescan_deferred(IvfProber *prober);
extern IvfProbe ivf_prober_last_opened(const IvfProber *prober);
extern double ivf_prober_far_threshold(const IvfProber *prober);
extern const IvfProbeRule *ivf_prober_rule(const IvfProber *prober);

#endif /* IVF_PROBER_H */
