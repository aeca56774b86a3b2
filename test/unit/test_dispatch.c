/*
 * test_dispatch.c
 *	  The list of kernel levels, and the choice among them.
 */
#include <string.h>

#include "kernel/kernel.h"
#include "unit.h"

int
main(void)
{
	const VecxKernels *best = vecx_kernels_available(0);
	const VecxKernels *last = NULL;
	const VecxKernels *level;

	unit_ok(strcmp(vecx_kernels->name, "scalar") == 0,
			"scalar is in use at first");
	for (int i = 0; (level = vecx_kernels_available(i)) != NULL; i++)
	{
		unit_ok(vecx_kernels_find(level->name) == level, "%s is found by name",
				level->name);
		last = level;
	}
	unit_ok(last == vecx_kernels, "scalar is listed last");
	unit_ok(vecx_kernels_available(-1) == NULL, "no level precedes the first");
	unit_ok(vecx_kernels_find("auto") == best, "auto is the first level");
	unit_ok(vecx_kernels_find("avx") == NULL, "an unknown name is refused");

#if defined(__aarch64__)
	unit_ok(strcmp(best->name, "neon") == 0, "AArch64 prefers neon");
	unit_ok(vecx_kernels_find("avx2") == NULL, "AArch64 refuses avx2");
#elif defined(__x86_64__)
	unit_ok(
		(vecx_kernels_find("avx2") != NULL) ==
			(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")),
		"avx2 is offered if and only if the CPU has it");
	unit_ok(vecx_kernels_find("neon") == NULL, "x86-64 refuses neon");
#endif

	vecx_kernels_use(best);
	unit_ok(vecx_kernels == best, "a level can be put to use");
	return unit_done();
}
