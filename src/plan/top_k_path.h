/*
 * top_k_path.h
 *	  The path for a top-k node, and for what a query does above it.
 */
#ifndef IVF_TOP_K_PATH_H
#define IVF_TOP_K_PATH_H

#include "plan/goal.h"

/* What a top-k node is made from. */
typedef struct IvfTopKParts
{
	IvfTopKSpec spec;
	PathTarget *input; /* the columns of the two children */
	Path *stream;
	Path *fallback; /* or NULL */
	Cost cost;
	double rows;
} IvfTopKParts;

extern PathTarget *ivf_top_k_input(PlannerInfo *root, Node *operand);
extern Path *ivf_make_top_k_path(PlannerInfo *root, RelOptInfo *rel,
								 const IvfGoal *goal, List *windows,
								 const IvfTopKParts *parts);

#endif /* IVF_TOP_K_PATH_H */
