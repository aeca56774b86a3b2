/*
 * stream.h
 *	  Paths that give a top-k node its rows.
 *
 * A "stream" gives all the rows of a relation, like any path.  But its rows
 * come from ordered index scans that the node owns, with nothing in between
 * that holds a row back.  So the node knows which row of which scan each came
 * from, and can have the scans end early.
 */
#ifndef IVF_STREAM_H
#define IVF_STREAM_H

#include "plan/measure.h"

typedef struct IvfStreamRequest
{
	Node *key;			/* the measure, in terms of the relation */
	PathTarget *target; /* what the path must give */

	/* The target ends with the key's innermost call; see distance_sign. */
	bool ends_with_call;

	Relids required_outer; /* whose columns the scans may use */
} IvfStreamRequest;

typedef struct IvfStream
{
	Path *path;
	IvfMeasure measure; /* of the first scan; the others' differ in no step */
	bool all_owned;		/* every row comes from an owned scan */
	bool hides_rows;	/* a subquery has a security policy or barrier */
	bool discards;		/* a filter or a join may reject rows of a scan */

	/* The tables that the scans are of. */
	double tuples;
	double most_tuples; /* in any one of them */
	double pages;
	double vector_bytes; /* of one row */
	Cost table_cost;	 /* of scanning them sequentially, as often as this */

	Cost first_cost;   /* of the first rows, if none is discarded */
	Cost row_cost;	   /* of each further row that a scan gives */
	double scan_rows;  /* that the scans can give */
	double work_above; /* as in IvfScanOwner */
} IvfStream;

/* stream.c */
extern bool ivf_make_stream(PlannerInfo *root, RelOptInfo *rel, Path *model,
							const IvfStreamRequest *request,
							IvfStream *stream);
extern PathTarget *ivf_stream_target(const IvfStreamRequest *request,
									 const IvfStream *stream);
extern Cost ivf_stream_cost(const IvfStream *stream, double rows);
extern void ivf_keep_cheaper_stream(IvfStream *best, const IvfStream *other);
extern bool ivf_hides_rows(const PlannerInfo *root);

/* stream_join.c */
extern void ivf_stream_join_init(void);
extern bool ivf_make_join_stream(PlannerInfo *root, RelOptInfo *rel,
								 const IvfStreamRequest *request,
								 IvfStream *stream);

#endif /* IVF_STREAM_H */
