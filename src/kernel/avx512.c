/*
 * avx512.c
 *	  The kernels for AVX-512 F, BW, VL and DQ.
 */
#include "kernel/levels.h"

#ifdef VECX_X86_LEVELS

#include <immintrin.h>

#include "kernel/tiling.h"

#define TARGET __attribute__((target("avx512f,avx512bw,avx512vl,avx512dq")))
#define KERNEL static TARGET
#define HELPER static ALWAYS_INLINE TARGET

#define WIDTH 16 /* floats in a register */
#define SUM_REGISTERS (SUM_LANES / WIDTH)
#define TILE_ROWS 6 /* 24 sums and 5 operands, of 32 registers */
#define INT8_ROWS 4

#include "kernel/generic.h"

typedef enum Term
{
	SQUARED_DIFFERENCE,
	PRODUCT,
	ABSOLUTE_DIFFERENCE
} Term;

/* Sums of type __m512i would make gcc copy them in every iteration. */
typedef uint16_t Words __attribute__((vector_size(sizeof(__m512i))));

/* Selects the first n elements, for 0 <= n <= 32. */
HELPER uint32_t
first_bits(int n)
{
	return (uint32_t) ((UINT64_C(1) << n) - 1);
}

/* Loads n <= SUM_LANES floats, padded with zeros. */
HELPER void
load_lanes(const float *x, int n, __m512 *lanes)
{
	uint32_t mask = first_bits(n);

	lanes[0] = _mm512_maskz_loadu_ps((__mmask16) mask, x);
	lanes[1] = _mm512_maskz_loadu_ps((__mmask16) (mask >> WIDTH),
									 n > WIDTH ? x + WIDTH : x);
}

HELPER void
add_terms(Term term, const float *a, const float *b, int n, __m512 *sums)
{
	__m512 x[SUM_REGISTERS];
	__m512 y[SUM_REGISTERS];

	load_lanes(a, n, x);
	load_lanes(b, n, y);
	UNROLL
	for (int r = 0; r < SUM_REGISTERS; r++)
	{
		__m512 value = _mm512_sub_ps(x[r], y[r]);

		if (term == SQUARED_DIFFERENCE)
			value = _mm512_mul_ps(value, value);
		else if (term == ABSOLUTE_DIFFERENCE)
			value = _mm512_abs_ps(value);
		else
			value = _mm512_mul_ps(x[r], y[r]);
		sums[r] = _mm512_add_ps(sums[r], value);
	}
}

/* Adds up the four 128-bit quarters of a register. */
HELPER __m128
fold_quarters(__m512 x)
{
	__m256 half =
		_mm256_add_ps(_mm512_castps512_ps256(x), _mm512_extractf32x8_ps(x, 1));

	return _mm_add_ps(_mm256_castps256_ps128(half),
					  _mm256_extractf128_ps(half, 1));
}

HELPER float
fold_lanes(const __m512 *sums)
{
	__m128 four = fold_quarters(_mm512_add_ps(sums[0], sums[1]));

	return four[0] + four[1] + four[2] + four[3];
}

HELPER float
sum_terms(Term term, const float *a, const float *b, int dim)
{
	__m512 sums[SUM_REGISTERS] = {{0}};
	int i = 0;

	for (; i + SUM_LANES <= dim; i += SUM_LANES)
		add_terms(term, a + i, b + i, SUM_LANES, sums);
	if (i < dim)
		add_terms(term, a + i, b + i, dim - i, sums);
	return fold_lanes(sums);
}

KERNEL float
avx512_l2_squared(const float *a, const float *b, int dim)
{
	return sum_terms(SQUARED_DIFFERENCE, a, b, dim);
}

KERNEL float
avx512_dot(const float *a, const float *b, int dim)
{
	return sum_terms(PRODUCT, a, b, dim);
}

KERNEL float
avx512_l1(const float *a, const float *b, int dim)
{
	return sum_terms(ABSOLUTE_DIFFERENCE, a, b, dim);
}

KERNEL void
avx512_cosine_sums(const float *a, const float *b, int dim, float sums[3])
{
	__m512 ab[SUM_REGISTERS] = {{0}};
	__m512 aa[SUM_REGISTERS] = {{0}};
	__m512 bb[SUM_REGISTERS] = {{0}};
	int i = 0;

	for (; i + SUM_LANES <= dim; i += SUM_LANES)
	{
		add_terms(PRODUCT, a + i, b + i, SUM_LANES, ab);
		add_terms(PRODUCT, a + i, a + i, SUM_LANES, aa);
		add_terms(PRODUCT, b + i, b + i, SUM_LANES, bb);
	}
	if (i < dim)
	{
		add_terms(PRODUCT, a + i, b + i, dim - i, ab);
		add_terms(PRODUCT, a + i, a + i, dim - i, aa);
		add_terms(PRODUCT, b + i, b + i, dim - i, bb);
	}
	sums[0] = fold_lanes(ab);
	sums[1] = fold_lanes(aa);
	sums[2] = fold_lanes(bb);
}

/* partner + x, but partner - x in the elements that upper selects. */
HELPER __m512
butterfly(__m512 x, __m512 partner, __mmask16 upper)
{
	return _mm512_mask_sub_ps(_mm512_add_ps(partner, x), upper, partner, x);
}

KERNEL void
avx512_hadamard(float *x, int n, float scale)
{
	if (n < WIDTH)
	{
		vecx_kernels_scalar.hadamard(x, n, scale);
		return;
	}
	for (int i = 0; i < n; i += WIDTH)
	{
		__m512 v = _mm512_loadu_ps(x + i);

		v = butterfly(v, _mm512_permute_ps(v, 0xB1), 0xAAAA);
		v = butterfly(v, _mm512_permute_ps(v, 0x4E), 0xCCCC);
		v = butterfly(v, _mm512_shuffle_f32x4(v, v, 0xB1), 0xF0F0);
		v = butterfly(v, _mm512_shuffle_f32x4(v, v, 0x4E), 0xFF00);
		_mm512_storeu_ps(x + i, v);
	}
	for (int span = WIDTH; span < n; span *= 2)
		for (int start = 0; start < n; start += 2 * span)
			for (int i = start; i < start + span; i += WIDTH)
			{
				__m512 low = _mm512_loadu_ps(x + i);
				__m512 high = _mm512_loadu_ps(x + i + span);

				_mm512_storeu_ps(x + i, _mm512_add_ps(low, high));
				_mm512_storeu_ps(x + i + span, _mm512_sub_ps(low, high));
			}
	for (int i = 0; i < n; i += WIDTH)
		_mm512_storeu_ps(x + i, _mm512_mul_ps(_mm512_loadu_ps(x + i),
											  _mm512_set1_ps(scale)));
}

/* Element i of the result is the sum of the elements of v[i]. */
HELPER __m128
fold_four(const __m512 *v)
{
	__m512 first = _mm512_add_ps(_mm512_unpacklo_ps(v[0], v[1]),
								 _mm512_unpackhi_ps(v[0], v[1]));
	__m512 second = _mm512_add_ps(_mm512_unpacklo_ps(v[2], v[3]),
								  _mm512_unpackhi_ps(v[2], v[3]));

	return fold_quarters(
		_mm512_add_ps(_mm512_shuffle_ps(first, second, 0x44),
					  _mm512_shuffle_ps(first, second, 0xEE)));
}

/* Adds the products of the next n <= WIDTH dimensions to a tile's sums. */
HELPER void
tile_step(int rows, int columns, const float *a, const float *b, size_t dim,
		  int n, __m512 sums[][TILE_COLUMNS])
{
	__mmask16 mask = (__mmask16) first_bits(n);
	__m512 y[TILE_COLUMNS];

	UNROLL
	for (int c = 0; c < columns; c++)
		y[c] = _mm512_maskz_loadu_ps(mask, b + c * dim);
	UNROLL
	for (int r = 0; r < rows; r++)
	{
		__m512 x = _mm512_maskz_loadu_ps(mask, a + r * dim);

		UNROLL
		for (int c = 0; c < columns; c++)
			sums[r][c] = _mm512_fmadd_ps(x, y[c], sums[r][c]);
	}
}

HELPER void
tile(int rows, int columns, const float *a, const float *b, int dim,
	 float *out, size_t stride)
{
	__m512 sums[TILE_ROWS][TILE_COLUMNS] = {{{0}}};
	int i = 0;

	for (; i + WIDTH <= dim; i += WIDTH)
		tile_step(rows, columns, a + i, b + i, dim, WIDTH, sums);
	if (i < dim)
		tile_step(rows, columns, a + i, b + i, dim, dim - i, sums);
	UNROLL
	for (int r = 0; r < rows; r++)
		_mm_mask_storeu_ps(out + r * stride, (__mmask8) first_bits(columns),
						   fold_four(sums[r]));
}

HELPER void
strip(int rows, const float *a, const float *b, int nb, int dim, float *out,
	  size_t stride)
{
	for (; nb >= TILE_COLUMNS; nb -= TILE_COLUMNS)
	{
		tile(rows, TILE_COLUMNS, a, b, dim, out, stride);
		b += (size_t) TILE_COLUMNS * dim;
		out += TILE_COLUMNS;
	}
	if (nb == 3)
		tile(rows, 3, a, b, dim, out, stride);
	else if (nb == 2)
		tile(rows, 2, a, b, dim, out, stride);
	else if (nb == 1)
		tile(rows, 1, a, b, dim, out, stride);
}

KERNEL void
tall_strip(const float *a, const float *b, int nb, int dim, float *out,
		   size_t stride)
{
	strip(TILE_ROWS, a, b, nb, dim, out, stride);
}

KERNEL void
thin_strip(const float *a, const float *b, int nb, int dim, float *out,
		   size_t stride)
{
	strip(1, a, b, nb, dim, out, stride);
}

static void
avx512_dot_matrix(const float *a, int na, const float *b, int nb, int dim,
				  float *out)
{
	multiply_by_strips(tall_strip, TILE_ROWS, thin_strip, a, na, b, nb, dim,
					   out);
}

/* Adds the products of the next n <= 32 dimensions of count rows. */
HELPER void
int8_step(int count, const int16_t *query, const int8_t *rows, size_t stride,
		  int n, __m512i *sums)
{
	__mmask32 mask = first_bits(n);
	__m512i q = _mm512_maskz_loadu_epi16(mask, query);

	UNROLL
	for (int r = 0; r < count; r++)
	{
		const int8_t *row = rows + r * stride;
		__m256i bytes = n == 32 ? _mm256_loadu_si256((const __m256i *) row)
								: _mm256_maskz_loadu_epi8(mask, row);

		sums[r] = _mm512_add_epi32(
			sums[r], _mm512_madd_epi16(q, _mm512_cvtepi8_epi16(bytes)));
	}
}

HELPER void
int8_rows(int count, const int16_t *query, const int8_t *rows, size_t stride,
		  int dim, int32_t *out)
{
	__m512i sums[INT8_ROWS] = {{0}};
	int i = 0;

	for (; i + 32 <= dim; i += 32)
		int8_step(count, query + i, rows + i, stride, 32, sums);
	if (i < dim)
		int8_step(count, query + i, rows + i, stride, dim - i, sums);
	UNROLL
	for (int r = 0; r < count; r++)
		out[r] = _mm512_reduce_add_epi32(sums[r]);
}

KERNEL void
avx512_dot_int8(const int16_t *query, const int8_t *rows, size_t stride, int n,
				int dim, int32_t *out)
{
	int i = 0;

	for (; i + INT8_ROWS <= n; i += INT8_ROWS)
		int8_rows(INT8_ROWS, query, rows + i * stride, stride, dim, out + i);
	for (; i < n; i++)
		int8_rows(1, query, rows + i * stride, stride, dim, out + i);
}

/*
 * Adds the totals of 16 rows to sums.  Each 16-bit word of pairs has summed an
 * even row's entries plus 256 times the next row's, modulo 65536, and odd has
 * summed the latter alone.  Each quarter of a register saw different groups.
 */
HELPER void
add_row_totals(Words pairs, Words odd, int32_t *sums)
{
	__m512i even = (__m512i) (pairs - (odd << 8));
	__m512i low = _mm512_unpacklo_epi16(even, (__m512i) odd);
	__m512i high = _mm512_unpackhi_epi16(even, (__m512i) odd);
	__m512i halves = _mm512_add_epi16(_mm512_shuffle_i32x4(low, high, 0x88),
									  _mm512_shuffle_i32x4(low, high, 0xDD));
	__m512i rows = _mm512_shuffle_i32x4(halves, halves, 0xD8);
	__m256i totals = _mm256_add_epi16(_mm512_castsi512_si256(rows),
									  _mm512_extracti64x4_epi64(rows, 1));

	_mm512_storeu_si512(sums, _mm512_add_epi32(_mm512_loadu_si512(sums),
											   _mm512_cvtepu16_epi32(totals)));
}

KERNEL void
avx512_fast_scan(const uint8_t *codes, const uint8_t *lut, int ngroups,
				 int32_t sums[VECX_BLOCK_ROWS])
{
	const __m512i nibble = _mm512_set1_epi8(0x0F);

	for (; ngroups > 0; ngroups -= SCAN_CHUNK_GROUPS)
	{
		size_t bytes = scan_chunk_bytes(ngroups);
		Words low_pairs = {0};
		Words low_odd = {0};
		Words high_pairs = {0};
		Words high_odd = {0};

		for (size_t i = 0; i < bytes; i += sizeof(__m512i))
		{
			__m512i table = _mm512_loadu_si512(lut + i);
			__m512i both = _mm512_loadu_si512(codes + i);
			Words low;
			Words high;

			KEEP_IN_REGISTER(both);
			low = (Words) _mm512_shuffle_epi8(table, both & nibble);
			high = (Words) _mm512_shuffle_epi8(
				table, _mm512_srli_epi16(both, 4) & nibble);
			low_pairs += low;
			low_odd += low >> 8;
			high_pairs += high;
			high_odd += high >> 8;
		}
		add_row_totals(low_pairs, low_odd, sums);
		add_row_totals(high_pairs, high_odd, sums + VECX_GROUP_BYTES);
		codes += bytes;
		lut += bytes;
	}
}

/* Adds bytes to sums, in excess of 128 as the instruction wants no signs. */
HELPER __m512i
add_bytes(__m512i sums, __m512i bytes)
{
	return sums + _mm512_sad_epu8(bytes ^ _mm512_set1_epi8(INT8_MIN),
								  _mm512_setzero_si512());
}

KERNEL int32_t
avx512_masked_sum(const int8_t *values, const uint8_t *bits, int n)
{
	__m512i sums = _mm512_setzero_si512();
	int i = 0;

	for (; i + 64 <= n; i += 64)
	{
		uint64_t mask;

		memcpy(&mask, bits + i / 8, sizeof(mask));
		sums = add_bytes(sums, _mm512_maskz_loadu_epi8(mask, values + i));
	}
	if (i < n)
	{
		__m128i mask = _mm_maskz_loadu_epi8(
			(__mmask16) first_bits((n - i) / 8), bits + i / 8);

		sums = add_bytes(sums, _mm512_maskz_loadu_epi8(_mm_cvtsi128_si64(mask),
													   values + i));
		i += 64;
	}
	return (int32_t) _mm512_reduce_add_epi64(sums) + i * INT8_MIN;
}

HELPER Floats
splat(float x)
{
	return _mm512_set1_ps(x);
}

HELPER Floats
to_floats(Ints x)
{
	return _mm512_cvtepi32_ps((__m512i) x);
}

HELPER Floats
lesser(Floats a, Floats b)
{
	return _mm512_min_ps(a, b);
}

HELPER Ints
greater(Ints a, Ints b)
{
	return (Ints) _mm512_max_epi32((__m512i) a, (__m512i) b);
}

HELPER float
least_element(Floats x)
{
	return _mm512_reduce_min_ps(x);
}

HELPER int32_t
greatest_element(Ints x)
{
	return _mm512_reduce_max_epi32((__m512i) x);
}

HELPER uint32_t
equal_bits(Floats a, Floats b)
{
	return _mm512_cmp_ps_mask(a, b, _CMP_EQ_OQ);
}

HELPER Floats
choose_by_bits(uint32_t bits, Floats a, Floats b)
{
	return _mm512_mask_blend_ps((__mmask16) bits, b, a);
}

HELPER Floats
below_infinity(Floats x)
{
	return choose_by_bits(_mm512_cmp_ps_mask(x, splat(INFINITY), _CMP_LT_OQ),
						  x, splat(-INFINITY));
}

HELPER void
store_int8(int8_t *to, Ints x)
{
	_mm_storeu_si128((__m128i *) to, _mm512_cvtepi32_epi8((__m512i) x));
}

HELPER void
store_int16(int16_t *to, Ints x)
{
	_mm256_storeu_si256((__m256i *) to, _mm512_cvtepi32_epi16((__m512i) x));
}

KERNEL uint32_t
avx512_range_int16(const int16_t *values, int16_t low, int16_t high)
{
	__m512i v = _mm512_loadu_si512(values);

	return _mm512_cmpge_epi16_mask(v, _mm512_set1_epi16(low)) &
		   _mm512_cmple_epi16_mask(v, _mm512_set1_epi16(high));
}

KERNEL uint32_t
avx512_range_int32(const int32_t *values, int32_t low, int32_t high)
{
	uint32_t mask = 0;

	UNROLL
	for (int r = 0; r < VECX_BLOCK_ROWS; r += 16)
	{
		__m512i v = _mm512_loadu_si512(values + r);
		uint32_t inside = _mm512_mask_cmple_epi32_mask(
			_mm512_cmpge_epi32_mask(v, _mm512_set1_epi32(low)), v,
			_mm512_set1_epi32(high));

		mask |= inside << r;
	}
	return mask;
}

KERNEL uint32_t
avx512_range_int64(const int64_t *values, int64_t low, int64_t high)
{
	uint32_t mask = 0;

	UNROLL
	for (int r = 0; r < VECX_BLOCK_ROWS; r += 8)
	{
		__m512i v = _mm512_loadu_si512(values + r);
		uint32_t inside = _mm512_mask_cmple_epi64_mask(
			_mm512_cmpge_epi64_mask(v, _mm512_set1_epi64(low)), v,
			_mm512_set1_epi64(high));

		mask |= inside << r;
	}
	return mask;
}

const VecxKernels vecx_kernels_avx512 = {
	.name = "avx512",
	.l2_squared = avx512_l2_squared,
	.dot = avx512_dot,
	.l1 = avx512_l1,
	.cosine_sums = avx512_cosine_sums,
	.hadamard = avx512_hadamard,
	.dot_matrix = avx512_dot_matrix,
	.dot_int8 = avx512_dot_int8,
	.fast_scan = avx512_fast_scan,
	.masked_sum = avx512_masked_sum,
	.estimate = generic_estimate,
	.take_least = generic_take_least,
	.quantize_int8 = generic_quantize_int8,
	.quantize_int11 = generic_quantize_int11,
	.subtract = generic_subtract,
	.add_scaled = generic_add_scaled,
	.scale = generic_scale,
	.range_int16 = avx512_range_int16,
	.range_int32 = avx512_range_int32,
	.range_int64 = avx512_range_int64,
};

#endif /* VECX_X86_LEVELS */
