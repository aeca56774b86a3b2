/*
 * self_check.h
 *	  Whether a search's own results say that it has stopped too soon.
 *
 * The probe rule's threshold fits the queries that calibration has seen.  For
 * others it can be far too low, and that shows in the results: many of the
 * nearest rows then come from the lists that were opened last.  So before a
 * search gives out a row, it estimates from the rows so far how many nearer
 * ones the unopened lists hold, and opens more lists while that is too many.
 *
 * The check depends on nothing but the steps taken so far.  So it writes
 * nothing, gives the same answer each time, and does not depend on the LIMIT.
 */
#ifndef IVF_SELF_CHECK_H
#define IVF_SELF_CHECK_H

#include "route/probe.h"

/* How readily the check calls for another list. */
typedef struct IvfStrictness
{
	/* The estimated misses that may be left for each row that was found. */
	double tolerance;

	/* The least spread to assume, as a multiple of IvfProbeRule.deviation. */
	double least_spread;
} IvfStrictness;

typedef struct IvfSelfCheck IvfSelfCheck;

extern IvfSelfCheck *ivf_self_check_create(IvfStrictness strictness);
extern void ivf_self_check_note(IvfSelfCheck *check, double score,
								IvfListPlace source);
extern bool ivf_self_check_fails(IvfSelfCheck *check, double limit,
								 IvfListPlace next, double deviation);

#endif /* IVF_SELF_CHECK_H */
