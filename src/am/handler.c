/*
 * handler.c
 *	  The access method's handler.
 *
 * From PostgreSQL 18 on, the planner calls the handler for ordinary equalities
 * as well, since our operator families hold them.  So it must stay cheap and
 * never fail.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "utils/lsyscache.h"

#include "am/am.h"
#include "index/opclass.h"
#include "index/options.h"
#include "plan/plan.h"

/*
 * amproperty.  The server can answer all else from the IndexAmRoutine, but not
 * which columns have an ordering operator.
 */
static bool
get_property(Oid index, int attribute, IndexAMProperty property,
			 const char *name, bool *result, bool *isnull)
{
	Oid opclass;
	Oid family;
	Oid type;

	if (property != AMPROP_DISTANCE_ORDERABLE || attribute == 0)
		return false;

	/* A column of INCLUDE has no operator class. */
	opclass = get_index_column_opclass(index, attribute);
	*result = OidIsValid(opclass) &&
			  get_opclass_opfamily_and_input_type(opclass, &family, &type) &&
			  ivf_opclass_lookup(family, type)->role == IVF_ROLE_VECTOR;
	*isnull = false;
	return true;
}

PG_FUNCTION_INFO_V1(vecx_ivf_handler);

/* Returns the palloc'd IndexAmRoutine of the ivf access method. */
Datum
vecx_ivf_handler(PG_FUNCTION_ARGS)
{
	IndexAmRoutine *am = makeNode(IndexAmRoutine);

	am->amsupport = IVF_DESCRIBE_PROC;
	am->amcanorderbyop = true;
	am->amcanmulticol = true;
	am->amoptionalkey = true;
	am->amsearcharray = true;
	am->amsearchnulls = true;
	am->amcaninclude = true;
#if PG_VERSION_NUM >= 170000
	am->amcanbuildparallel = true;
#endif
	am->amusemaintenanceworkmem = true;
	am->amparallelvacuumoptions =
		VACUUM_OPTION_PARALLEL_BULKDEL | VACUUM_OPTION_PARALLEL_CLEANUP;

	am->ambuild = ivf_build;
	am->ambuildempty = ivf_build_empty;
	am->ambuildphasename = ivf_build_phase_name;
	am->aminsert = ivf_insert;
	am->ambulkdelete = ivf_bulk_delete;
	am->amvacuumcleanup = ivf_vacuum_cleanup;
	am->amcanreturn = ivf_can_return;
	am->amcostestimate = ivf_cost_estimate;
	am->amoptions = ivf_options_parse;
	am->amproperty = get_property;
	am->amvalidate = ivf_opclass_validate;
	am->ambeginscan = ivf_begin_scan;
	am->amrescan = ivf_rescan;
	am->amgettuple = ivf_get_tuple;
	am->amendscan = ivf_end_scan;

	PG_RETURN_POINTER(am);
}
