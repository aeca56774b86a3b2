/*
 * float_order.h
 *	  Numbering the doubles in their order.
 */
#ifndef IVF_FLOAT_ORDER_H
#define IVF_FLOAT_ORDER_H

#include <math.h>

/*
 * Returns how many doubles lie between zero and a value, with the value's
 * sign.  So neighbours differ by 1.  As in SQL, the two zeros are equal, and
 * NaN equals itself and is above all other numbers.
 */
static inline int64
ivf_float_ordinal(double value)
{
	double magnitude = fabs(value);
	int64 bits;

	if (isnan(value))
		return PG_INT64_MAX;
	memcpy(&bits, &magnitude, sizeof(bits));
	return value < 0 ? -bits : bits;
}

/* The inverse of ivf_float_ordinal(). */
static inline double
ivf_ordinal_float(int64 ordinal)
{
	uint64 bits = ordinal < 0 ? -(uint64) ordinal : (uint64) ordinal;
	double magnitude;

	memcpy(&magnitude, &bits, sizeof(magnitude));
	return ordinal < 0 ? -magnitude : magnitude;
}

#endif /* IVF_FLOAT_ORDER_H */
