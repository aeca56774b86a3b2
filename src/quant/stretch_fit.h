/*
 * stretch_fit.h
 *	  Choosing a stretch (stretch.h) from samples of queries and residuals.
 *
 * No PostgreSQL header is included, and nothing is allocated.
 */
#ifndef VECX_STRETCH_FIT_H
#define VECX_STRETCH_FIT_H

#include "quant/stretch.h"

/*
 * What a stretch is fitted to.  The queries at even positions give the
 * directions.  Those at odd positions are held out from that, and tell how
 * much other queries would gain: any few vectors share a few directions.
 */
typedef struct VecxStretchSample
{
	int dim;
	bool inner_product;

	const float *pivot; /* for a new stretch; see vecx_stretch_pivot() */

	int nqueries; /* at least 2 */
	const float *queries;
	const float *centroids; /* for each query, the one that scores best */

	int nresiduals;
	const float *residuals;

	float *scratch;		/* room for nqueries + 1 vectors */
	void (*poll)(void); /* called often, and may longjmp; or NULL */
} VecxStretchSample;

extern bool vecx_stretch_fit(const VecxStretchSample *sample,
							 VecxStretch *stretch);
extern double vecx_stretch_error(const VecxStretchSample *sample,
								 const VecxStretch *stretch);

#endif /* VECX_STRETCH_FIT_H */
