/*
 * opclass.h
 *	  What an operator class tells the access method.
 */
#ifndef IVF_OPCLASS_H
#define IVF_OPCLASS_H

#include "utils/relcache.h"

#include "index/vector_type.h"
#include "quant/metric.h"

/* The one support function, which returns a pointer to an IvfOpclass. */
#define IVF_DESCRIBE_PROC 1

/* What a key column of an index is for. */
typedef enum IvfRole
{
	IVF_ROLE_VECTOR,   /* scans are ordered by distance from it */
	IVF_ROLE_FILTER,   /* scans can test it */
	IVF_ROLE_PARTITION /* a filter that also divides the segments */
} IvfRole;

typedef struct IvfOpclass
{
	IvfRole role;

	/* These two are set for a vector column only. */
	const IvfVectorType *type;
	const VecxMetric *metric;
} IvfOpclass;

/*
 * Strategies of a vector column.  The first three are ordering operators.  The
 * planner makes the other two from a bound on the distance (plan/bound.c).
 */
#define IVF_ORDER_DISTANCE 1   /* nearest first, then NaN, then NULL */
#define IVF_ORDER_NAN_FIRST 2  /* NaN, then nearest first, then NULL */
#define IVF_ORDER_NULL_FIRST 3 /* NULL, then NaN, then nearest first */
#define IVF_WITHIN 4		   /* vector within (center, radius) */
#define IVF_WITHIN_OR_NAN 5	   /* within, or at a NaN distance */

/*
 * Strategies of other columns.  1 to 5 are those of a B-tree.  With IVF_CAST
 * added, those and IVF_NOT_EQUAL cast the column first; see filter/cast.h.
 * Any other strategy has no meaning to the access method, which just calls the
 * operator.
 */
#define IVF_NOT_EQUAL 6
#define IVF_CAST 20

extern const IvfOpclass *ivf_opclass(Relation index, int column);
extern const IvfOpclass *ivf_opclass_lookup(Oid family, Oid type);
extern Oid ivf_find_strategy(Oid family, int strategy, Oid *right_type);
extern bool ivf_opclass_validate(Oid opclass);

#endif /* IVF_OPCLASS_H */
