/*
 * position.h
 *	  A row's place in the stream of an ordered search.
 *
 * A search works outwards from the query, and a position tells how far it had
 * to go to find a row.  For most rows that is the row's own score.  An
 * approximate search may also find a row when it has already gone beyond that
 * score.  Such a row is "late", and its position is just after the point that
 * the search had reached.
 *
 * Positions do not depend on how many rows are wanted, and those of all
 * indexes with one metric can be compared.  They are integers, so that NaN and
 * NULL can have places on either side of the scores.
 */
#ifndef IVF_POSITION_H
#define IVF_POSITION_H

#include <math.h>

#include "util/float_order.h"

typedef int64 IvfPosition;

/* In ascending order.  All scores, infinite ones too, are in the middle. */
#define IVF_POSITION_START PG_INT64_MIN
#define IVF_POSITION_NULL_FIRST (IVF_POSITION_START + 1)
#define IVF_POSITION_NAN_FIRST (IVF_POSITION_START + 2)
#define IVF_POSITION_NAN_LAST (IVF_POSITION_END - 2)
#define IVF_POSITION_NULL_LAST (IVF_POSITION_END - 1)
#define IVF_POSITION_END PG_INT64_MAX

/* Returns the position of a score, which is not NaN. */
static inline IvfPosition
ivf_score_position(double score)
{
	return ivf_float_ordinal(score);
}

/*
 * The reverse.  A position beyond all scores gives the infinity on its side.
 */
static inline double
ivf_position_score(IvfPosition position)
{
	if (position <= IVF_POSITION_NAN_FIRST)
		return -INFINITY;
	if (position >= ivf_score_position(INFINITY))
		return INFINITY;
	return ivf_ordinal_float(position);
}

static inline IvfPosition
ivf_nan_position(bool first)
{
	return first ? IVF_POSITION_NAN_FIRST : IVF_POSITION_NAN_LAST;
}

static inline IvfPosition
ivf_null_position(bool first)
{
	return first ? IVF_POSITION_NULL_FIRST : IVF_POSITION_NULL_LAST;
}

#endif /* IVF_POSITION_H */
