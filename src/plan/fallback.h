/*
 * fallback.h
 *	  The plan that a query would have without the index, less its sort.
 */
#ifndef IVF_FALLBACK_H
#define IVF_FALLBACK_H

#include "plan/plan.h"

/* What one of the server's paths for a whole query is made from. */
typedef struct IvfInput
{
	Path *path;	   /* for the query's FROM and WHERE */
	bool partial;  /* it is beneath a Gather */
	bool blocking; /* all its rows are read before the first comes out */
	List *windows; /* the WindowAggPaths above it, the lowest first */
} IvfInput;

/* fallback.c */
extern Path *ivf_skip_projections(Path *path);
extern bool ivf_find_input(Path *path, IvfInput *input);
extern bool ivf_is_disabled(const Path *path);
extern Path *ivf_retarget_path(PlannerInfo *root, Path *path,
							   PathTarget *target, bool without_ivf);
extern Path *ivf_make_fallback(PlannerInfo *root, const IvfInput *input,
							   PathTarget *target);

/* repeatable.c */
extern bool ivf_can_run_twice(PlannerInfo *root);
extern bool ivf_copies_init_plans(const PlannerInfo *root);

#endif /* IVF_FALLBACK_H */
