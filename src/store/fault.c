/*
 * fault.c
 *	  Failures on demand, in builds with -DVECX_FAULTS only.
 *
 * Tests use these to stop an operation between any two of its WAL records.
 * After SET ivf.fault_at = n, the n-th call of ivf_fault_point() fails in the
 * way that ivf.fault names.  ivf.fault_points shows the number of calls so
 * far.
 *
 * With ivf.fault = pause nothing fails.  Instead an insert or a sweep waits
 * halfway for advisory lock 0, and a rewrite waits before its commit for
 * advisory lock 1.
 */
#include "postgres.h"

#ifdef VECX_FAULTS

#include <signal.h>

#include "access/genam.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "utils/fmgrprotos.h"
#include "utils/guc.h"

#include "store/fault.h"
#include "store/page.h"

typedef enum Fault
{
	FAULT_CRASH,
	FAULT_CANCEL,
	FAULT_DISK_FULL,
	FAULT_PAUSE
} Fault;

static const struct config_enum_entry fault_names[] = {
	{"crash", FAULT_CRASH, false},
	{"cancel", FAULT_CANCEL, false},
	{"disk_full", FAULT_DISK_FULL, false},
	{"pause", FAULT_PAUSE, false},
	{NULL, 0, false},
};

static int fault;
static int fault_at;
static int64 points_passed; /* since ivf.fault_at was set */

static void
assign_fault_at(int value, void *extra)
{
	points_passed = 0;
}

static const char *
show_points_passed(void)
{
	static char text[sizeof("9223372036854775807")];

	snprintf(text, sizeof(text), INT64_FORMAT, points_passed);
	return text;
}

/* Defines the settings, when the library is loaded. */
void
ivf_faults_init(void)
{
	static int unused;

	DefineCustomEnumVariable("ivf.fault", "Selects how a fault point fails.",
							 NULL, &fault, FAULT_CRASH, fault_names, PGC_SUSET,
							 0, NULL, NULL, NULL);
	DefineCustomIntVariable(
		"ivf.fault_at", "Sets which fault point from now on fails; 0 is none.",
		NULL, &fault_at, 0, 0, INT_MAX, PGC_SUSET, 0, NULL, assign_fault_at,
		NULL);
	DefineCustomIntVariable("ivf.fault_points",
							"Shows the points since ivf.fault_at was set.",
							NULL, &unused, 0, 0, 0, PGC_INTERNAL, 0, NULL,
							NULL, show_points_passed);
}

/*
 * Counts a fault point, and fails if it is the chosen one.  There is one
 * before each edit is logged, and one before the file grows outside a build.
 * Buffers may be locked.  A cancel takes effect at the next check for
 * interrupts.
 */
void
ivf_fault_point(void)
{
	if (++points_passed != fault_at)
		return;
	switch ((Fault) fault)
	{
		case FAULT_CRASH:
			/* Without a flush, recovery would end at some earlier record. */
			XLogFlush(XactLastRecEnd);
			kill(MyProcPid, SIGKILL);
			break;
		case FAULT_CANCEL:
			kill(MyProcPid, SIGINT);
			break;
		case FAULT_DISK_FULL:
			ereport(ERROR, (errcode(ERRCODE_DISK_FULL),
							errmsg("no space left, by order of ivf.fault")));
		case FAULT_PAUSE:
			break;
	}
}

/*
 * With ivf.fault = pause, takes advisory lock 0 in share mode, which waits
 * while a test holds it.  An insert calls this before it stores a stub and
 * before it appends its entry, and a sweep between its two passes.  No page is
 * locked.
 */
void
ivf_pause_point(void)
{
	if (fault == FAULT_PAUSE)
		DirectFunctionCall1(pg_advisory_xact_lock_shared_int8,
							Int64GetDatum(0));
}

/*
 * Like ivf_pause_point(), with advisory lock 1.  A rewrite calls this when it
 * has written its new segments, and holds only the maintenance lock.
 */
void
ivf_pause_in_step(void)
{
	if (fault == FAULT_PAUSE)
		DirectFunctionCall1(pg_advisory_xact_lock_shared_int8,
							Int64GetDatum(1));
}

/* Would the server accept this page's header, if it read it from the disk? */
static bool
header_is_sane(const PageHeaderData *header)
{
	static const PGAlignedBlock zeros;

	if (header->pd_upper == 0)
		return memcmp(header, zeros.data, BLCKSZ) == 0;
	return (header->pd_flags & ~PD_VALID_FLAG_BITS) == 0 &&
		   header->pd_lower <= header->pd_upper &&
		   header->pd_upper <= header->pd_special &&
		   header->pd_special <= BLCKSZ &&
		   header->pd_special == MAXALIGN(header->pd_special);
}

/*
 * swap_page(index, block, bytea) lets tests damage an index.  It returns a
 * page's bytes, and replaces them without WAL if the argument is a whole page
 * that could have come from the disk.  Tests declare the function themselves,
 * as it is no part of the extension.
 */
PG_FUNCTION_INFO_V1(vecx_swap_page);
Datum
vecx_swap_page(PG_FUNCTION_ARGS)
{
	bytea *wanted = PG_GETARG_BYTEA_PP(2);
	bytea *old = palloc(VARHDRSZ + BLCKSZ);
	Relation index = index_open(PG_GETARG_OID(0), RowExclusiveLock);
	Buffer buffer = ReadBuffer(index, PG_GETARG_UINT32(1));
	PGAlignedBlock page;

	LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
	SET_VARSIZE(old, VARHDRSZ + BLCKSZ);
	memcpy(VARDATA(old), BufferGetPage(buffer), BLCKSZ);
	if (VARSIZE_ANY_EXHDR(wanted) == BLCKSZ)
	{
		memcpy(page.data, VARDATA_ANY(wanted), BLCKSZ);
		if (header_is_sane((PageHeader) page.data))
		{
			memcpy(BufferGetPage(buffer), page.data, BLCKSZ);
			MarkBufferDirty(buffer);
		}
	}
	UnlockReleaseBuffer(buffer);
	index_close(index, RowExclusiveLock);
	PG_RETURN_BYTEA_P(old);
}

#endif /* VECX_FAULTS */
