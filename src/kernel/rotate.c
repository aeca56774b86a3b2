/*
 * rotate.c
 *	  A seeded pseudo-random rotation in O(dim log dim).
 *
 * Multiplying by a random orthogonal matrix would take O(dim^2).  Flipping
 * random signs and then applying a Walsh-Hadamard transform mixes about as
 * well, if it is repeated.  But that transform needs a power of two, so we
 * cover the vector with two *windows*: its first and its last 2^k coordinates.
 * A *pass* flips signs in one window and transforms it, and a *round* is a
 * pass over each window.  The windows may share as little as one coordinate,
 * so between rounds a butterfly mixes the two halves of the vector.
 *
 * Each of these operations is orthogonal and its own inverse.  Any change to
 * them, their order or their rounding changes the on-disk format.
 */
#include <math.h>
#include <string.h>

#include "kernel/kernel.h"
#include "kernel/random.h"
#include "kernel/rotate.h"

#define PASSES 6 /* three rounds of two windows */

#define SQRT_HALF 0.70710678118654752f

struct VecxRotation
{
	int dim;
	int window;	   /* the largest power of two <= dim */
	float scale;   /* 1 / sqrt(window) */
	float signs[]; /* +1 or -1: a window of them for each pass */
};

/* nibble_signs[v][i] is -1 if v has bit i, to copy signs four at a time. */
static const float nibble_signs[16][4] = {
	{+1, +1, +1, +1}, {-1, +1, +1, +1}, {+1, -1, +1, +1}, {-1, -1, +1, +1},
	{+1, +1, -1, +1}, {-1, +1, -1, +1}, {+1, -1, -1, +1}, {-1, -1, -1, +1},
	{+1, +1, +1, -1}, {-1, +1, +1, -1}, {+1, -1, +1, -1}, {-1, -1, +1, -1},
	{+1, +1, -1, -1}, {-1, +1, -1, -1}, {+1, -1, -1, -1}, {-1, -1, -1, -1},
};

static int
window_length(int dim)
{
	int window = 1;

	while (window <= dim / 2)
		window *= 2;
	return window;
}

/* Returns the length of signs[], rounded up to a multiple of four. */
static size_t
sign_count(int dim)
{
	return ((size_t) window_length(dim) * PASSES + 3) / 4 * 4;
}

/* Returns the bytes of memory that vecx_rotation_init() needs. */
size_t
vecx_rotation_size(int dim)
{
	return sizeof(VecxRotation) + sizeof(float) * sign_count(dim);
}

/*
 * Makes the rotation that seed determines for vectors of dim >= 1 dimensions.
 * The result lives in the caller's memory, which is vecx_rotation_size() bytes
 * aligned for a float.  It holds no pointer, and may be copied.
 */
VecxRotation *
vecx_rotation_init(void *memory, int dim, uint64_t seed)
{
	VecxRotation *rotation = memory;
	size_t count = sign_count(dim);
	uint64_t bits = 0;

	rotation->dim = dim;
	rotation->window = window_length(dim);
	rotation->scale = (float) (1.0 / sqrt((double) rotation->window));
	for (size_t i = 0; i < count; i += 4)
	{
		bits = i % 64 == 0 ? vecx_random_next(&seed) : bits >> 4;
		memcpy(rotation->signs + i, nibble_signs[bits & 15],
			   4 * sizeof(float));
	}
	return rotation;
}

/* Even passes work on the first window, odd ones on the last. */
static float *
pass_window(const VecxRotation *rotation, int pass, float *x)
{
	return pass % 2 == 0 ? x : x + (rotation->dim - rotation->window);
}

static const float *
pass_signs(const VecxRotation *rotation, int pass)
{
	return rotation->signs + (size_t) pass * rotation->window;
}

/*
 * Mixes the halves if pass opens a round other than the first.  The middle
 * coordinate of an odd dim is left out; it lies in both windows.
 */
static void
mix_halves(const VecxRotation *rotation, int pass, float *x)
{
	int half = rotation->dim / 2;

	if (pass > 0 && pass % 2 == 0 && rotation->window < rotation->dim)
		vecx_kernels->butterflies(x, x + (rotation->dim - half), half,
								  SQRT_HALF);
}

/* Rotates x in place.  Lengths and angles are kept, but for rounding. */
void
vecx_rotate(const VecxRotation *rotation, float *x)
{
	for (int pass = 0; pass < PASSES; pass++)
	{
		float *window = pass_window(rotation, pass, x);

		mix_halves(rotation, pass, x);
		vecx_kernels->hadamard(window, pass_signs(rotation, pass),
							   rotation->window, rotation->scale);
	}
}

/* Undoes vecx_rotate() in place, but for rounding. */
void
vecx_unrotate(const VecxRotation *rotation, float *x)
{
	for (int pass = PASSES - 1; pass >= 0; pass--)
	{
		float *window = pass_window(rotation, pass, x);
		const float *signs = pass_signs(rotation, pass);

		vecx_kernels->hadamard(window, NULL, rotation->window,
							   rotation->scale);
		for (int i = 0; i < rotation->window; i++)
			window[i] *= signs[i];
		mix_halves(rotation, pass, x);
	}
}
