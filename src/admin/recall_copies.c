/*
 * recall_copies.c
 *	  Holding out the near copies of a row that ivf_recall() asks.
 *
 * A row's revisions, or the chunks that overlap it, lie in its own list and
 * are always found.  A new query has no such neighbours, so counting them
 * would flatter the index.
 *
 * No fixed distance tells a copy from a neighbour, but the other rows do.
 * Around any point, the number of rows within a distance grows as some power
 * of that distance.  The power is estimated from the farther half of the
 * nearest rows (Hill's estimator).  Followed inwards, it gives a distance
 * within which chance would hardly put a row; those that are there are copies.
 * Data without copies thus loses next to no row, whatever its dimensions.
 */
#include "postgres.h"

#include <math.h>

#include "admin/recall.h"
#include "util/quantile.h"

/*
 * The rows that chance would put among a query's copies.  This is far below 1
 * because real data is lumpier than a power law.
 */
#define CHANCE_COPIES 0.01

/*
 * Returns the squared distance below which rows are a query's copies, given
 * those of its count nearest rows in ascending order.
 */
static double
copy_reach(const float *squares, int count)
{
	int half = count / 2;
	double last = squares[count - 1];
	double sum = 0;

	/* With too few rows, or so many exact copies, no power can be seen. */
	if (count < IVF_RECALL_SURVEY / 2 || squares[half] == 0 || isinf(last))
		return 0;
	for (int i = half; i < count; i++)
		sum += log(last / squares[i]);

	/*
	 * If the distance grows as the count to the power p, the mean of those
	 * logarithms is p * (1 - ln 2).
	 */
	return Min(
		last * pow(CHANCE_COPIES / count, sum / (count - half) / (1 - M_LN2)),
		squares[half]);
}

/*
 * Sets query->copies to the near copies among count rows that are nearest to a
 * drawn row, in the current memory context, and marks them in rows.  They are
 * at most half of IVF_RECALL_SURVEY.
 */
void
ivf_recall_find_copies(IvfRecallQuery *query, IvfRecallNeighbour *rows,
					   int count)
{
	float *squares = palloc(count * sizeof(float));
	double reach;

	for (int i = 0; i < count; i++)
		squares[i] = rows[i].square;
	ivf_sort_floats(squares, count);
	reach = count > 0 ? copy_reach(squares, Min(count, IVF_RECALL_SURVEY)) : 0;
	pfree(squares);

	query->copies = palloc(IVF_RECALL_SURVEY / 2 * sizeof(IvfRecallRow));
	for (int i = 0; i < count; i++)
	{
		rows[i].is_copy = rows[i].square < reach;
		if (rows[i].is_copy)
			query->copies[query->ncopies++] = rows[i].row;
	}
}

static bool
is_same_row(IvfRecallRow a, IvfRecallRow b)
{
	return a.part == b.part &&
		   ivf_address_pack(a.address) == ivf_address_pack(b.address);
}

/* Is a row left out of a query's exact answer, and of its search? */
bool
ivf_recall_holds_out(const IvfRecallQuery *query, IvfRecallRow row)
{
	for (int i = 0; i < query->ncopies; i++)
	{
		if (is_same_row(query->copies[i], row))
			return true;
	}
	return is_same_row(query->row, row);
}
