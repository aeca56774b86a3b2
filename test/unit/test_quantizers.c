/*
 * test_quantizers.c
 *	  Estimates from binary codes, against distances computed in double.
 *
 * Normal coordinates favour no direction, so they stand for rotated vectors.
 */
#include <math.h>
#include <string.h>

#include "quant/quantizer.h"
#include "unit.h"

#define ROWS VECX_BLOCK_ROWS

static const int dims[] = {1, 2, 15, 17, 384, 16000};

/* Copying from here is much faster than drawing afresh. */
static float normals[1 << 18];

/* A centroid, a query and a block of rows, with their codes. */
typedef struct Cell
{
	VecxCodec codec;
	bool inner_product;
	float *centroid;
	float *query;
	float *residuals[ROWS];
	uint8_t *codes[ROWS];
	uint8_t *block;
	float factors[VECX_FACTORS][ROWS];
} Cell;

/* <y,q> for each row of a cell, as one way of scoring gives it. */
typedef struct Scores
{
	VecxScorer scorer;
	int32_t sums[ROWS];
} Scores;

typedef struct Moments
{
	int count;
	double sum;
	double squares;
} Moments;

static void
observe(Moments *moments, double x)
{
	moments->count++;
	moments->sum += x;
	moments->squares += x * x;
}

static double
root_mean_square(Moments moments)
{
	return sqrt(moments.squares / moments.count);
}

/* Is the mean within four standard errors of zero, or negligible? */
static bool
unbiased(Moments moments)
{
	return fabs(moments.sum) <
		   4 * sqrt(moments.squares) + 0.01 * moments.count;
}

static double
product(const float *a, const float *b, int dim)
{
	double sum = 0;

	for (int i = 0; i < dim; i++)
		sum += (double) a[i] * b[i];
	return sum;
}

static float *
draw_normals(int dim)
{
	size_t size = sizeof(float) * dim;

	return memcpy(unit_alloc(size),
				  normals + unit_between(0, lengthof(normals) - dim), size);
}

static void
encode_cell(Cell *cell)
{
	const VecxCodec *codec = &cell->codec;
	float *direction = unit_alloc(sizeof(float) * codec->dim);

	memset(cell->block, 0, codec->strips * VECX_STRIP_BYTES);

	/* Out of order, so that either row of a byte may be packed first. */
	for (int i = 0; i < ROWS; i++)
	{
		int r = i * 13 % ROWS;
		float factors[VECX_FACTORS];

		vecx_encode(codec, cell->inner_product, cell->residuals[r],
					cell->centroid, direction, cell->codes[r], factors);
		codec->quantizer->pack(codec, cell->codes[r], r, cell->block);
		for (int f = 0; f < VECX_FACTORS; f++)
			cell->factors[f][r] = factors[f];
	}
	unit_free(direction);
}

/*
 * The centroid is remoteness times as long as the query's offset from it.
 * Rows lean towards the query by lean, as a wrong scale shows only then.
 */
static Cell
make_cell(int dim, bool inner_product, float remoteness, float lean)
{
	Cell cell = {.codec = vecx_codec(&vecx_quantizer_binary, dim),
				 .inner_product = inner_product};

	cell.centroid = draw_normals(dim);
	cell.query = draw_normals(dim);
	cell.block = unit_alloc(cell.codec.strips * VECX_STRIP_BYTES);
	for (int r = 0; r < ROWS; r++)
	{
		cell.codes[r] = unit_alloc(vecx_code_size(&cell.codec));
		cell.residuals[r] = draw_normals(dim);
		for (int i = 0; i < dim; i++)
			cell.residuals[r][i] =
				(cell.residuals[r][i] + lean * cell.query[i]) *
				(float) (r + 1) / 8;
	}
	for (int i = 0; i < dim; i++)
	{
		cell.centroid[i] *= remoteness;
		cell.query[i] += cell.centroid[i];
	}
	encode_cell(&cell);
	return cell;
}

static void
free_cell(Cell *cell)
{
	for (int r = 0; r < ROWS; r++)
	{
		unit_free(cell->codes[r]);
		unit_free(cell->residuals[r]);
	}
	unit_free(cell->centroid);
	unit_free(cell->query);
	unit_free(cell->block);
}

/* Takes the strips in two parts, as when a block spans pages. */
static Scores
score_packed(const Cell *cell)
{
	const VecxQuantizer *quantizer = cell->codec.quantizer;
	int strips = cell->codec.strips;
	int split = unit_between(0, strips);
	Scores scores = {.scorer.codec = cell->codec};

	scores.scorer.table = unit_alloc(quantizer->table_size(&cell->codec));
	quantizer->prepare(&scores.scorer, cell->query);
	quantizer->accumulate(&scores.scorer, cell->block, 0, split, scores.sums);
	quantizer->accumulate(&scores.scorer,
						  cell->block + split * VECX_STRIP_BYTES, split,
						  strips - split, scores.sums);
	unit_free(scores.scorer.table);
	return scores;
}

static Scores
score_by_row(const Cell *cell)
{
	Scores scores = {.scorer.codec = cell->codec};

	scores.scorer.table = unit_alloc(vecx_binary_row_table_size(&cell->codec));
	vecx_binary_row_prepare(&scores.scorer, cell->query);
	for (int r = 0; r < ROWS; r++)
		scores.sums[r] = vecx_binary_row_sum(&scores.scorer, cell->codes[r]);
	unit_free(scores.scorer.table);
	return scores;
}

static double
score_of(const Scores *scores, int r)
{
	return (double) scores->sums[r] * scores->scorer.step +
		   scores->scorer.offset;
}

static double
true_score(const Cell *cell, int r)
{
	double sum = 0;

	for (int i = 0; i < cell->codec.dim; i++)
		sum += cell->residuals[r][i] > 0 ? cell->query[i] : -cell->query[i];
	return sum;
}

static double
true_distance(const Cell *cell, int r)
{
	double sum = 0;

	for (int i = 0; i < cell->codec.dim; i++)
	{
		double x = (double) cell->centroid[i] + cell->residuals[r][i];
		double q = cell->query[i];

		sum += cell->inner_product ? -q * x : (q - x) * (q - x);
	}
	return sum;
}

/* Observes each row's error, over the deviation that vecx_encode() states. */
static void
observe_errors(const Cell *cell, const Scores *scores, double weight,
			   Moments *moments)
{
	int dim = cell->codec.dim;
	double qc = product(cell->query, cell->centroid, dim);
	double squared =
		product(cell->query, cell->query, dim) - 2 * weight * qc +
		weight * weight * product(cell->centroid, cell->centroid, dim);
	double spread = hypot(sqrt(fmax(squared, 0)), scores->scorer.blur);
	VecxEstimate terms = {.weight = (float) weight,
						  .step = scores->scorer.step,
						  .offset = scores->scorer.offset};
	double base = cell->inner_product ? -qc : squared;
	float estimates[ROWS];

	vecx_kernels->estimate(scores->sums, cell->factors[0], &terms, UINT32_MAX,
						   estimates);
	for (int r = 0; r < ROWS; r++)
		observe(moments, (base + estimates[r] - true_distance(cell, r)) /
							 (cell->factors[VECX_FACTOR_ERROR][r] * spread));
}

static int
cell_count(int dim)
{
	return dim > 1000 ? 8 : 100;
}

/* The errors of packed scoring, and then of scoring row by row. */
static void
measure_errors(int dim, bool inner_product, float remoteness, float lean,
			   Moments errors[2])
{
	for (int i = 0; i < cell_count(dim); i++)
	{
		Cell cell = make_cell(dim, inner_product, remoteness, lean);
		Scores packed = score_packed(&cell);
		Scores by_row = score_by_row(&cell);
		double weight =
			inner_product && remoteness < 10 ? 3 * unit_uniform() - 1 : 1;

		observe_errors(&cell, &packed, weight, &errors[0]);
		observe_errors(&cell, &by_row, weight, &errors[1]);
		free_cell(&cell);
	}
}

static void
test_errors(int dim, bool inner_product)
{
	const char *metric = inner_product ? "inner product" : "L2";
	Moments plain[2] = {{0}};
	Moments leaning[2] = {{0}};
	Moments remote[2] = {{0}};

	/* Below this, the deviation is overstated on purpose. */
	double least = dim < 15 ? 0 : 0.85;

	measure_errors(dim, inner_product, 2, 0, plain);
	measure_errors(dim, inner_product, 2, 1, leaning);
	measure_errors(dim, inner_product, 300, 0, remote);
	for (int way = 0; way < 2; way++)
	{
		const char *name = way == 0 ? "packed" : "by row";
		double ratio = root_mean_square(plain[way]);
		double remote_ratio = root_mean_square(remote[way]);

		unit_ok(unbiased(plain[way]) && unbiased(leaning[way]),
				"%s, %d dimensions, %s: unbiased", metric, dim, name);
		unit_ok(ratio > least && ratio < 1.15,
				"%s, %d dimensions, %s: errs by %.2f deviations", metric, dim,
				name, ratio);
		unit_ok(remote_ratio > least / 3 && remote_ratio < 1.15,
				"%s, %d dimensions, %s: errs by %.2f far from the origin",
				metric, dim, name, remote_ratio);
	}
}

/* Each way may be off by half a step in every number that it rounds. */
static bool
scorings_agree(int dim)
{
	Cell cell = make_cell(dim, false, 1, 0);
	Scores packed = score_packed(&cell);
	Scores by_row = score_by_row(&cell);
	double packed_slack =
		packed.scorer.step * fmin(0.51 * ceil(dim / 4.0), sqrt(dim));
	double row_slack = by_row.scorer.step * fmin(0.26 * dim, sqrt(dim));
	bool good = true;

	for (int r = 0; r < ROWS; r++)
	{
		double expected = true_score(&cell, r);

		good &= fabs(score_of(&packed, r) - expected) <= packed_slack &&
				fabs(score_of(&by_row, r) - expected) <= row_slack;
	}
	free_cell(&cell);
	return good;
}

static bool
zero_residual_is_exact(int dim, bool inner_product)
{
	Cell cell = make_cell(dim, inner_product, 1, 0);
	bool good = true;

	memset(cell.residuals[3], 0, sizeof(float) * dim);
	encode_cell(&cell);
	for (int f = 0; f < VECX_FACTORS; f++)
		good &= cell.factors[f][3] == 0;
	free_cell(&cell);
	return good;
}

static bool
zero_query_scores_zero(int dim)
{
	Cell cell = make_cell(dim, true, 1, 0);
	Scores packed;
	Scores by_row;
	bool good;

	memset(cell.query, 0, sizeof(float) * dim);
	packed = score_packed(&cell);
	by_row = score_by_row(&cell);
	good = packed.scorer.blur == 0 && by_row.scorer.blur == 0;
	for (int r = 0; r < ROWS; r++)
		good &= score_of(&packed, r) == 0 && score_of(&by_row, r) == 0;
	free_cell(&cell);
	return good;
}

/* One coordinate alone is at 87 degrees to its signs. */
static bool
useless_code_is_ignored(void)
{
	const int dim = 400;
	Cell cell = make_cell(dim, false, 1, 0);
	bool good;

	memset(cell.residuals[0], 0, sizeof(float) * dim);
	cell.residuals[0][7] = 5;
	encode_cell(&cell);
	good = cell.factors[VECX_FACTOR_BIAS][0] == 25 &&
		   cell.factors[VECX_FACTOR_SCALE][0] == 0 &&
		   cell.factors[VECX_FACTOR_ERROR][0] == 0.5f;
	free_cell(&cell);
	return good;
}

static bool
levels_store_the_same(int dim, bool inner_product)
{
	const VecxKernels *level;
	Cell expected;
	bool good = true;

	vecx_kernels_use(vecx_kernels_find("scalar"));
	unit_seed(dim);
	expected = make_cell(dim, inner_product, 1, 0);
	for (int i = 0; (level = vecx_kernels_available(i)) != NULL; i++)
	{
		Cell cell;

		vecx_kernels_use(level);
		unit_seed(dim);
		cell = make_cell(dim, inner_product, 1, 0);
		good &= memcmp(cell.block, expected.block,
					   cell.codec.strips * VECX_STRIP_BYTES) == 0;
		for (int f = 0; f < VECX_FACTORS; f++)
			good &= unit_same_bits(cell.factors[f], expected.factors[f], ROWS);
		free_cell(&cell);
	}
	free_cell(&expected);
	return good;
}

int
main(void)
{
	unit_fill_normal(normals, lengthof(normals));
	unit_ok(vecx_quantizer_find(1) == &vecx_quantizer_none &&
				vecx_quantizer_find(2) == &vecx_quantizer_binary &&
				vecx_quantizer_find(0) == NULL &&
				vecx_quantizer_find(99) == NULL,
			"quantizers are found by their stored numbers");
	unit_ok(useless_code_is_ignored(),
			"a code far from its residual is ignored");
	for (int i = 0; i < lengthof(dims); i++)
	{
		int dim = dims[i];

		unit_ok(levels_store_the_same(dim, false) &&
					levels_store_the_same(dim, true),
				"%d dimensions: all levels store the same bits", dim);
		vecx_kernels_use(vecx_kernels_find("auto"));
		unit_ok(scorings_agree(dim),
				"%d dimensions: packed and row-wise scores are <y,q>", dim);
		unit_ok(zero_residual_is_exact(dim, false) &&
					zero_residual_is_exact(dim, true),
				"%d dimensions: a zero residual", dim);
		unit_ok(zero_query_scores_zero(dim), "%d dimensions: a zero query",
				dim);
		test_errors(dim, false);
		test_errors(dim, true);
	}
	return unit_done();
}
