/*
 * owner.h
 *	  What a top-k plan node and the index scans beneath it tell each other.
 *
 * The executor assumes that an index's order is exact, and so an ordered scan
 * is exact, unless it has an "owner": a plan node that takes its rows in any
 * order, and sorts those that it chooses (topk/README).  One owner may have
 * many scans, as over a partitioned table, but they run one at a time.
 */
#ifndef IVF_OWNER_H
#define IVF_OWNER_H

#include "access/skey.h"

#include "search/request.h"

typedef struct IvfScanOwner
{
	/* The owner sets these before the first scan starts. */
	bool exact;		 /* find every row in its place, whatever the options */
	bool nan_first;	 /* rows at a NaN distance come before the others */
	bool null_first; /* rows at a NULL distance come before all */
	bool may_cut;	 /* max_scan_rows applies */

	bool discards;	   /* as in IvfRequest */
	double other_rows; /* likewise */

	/*
	 * The work that a scan may do before it gives up; see search/budget.h.  If
	 * budget_per_row is 0, no scan gives up.
	 */
	double budget_per_row;	 /* for each row of its index */
	double budget_per_match; /* and more if that row would reach the owner */
	double budget_rows;		 /* in the indexes of all the scans */
	double work_above; /* that the plan does for each row that a scan gives */

	/* The owner changes these as rows reach it. */
	IvfPosition bound; /* scans end here; it never rises */
	int64 kept_rows; /* of the present scan, which resets this and the next */
	int64
		useful_rows; /* of those, that brought the owner nearer to its count */

	/* The scans set the rest, though the owner clears some before each run. */
	int64 scans;		  /* how many have started */
	int64 rows_given;	  /* by all of them */
	bool has_row;		  /* a scan has given a row, and has not ended since */
	IvfPosition position; /* of that row */
	double distance;	  /* likewise, unless the position is that of NULL */

	IvfPosition cutoff; /* the least at which a scan gave up */
	Oid cut_index;		/* whose scan max_scan_rows ended, if any */
	int cut_rows;		/* the value of that option */

	/* Totals of the scans that have ended, for EXPLAIN. */
	int64 lists_probed;
	int64 codes_scanned;
	int64 rows_reranked;
} IvfScanOwner;

/*
 * The executor passes nothing from a plan node to an access method but scan
 * keys, so the owner's address travels in the ORDER BY key.  This flag is
 * among the bits that skey.h leaves to access methods.
 */
#define IVF_SK_OWNED 0x00010000

static inline void
ivf_key_set_owner(ScanKey key, IvfScanOwner *owner)
{
	key->sk_flags |= IVF_SK_OWNED;
	key->sk_func.fn_extra = owner;
}

/* Returns the owner of the scan that has this ORDER BY key, or NULL. */
static inline IvfScanOwner *
ivf_key_owner(const ScanKeyData *key)
{
	return (key->sk_flags & IVF_SK_OWNED) ? key->sk_func.fn_extra : NULL;
}

#endif /* IVF_OWNER_H */
