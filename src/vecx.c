/*
 * vecx.c
 *	  Module start-up.
 */
#include "postgres.h"

#include "fmgr.h"

#include "kernel/kernel.h"

PG_MODULE_MAGIC;

#if PG_VERSION_NUM < 160000
PGDLLEXPORT void _PG_init(void);
#endif

void
_PG_init(void)
{
	vecx_kernels_use(vecx_kernels_find("auto"));
}
