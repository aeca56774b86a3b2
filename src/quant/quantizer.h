/*
 * quantizer.h
 *	  Short codes from which distances can be estimated.
 *
 * A quantizer turns a residual r, a rotated row less its list's centroid, into
 * a code that stands for a direction y.  With s = |r|^2 / <r,y>, s<y,v> is an
 * estimate of <r,v> for any v, and the angle between r and y gives its error.
 * That much is common, so a quantizer only has to find y and to sum <y,q>.
 *
 * A code is a whole number of byte pairs.  A block stores 32 codes as strips,
 * strip i holding the i-th pair of every row in whatever order suits the
 * kernel.  Strips are summed one after another, so a block can be scored where
 * it lies, even if that is on several pages.
 *
 * No PostgreSQL header is included, and nothing is allocated.
 */
#ifndef VECX_QUANTIZER_H
#define VECX_QUANTIZER_H

#include "kernel/kernel.h"

#define VECX_STRIP_ROW_BYTES 2
#define VECX_STRIP_BYTES ((size_t) VECX_STRIP_ROW_BYTES * VECX_BLOCK_ROWS)

/* Stored in indexes; never reuse a number. */
typedef enum VecxQuantizerId
{
	VECX_QUANTIZER_NONE = 1,
	VECX_QUANTIZER_BINARY = 2,
	VECX_QUANTIZER_INT8 = 3,
	VECX_QUANTIZER_PQ = 4,
	VECX_QUANTIZER_IDS
} VecxQuantizerId;

/* The numbers kept beside each code, in the order that the kernel wants. */
typedef enum VecxFactor
{
	VECX_FACTOR_BIAS,
	VECX_FACTOR_GAUGE, /* the scale and the error */
	VECX_FACTORS
} VecxFactor;

typedef struct VecxQuantizer VecxQuantizer;

/* A quantizer applied to vectors of one size. */
typedef struct VecxCodec
{
	const VecxQuantizer *quantizer;
	int dim;
	int strips;

	/* No code is trusted to be closer to its residual than this sine. */
	float min_sine;

	/*
	 * A code that was fitted to the data keeps just the directions in which
	 * rows and queries vary most, so s<y,v> overstates <r,v>.  It is divided
	 * by 1 + shrink * tan^2 of the code's angle, and the bias makes up for
	 * that at the query's neighbours; estimates for other rows are then low.
	 * Errors are also error_gain times those of a code that favours nothing.
	 */
	float shrink;
	float error_gain;

	/* For pq only. */
	int subvectors;
	const void *codebook;
} VecxCodec;

/* A query made ready for one codec: <y,q> = sum * step + offset. */
typedef struct VecxScorer
{
	VecxCodec codec;
	float step;
	float offset;

	/*
	 * Rounding the query errs as much as the codes do for a query that is this
	 * far from the centroid.
	 */
	float blur;
	float worst_error; /* of <y,q>, for binary codes only */
	void *table;
} VecxScorer;

struct VecxQuantizer
{
	VecxQuantizerId id;
	const char *name;

	/* The least that a codec's can be. */
	float min_sine;

	/* Zero if there are no codes, and then no other function may be called. */
	int (*strips)(int dim);

	/* Writes the code of a residual, and the direction that it stands for. */
	void (*encode)(const VecxCodec *codec, const float *residual,
				   uint8_t *code, float *direction);

	/* Puts a code into a block whose strips were zeroed. */
	void (*pack)(const VecxCodec *codec, const uint8_t *code, int row,
				 uint8_t *block);
	void (*unpack)(const VecxCodec *codec, const uint8_t *block, int row,
				   uint8_t *code);

	/* prepare fills the scorer, whose codec and table the caller has set. */
	size_t (*table_size)(const VecxCodec *codec);
	void (*prepare)(VecxScorer *scorer, const float *query);

	/*
	 * Adds count strips, the first of them strip number first, to the sums.  As
	 * many bytes at ahead are prefetched.
	 */
	void (*accumulate)(const VecxScorer *scorer, const uint8_t *strips,
					   int first, int count, const uint8_t *ahead,
					   int32_t sums[VECX_BLOCK_ROWS]);
};

extern const VecxQuantizer vecx_quantizer_none;
extern const VecxQuantizer vecx_quantizer_binary;
extern const VecxQuantizer vecx_quantizer_int8;
extern const VecxQuantizer vecx_quantizer_pq;

/* NULL if there is no such quantizer. */
extern const VecxQuantizer *vecx_quantizer_find(int id);

/* pq has no codes until it is given a codebook; see vecx_pq_codec(). */
extern VecxCodec vecx_codec(const VecxQuantizer *quantizer, int dim);

static inline size_t
vecx_code_size(const VecxCodec *codec)
{
	return (size_t) codec->strips * VECX_STRIP_ROW_BYTES;
}

/*
 * Encodes a residual from the given centroid, both rotated.  direction is work
 * space of dim floats.  With t = <y,q>, the factors give, for squared L2,
 *
 *	  |q - x|^2 = |q - c|^2 + bias + scale * t		  +- error * |q - c|
 *
 * and for the inner product, whatever the number w,
 *
 *	  -<q,x> = -<q,c> + w * bias + scale * t		  +- error * |q - w c|
 *
 * where +- is one standard deviation.
 */
extern void vecx_encode(const VecxCodec *codec, bool inner_product,
						const float *residual, const float *centroid,
						float *direction, uint8_t *code,
						float factors[VECX_FACTORS]);

/*
 * Binary codes can also be scored one by one, unpacked.  The table is
 * vecx_binary_row_table_size() bytes.
 */
extern size_t vecx_binary_row_table_size(const VecxCodec *codec);
extern void vecx_binary_row_prepare(VecxScorer *scorer, const float *query);
extern int32_t vecx_binary_row_sum(const VecxScorer *scorer,
								   const uint8_t *code);

#endif /* VECX_QUANTIZER_H */
