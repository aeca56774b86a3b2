/*
 * trial.h
 *	  One trial search of calibration, and the samples that it gives.
 */
#ifndef IVF_TRIAL_H
#define IVF_TRIAL_H

#include "maintain/maintain.h"
#include "search/request.h"

/* The two ways to ask a stored row; see trial.c. */
typedef enum IvfTrialKind
{
	IVF_TRIAL_WHOLE, /* also that of every kept query */
	IVF_TRIAL_HELD_OUT,
	IVF_TRIAL_KINDS
} IvfTrialKind;

typedef struct IvfTrial
{
	IvfTrialKind kind;

	/* A stored row.  The trial searches within its key, in IVF_SCOPE_KEY. */
	ItemPointerData address;
	IvfKey key;
	uint32 list;  /* the number of the row's list */
	float radius; /* and its segment's radius */

	/* The kept query to ask, if the batch has any; otherwise the row is. */
	int query;

	/* The results. */
	bool put_off;	/* for want of time */
	bool misplaced; /* the stored row is; see health.c */
	int count;
	float samples[IVF_LOOKAHEAD];
	IvfTrialTraits traits;
} IvfTrial;

/* Each trial is a task, so a batch has no pointers; see parallel/tasks.h. */
typedef struct IvfTrialBatch
{
	IvfScope scope;
	IvfCalibrationMode mode;
	uint64 queries; /* the stamp of the kept queries to ask, or 0 */
	IvfTrialThresholds thresholds;

	/* In an insert, the values of store.pages_read that put trials off. */
	IvfTrialPages page_limits;

	IvfTrial trials[IVF_BATCH_TRIALS * IVF_TRIAL_KINDS];
} IvfTrialBatch;

extern void ivf_calibration_task(IvfIndex *index, void *data, int number);

#endif /* IVF_TRIAL_H */
