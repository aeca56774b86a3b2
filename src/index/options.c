/*
 * options.c
 *	  Index options, and the settings that override those of searches.
 */
#include "postgres.h"

#include "access/reloptions.h"
#include "utils/guc.h"
#include "utils/rel.h"

#include "index/options.h"
#include "index/record.h"
#include "quant/quantizer.h"
#include "store/graph.h"
#include "type/vector.h"

/* A setting with this value leaves the choice to the index. */
#define UNSET (-1)

#define MIN_RECALL_TARGET 0.01

/* An integer search option, which is both a reloption and a setting. */
typedef struct SearchOption
{
	const char *name;
	const char *description;
	int offset; /* of its field in IvfOptions */
	int max;
} SearchOption;

static const SearchOption search_options[] = {
	{"nprobe",
	 "Sets the number of lists that a search opens first; 0 follows the recall target.",
	 offsetof(IvfOptions, nprobe), INT_MAX},
	{"oversample",
	 "Sets the number of candidates re-ranked per returned row; 0 follows the error of the codes.",
	 offsetof(IvfOptions, oversample), 100000},
	{"ef_search",
	 "Sets the number of centroids that the hnsw router finds first; 0 follows the probes.",
	 offsetof(IvfOptions, ef_search), 100000},
	{"max_scan_rows",
	 "Sets the number of rows after which an ordered scan ends with a warning; 0 is no limit.",
	 offsetof(IvfOptions, max_scan_rows), INT_MAX},
};

static const char *const recall_target_description =
	"Sets the mean recall of ten rows that a search works for; 1 is an exact search.";

static relopt_enum_elt_def quantizer_names[] = {
	{"binary", VECX_QUANTIZER_BINARY},
	{"int8", VECX_QUANTIZER_INT8},
	{"pq", VECX_QUANTIZER_PQ},
	{"none", VECX_QUANTIZER_NONE},
	{NULL, 0},
};

static relopt_enum_elt_def router_names[] = {
	{"auto", IVF_ROUTER_AUTO},
	{"flat", IVF_ROUTER_FLAT},
	{"hnsw", IVF_ROUTER_HNSW},
	{NULL, 0},
};

static relopt_enum_elt_def store_names[] = {
	{"full", IVF_ROW_FULL},
	{"int8", IVF_ROW_INT8},
	{NULL, 0},
};

const IvfOptions ivf_default_options = {
	.store = IVF_ROW_FULL,
	.quantizer = VECX_QUANTIZER_BINARY,
	.router = IVF_ROUTER_AUTO,
	.m = 16,
	.ef_construction = 64,
	.maintain_on_insert = true,
	.recall_target = 0.95,
};

static const char *const unset_description =
	"-1 uses the option of each index.";

static relopt_kind option_kind;

/* The variables of the settings.  Only the search options are used. */
static IvfOptions settings = {
	.recall_target = UNSET,
	.nprobe = UNSET,
	.oversample = UNSET,
	.ef_search = UNSET,
	.max_scan_rows = UNSET,
};

/* Returns the field of *options for search_options[number]. */
static int *
search_option(IvfOptions *options, int number)
{
	return (int *) ((char *) options + search_options[number].offset);
}

static bool
check_recall_target(double *value, void **extra, GucSource source)
{
	if (*value == UNSET || *value >= MIN_RECALL_TARGET)
		return true;
	GUC_check_errdetail("The recall target must be between %g and 1, or -1.",
						MIN_RECALL_TARGET);
	return false;
}

/*
 * Registers the reloptions and the settings, once, from _PG_init().  No option
 * changes how stored pages are read, so altering one needs no strong lock.
 */
void
ivf_options_init(void)
{
	const LOCKMODE lock = ShareUpdateExclusiveLock;

	option_kind = add_reloption_kind();
	add_int_reloption(
		option_kind, "nlist",
		"Number of lists to build or grow to; 0 lets the index decide", 0, 0,
		IVF_MAX_NLIST, lock);
	add_enum_reloption(
		option_kind, "quantizer", "Kind of codes that lists hold",
		quantizer_names, ivf_default_options.quantizer,
		"Valid values are \"binary\", \"int8\", \"pq\" and \"none\".", lock);
	add_int_reloption(option_kind, "pq_m",
					  "Bytes in a pq code; 0 chooses by the dimensions", 0, 0,
					  VECX_MAX_DIM, lock);
	add_enum_reloption(option_kind, "store",
					   "Precision of the copy that is kept for re-ranking",
					   store_names, ivf_default_options.store,
					   "Valid values are \"full\" and \"int8\".", lock);
	add_enum_reloption(
		option_kind, "router", "How the nearest centroids are found",
		router_names, ivf_default_options.router,
		"Valid values are \"auto\", \"flat\" and \"hnsw\".", lock);
	add_int_reloption(option_kind, "m",
					  "Links of a centroid in each layer of the hnsw router",
					  ivf_default_options.m, IVF_MIN_M, IVF_MAX_M, lock);
	add_int_reloption(
		option_kind, "ef_construction",
		"Centroids kept in view while one is linked into the hnsw router",
		ivf_default_options.ef_construction, 4, 1000, lock);
	add_bool_reloption(option_kind, "maintain_on_insert",
					   "Lets inserts pack, split and calibrate lists",
					   ivf_default_options.maintain_on_insert, lock);

	add_real_reloption(option_kind, "recall_target", recall_target_description,
					   ivf_default_options.recall_target, MIN_RECALL_TARGET, 1,
					   lock);
	DefineCustomRealVariable("ivf.recall_target", recall_target_description,
							 unset_description, &settings.recall_target, UNSET,
							 UNSET, 1, PGC_USERSET, GUC_EXPLAIN,
							 check_recall_target, NULL, NULL);

	for (int i = 0; i < (int) lengthof(search_options); i++)
	{
		const SearchOption *option = &search_options[i];
		char setting[NAMEDATALEN];

		add_int_reloption(option_kind, option->name, option->description, 0, 0,
						  option->max, lock);
		snprintf(setting, sizeof(setting), "ivf.%s", option->name);
		DefineCustomIntVariable(setting, option->description,
								unset_description, search_option(&settings, i),
								UNSET, UNSET, option->max, PGC_USERSET,
								GUC_EXPLAIN, NULL, NULL, NULL);
	}
}

#define OPTION(field, type) \
	{ \
		.optname = #field, .opttype = (type), \
		.offset = offsetof(IvfOptions, field) \
	}

/* amoptions: returns a palloc'd IvfOptions for an array of reloptions. */
bytea *
ivf_options_parse(Datum reloptions, bool validate)
{
	static const relopt_parse_elt table[] = {
		OPTION(nlist, RELOPT_TYPE_INT),
		OPTION(quantizer, RELOPT_TYPE_ENUM),
		OPTION(pq_m, RELOPT_TYPE_INT),
		OPTION(store, RELOPT_TYPE_ENUM),
		OPTION(router, RELOPT_TYPE_ENUM),
		OPTION(m, RELOPT_TYPE_INT),
		OPTION(ef_construction, RELOPT_TYPE_INT),
		OPTION(maintain_on_insert, RELOPT_TYPE_BOOL),
		OPTION(recall_target, RELOPT_TYPE_REAL),
		OPTION(nprobe, RELOPT_TYPE_INT),
		OPTION(oversample, RELOPT_TYPE_INT),
		OPTION(ef_search, RELOPT_TYPE_INT),
		OPTION(max_scan_rows, RELOPT_TYPE_INT),
	};

	return build_reloptions(reloptions, validate, option_kind,
							sizeof(IvfOptions), table, lengthof(table));
}

/* Returns the value of the option "store" for a valid IvfRowFormat. */
const char *
ivf_store_name(int store)
{
	return store_names[store - IVF_ROW_FULL].string_val;
}

/*
 * Returns the options as they are set on the index.  The result is a copy,
 * because taking any lock may rebuild the relcache entry and free rd_options.
 */
IvfOptions
ivf_index_options(Relation index)
{
	return index->rd_options != NULL ? *(IvfOptions *) index->rd_options
									 : ivf_default_options;
}

/*
 * Returns the index's options as this connection's searches see them, with
 * each ivf.* setting that is not -1 in place of its option.
 */
IvfOptions
ivf_search_options(Relation index)
{
	IvfOptions options = ivf_index_options(index);

	if (settings.recall_target != UNSET)
		options.recall_target = settings.recall_target;
	for (int i = 0; i < (int) lengthof(search_options); i++)
	{
		if (*search_option(&settings, i) != UNSET)
			*search_option(&options, i) = *search_option(&settings, i);
	}
	return options;
}
