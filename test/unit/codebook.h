/*
 * codebook.h
 *	  Training a codebook, for the tests that need one.
 */
#ifndef VECX_TEST_CODEBOOK_H
#define VECX_TEST_CODEBOOK_H

#include "quant/pq.h"
#include "unit.h"

/* The result is from unit_alloc(). */
static inline void *
train_codebook(const VecxPqTraining *job, const float *residuals)
{
	size_t floats =
		(vecx_pq_train_space(job) + sizeof(float) - 1) / sizeof(float);
	void *space = unit_alloc(floats * sizeof(float));
	void *codebook = unit_alloc(vecx_pq_codebook_size(job->dim, job->m));

	vecx_pq_train(job, residuals, codebook, space);
	unit_free(space);
	return codebook;
}

#endif /* VECX_TEST_CODEBOOK_H */
