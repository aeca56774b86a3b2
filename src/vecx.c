/*
 * vecx.c
 *	  Module start-up.
 */
#include "postgres.h"

#include "fmgr.h"
#include "utils/guc.h"

#include "am/am.h"
#include "index/options.h"
#include "kernel/kernel.h"
#include "plan/plan.h"
#include "store/fault.h"
#include "topk/topk.h"

PG_MODULE_MAGIC;

#if PG_VERSION_NUM < 160000
PGDLLEXPORT void _PG_init(void);
#endif

static char *simd_level;

/* The check hook of ivf.simd.  A level that this CPU lacks is refused. */
static bool
check_simd_level(char **value, void **extra, GucSource source)
{
	StringInfoData names;
	const VecxKernels *level;

	if (vecx_kernels_find(*value) != NULL)
		return true;
	initStringInfo(&names);
	for (int i = 0; (level = vecx_kernels_available(i)) != NULL; i++)
		appendStringInfo(&names, ", %s", level->name);
	GUC_check_errhint("Available values on this processor: auto%s.",
					  names.data);
	return false;
}

static void
assign_simd_level(const char *value, void *extra)
{
	vecx_kernels_use(vecx_kernels_find(value));
}

/* SHOW gives the level in use, rather than "auto". */
static const char *
show_simd_level(void)
{
	return vecx_kernels->name;
}

/*
 * Defines the settings and index options, and installs the hooks.  The library
 * needs no preloading, so this may run in the middle of any statement.
 */
void
_PG_init(void)
{
	DefineCustomStringVariable(
		"ivf.simd",
		"Selects the instruction set that distances are computed with.",
		"\"auto\" is the best that the processor has.", &simd_level, "auto",
		PGC_USERSET, 0, check_simd_level, assign_simd_level, show_simd_level);
	ivf_options_init();
	ivf_faults_init();
	ivf_topk_init();
	MarkGUCPrefixReserved("ivf");
	ivf_planner_init();
	ivf_alter_init();
}
