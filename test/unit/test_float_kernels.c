/*
 * test_float_kernels.c
 *	  The kernels from floats to floats, at every level.
 *
 * Each level is compared with arithmetic in double and, where the same bits
 * are promised, with the scalar level.  Arrays end at a guard page, so odd
 * lengths also give unaligned starts.
 */
#include <float.h>
#include <math.h>
#include <string.h>

#include "kernel/kernel.h"
#include "unit.h"

/* The sums of a pair of vectors; the last three are cosine_sums. */
enum
{
	L2,
	L1,
	DOT,
	AB,
	AA,
	BB,
	NSUMS
};

static const VecxKernels *scalar;

/* Is got right for a sum of dim terms whose magnitudes add up to mass? */
static bool
close_enough(float got, double expected, double mass, int dim)
{
	return fabs(got - expected) <= (4 + sqrt(dim)) * FLT_EPSILON * mass;
}

static void
all_sums(const VecxKernels *level, const float *a, const float *b, int dim,
		 float *sums)
{
	sums[L2] = level->l2_squared(a, b, dim);
	sums[L1] = level->l1(a, b, dim);
	sums[DOT] = level->dot(a, b, dim);
	level->cosine_sums(a, b, dim, sums + AB);
}

static bool
sums_are_accurate(const VecxKernels *level, int dim)
{
	float *a = unit_normals(dim);
	float *b = unit_normals(dim);
	double expected[NSUMS] = {0};
	double mass[NSUMS] = {0};
	float got[NSUMS];
	bool good = true;

	for (int i = 0; i < dim; i++)
	{
		double x = a[i];
		double y = b[i];
		double terms[NSUMS] = {
			(x - y) * (x - y), fabs(x - y), x * y, x * y, x * x, y * y};

		for (int s = 0; s < NSUMS; s++)
		{
			expected[s] += terms[s];
			mass[s] += fabs(terms[s]);
		}
	}
	all_sums(level, a, b, dim, got);
	for (int s = 0; s < NSUMS; s++)
		good &= close_enough(got[s], expected[s], mass[s], dim);
	unit_free(a);
	unit_free(b);
	return good;
}

static bool
sums_match_scalar(const VecxKernels *level, int dim)
{
	/* These lead to subnormal sums, overflow, and zeros of both signs. */
	static const float scales[] = {1, 1e-21f, 1e19f, 0};
	float *a = unit_alloc(sizeof(float) * dim);
	float *b = unit_normals(dim + 1);
	bool good = true;

	for (int i = 0; i < lengthof(scales); i++)
	{
		float expected[NSUMS];
		float got[NSUMS];

		for (int d = 0; d < dim; d++)
			a[d] = (float) unit_normal() * scales[i];
		all_sums(scalar, a, b, dim, expected);
		all_sums(level, a, b, dim, got);
		good &= unit_same_bits(got, expected, NSUMS);
	}
	unit_free(a);
	unit_free(b);
	return good;
}

static bool
short_sums_run_left_to_right(const VecxKernels *level)
{
	for (int trial = 0; trial < 100; trial++)
	{
		float a[4];
		float b[4];
		float sum = 0;

		unit_fill_normal(a, 4);
		unit_fill_normal(b, 4);
		for (int i = 0; i < 4; i++)
		{
			sum += a[i] * b[i];
			if (level->dot(a, b, i + 1) != sum)
				return false;
		}
	}
	return true;
}

/* Entry (i, j) of a Hadamard matrix is -1 if i & j has an odd bit count. */
static double
hadamard_entry(const float *x, int n, int i)
{
	double sum = 0;

	for (int j = 0; j < n; j++)
		sum += __builtin_parity(i & j) ? -x[j] : x[j];
	return sum;
}

static bool
hadamard_is_right(const VecxKernels *level, bool flip)
{
	const float scale = 0.3f;
	bool good = true;

	for (int n = 1; n <= 8192; n *= 2)
	{
		float *x = unit_normals(n);
		float *expected = unit_alloc(sizeof(float) * n);
		float *padded = unit_alloc(sizeof(float) * (n + 1));
		float *signs = unit_alloc(sizeof(float) * n);

		memcpy(expected, x, sizeof(float) * n);
		memcpy(padded, x, sizeof(float) * n);
		padded[n] = 7;
		for (int i = 0; i < n; i++)
		{
			signs[i] = flip && unit_between(0, 1) ? -1 : 1;
			x[i] *= signs[i];
		}
		scalar->hadamard(expected, flip ? signs : NULL, n, scale);
		level->hadamard(padded, flip ? signs : NULL, n, scale);
		good &= unit_same_bits(padded, expected, n) && padded[n] == 7;
		for (int i = 0; i < n; i += n / 64 + 1)
			good &= fabs(padded[i] - scale * hadamard_entry(x, n, i)) <
					1e-6 * sqrt(n);
		unit_free(x);
		unit_free(expected);
		unit_free(padded);
		unit_free(signs);
	}
	return good;
}

/* A sum or product of floats rounds the same by way of a double. */
static float
rounded(double x)
{
	return (float) x;
}

static bool
elementwise_is_exact(const VecxKernels *level, int dim)
{
	const float factor = -0.3f;
	float *a = unit_normals(dim);
	float *b = unit_normals(dim);
	float *out[6];
	bool good = true;

	for (int i = 0; i < lengthof(out); i++)
		out[i] = memcpy(unit_alloc(sizeof(float) * dim), i < 4 ? a : b,
						sizeof(float) * dim);
	level->subtract(out[0], b, dim, out[0]);
	level->add_scaled(out[1], b, factor, dim);
	level->scale(out[2], factor, dim);
	level->butterflies(out[3], out[4], dim, factor);
	level->subtract(a, out[5], dim, out[5]);
	for (int i = 0; i < dim; i++)
	{
		double x = a[i];
		double y = b[i];

		good &= out[0][i] == rounded(x - y) && out[5][i] == rounded(x - y) &&
				out[1][i] == rounded(x + rounded(y * factor)) &&
				out[2][i] == rounded(x * factor) &&
				out[3][i] == rounded(x + y) * factor &&
				out[4][i] == rounded(x - y) * factor;
	}
	for (int i = 0; i < lengthof(out); i++)
		unit_free(out[i]);
	unit_free(a);
	unit_free(b);
	return good;
}

static bool
product_is_accurate(const VecxKernels *level, int na, int nb, int dim)
{
	float *a = unit_normals((size_t) na * dim);
	float *b = unit_normals((size_t) nb * dim);
	float *out = unit_alloc(sizeof(float) * na * nb);
	bool good = true;

	level->dot_matrix(a, na, b, nb, dim, out);
	for (int i = 0; i < na; i++)
		for (int j = 0; j < nb; j++)
		{
			double expected = 0;
			double mass = 0;

			for (int d = 0; d < dim; d++)
			{
				double term = (double) a[i * dim + d] * b[j * dim + d];

				expected += term;
				mass += fabs(term);
			}
			good &= close_enough(out[i * nb + j], expected, mass, dim);
		}
	unit_free(a);
	unit_free(b);
	unit_free(out);
	return good;
}

/* Seven rows leave a remainder after tiles of any height. */
static bool
product_is_accurate_at(const VecxKernels *level, int dim)
{
	return product_is_accurate(level, 7, 5, dim);
}

static bool
product_takes_any_shape(const VecxKernels *level)
{
	for (int na = 0; na <= 13; na++)
		for (int nb = 0; nb <= 9; nb++)
			if (!product_is_accurate(level, na, nb, 19))
				return false;

	/* More of b than one cache panel holds. */
	return product_is_accurate(level, 7, 203, 385);
}

int
main(void)
{
	const VecxKernels *level;

	scalar = vecx_kernels_find("scalar");
	for (int i = 0; (level = vecx_kernels_available(i)) != NULL; i++)
	{
		const char *name = level->name;

		unit_ok(unit_at_all_dims(sums_are_accurate, level),
				"%s: distances are accurate", name);
		if (level != scalar)
			unit_ok(unit_at_all_dims(sums_match_scalar, level),
					"%s: distances have the scalar level's bits", name);
		unit_ok(short_sums_run_left_to_right(level),
				"%s: up to four terms are added from left to right", name);
		unit_ok(hadamard_is_right(level, false), "%s: hadamard", name);
		unit_ok(hadamard_is_right(level, true), "%s: hadamard with signs",
				name);
		unit_ok(unit_at_all_dims(elementwise_is_exact, level),
				"%s: subtract, add_scaled, scale and butterflies", name);
		unit_ok(unit_at_all_dims(product_is_accurate_at, level),
				"%s: dot_matrix is accurate", name);
		unit_ok(product_takes_any_shape(level),
				"%s: dot_matrix takes any shape", name);
	}
	return unit_done();
}
