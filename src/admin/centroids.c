/*
 * centroids.c
 *	  ivf_compute_centroids(), ivf_set_centroids() and ivf_clear_centroids().
 *
 * Each is a retraining; see maintain/retrain.h.
 *
 * Computed centroids come from k-means, as in a build.  The other two
 * functions make "fixed" centroids, whose lists neither split nor merge.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "admin/admin.h"
#include "maintain/maintain.h"
#include "maintain/retrain.h"
#include "write/key_ranges.h"

/*
 * Takes the maintenance lock, and begins a retraining.  The caller must put
 * its rows into new segments, and then call finish_retraining().
 *
 * dim is the dimensions of imported centroids, or 0 if there are none.
 * Returns false, having done nothing, if dim is 0 and the index does not know
 * its dimensions either.
 */
static bool
begin_retraining(IvfRetraining *self, IvfIndex *index, int dim)
{
	if (index->snapshot.meta.dim == 0 && dim == 0)
		return false;
	ivf_create_first_segments(index, dim);
	if (dim > 0)
		index->schema->type->check_same_dim(index->schema->type,
											index->snapshot.meta.dim, dim);
	ivf_lock_maintenance(&index->store);
	ivf_retraining_begin(self, index);
	return true;
}

/* Finishes a retraining, calibrates, and releases the maintenance lock. */
static void
finish_retraining(IvfRetraining *self)
{
	IvfIndex *index = self->rewrite.index;

	ivf_retraining_finish(self);
	ivf_renew_calibration(index, 0, IVF_CALIBRATE_AT_ONCE);
	ivf_unlock_maintenance(&index->store);
	ivf_make_commit_wait(index);
}

/*
 * Makes a list for each of k fixed centroids, and puts each row into the
 * nearest.  If centroids is NULL, k is 1 and the centroid is the center of the
 * rows.
 */
static void
use_fixed_centroids(IvfRetraining *self, const float *centroids, int k)
{
	IvfRewrite *rewrite = &self->rewrite;
	IvfIndex *index = rewrite->index;
	int dim = index->snapshot.meta.dim;
	uint32 first_list = ivf_rewrite_new_lists(rewrite, k);
	IvfKeyLayout layout;

	rewrite->step.meta.flags |= IVF_META_FIXED_CENTROIDS;
	rewrite->step.meta.lists = k;
	ivf_rewrite_choose_origin(rewrite, self->samples.items,
							  self->samples.count, centroids);
	if (centroids == NULL)
		centroids = index->snapshot.origin;
	if (k > 1)
	{
		float *relative = ivf_alloc_floats((Size) k * dim);

		for (Size j = 0; j < (Size) k; j++)
			vecx_kernels->subtract(centroids + j * dim, index->snapshot.origin,
								   dim, relative + j * dim);
		self->rows = ivf_sort_by_centroid(rewrite, self->rows, relative, k);
	}

	ivf_key_layout_init(&layout, rewrite, IVF_CLASS_CODED, self->count);
	layout.plan.flags = IVF_SEGMENT_CLUSTERED;
	for (int j = 0; j < k; j++)
	{
		layout.plan.centroid = centroids + (Size) j * dim;
		layout.plan.list = first_list + j;
		ivf_lay_out_group(rewrite, &layout, self->rows, j);
	}
}

/*
 * Converts one of the user's vectors to a centroid, or raises an error if it
 * cannot be one.  number counts from 1, and is for messages.
 *
 * Under the cosine, points have length 1, so a mean of them is no longer than
 * that.  A longer centroid must have been computed from unscaled vectors.
 * Only its direction counts, so it is scaled to length 1.
 */
static void
import_centroid(const IvfIndex *index, const VecxVector *vector, int number,
				float *centroid)
{
	float norm;

	vecx_float4_elements.to_floats(vector->data, vector->dim, centroid);
	norm = vecx_kernels->dot(centroid, centroid, vector->dim);
	if (!(norm <= IVF_MAX_CODED_NORM))
		ereport(ERROR, (errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
						errmsg("centroid %d is too large", number)));
	if (!index->schema->metric->on_sphere)
		return;
	if (norm == 0)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("centroid %d is zero", number),
				 errdetail(
					 "The cosine distance from a zero vector is undefined.")));
	if (norm > 1)
		vecx_kernels->scale(centroid, 1 / sqrtf(norm), vector->dim);
}

/*
 * ivf_set_centroids(index, centroids) assigns all rows to the given fixed
 * centroids.  An index that does not know its dimensions takes theirs.
 */
PG_FUNCTION_INFO_V1(vecx_ivf_set_centroids);
Datum
vecx_ivf_set_centroids(PG_FUNCTION_ARGS)
{
	IvfTarget target;
	IvfRetraining retraining;
	VecxVector **vectors;
	float *centroids;
	int count;
	int dim;

	/*
	 * The function is not strict, because array_agg() over no rows gives NULL,
	 * and the call would then quietly do nothing.
	 */
	if (PG_ARGISNULL(0) || PG_ARGISNULL(1))
		ereport(ERROR, (errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
						errmsg("index and centroids must not be null")));
	target = ivf_target_open(PG_GETARG_OID(0), IVF_ACCESS_WRITE,
							 "ivf_set_centroids()");
	vectors =
		ivf_vectors_argument(PG_GETARG_ARRAYTYPE_P(1), "centroids", &count);
	if (count > IVF_MAX_NLIST)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("cannot import more than %d centroids",
							   IVF_MAX_NLIST)));

	dim = vectors[0]->dim;
	centroids = ivf_alloc_floats((Size) count * dim);
	for (int j = 0; j < count; j++)
		import_centroid(target.index, vectors[j], j + 1,
						centroids + (Size) j * dim);

	if (begin_retraining(&retraining, target.index, dim))
	{
		use_fixed_centroids(&retraining, centroids, count);
		finish_retraining(&retraining);
	}
	ivf_target_close(&target);
	PG_RETURN_VOID();
}

/*
 * ivf_clear_centroids(index) puts all rows into one list with a fixed
 * centroid, which searches then read by brute force.
 */
PG_FUNCTION_INFO_V1(vecx_ivf_clear_centroids);
Datum
vecx_ivf_clear_centroids(PG_FUNCTION_ARGS)
{
	IvfTarget target = ivf_target_open(PG_GETARG_OID(0), IVF_ACCESS_WRITE,
									   "ivf_clear_centroids()");
	IvfRetraining retraining;

	if (!begin_retraining(&retraining, target.index, 0))
		ereport(
			ERROR,
			(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			 errmsg("the dimensions of index \"%s\" are not known yet",
					RelationGetRelationName(target.index->relation)),
			 errhint(
				 "Insert a vector first, or declare the column's dimensions.")));
	use_fixed_centroids(&retraining, NULL, 1);
	finish_retraining(&retraining);
	ivf_target_close(&target);
	PG_RETURN_VOID();
}

/*
 * ivf_compute_centroids(index) clusters all rows afresh, and lets lists split
 * and merge again.  It does nothing if the dimensions are not known yet.
 */
PG_FUNCTION_INFO_V1(vecx_ivf_compute_centroids);
Datum
vecx_ivf_compute_centroids(PG_FUNCTION_ARGS)
{
	IvfTarget target = ivf_target_open(PG_GETARG_OID(0), IVF_ACCESS_WRITE,
									   "ivf_compute_centroids()");
	IvfRetraining retraining;

	if (begin_retraining(&retraining, target.index, 0))
	{
		ivf_retraining_cluster(&retraining);
		finish_retraining(&retraining);
	}
	ivf_target_close(&target);
	PG_RETURN_VOID();
}
