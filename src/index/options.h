/*
 * options.h
 *	  Index options, and the settings that override those of searches.
 *
 * docs/reference.md says what each of them means to a user.
 */
#ifndef IVF_OPTIONS_H
#define IVF_OPTIONS_H

#include "utils/relcache.h"

/* The most lists that a user can ask for. */
#define IVF_MAX_NLIST 65536

/* The option "router". */
typedef enum IvfRouterKind
{
	IVF_ROUTER_AUTO,
	IVF_ROUTER_FLAT,
	IVF_ROUTER_HNSW
} IvfRouterKind;

/* An index's reloptions, as in its rd_options. */
typedef struct IvfOptions
{
	int32 vl_len_; /* varlena header (do not touch directly!) */
	int nlist;	   /* lists to build or grow to; 0 lets the index decide */
	int quantizer; /* VecxQuantizerId */
	int pq_m;	   /* sub-vectors of a pq code; 0 for the default */
	int store;	   /* IvfRowFormat for the next build */
	int router;	   /* IvfRouterKind */
	int m;		   /* these two shape the hnsw router's graph */
	int ef_construction;
	bool maintain_on_insert; /* or else only VACUUM and ivf_maintain() do */

	/* The search options.  A setting ivf.<name> overrides each of them. */
	double recall_target;
	int nprobe;		   /* lists opened first; 0 follows recall_target */
	int oversample;	   /* candidates re-ranked per row; 0 is adaptive */
	int ef_search;	   /* the hnsw router's first ef; 0 is adaptive */
	int max_scan_rows; /* rows that end an ordered scan; 0 is no limit */
} IvfOptions;

extern const IvfOptions ivf_default_options;

extern void ivf_options_init(void);
extern bytea *ivf_options_parse(Datum reloptions, bool validate);
extern const char *ivf_store_name(int store);
extern IvfOptions ivf_index_options(Relation index);
extern IvfOptions ivf_search_options(Relation index);

#endif /* IVF_OPTIONS_H */
