/*
 * sq8.c
 *	  SQ8 copies: a vector in a byte a dimension, with bounds on its distances.
 *
 *	  +--------+------+-------+--------+------------------+
 *	  | center | step | along | across | dim signed bytes |
 *	  +--------+------+-------+--------+------------------+
 *
 * The copy decodes to y = center + step * bytes.  The original is
 *
 *	  x = (1 + along) y + w,  with w at right angles to y and |w| <= across
 *
 * so all that is unknown of <q,x> is <q,w>, and only the part of q at right
 * angles to y counts in that.  The bounds allow for rounding twice: in this
 * file's sums over y, and in the operator's sums over x.
 */
#include "quant/sq8.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "kernel/kernel.h"

/* Larger elements are clamped, so that no byte can decode to infinity. */
#define MAX_ELEMENT (FLT_MAX / 2)

/* The least positive float, a denormal. */
#define LEAST_FLOAT 0x1p-149

/* Above the relative error of 16,000 additions in double. */
#define DOUBLE_TOLERANCE 0x1p-30

/* Stored in indexes.  It need not be aligned, so access it with memcpy(). */
typedef struct Sq8Header
{
	float center;
	float step;
	float along;
	float across; /* zero only if y = x */
} Sq8Header;

_Static_assert(sizeof(Sq8Header) == 16, "Sq8Header is stored in indexes");

/* A query q against a decoded copy y. */
typedef struct Comparison
{
	double along; /* these two are the header's */
	double across;

	/*
	 * A kernel's sum errs by relative * (sum of |terms|) + absolute at most.
	 */
	double relative;
	double absolute;

	double qy, qq, yy; /* <q,y>, <q,q>, <y,y> as the kernels give them */
	double qy_error;   /* the most that qy is off */
	double q_across;   /* an upper bound on q's length at right angles to y */
} Comparison;

static const VecxInterval anything = {-INFINITY, INFINITY};

/* Returns the bytes in a copy. */
size_t
vecx_sq8_size(int dim)
{
	return sizeof(Sq8Header) + dim;
}

static Sq8Header
header_of(const void *copy)
{
	Sq8Header header;

	memcpy(&header, copy, sizeof(header));
	return header;
}

/* Does the copy decode to its original, but for the signs of zeros? */
bool
vecx_sq8_is_exact(const void *copy)
{
	return header_of(copy).across == 0;
}

/*
 * Writes the dim floats that a copy stands for.  They are finite, and are all
 * zeros only if the original is.
 */
void
vecx_sq8_decode(const void *copy, int dim, float *decoded)
{
	Sq8Header header = header_of(copy);

	vecx_kernels->widen_int8((const int8_t *) copy + sizeof(Sq8Header),
							 header.step, header.center, dim, decoded);
}

static inline double
clamp(double x, double low, double high)
{
	x = x < low ? low : x;
	return x > high ? high : x;
}

/* Like rint(), which is a call on some CPUs, for |x| < 2^51. */
static inline double
nearest_integer(double x)
{
	return x + 0x1.8p52 - 0x1.8p52;
}

static bool
all_multiples(const float *x, int dim, double step)
{
	double per_step = 1 / step;

	for (int i = 0; i < dim; i++)
	{
		if (nearest_integer(x[i] * per_step) != x[i] * per_step)
			return false;
	}
	return true;
}

/*
 * Returns a header whose center and step spread the 256 values of a byte over
 * the range of x's elements.  along and across are left zero.
 */
static Sq8Header
choose_grid(const float *x, int dim)
{
	float least = x[0];
	float most = x[0];
	double low, step, binary_step;
	int exponent;

	for (int i = 1; i < dim; i++)
	{
		least = x[i] < least ? x[i] : least;
		most = x[i] > most ? x[i] : most;
	}
	if (least == most)
		return (Sq8Header){.center = least};
	low = clamp(least, -MAX_ELEMENT, MAX_ELEMENT);
	step = (clamp(most, -MAX_ELEMENT, MAX_ELEMENT) - low) / UINT8_MAX;
	step = fmax(step, LEAST_FLOAT);

	/* Pixels and other small integers lose nothing with a power of two. */
	binary_step = frexp(step, &exponent) == 0.5 ? step : ldexp(1, exponent);
	if (all_multiples(x, dim, binary_step))
		step = binary_step;
	step = (float) step;

	/* Zero is on the grid, for the sake of sparse vectors. */
	return (Sq8Header){.center =
						   (float) ((rint(low / step) - INT8_MIN) * step),
					   .step = (float) step};
}

/* Returns the standard deviation of an element's error in a copy of x. */
float
vecx_sq8_noise(const float *x, int dim)
{
	return choose_grid(x, dim).step * VECX_ROUNDING_DEVIATION;
}

/*
 * Sets the header's along and across, for an original x that decodes to y.
 * They are left zero if the two are equal.  across is rounded up.
 */
static void
measure_error(const float *x, const float *y, int dim, Sq8Header *header)
{
	double ee = 0, ey = 0, yy = 0;
	double along, across;

	for (int i = 0; i < dim; i++)
	{
		double error = (double) x[i] - y[i];

		ee += error * error;
		ey += error * y[i];
		yy += (double) y[i] * y[i];
	}
	if (ee == 0)
		return;
	along = ey / yy;
	across = sqrt(ee * (1 + DOUBLE_TOLERANCE) - along * ey);
	header->along = (float) along;
	header->across =
		across < FLT_MAX ? nextafterf((float) across, INFINITY) : INFINITY;
}

/*
 * Writes a copy of x, vecx_sq8_size() bytes.  Also leaves in decoded, which
 * must not be x, what vecx_sq8_decode() will give.
 */
void
vecx_sq8_encode(const float *x, int dim, void *copy, float *decoded)
{
	Sq8Header header = choose_grid(x, dim);
	int8_t *bytes = (int8_t *) copy + sizeof(Sq8Header);
	double per_step = header.step > 0 ? 1.0 / header.step : 0;

	for (int i = 0; i < dim; i++)
		bytes[i] = (int8_t) nearest_integer(clamp(
			((double) x[i] - header.center) * per_step, INT8_MIN, INT8_MAX));
	vecx_kernels->widen_int8(bytes, header.step, header.center, dim, decoded);
	measure_error(x, decoded, dim, &header);
	memcpy(copy, &header, sizeof(header));
}

/*
 * at_most() and at_least() bound what a kernel computes for a sum of squares,
 * given the true sum.  They equally bound the true sum, given the kernel's.
 */
static double
at_most(const Comparison *c, double squares)
{
	return squares * (1 + c->relative) + c->absolute;
}

static double
at_least(const Comparison *c, double squares)
{
	return fmax(squares * (1 - c->relative) - c->absolute, 0);
}

/*
 * Returns the most that a kernel errs in the product of q and a vector whose
 * squared length is at most squares.
 */
static double
product_error(const Comparison *c, double squares)
{
	return c->relative * sqrt(at_most(c, c->qq) * squares) + c->absolute;
}

/*
 * Makes a Comparison from the cosine_sums of q and y.
 *
 * A term of a sum is rounded up to three times as it is computed.  It is then
 * rounded up to dim times as it is added, since the operator may be pgvector's
 * and sum in any order.  What relative has beyond those dim + 3 roundings
 * covers their compounding, the rounding of along, and our arithmetic in
 * double.  A term that underflows loses up to half of LEAST_FLOAT, which
 * absolute covers.
 */
static Comparison
make_comparison(const Sq8Header *header, const float sums[3], int dim)
{
	Comparison c = {
		.along = header->along,
		.across = header->across,
		.relative = (dim * 1.01 + 16) * (FLT_EPSILON / 2),
		.absolute = dim * LEAST_FLOAT,
		.qy = sums[0],
		.qq = sums[1],
		.yy = sums[2],
	};
	double least_qy;

	c.qy_error = product_error(&c, at_most(&c, c.yy));
	least_qy = fmax(fabs(c.qy) - c.qy_error, 0);
	c.q_across =
		sqrt(at_most(&c, c.qq) - least_qy * least_qy / at_most(&c, c.yy));
	return c;
}

/* Bounds the true |x|^2, before any rounding by an operator. */
static VecxInterval
original_squares(const Comparison *c)
{
	double gain = (1 + c->along) * (1 + c->along);

	return (VecxInterval){gain * at_least(c, c->yy),
						  gain * at_most(c, c->yy) + c->across * c->across};
}

/* Bounds <q,x> as an operator computes it. */
static VecxInterval
bound_product(const Comparison *c)
{
	double squares = original_squares(c).high;
	double middle = (1 + c->along) * c->qy;
	double radius = (1 + fabs(c->along)) * c->qy_error +
					c->q_across * c->across + product_error(c, squares);

	/* No partial sum exceeds |q| |x|, so none overflows unless that does. */
	if (!(at_most(c, sqrt(at_most(c, c->qq) * squares)) < FLT_MAX))
		return anything;
	return (VecxInterval){middle - radius, middle + radius};
}

/*
 * Bounds the Euclidean distance, given squares = |q - y|^2 from the kernel.
 * With e = x - y, |q - x|^2 = |q - y|^2 - 2 <q - y, e> + |e|^2.
 */
static VecxInterval
bound_l2(const Comparison *c, double squares)
{
	double yy = at_most(c, c->yy);
	double along_term = 2 * c->along * (c->qy - c->yy);
	double radius =
		2 * fabs(c->along) * (c->qy_error + (yy - c->yy)) +
		2 * fmin(c->q_across, sqrt(at_most(c, squares))) * c->across;
	double ee = at_most(c, c->along * c->along * yy) + c->across * c->across;
	double low = at_least(c, at_least(c, squares) - along_term - radius);
	double high = at_most(c, at_most(c, squares) - along_term + radius + ee);

	if (!isfinite(high))
		return (VecxInterval){0, INFINITY};
	return (VecxInterval){sqrt(low), high < FLT_MAX ? sqrt(high) : INFINITY};
}

/* Computes the distance from its sums as the operator does.  NaN stays NaN. */
static double
cosine_distance(double product, double qq, double xx)
{
	return 1 - clamp(product / sqrt(qq * xx), -1, 1);
}

/* Bounds the cosine distance, unless a length may be zero or overflow. */
static VecxInterval
bound_cosine(const Comparison *c)
{
	VecxInterval product = bound_product(c);
	VecxInterval squares = original_squares(c);
	double low = at_least(c, squares.low);
	double high = at_most(c, squares.high);

	if (!(c->qq > 0 && low > 0 && high < FLT_MAX && isfinite(product.high)))
		return anything;
	return (VecxInterval){
		cosine_distance(product.high, c->qq, product.high > 0 ? low : high),
		cosine_distance(product.low, c->qq, product.low > 0 ? high : low)};
}

static Comparison
decode_and_compare(const void *copy, const float *query, int dim,
				   float *decoded)
{
	Sq8Header header = header_of(copy);
	float sums[3];

	vecx_sq8_decode(copy, dim, decoded);
	vecx_kernels->cosine_sums(query, decoded, dim, sums);
	return make_comparison(&header, sums, dim);
}

/*
 * Returns an interval that holds the result of <-> for a query and the
 * original of a copy.  Also leaves the decoded copy in decoded, which is dim
 * floats.
 */
VecxInterval
vecx_sq8_interval_l2(const void *copy, const float *query, int dim,
					 float *decoded)
{
	Comparison c = decode_and_compare(copy, query, dim, decoded);

	return bound_l2(&c, vecx_kernels->l2_squared(query, decoded, dim));
}

/* As vecx_sq8_interval_l2(), for <=>. */
VecxInterval
vecx_sq8_interval_cosine(const void *copy, const float *query, int dim,
						 float *decoded)
{
	Comparison c = decode_and_compare(copy, query, dim, decoded);

	return bound_cosine(&c);
}

/* As vecx_sq8_interval_l2(), for <#>, the negative inner product. */
VecxInterval
vecx_sq8_interval_ip(const void *copy, const float *query, int dim,
					 float *decoded)
{
	Comparison c = decode_and_compare(copy, query, dim, decoded);
	VecxInterval product = bound_product(&c);

	return (VecxInterval){-product.high, -product.low};
}
