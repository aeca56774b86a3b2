/*
 * rotate.h
 *	  A seeded pseudo-random rotation in O(dim log dim).
 *
 * Stored codes depend on it, so its result is part of the on-disk format and
 * is the same on every CPU.
 */
#ifndef VECX_ROTATE_H
#define VECX_ROTATE_H

#include <stddef.h>
#include <stdint.h>

typedef struct VecxRotation VecxRotation;

/* Bytes that vecx_rotation_init() needs, aligned for a float. */
extern size_t vecx_rotation_size(int dim);

/* The result lives in memory, holds no pointer and may be copied. */
extern VecxRotation *vecx_rotation_init(void *memory, int dim, uint64_t seed);

/* Both work in place and keep lengths and angles, for any dim >= 1. */
extern void vecx_rotate(const VecxRotation *rotation, float *x);
extern void vecx_unrotate(const VecxRotation *rotation, float *x);

#endif /* VECX_ROTATE_H */
