/*
 * probe_rule.h
 *	  When a search must open a list.
 *
 * Most IVF indexes open a fixed number of lists, which the user must tune.
 * The probe rule instead gives each list a score, on the scale of the rows'
 * scores.  A list is opened if its score is below that of the last row that is
 * wanted.  So a search widens by itself when a filter, dead rows or a long
 * LIMIT push that row away.
 *
 * The rule has one parameter, its threshold, which calibration ties to recall.
 * A greater threshold gives lower scores, and so opens more lists.
 */
#ifndef IVF_PROBE_RULE_H
#define IVF_PROBE_RULE_H

#include "route/probe.h"

/* The rule as it stands for one query. */
typedef struct IvfProbeRule
{
	const IvfQuery *query;
	const struct IvfRuleOperations *operations; /* for the query's space */
	double threshold; /* infinite to open every list */
	double ranking;	  /* the same, but less in a trial; see probe_rule.c */
	float guard;	  /* the cosine that the guard allows for */

	/* In Euclidean space, a typical squared distance; otherwise |query|. */
	float scale;

	/* How the scores within a list would vary if residuals were random. */
	float random_cosine; /* the standard deviation of a cosine */
	float deviation;	 /* and of a score */

	/* For Euclidean space. */
	bool on_sphere;
	float nearest; /* the least outward_distance() of any list */

	/* For the inner product: the mean radius in the best list's population. */
	float mean_radius;
} IvfProbeRule;

extern double ivf_rule_prior_threshold(const IvfQuery *query, double lists,
									   double miss);
extern double ivf_rule_adapt_threshold(const IvfQuery *query,
									   double threshold);
extern bool ivf_rule_is_far(const IvfQuery *query, const IvfProbe *probes,
							int count);
extern double ivf_rule_shared_lead(const IvfQuery *query);
extern void ivf_rule_init(IvfProbeRule *rule, const IvfQuery *query,
						  double threshold);
extern float ivf_rule_key(const IvfProbeRule *rule, const IvfProbe *probe);
extern void ivf_rule_keys(IvfProbeRule *rule, const IvfProbe *probes,
						  int count, float *keys, float *guards);
extern double ivf_rule_score(const IvfProbeRule *rule, float key, int rank);
extern double ivf_rule_bound(const IvfProbeRule *rule, double bound);
extern bool ivf_rule_guards(const IvfProbeRule *rule, const IvfProbe *probe,
							double score);
extern double ivf_rule_needed_threshold(const IvfProbeRule *rule,
										const IvfProbe *probe, double score);

#endif /* IVF_PROBE_RULE_H */
