/*
 * pq.h
 *	  Product quantization: its codebooks, and the codecs made from them.
 *
 * A codebook is a string of bytes that holds no pointer and needs no
 * alignment.  It describes only the directions of residuals, so one serves
 * lists of any radius.  Everywhere 1 <= m <= dim <= 16000.
 */
#ifndef VECX_PQ_H
#define VECX_PQ_H

#include "quant/quantizer.h"

/* Fewer residuals make a valid but poor codebook; more add little. */
#define VECX_PQ_MIN_SAMPLE (8 * VECX_CODEWORDS)
#define VECX_PQ_AMPLE_SAMPLE (64 * VECX_CODEWORDS)

typedef struct VecxPqTraining
{
	int dim;
	int m;
	int count; /* of residuals: from 0 to 500,000 */
	uint64_t seed;
	void (*poll)(void); /* called every few milliseconds; may be NULL */
} VecxPqTraining;

extern int vecx_pq_default_m(int dim);

/* 256 bytes a dimension, and 256 more for each sub-vector of odd length. */
extern size_t vecx_pq_codebook_size(int dim, int m);

/* Are these bytes a codebook for such codes?  It has no checksum. */
extern bool vecx_pq_codebook_is_valid(int dim, int m, const void *codebook,
									  size_t size);

/* The codec points into the codebook, which must be valid. */
extern VecxCodec vecx_pq_codec(int dim, int m, const void *codebook);

/* Bytes of work space, aligned for a float, that training needs. */
extern size_t vecx_pq_train_space(const VecxPqTraining *job);

/*
 * Fits a codebook to a row-major sample of rotated residuals, the same on
 * every CPU.  Nothing is allocated, so poll is free to leave by longjmp.
 */
extern void vecx_pq_train(const VecxPqTraining *job, const float *residuals,
						  void *codebook, void *space);

#endif /* VECX_PQ_H */
