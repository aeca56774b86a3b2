/*
 * kept_queries.h
 *	  The sample of real queries that ivf_calibrate() has given the index.
 *
 * They are one stream of meta.nqueries points, each of meta.dim floats, and
 * are replaced only as a whole.  Calibration asks them in its trials, and
 * stretch_train.c fits the codes to them.
 */
#ifndef IVF_KEPT_QUERIES_H
#define IVF_KEPT_QUERIES_H

#include "index/index.h"

extern int ivf_queries_capacity(int dim);
extern uint64 ivf_queries_for_trials(const IvfMeta *meta);
extern void ivf_queries_keep(IvfIndex *index, const float *points, int count);
extern bool ivf_queries_read(IvfIndex *index, int number, float *point);
extern void ivf_queries_read_locked(IvfIndex *index, int number, float *point);

#endif /* IVF_KEPT_QUERIES_H */
