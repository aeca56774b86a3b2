/*
 * rule.h
 *	  When a search must open a cell.
 *
 * The rule gives each cell a score, on the scale of the rows' own: the squared
 * distance, or the negative inner product.  A cell is opened if that is below
 * the score of the last row that is wanted.  So the search widens by itself
 * when a filter, dead rows or a long LIMIT push that row away.
 *
 * The rule has one number, its breadth, which calibration ties to recall.
 */
#ifndef IVF_RULE_H
#define IVF_RULE_H

#include "ivf/router.h"

typedef struct IvfRule
{
	bool inner_product;
	double breadth; /* infinite to open every cell */
	double guard;
	double nearest; /* the score of the nearest centroid */
	double scale;	/* a distance that is typical around the query */
} IvfRule;

extern double ivf_rule_breadth(const IvfBreadths *breadths, double miss);
extern void ivf_rule_init(IvfRule *rule, const IvfQuery *query,
						  const IvfProbes *probes, double breadth);
extern double ivf_rule_rank(const IvfRule *rule, const IvfProbe *probe);
extern double ivf_rule_score(const IvfRule *rule, double rank);
extern double ivf_rule_bound(const IvfRule *rule, double bound);
extern double ivf_rule_needed_breadth(const IvfRule *rule,
									  const IvfProbe *probe, double score);

#endif /* IVF_RULE_H */
