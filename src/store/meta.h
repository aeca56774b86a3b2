/*
 * meta.h
 *	  Block 0: what the index is, and where its parts begin.
 *
 * Only the holder of the maintenance lock changes the meta page.  Storing a
 * row and appending its entry do not, so it is not a point of contention.
 *
 * Four fields let releases share an index:
 *
 * - format_version is the newest page format that the index makes use of.
 * - min_format_version is the oldest format whose release can still read and
 *	 write it.  A later format need not raise this for hints in reserved[].  It
 *	 must, or else set a feature bit, for a new flag, kind of page or stream:
 *	 an older release would report those as damage, or free them as leaked.
 * - required_features has a bit for each optional structure that the index has
 *	 come to use, and that a release must understand to touch the index at all.
 * - rule_version says which probe rule the thresholds were calibrated for.  A
 *	 release with another rule ignores them, and calibrates again.
 *
 * Release 0.1.0 looks at format_version alone, and refuses any but 1.  So an
 * index with a feature bit or another rule must have a format_version above 1.
 *
 * IvfMeta may grow, as an older release leaves the bytes beyond its own alone,
 * and those of an older index read as zeros.
 *
 * The first three, the magic number and this page's special space must never
 * move, so that any release can refuse a newer index in plain words.
 */
#ifndef IVF_META_H
#define IVF_META_H

#include "store/page.h"

#define IVF_META_BLOCK 0
#define IVF_MAGIC 0x76656378

/*
 * The newest format that this release reads.  It reads all earlier ones too.
 */
#define IVF_FORMAT_VERSION 2

/*
 * The format of a new index.  It stays at that until it needs a feature, so
 * that an older release can still read an index that has used none.
 */
#define IVF_BUILT_FORMAT_VERSION 1

/* The bits of required_features.  Stored in indexes; never reuse one. */
#define IVF_FEATURE_KEPT_QUERIES UINT64CONST(0x01)
#define IVF_FEATURE_STRETCH UINT64CONST(0x02)
#define IVF_FEATURE_BORROWED_VECTORS UINT64CONST(0x04)
#define IVF_FEATURE_KILLED_ENTRIES UINT64CONST(0x08)
#define IVF_FEATURE_SEVERAL_ORIGINS UINT64CONST(0x10)

#define IVF_KNOWN_FEATURES \
	(IVF_FEATURE_KEPT_QUERIES | IVF_FEATURE_STRETCH | \
	 IVF_FEATURE_BORROWED_VECTORS | IVF_FEATURE_KILLED_ENTRIES | \
	 IVF_FEATURE_SEVERAL_ORIGINS)

/* The first format whose releases look at required_features. */
#define IVF_FEATURES_FORMAT_VERSION 2

/* The most 64-bit parts that a partition key can have. */
#define IVF_MAX_KEYS 4

/* The first page of a byte stream, and the stamp that all its pages bear. */
typedef struct IvfStreamRef
{
	uint64 stamp; /* 0 if there is no stream */
	BlockNumber head;
	uint32 unused;
} IvfStreamRef;

/* Searches within one partition key and across keys are calibrated apart. */
typedef enum IvfScope
{
	IVF_SCOPE_KEY, /* also all searches of an index without partition keys */
	IVF_SCOPE_ALL,
	IVF_SCOPES
} IvfScope;

#define IVF_THRESHOLD_LEVELS 20

/*
 * The result of calibration; see maintain/calibrate.c.  levels[i] is the probe
 * rule's threshold at which a share 2^(-i/2) of the true neighbours is missed.
 */
typedef struct IvfThresholds
{
	uint32 samples; /* neighbours measured; 0 if none yet */
	float levels[IVF_THRESHOLD_LEVELS];
} IvfThresholds;

/* What calibration measures of a trial besides its samples. */
typedef struct IvfTrialTraits
{
	float off_origin; /* ivf_off_origin() of the query */

	/*
	 * By how much the nearest rows score less than the last of them, on
	 * average, as a multiple of IvfProbeRule.deviation.
	 */
	float spread;

	float shrinkage; /* as in IvfQuery */
} IvfTrialTraits;

/* The signs that an index needs a retraining; see maintain/health.c. */
typedef struct IvfHealth
{
	uint64 hasty_rows; /* placed in haste since the last training */

	/*
	 * The share of misplaced rows, after that training and in recent trials.
	 */
	float trained_misplaced;
	float misplaced;

	/* Also after that training.  Both are at least 1, or 0 if not known. */
	float trained_rows;
	float trained_skew;
} IvfHealth;

/*
 * The maintenance that inserts have begun and not finished, as after a cancel;
 * see maintain/in_insert.c.
 */
typedef struct IvfAttempts
{
	uint32 count; /* of such attempts in a row */
	float work;	  /* the least that any of them was allowed */
} IvfAttempts;

/* The hnsw router's graph; see graph.h. */
typedef struct IvfGraphMeta
{
	uint64 stamp;	  /* of its pages; 0 if there is no graph */
	uint64 version;	  /* of the directory that it last agreed with, or 0 */
	uint64 origin;	  /* the stamp of the origin that its sketches are from */
	uint64 entry;	  /* the IvfLocation of a node in the top layer */
	BlockNumber last; /* its newest page */
	uint32 pages;
	uint32 nodes;  /* in layer 0 */
	uint32 vacant; /* those of them that name no segment */
	uint16 m;
	uint16 layers;
	uint32 unused;
} IvfGraphMeta;

/* The centroids were imported or cleared, so lists neither split nor merge. */
#define IVF_META_FIXED_CENTROIDS 0x01

/* IvfMeta.overdue when no sample is up to date. */
#define IVF_ALL_OVERDUE 100

typedef struct IvfMeta
{
	uint32 magic;
	uint32 format_version;

	/* Fixed by the build, but dim is 0 until a vector has been seen. */
	uint64 seed; /* of the rotation */
	uint16 dim;
	uint8 metric;	   /* VecxMetricId */
	uint8 vector_type; /* IvfVectorType's id */
	uint8 nkeys;	   /* parts of the partition key */
	uint8 nfilters;	   /* columns in runs, the partition keys among them */
	uint8 row_format;  /* IvfRowFormat */

	uint8 flags; /* IVF_META_* */

	/* Steps are numbered from 1; see directory.h. */
	uint64 version;	  /* the last step that committed */
	uint64 started;	  /* the last step that began */
	uint64 reclaimed; /* slots that died by this step may be used again */

	uint64 vacuums; /* times that VACUUM began to remove rows */

	IvfStreamRef origin;	 /* of index/index.h; none means one at zero */
	BlockNumber map;		 /* the first map page of the directory */
	BlockNumber calibration; /* the first page of calibration samples */

	/* Totals over the live segments. */
	uint64 rows;	  /* in their runs when those were written */
	uint32 segments;  /* of all classes */
	uint32 coded;	  /* segments of the coded class */
	uint32 lists;	  /* those not sealed, or else the fixed centroids */
	uint32 last_list; /* the highest list number given out */

	IvfThresholds thresholds[IVF_SCOPES];
	IvfGraphMeta graph;

	IvfStreamRef codebook; /* of the pq runs; see index/codebook.h */
	uint16 pq_m;		   /* its sub-vectors; 0 if there is none */

	uint8 nsummarized; /* columns in summaries; fixed by the build */

	/* Release 0.1.0 left these zero; ivf_meta_read() fills them in. */
	uint8 rule_version;
	uint32 min_format_version;
	uint64 required_features;

	IvfStreamRef queries; /* see maintain/kept_queries.h */

	/*
	 * How all the samples behind thresholds were taken: with the kept queries
	 * of this stamp, or 0 for stored rows, and by this IVF_TRIAL_VERSION.
	 */
	uint64 sampled_queries;
	uint8 trial_version;

	/*
	 * The percentage of them that inserts had no time to renew when due.  New
	 * centroids or origins make it IVF_ALL_OVERDUE.
	 */
	uint8 overdue;

	uint16 nqueries; /* the kept ones; 0 if there is no such stream */

	IvfTrialTraits trial_means; /* over those samples; zeros if not known */

	/* See maintain/stretch_train.c. */
	IvfStreamRef stretch; /* of all codes */
	uint64 stretch_rows;  /* when it was chosen; 0 if not for these queries */

	uint64 sampled_rows; /* rows, when all samples were last taken at once */

	/*
	 * Steps that are known to have leaked no page, and the timeline of the
	 * last sweep or the build; see ivf_meta_wants_sweep().
	 */
	uint64 tidy_steps;
	uint32 timeline;

	/* Begun by VACUUM and not finished, in a row; see maintain/upkeep.c. */
	uint32 failed_retrainings;

	IvfHealth health;
	IvfAttempts attempts;

	char reserved[24]; /* zeros; a release keeps what a later one put here */
} IvfMeta;

IVF_ASSERT_STORED_SIZE(IvfStreamRef, 16);
IVF_ASSERT_STORED_SIZE(IvfThresholds, 84);
IVF_ASSERT_STORED_SIZE(IvfGraphMeta, 56);
IVF_ASSERT_STORED_SIZE(IvfMeta, 504);
StaticAssertDecl(offsetof(IvfMeta, format_version) == 4 &&
					 offsetof(IvfMeta, min_format_version) == 348 &&
					 offsetof(IvfMeta, required_features) == 352,
				 "every release must find the version fields");

extern void ivf_meta_create(IvfStore *store, ForkNumber fork, IvfMeta *meta);
extern void ivf_meta_read(IvfStore *store, IvfMeta *meta);
extern void ivf_meta_write(IvfStore *store, const IvfMeta *meta);
extern void ivf_meta_require(IvfMeta *meta, uint64 feature);
extern bool ivf_meta_try_require(IvfStore *store, uint64 feature);
extern void ivf_meta_check_feature(IvfStore *store, uint64 feature,
								   const char *detail);
extern bool ivf_meta_wants_sweep(const IvfMeta *meta);
extern IvfMeta *ivf_meta_edit(IvfEdit *edit);

#endif /* IVF_META_H */
