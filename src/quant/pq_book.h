/*
 * pq_book.h
 *	  The layout of a codebook, for the code that writes it and that reads it.
 *
 *	  +--------+--------------+--------------+-----+
 *	  | header | sub-vector 0 | sub-vector 1 | ... |
 *	  +--------+--------------+--------------+-----+
 *
 * The first dim % m sub-vectors are one longer than the others.  Each has 256
 * codewords of signed bytes, stored by pairs as the kernels want them.  Zeros
 * pad an odd length, so whatever follows the sub-vector in a residual or a
 * query has no effect on the choice of a codeword or on its product.
 */
#ifndef VECX_PQ_BOOK_H
#define VECX_PQ_BOOK_H

#include <float.h>

#include "quant/parts.h"
#include "quant/pq.h"

/*
 * Residuals are scaled until their coordinates have this root mean square.
 * The rotation makes those normal, whatever the data, and a byte then reaches
 * four deviations.
 */
#define PQ_UNIT 32

#define PQ_PAIR_BYTES ((size_t) 2 * VECX_CODEWORDS)

#define PQ_MAX_ERROR_GAIN 128

typedef struct PqHeader
{
	int32_t dim;
	int32_t m;
	float shrink; /* see VecxCodec */
	float error_gain;
} PqHeader;

/* A place in the walk over the sub-vectors, which ends at number m. */
typedef struct PqSubvector
{
	int number;
	int first; /* dimension */
	int length;
	int longer;	   /* how many sub-vectors are */
	size_t offset; /* of its codewords in the codebook */
} PqSubvector;

static inline PqSubvector
pq_first(int dim, int m)
{
	PqSubvector part = {
		.length = (dim + m - 1) / m,
		.longer = dim % m,
		.offset = sizeof(PqHeader),
	};

	return part;
}

static inline void
pq_advance(PqSubvector *part)
{
	part->first += part->length;
	part->offset += pairs_in(part->length) * PQ_PAIR_BYTES;
	part->length -= ++part->number == part->longer;
}

#define FOR_EACH_SUBVECTOR(part, dim, m) \
	for (PqSubvector part = pq_first(dim, m); (part).number < (m); \
		 pq_advance(&(part)))

/* Where coordinate i of a codeword is, from its sub-vector's offset. */
static inline size_t
pq_position(size_t codeword, size_t i)
{
	return i / 2 * PQ_PAIR_BYTES + 2 * codeword + i % 2;
}

/* What scales a residual to PQ_UNIT, or 0 if it has no length to go by. */
static inline float
pq_gain(const float *residual, int dim)
{
	float squares = vecx_kernels->dot(residual, residual, dim);

	if (!(squares >= FLT_MIN && squares <= FLT_MAX))
		return 0;
	return (float) (PQ_UNIT * sqrt(dim / (double) squares));
}

#endif /* VECX_PQ_BOOK_H */
