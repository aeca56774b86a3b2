/*
 * levels.h
 *	  What the implementations of kernel.h share.
 */
#ifndef VECX_LEVELS_H
#define VECX_LEVELS_H

#include "kernel/kernel.h"

/*
 * The order of summation that every level follows.  Term i is added to lane
 * i % 32.  The upper half of the lanes is then added to the lower half until
 * four are left, and those are added from left to right.
 *
 * A lane starts at +0 and so never holds -0: padding the last terms with
 * zeros changes no bit.
 */
#define SUM_LANES 32

extern const VecxKernels vecx_kernels_scalar;

#endif /* VECX_LEVELS_H */
