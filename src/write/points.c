/*
 * points.c
 *	  The vectors of coded rows in memory, and arithmetic on sets of them.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "index/sizing.h"
#include "kernel/kernel.h"
#include "kmeans/kmeans.h"
#include "util/quantile.h"
#include "write/points.h"

/* The most rounds of k-means, from scratch and from given centroids. */
#define TRAINING_ROUNDS 10
#define REFINING_ROUNDS 4

/* The most points that k-means asks for at a time. */
#define MAX_WINDOW 48

/* How many rows ahead of the one being read prefetching starts. */
#define PREFETCH_ROWS 4

/*
 * A point is an outlier if its squared distance from the center exceeds
 * OUTLIER_FACTOR times the BULK_SHARE quantile of all the squared distances.
 * That is five times as far as nine tenths of the points.
 */
#define BULK_SHARE 0.9
#define OUTLIER_FACTOR 25

/*
 * A cluster is crowded if it has CROWDED_SHARES times its share of the points,
 * and some centroid is CROWDED_RADII times as far from its own as its typical
 * point is.  CROWD_SAMPLES of its points tell what is typical.
 */
#define CROWDED_SHARES 3
#define CROWDED_RADII 8
#define CROWD_SAMPLES 32

/* The most times that ivf_points_center() computes the mean. */
#define MAX_CENTERING_ROUNDS 8

#define ST_SORT sort_addresses
#define ST_ELEMENT_TYPE uint64
#define ST_COMPARE(a, b) ((*(a) > *(b)) - (*(a) < *(b)))
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

/*
 * Appends an address.  The first call pallocs addresses->items in the current
 * memory context; the caller may pfree it.
 */
void
ivf_addresses_add(IvfAddresses *addresses, uint64 address)
{
	if (addresses->items == NULL)
	{
		addresses->capacity = 1024;
		addresses->items = palloc(addresses->capacity * sizeof(uint64));
	}
	else if (addresses->count == addresses->capacity)
	{
		if (addresses->capacity > INT_MAX / 2)
			elog(ERROR, "too many rows in one list");
		addresses->capacity += addresses->capacity / 8;
		addresses->items = repalloc_huge(addresses->items,
										 addresses->capacity * sizeof(uint64));
	}
	addresses->items[addresses->count++] = address;
}

/*
 * Sorts addresses in ascending order, which is that of the row store's pages.
 */
void
ivf_addresses_sort(uint64 *addresses, int count)
{
	sort_addresses(addresses, count);
}

/*
 * Draws a sample of the given size from count items, and returns the position
 * of the sample's member number.  The items are cut into equal intervals, and
 * each gives one member.  So positions ascend with number, and are the
 * identity if samples equals count.  The choice within an interval is a hash,
 * lest it follow a pattern in the table.
 */
int
ivf_sample_position(int number, int samples, int count)
{
	int64 first = (int64) number * count / samples;
	int64 next = ((int64) number + 1) * count / samples;

	Assert(samples <= count);
	return (int) (first + murmurhash32(number) % (next - first));
}

/*
 * Prefetches for the rows that follow addresses[number], as they are scattered
 * over shared buffers: first a row's pages, and later the row itself.  The
 * second costs a pin and a lock, which is known to pay only in a build.
 */
static void
prefetch_row(IvfIndex *index, const uint64 *addresses, int number, int count)
{
	if (number + PREFETCH_ROWS < count)
		ivf_row_prefetch_pages(
			&index->store,
			ivf_address_unpack(addresses[number + PREFETCH_ROWS]));
	if (index->build != NULL && number + 1 < count)
		ivf_row_prefetch(&index->store,
						 ivf_address_unpack(addresses[number + 1]));
}

/*
 * Reads the points of count coded rows into points, which has room for
 * count * dim floats.  They are made relative to the origin, because k-means
 * is fastest on short vectors.
 */
void
ivf_points_load(IvfIndex *index, const uint64 *addresses, int count,
				float *points)
{
	int dim = index->snapshot.meta.dim;
	IvfRecord record;

	ivf_record_init(&record);
	for (int i = 0; i < count; i++)
	{
		float *point = points + (Size) i * dim;

		CHECK_FOR_INTERRUPTS();
		prefetch_row(index, addresses, i, count);
		ivf_record_read_point(index, ivf_address_unpack(addresses[i]),
							  IVF_RECORD_VECTOR, &record, point);
		vecx_kernels->subtract(point, index->snapshot.origin, dim, point);
	}
	pfree(record.row.bytes.data);
}

/*
 * Sets up a cache of about memory bytes, in the current memory context, for
 * the points of count rows.  Nothing is read yet.  addresses is not copied,
 * and must last until ivf_points_close().
 */
void
ivf_points_open(IvfPoints *points, IvfIndex *index, const uint64 *addresses,
				int count, Size memory)
{
	int fit = ivf_points_that_fit(memory, index->snapshot.meta.dim);
	int window = Min(fit, MAX_WINDOW);
	int kept = count <= fit ? count : (fit / window - 1) * window;
	int room = count <= fit ? count : kept + window;
	Size point = index->snapshot.meta.dim * sizeof(float);
	char *end;

	*points = (IvfPoints){
		.index = index,
		.addresses = addresses,
		.count = count,
		.kept = kept,
		.window = window,
	};
	ivf_record_init(&points->record);
	points->held = MemoryContextAllocHuge(
		CurrentMemoryContext,
		add_size(mul_size(room, sizeof(int32) + point), PG_CACHE_LINE_SIZE));
	memset(points->held, -1, room * sizeof(int32));
	end = (char *) (points->held + room);
	points->floats = (float *) (end + (CACHELINEALIGN(end) - (uintptr_t) end));
}

/* Frees what ivf_points_open() allocated. */
void
ivf_points_close(IvfPoints *points)
{
	pfree(points->held);
	pfree(points->record.row.bytes.data);
}

static int
cache_index(const IvfPoints *points, int number)
{
	return number < points->kept ? number
								 : points->kept + number % points->window;
}

static float *
floats_of(const IvfPoints *points, int number)
{
	return points->floats + (Size) cache_index(points, number) *
								points->index->snapshot.meta.dim;
}

/*
 * Reads a part of row number into points->record, even if its point is cached,
 * and returns the point.  part is at least IVF_RECORD_VECTOR.  Reading another
 * row may overwrite the point.
 */
const float *
ivf_points_read(IvfPoints *points, int number, IvfRecordPart part)
{
	IvfIndex *index = points->index;
	float *point = floats_of(points, number);

	CHECK_FOR_INTERRUPTS();
	prefetch_row(index, points->addresses, number, points->count);
	ivf_record_read_point(index, ivf_address_unpack(points->addresses[number]),
						  part, &points->record, point);
	if (points->less_origin)
		vecx_kernels->subtract(point, index->snapshot.origin,
							   index->snapshot.meta.dim, point);
	points->held[cache_index(points, number)] = number;
	return point;
}

/*
 * Returns the point of row number, and reads the row only if the point is not
 * cached.  Reading another row may overwrite the point.
 */
const float *
ivf_points_get(IvfPoints *points, int number)
{
	if (points->held[cache_index(points, number)] == number)
		return floats_of(points, number);
	return ivf_points_read(points, number, IVF_RECORD_VECTOR);
}

/*
 * The fetch callback of VecxKMeans.  The points lie between two multiples of
 * window, and kept is such a multiple unless all points are kept, so they are
 * adjacent in the cache.
 */
static const float *
fetch_points(void *source, int first, int count)
{
	for (int i = first; i < first + count; i++)
		ivf_points_get(source, i);
	return floats_of(source, first);
}

/* The poll callback of the algorithms that know nothing of the server. */
void
ivf_poll_interrupts(void)
{
	CHECK_FOR_INTERRUPTS();
}

/*
 * Completes a job of which the caller has set k and iterations, and opens
 * points for it with the memory that the work space leaves.  Returns the
 * palloc'd work space.
 */
static void *
prepare_kmeans(VecxKMeans *job, IvfPoints *points, IvfIndex *index,
			   const uint64 *addresses, int count, Size memory)
{
	Size space;

	job->dim = index->snapshot.meta.dim;
	job->npoints = count;
	space = vecx_kmeans_space(job);
	ivf_points_open(points, index, addresses, count,
					memory - Min(memory, space));
	points->less_origin = true;

	job->poll = ivf_poll_interrupts;
	job->fetch = fetch_points;
	job->source = points;
	job->window = points->window;
	return MemoryContextAllocHuge(CurrentMemoryContext, space);
}

/*
 * Is cluster j of k crowded?  labels has the cluster of each point, and size
 * of them are j.
 */
static bool
is_crowded(IvfPoints *points, const int32 *labels, const float *centroids,
		   int k, int j, int size)
{
	int dim = points->index->snapshot.meta.dim;
	const float *centroid = centroids + (Size) j * dim;
	int samples = Min(size, CROWD_SAMPLES);
	float distances[CROWD_SAMPLES];
	float farthest = 0;
	float typical;

	if ((int64) size * k <= (int64) CROWDED_SHARES * points->count)
		return false;
	for (int i = 0, seen = 0, taken = 0; taken < samples; i++)
	{
		if (labels[i] == j &&
			seen++ == ivf_sample_position(taken, samples, size))
			distances[taken++] = vecx_kernels->l2_squared(
				ivf_points_get(points, i), centroid, dim);
	}
	typical = ivf_quantile(distances, samples, 0.5);
	for (Size other = 0; other < (Size) k; other++)
	{
		float distance =
			vecx_kernels->l2_squared(centroid, centroids + other * dim, dim);

		farthest = Max(farthest, distance);
	}

	/* No number of centroids would part points that are equal. */
	return typical > 0 && farthest > CROWDED_RADII * CROWDED_RADII * typical;
}

/*
 * One k-means, with the arguments and the result of ivf_points_train().  Sets
 * labels[i] to the cluster of row i if that is crowded, and otherwise to k.
 * Sets *crowded to whether any is.
 */
static int
cluster_once(IvfIndex *index, const uint64 *addresses, int count, int k,
			 uint64 seed, Size memory, float *centroids, int32 *labels,
			 bool *crowded)
{
	VecxKMeans job = {
		.k = Min(k, count), .iterations = TRAINING_ROUNDS, .seed = seed};
	IvfPoints points;
	void *space =
		prepare_kmeans(&job, &points, index, addresses, count, memory);
	int found = vecx_kmeans(&job, NULL, centroids, labels, space);
	int32 *sizes = palloc0(found * sizeof(int32));
	int32 *new_labels = palloc(found * sizeof(int32));

	for (int i = 0; i < count; i++)
		sizes[labels[i]]++;
	*crowded = false;
	for (int j = 0; j < found; j++)
	{
		CHECK_FOR_INTERRUPTS();
		new_labels[j] =
			is_crowded(&points, labels, centroids, found, j, sizes[j]) ? j : k;
		*crowded |= new_labels[j] == j;
	}
	for (int i = 0; i < count; i++)
		labels[i] = new_labels[labels[i]];

	pfree(new_labels);
	pfree(sizes);
	pfree(space);
	ivf_points_close(&points);
	return found;
}

/*
 * Runs k-means on count >= 1 coded rows, in about memory bytes.  Writes up to
 * k centroids, relative to the first origin, and returns how many.  They are
 * fewer than k only if distinct points are lacking.
 *
 * k-means spends its centroids where distances are large, so beside a wide
 * population it leaves a tight one in a single cluster.  Each such crowded
 * cluster is therefore trained again by itself, with its share of k, and then
 * the other rows are with what is left.
 */
int
ivf_points_train(IvfIndex *index, const uint64 *addresses, int count, int k,
				 uint64 seed, Size memory, float *centroids)
{
	Size dim = index->snapshot.meta.dim;
	int32 *labels = palloc(count * sizeof(int32));
	bool crowded;
	int found = cluster_once(index, addresses, count, k, seed, memory,
							 centroids, labels, &crowded);
	int32 *starts;
	int32 *order;
	uint64 *grouped;

	if (!crowded)
	{
		pfree(labels);
		return found;
	}
	starts = palloc((k + 2) * sizeof(int32));
	order = palloc(count * sizeof(int32));
	grouped = palloc(count * sizeof(uint64));
	ivf_group_by_label(labels, count, k + 1, starts, order);
	for (int i = 0; i < count; i++)
		grouped[i] = addresses[order[i]];
	pfree(order);
	pfree(labels);

	check_stack_depth();
	memory -= Min(memory, count * sizeof(uint64));
	found = 0;
	for (int j = 0; j <= k; j++)
	{
		int size = starts[j + 1] - starts[j];
		int share = j < k ? (int) ((int64) k * size / count) : k - found;

		if (size > 0)
			found += ivf_points_train(index, grouped + starts[j], size, share,
									  seed, memory, centroids + found * dim);
	}
	pfree(grouped);
	pfree(starts);
	return found;
}

/*
 * Improves k <= count centroids in place, by a few rounds of k-means on coded
 * rows, in about memory bytes.  The centroids are relative to the origin.
 * Sets labels[i] to the number of row i's centroid.
 */
void
ivf_points_refine(IvfIndex *index, const uint64 *addresses, int count, int k,
				  Size memory, float *centroids, int32 *labels)
{
	VecxKMeans job = {.k = k, .iterations = REFINING_ROUNDS};
	IvfPoints points;
	void *space =
		prepare_kmeans(&job, &points, index, addresses, count, memory);

	vecx_kmeans_refine(&job, NULL, centroids, labels, space);
	pfree(space);
	ivf_points_close(&points);
}

/* Sets distances[i] to the squared distance of point i from center. */
void
ivf_points_measure(IvfPoints *points, const float *center, float *distances)
{
	for (int i = 0; i < points->count; i++)
		distances[i] =
			vecx_kernels->l2_squared(ivf_points_get(points, i), center,
									 points->index->snapshot.meta.dim);
}

/*
 * Moves center to the mean of the points i with distances[i] <= limit.
 * Summing offsets from the old center loses fewer digits than summing points.
 */
static void
move_center(IvfPoints *points, const float *distances, float limit,
			float *center)
{
	int dim = points->index->snapshot.meta.dim;
	float *sum = palloc0(2 * sizeof(float) * dim);
	float *offset = sum + dim;
	int used = 0;

	for (int i = 0; i < points->count; i++)
	{
		if (distances[i] > limit)
			continue;
		vecx_kernels->subtract(ivf_points_get(points, i), center, dim, offset);
		vecx_kernels->add_scaled(sum, offset, 1, dim);
		used++;
	}
	vecx_kernels->add_scaled(center, sum, 1 / (float) Max(used, 1), dim);
	pfree(sum);
}

/*
 * Sets center to the mean of the points, of which there is at least one.
 * Outliers are left out: one huge vector would otherwise carry a centroid far
 * from all its other rows.  Also fills distances, as ivf_points_measure()
 * does.
 */
void
ivf_points_center(IvfPoints *points, float *center, float *distances)
{
	int dim = points->index->snapshot.meta.dim;
	int count = points->count;
	float limit = 0;
	int excluded = 0;

	memset(distances, 0, count * sizeof(float));
	memcpy(center, ivf_points_get(points, 0), dim * sizeof(float));
	for (int round = 0; round < MAX_CENTERING_ROUNDS; round++)
	{
		int outliers = 0;

		move_center(points, distances, limit, center);
		ivf_points_measure(points, center, distances);
		limit = OUTLIER_FACTOR * ivf_quantile(distances, count, BULK_SHARE);
		for (int i = 0; i < count; i++)
			outliers += distances[i] > limit;

		/*
		 * Dropping outliers moves the center a long way, and rounding may
		 * leave it well off the mean.  So a steady count of outliers ends the
		 * loop only after a few rounds.
		 */
		if (outliers == 0 || (outliers == excluded && round > 2))
			break;
		excluded = outliers;
	}
}

/* Sets norms[i] to the squared length of point i. */
void
ivf_points_norms(const float *points, int count, int dim, float *norms)
{
	for (int i = 0; i < count; i++)
	{
		const float *point = points + (Size) i * dim;

		norms[i] = vecx_kernels->dot(point, point, dim);
	}
}

/*
 * Sorts the positions 0 to count - 1 by their labels, which are below k.  The
 * positions with label j end up, ascending, in order[starts[j]] to
 * order[starts[j + 1] - 1].  starts has k + 1 elements, and order has count.
 */
void
ivf_group_by_label(const int32 *labels, int count, int k, int32 *starts,
				   int32 *order)
{
	memset(starts, 0, ((Size) k + 1) * sizeof(int32));
	for (int i = 0; i < count; i++)
		starts[labels[i]]++;
	for (int j = 1; j <= k; j++)
		starts[j] += starts[j - 1];
	for (int i = count - 1; i >= 0; i--)
	{
		CHECK_FOR_INTERRUPTS();
		order[--starts[labels[i]]] = i;
	}
}
