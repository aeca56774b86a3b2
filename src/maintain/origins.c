/*
 * origins.c
 *	  Giving an index the origins that suit its rows.
 *
 * Sketches and lookup tables err in proportion to the distance from the
 * origin.  Rows that are far from it for their own spread cannot be told
 * apart, and a search re-ranks them all.  So each population (populations.h)
 * should have an origin at its center.  Every sketch and code depends on the
 * origins, so they change only in a step that replaces every coded segment.
 *
 * Whether they should is decided in three stages, each dearer than the last:
 *
 * 1. Are enough segments far from their origins, beside their radii?
 * 2. Would new origins pay, with sketches standing for the centroids?
 * 3. Would they with the centroids themselves, which are in the runs?
 *
 * The origins of stage 3 follow from the lists alone, whatever the present
 * ones are.  So once they are installed, it finds nothing more to gain.
 */
#include "postgres.h"

#include <math.h>

#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "maintain/maintain.h"
#include "maintain/origins.h"
#include "maintain/populations.h"

/* The share of the rows that is worth an origin, and worth a change. */
#define MIN_SHARE 0.01

/*
 * New origins must divide a population's squared distances from its origin by
 * MIN_GAIN.  An origin at the very edge of evenly spread rows has at most 4.
 */
#define MIN_GAIN 5.0

/*
 * Rows whose squared distance would grow by LOSS_FACTOR count against a
 * change.  So populations that are too many for the origins do not take turns.
 */
#define LOSS_FACTOR 100.0

/*
 * A sample has at most MAX_SITES, whose centroids take at most SAMPLE_MEMORY.
 * That is not a share of maintenance_work_mem, as all sessions must come to
 * the same decision.
 */
#define MAX_SITES 1024
#define SAMPLE_MEMORY ((Size) 4 * 1024 * 1024)

/* The state of one decision. */
typedef struct Survey
{
	IvfIndex *index;

	/* Stage 1 counts the coded segments, and those of them that are far. */
	int64 segments;
	double rows;
	int64 far_segments;
	double far_rows;

	/* Lists whose numbers hash to at most cutoff are sampled. */
	uint32 cutoff;
	int capacity;
	IvfSites sample;

	/* The new origins, in the coordinates of the sample's centroids. */
	float *origins;
	int norigins;
} Survey;

typedef enum Verdict
{
	VERDICT_FIT,
	VERDICT_UNFIT,
	VERDICT_STALE /* the snapshot is, so there is no verdict */
} Verdict;

/*
 * Could the place of a segment's origin matter?  Not if its rows are copies of
 * the centroid, as no precision would tell them apart.
 */
static bool
is_site(const IvfSlot *slot)
{
	return slot->rows > 0 && slot->radius > 0 && isfinite(slot->radius);
}

/* Returns the squared distance of a segment's typical row from its origin. */
static double
present_square(const IvfSlot *slot)
{
	return slot->norm + ivf_slot_square(slot);
}

/* Shows a visit function the coded segments.  False if they are stale. */
static bool
visit_coded(Survey *survey, void (*visit)(const IvfSegmentView *, void *))
{
	IvfIndex *index = survey->index;
	IvfSegmentVisitor visitor = {.classes = IVF_CLASS_BIT(IVF_CLASS_CODED),
								 .visit = visit,
								 .arg = survey};

	return ivf_directory_visit(&index->store, &index->snapshot.meta, &visitor);
}

/* The visit function of stage 1. */
static void
count_segment(const IvfSegmentView *view, void *arg)
{
	Survey *survey = arg;
	const IvfSlot *slot = view->slot;

	survey->segments++;
	survey->rows += slot->rows;
	if (is_site(slot) &&
		present_square(slot) > MIN_GAIN * ivf_slot_square(slot))
	{
		survey->far_segments++;
		survey->far_rows += slot->rows;
	}
}

/* The visit function of stage 2.  A site gets its sketch for a centroid. */
static void
sample_segment(const IvfSegmentView *view, void *arg)
{
	Survey *survey = arg;
	IvfSites *sample = &survey->sample;
	const IvfSlot *slot = view->slot;
	IvfSite *site;

	if (murmurhash32(slot->list) > survey->cutoff ||
		sample->count == survey->capacity)
		return;
	sample->min_rows += MIN_SHARE * slot->rows;
	if (!is_site(slot))
		return;

	ivf_slot_origin(survey->index, slot, view->block);
	site = &sample->sites[sample->count++];
	site->slot = *slot;
	site->centroid = palloc(survey->index->snapshot.meta.dim * sizeof(float));
	for (int i = 0; i < sample->dim; i++)
		site->centroid[i] = slot->scale * (float) view->sketch[i];
}

/*
 * Moves the sites' sketches, each of which is measured from its own origin, so
 * that all are measured from the first.
 */
static void
align_sketches(Survey *survey)
{
	const IvfIndex *index = survey->index;
	IvfSites *sample = &survey->sample;
	int dim = index->snapshot.meta.dim;
	float *shift = ivf_alloc_floats(dim);

	for (int origin = 1; origin < index->snapshot.norigins; origin++)
	{
		vecx_kernels->subtract(ivf_origin(index, origin), ivf_origin(index, 0),
							   dim, shift);
		vecx_rotate(index->snapshot.rotation, shift);
		for (int i = 0; i < sample->count; i++)
		{
			if (sample->sites[i].slot.origin == origin)
				vecx_kernels->add_scaled(sample->sites[i].centroid, shift, 1,
										 sample->dim);
		}
	}
}

/* Takes the sample of stage 2.  False if the snapshot is stale. */
static bool
sample_sketches(Survey *survey)
{
	int dim = survey->index->snapshot.meta.dim;
	double share;

	survey->capacity = Min(ivf_points_that_fit(SAMPLE_MEMORY, dim), MAX_SITES);

	/* Leave room for the luck of the hash. */
	share = 0.75 * survey->capacity / (double) survey->segments;
	survey->cutoff = (uint32) (Min(share, 1) * PG_UINT32_MAX);
	survey->sample.sites = palloc(survey->capacity * sizeof(IvfSite));
	survey->sample.dim = ivf_sketch_dim(dim);
	if (!visit_coded(survey, sample_segment))
		return false;
	align_sketches(survey);
	survey->origins = ivf_alloc_floats(
		(Size) Min(survey->sample.count, IVF_MAX_ORIGINS) * dim);
	return true;
}

/* Gives the sites their true centroids.  False if a segment is stale. */
static bool
read_centroids(Survey *survey)
{
	IvfIndex *index = survey->index;
	IvfSites *sample = &survey->sample;
	bool whole = true;

	sample->dim = index->snapshot.meta.dim;
	for (int i = 0; whole && i < sample->count; i++)
	{
		IvfSite *site = &sample->sites[i];
		IvfRun run;

		CHECK_FOR_INTERRUPTS();
		whole = ivf_run_open(&run, &index->store, &index->snapshot.meta,
							 ivf_slot_run(&site->slot)) &&
				ivf_run_centroid(&run, site->centroid);
		ivf_run_close(&run);
		if (whole && !isfinite(vecx_kernels->dot(site->centroid,
												 site->centroid, sample->dim)))
			ivf_corrupted(&index->store, site->slot.head,
						  "A centroid is not finite.");
	}
	return whole;
}

/*
 * Returns the squared distance of a site's typical row from the nearest of the
 * new origins, and sets *nearest to the number of that.
 */
static double
new_square(const Survey *survey, const IvfSite *site, int *nearest)
{
	int dim = survey->sample.dim;
	float least = INFINITY;

	*nearest = 0;
	for (int i = 0; i < survey->norigins; i++)
	{
		float distance = vecx_kernels->l2_squared(
			site->centroid, survey->origins + (Size) i * dim, dim);

		if (distance < least)
		{
			least = distance;
			*nearest = i;
		}
	}
	return least + ivf_slot_square(&site->slot);
}

/*
 * Chooses new origins for the sample, and returns whether they are worth
 * having.  A population's gain is the geometric mean of its rows' gains, which
 * a few outlying lists cannot sway.
 */
static bool
new_origins_pay(Survey *survey)
{
	IvfSites *sample = &survey->sample;
	double log_gains[IVF_MAX_ORIGINS] = {0};
	double rows[IVF_MAX_ORIGINS] = {0};
	double helped = 0;

	if (sample->count < IVF_MIN_POPULATION_SEGMENTS)
		return false;
	survey->norigins = ivf_find_populations(sample, survey->origins);
	for (int i = 0; i < sample->count; i++)
	{
		const IvfSite *site = &sample->sites[i];
		int origin;
		double gain =
			present_square(&site->slot) / new_square(survey, site, &origin);

		CHECK_FOR_INTERRUPTS();
		log_gains[origin] += site->slot.rows * log(gain);
		rows[origin] += site->slot.rows;
		if (gain * LOSS_FACTOR < 1)
			helped -= site->slot.rows;
	}
	for (int origin = 0; origin < survey->norigins; origin++)
	{
		if (log_gains[origin] > rows[origin] * log(MIN_GAIN))
			helped += rows[origin];
	}
	return helped >= sample->min_rows;
}

/* Goes through the three stages, for the index's snapshot. */
static Verdict
judge_origins(Survey *survey)
{
	if (survey->index->snapshot.meta.coded < IVF_MIN_POPULATION_SEGMENTS)
		return VERDICT_FIT;
	if (!visit_coded(survey, count_segment))
		return VERDICT_STALE;

	/* Not every list of a population need be far, hence the half. */
	if (survey->far_segments < IVF_MIN_POPULATION_SEGMENTS ||
		survey->far_rows < MIN_SHARE / 2 * survey->rows)
		return VERDICT_FIT;

	if (!sample_sketches(survey))
		return VERDICT_STALE;
	if (!new_origins_pay(survey))
		return VERDICT_FIT;

	if (!read_centroids(survey))
		return VERDICT_STALE;
	return new_origins_pay(survey) ? VERDICT_UNFIT : VERDICT_FIT;
}

/*
 * Returns how many new origins the index should have, or 0 if the present ones
 * will do.  Unless it is 0, or origins is NULL, sets *origins to a palloc'd
 * array of them.  The snapshot is refreshed if it proves stale.
 */
static int
choose_origins(IvfIndex *index, float **origins)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf origins", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(context);
	Survey survey = {.index = index};
	Verdict verdict;
	int count;

	while ((verdict = judge_origins(&survey)) == VERDICT_STALE)
	{
		MemoryContextReset(context);
		ivf_index_refresh(index);
		survey = (Survey){.index = index};
	}
	MemoryContextSwitchTo(old);

	count = verdict == VERDICT_UNFIT ? survey.norigins : 0;
	if (count > 0 && origins != NULL)
	{
		Size size = count * sizeof(float) * survey.sample.dim;

		*origins = memcpy(palloc(size), survey.origins, size);
	}
	MemoryContextDelete(context);
	return count;
}

/*
 * Would new origins serve a noticeable part of the rows much better than those
 * in the index's snapshot?  Unless that seems so, only the directory is read.
 *
 * This needs no lock, and works on a standby.  The caller holds no buffer
 * lock.  The snapshot is refreshed if it proves stale.
 */
bool
ivf_origins_are_unfit(IvfIndex *index)
{
	return choose_origins(index, NULL) > 0;
}

/*
 * If ivf_origins_are_unfit(), gives the index new origins, and encodes all
 * coded segments again in one step.  They keep their centroids, and the
 * codebook stays valid.  Searches and inserts go on meanwhile.
 *
 * The caller holds the maintenance lock or is building the index.  It has a
 * current snapshot, and is not in a step.  The step is bulk and makes all
 * trials overdue, so the caller must call ivf_graph_build() and calibrate.
 */
void
ivf_origins_fit(IvfIndex *index)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ivf new origins", ALLOCSET_DEFAULT_SIZES);
	MemoryContext old = MemoryContextSwitchTo(context);
	float *origins = NULL;
	int count = choose_origins(index, &origins);

	if (count > 0)
	{
		IvfSegmentList segments;
		IvfRewrite rewrite;

		ivf_index_list_segments(index, IVF_CLASS_BIT(IVF_CLASS_CODED),
								&segments);
		ivf_rewrite_begin(&rewrite, index, true);
		rewrite.step.meta.overdue = IVF_ALL_OVERDUE;
		ivf_rewrite_set_origins(&rewrite, origins, count);

		/* Rows in tails were routed by sketches that could not be trusted. */
		rewrite.routes_tails = true;
		ivf_reencode_segments(&rewrite, segments.segments, segments.count);
		ivf_rewrite_finish(&rewrite);
	}
	MemoryContextSwitchTo(old);
	MemoryContextDelete(context);
}
