/*
 * test_rotate.c
 *	  The rotation is orthogonal, mixes well and never changes.
 */
#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "kernel/kernel.h"
#include "kernel/rotate.h"
#include "unit.h"

/* If this must change, existing indexes can no longer be read. */
#define FORMAT_CHECKSUM UINT64_C(0x844623F11D06A38F)

static const int dims[] = {1,  2,	3,	 4,	  5,   15,	16,	 17,  63,	64,
						   65, 100, 383, 384, 385, 511, 512, 784, 1023, 16000};

static VecxRotation *
make_rotation(int dim, uint64_t seed)
{
	return vecx_rotation_init(unit_alloc(vecx_rotation_size(dim)), dim, seed);
}

static float *
rotated_copy(const VecxRotation *rotation, const float *x, int dim)
{
	float *copy =
		memcpy(unit_alloc(sizeof(float) * dim), x, sizeof(float) * dim);

	vecx_rotate(rotation, copy);
	return copy;
}

static double
dot(const float *a, const float *b, int dim)
{
	double sum = 0;

	for (int i = 0; i < dim; i++)
		sum += (double) a[i] * b[i];
	return sum;
}

static void
test_geometry(int dim)
{
	VecxRotation *rotation = make_rotation(dim, unit_random());
	float *a = unit_normals(dim);
	float *b = unit_normals(dim);
	float *turned_a = rotated_copy(rotation, a, dim);
	float *turned_b = rotated_copy(rotation, b, dim);
	double tolerance = 2e-6 * (dot(a, a, dim) + dot(b, b, dim));
	bool restored = true;

	unit_ok(fabs(dot(turned_a, turned_a, dim) - dot(a, a, dim)) < tolerance &&
				fabs(dot(turned_a, turned_b, dim) - dot(a, b, dim)) <
					tolerance,
			"%d dimensions: lengths and angles are kept", dim);

	vecx_unrotate(rotation, turned_a);
	for (int i = 0; i < dim; i++)
		restored &= fabsf(turned_a[i] - a[i]) < 1e-5f;
	unit_ok(restored, "%d dimensions: unrotating restores the vector", dim);

	unit_free(rotation);
	unit_free(a);
	unit_free(b);
	unit_free(turned_a);
	unit_free(turned_b);
}

/*
 * One-hot vectors should come out like random directions.  Such a direction
 * has a cosine near sqrt(2 / pi) with its own signs, which is what one-bit
 * codes depend on; it has no large coordinate; and half of its squared length
 * lies in each half.  The bounds are five or more standard deviations.
 */
static void
test_mixing(int dim)
{
	VecxRotation *rotation = make_rotation(dim, unit_random());
	float *x = unit_alloc(sizeof(float) * dim);
	double root = sqrt(dim);
	bool mixed = true;

	for (int hot = 0; hot < dim; hot += dim / 128 + 1)
	{
		double cosine = 0;

		memset(x, 0, sizeof(float) * dim);
		x[hot] = 1;
		vecx_rotate(rotation, x);
		for (int i = 0; i < dim; i++)
		{
			cosine += fabsf(x[i]) / root;
			mixed &= fabsf(x[i]) < 6 / root;
		}
		mixed &= fabs(cosine - 0.798) < 1.2 / root;
		mixed &= fabs(dot(x, x, dim / 2) - 0.5) < 4 / root;
	}
	unit_ok(mixed, "%d dimensions: one-hot vectors are spread evenly", dim);
	unit_free(rotation);
	unit_free(x);
}

static void
test_identity(void)
{
	const int dim = 100;
	size_t size = vecx_rotation_size(dim);
	VecxRotation *rotation = make_rotation(dim, 1);
	VecxRotation *copy = memcpy(unit_alloc(size), rotation, size);
	float *x = unit_normals(dim);
	float *first = rotated_copy(rotation, x, dim);
	float *second;

	vecx_rotation_init(rotation, dim, 2);
	second = rotated_copy(rotation, x, dim);
	unit_ok(fabs(dot(first, second, dim)) < dot(x, x, dim) / 2,
			"another seed gives another rotation");
	vecx_rotate(copy, x);
	unit_ok(unit_same_bits(x, first, dim), "a rotation may be copied");

	unit_free(rotation);
	unit_free(copy);
	unit_free(x);
	unit_free(first);
	unit_free(second);
}

/* Hashes the bits of a rotated vector of each length. */
static uint64_t
checksum(void)
{
	uint64_t hash = 0;

	for (int i = 0; i < lengthof(dims); i++)
	{
		VecxRotation *rotation = make_rotation(dims[i], 42);
		float *x = unit_alloc(sizeof(float) * dims[i]);

		for (int d = 0; d < dims[i]; d++)
			x[d] = (float) (d * 37 % 101 - 50) / 7;
		vecx_rotate(rotation, x);
		for (int d = 0; d < dims[i]; d++)
		{
			uint32_t bits;

			memcpy(&bits, &x[d], sizeof(bits));
			hash = hash * 1000003 + bits;
		}
		unit_free(rotation);
		unit_free(x);
	}
	return hash;
}

int
main(void)
{
	const VecxKernels *level;

	for (int i = 0; i < lengthof(dims); i++)
	{
		test_geometry(dims[i]);
		if (dims[i] >= 63)
			test_mixing(dims[i]);
	}
	test_identity();

	for (int i = 0; (level = vecx_kernels_available(i)) != NULL; i++)
	{
		vecx_kernels_use(level);
		if (!unit_ok(checksum() == FORMAT_CHECKSUM,
					 "%s: the on-disk format is unchanged", level->name))
			unit_note("checksum is 0x%016" PRIX64, checksum());
	}
	return unit_done();
}
