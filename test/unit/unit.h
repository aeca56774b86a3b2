/*
 * unit.h
 *	  TAP output, repeatable random numbers and memory for the unit tests.
 */
#ifndef VECX_UNIT_H
#define VECX_UNIT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "kernel/kernel.h"

#define lengthof(array) ((int) (sizeof(array) / sizeof((array)[0])))

/*
 * Long statistical tests come out the same on every CPU, so they are left out
 * of the build that usually runs under emulation.
 */
#ifdef __aarch64__
#define UNIT_LONG_STATISTICS false
#else
#define UNIT_LONG_STATISTICS true
#endif

/* Reports one test, and returns passed. */
extern bool unit_ok(bool passed, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/* Prints a diagnostic line. */
extern void unit_note(const char *format, ...)
	__attribute__((format(printf, 1, 2)));

/* Prints the plan, and returns the exit status for main(). */
extern int unit_done(void);

/* Every run of a program draws the same numbers. */
extern void unit_seed(uint64_t seed);
extern uint64_t unit_random(void);
extern int unit_between(int low, int high); /* both included */
extern double unit_uniform(void);			/* in [0, 1) */
extern double unit_normal(void);
extern void unit_fill_normal(float *x, size_t n);
extern void unit_fill_bytes(void *bytes, size_t n);

/*
 * Returns size bytes of garbage that end at an inaccessible page, so that an
 * overrun crashes even where no sanitizer sees it, as in a masked load.  The
 * start is aligned only as far as size is.  Exits if memory runs out.
 */
extern void *unit_alloc(size_t size);
extern void unit_free(void *memory);

/* n values from unit_normal(), in memory from unit_alloc(). */
extern float *unit_normals(size_t n);

/* Are n floats the same, bit for bit? */
extern bool unit_same_bits(const float *a, const float *b, size_t n);

/* Runs check at every dimension up to 70 and at some long ones. */
extern bool unit_at_all_dims(bool (*check)(const VecxKernels *, int),
							 const VecxKernels *level);

#endif /* VECX_UNIT_H */
