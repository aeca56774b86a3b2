/*
 * dispatch.c
 *	  Finds the kernel levels that this CPU can run.
 */
#include <string.h>

#include "kernel/levels.h"

const VecxKernels *vecx_kernels = &vecx_kernels_scalar;

const VecxKernels *
vecx_kernels_available(int i)
{
	return i == 0 ? &vecx_kernels_scalar : NULL;
}

const VecxKernels *
vecx_kernels_find(const char *name)
{
	const VecxKernels *level;

	if (strcmp(name, "auto") == 0)
		return vecx_kernels_available(0);
	for (int i = 0; (level = vecx_kernels_available(i)) != NULL; i++)
		if (strcmp(name, level->name) == 0)
			return level;
	return NULL;
}

void
vecx_kernels_use(const VecxKernels *kernels)
{
	vecx_kernels = kernels;
}
