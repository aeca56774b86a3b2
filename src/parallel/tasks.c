/*
 * tasks.c
 *	  Sharing a build's tasks among its leader and workers.
 *
 * The leader takes tasks too, and waits only for those that a worker has
 * begun.  So a worker that is slow to start holds up nothing.  A worker's
 * error reaches the leader as an interrupt, which ends any such wait.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/condition_variable.h"
#include "storage/spin.h"
#include "utils/memutils.h"

#include "index/sizing.h"
#include "parallel/tasks.h"
#include "store/buffer_hint.h"

/*
 * A job may take at most 1 / MIN_QUEUED_JOBS of the queue.  The queue is not a
 * ring: once full, it must be emptied altogether, which leaves some processes
 * idle for the length of a job.  That must not happen too often.
 */
#define MIN_QUEUED_JOBS 8

/* Precedes the data of each job, in the loop area or the queue. */
typedef struct Header
{
	int task;	  /* index in the table of task functions */
	Size size;	  /* of a queued job, with this header */
	IvfMeta meta; /* the leader's snapshot */

	/* These mean something only in the leader. */
	IvfCollect collect;
	void *arg;
} Header;

#define HEADER_SIZE CACHELINEALIGN(sizeof(Header))

/* The start of the shared memory.  The loop area follows, then the queue. */
typedef struct Shared
{
	Size queue_offset;
	int workers;				/* set before the first task */
	ConditionVariable posted;	/* wakes workers */
	ConditionVariable finished; /* wakes the leader */

	slock_t mutex;	 /* protects the fields below */
	bool closed;	 /* no more tasks will come */
	int loop_next;	 /* the first task that nobody has begun */
	int loop_count;	 /* tasks in the loop */
	int loop_left;	 /* tasks that are not finished */
	Size queue_next; /* offset of the first job that nobody has begun */
	Size queue_end;	 /* offset after the last job */
	int queue_left;	 /* jobs that are not finished */
} Shared;

#define LOOP_OFFSET CACHELINEALIGN(sizeof(Shared))

/* One process's handle.  A worker sets only the first four fields. */
struct IvfTasks
{
	Shared *shared;
	IvfIndex *index;
	const IvfTask *table;
	MemoryContext context; /* for one task */

	ParallelContext *pcxt;
	dsm_segment *dsm;
	Size loop_size;
	Size queue_size;
	Size queue_used; /* bytes taken by posted jobs */
};

static Header *
loop_header(Shared *shared)
{
	return (Header *) ((char *) shared + LOOP_OFFSET);
}

static Header *
queued_header(Shared *shared, Size offset)
{
	return (Header *) ((char *) shared + shared->queue_offset + offset);
}

static void *
header_data(Header *header)
{
	return (char *) header + HEADER_SIZE;
}

/*
 * Records what a worker needs for a job: the task function and the snapshot.
 */
static void
fill_header(IvfTasks *tasks, Header *header, IvfTask task)
{
	header->meta = tasks->index->snapshot.meta;
	for (header->task = 0; tasks->table[header->task] != task; header->task++)
	{
		if (tasks->table[header->task] == NULL)
			elog(ERROR, "task is not known to parallel workers");
	}
}

static MemoryContext
make_task_context(void)
{
	return AllocSetContextCreate(CurrentMemoryContext, "ivf task",
								 ALLOCSET_DEFAULT_SIZES);
}

static void
run_task(IvfIndex *index, MemoryContext context, IvfTask task, void *data,
		 int number)
{
	MemoryContext old = MemoryContextSwitchTo(context);

	/* VACUUM runs tasks when it retrains.  This checks for interrupts too. */
	vecx_vacuum_delay_point();
	task(index, data, number);
	MemoryContextSwitchTo(old);
	MemoryContextReset(context);
}

/*
 * Gives a worker the snapshot that the leader had for a job.  The first time,
 * also takes over the number of workers, which decides the worker's share of
 * memory and was not known when it was launched.
 */
static void
adopt_leader_meta(IvfTasks *tasks, const Header *header)
{
	IvfIndex *index = tasks->index;

	if (!ivf_index_adopt(index, &header->meta))
		elog(ERROR, "meta page changed during a build");
	if (index->build->workers > 0)
		return;
	index->build->workers = tasks->shared->workers;
	ivf_hint_remember_rows(&index->store, ivf_sizing(index, 0).buffer_memory);
}

/*
 * Does a task that nobody has begun, from the queue if queued is true and
 * otherwise from the loop.  Returns false if there is none.
 */
static bool
take_task(IvfTasks *tasks, bool queued)
{
	Shared *shared = tasks->shared;
	int *left = queued ? &shared->queue_left : &shared->loop_left;
	Header *header = NULL;
	int number = 0;
	bool last;

	SpinLockAcquire(&shared->mutex);
	if (queued && shared->queue_next < shared->queue_end)
	{
		header = queued_header(shared, shared->queue_next);
		shared->queue_next += header->size;
	}
	else if (!queued && shared->loop_next < shared->loop_count)
	{
		header = loop_header(shared);
		number = shared->loop_next++;
	}
	SpinLockRelease(&shared->mutex);
	if (header == NULL)
		return false;

	ConditionVariableCancelSleep();
	if (IsParallelWorker())
		adopt_leader_meta(tasks, header);
	run_task(tasks->index, tasks->context, tasks->table[header->task],
			 header_data(header), number);

	SpinLockAcquire(&shared->mutex);
	last = --*left == 0;
	SpinLockRelease(&shared->mutex);
	if (last)
		ConditionVariableSignal(&shared->finished);
	return true;
}

/*
 * In the leader, does the remaining tasks of the queue or the loop, and then
 * waits for those that workers have begun.
 */
static void
finish_tasks(IvfTasks *tasks, bool queued)
{
	Shared *shared = tasks->shared;

	while (take_task(tasks, queued))
		;
	for (;;)
	{
		int left;

		SpinLockAcquire(&shared->mutex);
		left = queued ? shared->queue_left : shared->loop_left;
		SpinLockRelease(&shared->mutex);
		if (left == 0)
			break;
		ConditionVariableSleep(&shared->finished, PG_WAIT_EXTENSION);
	}
	ConditionVariableCancelSleep();
}

/*
 * Does tasks in a worker, until the leader calls ivf_tasks_end().  table is
 * the one given to ivf_tasks_begin(), and dsm is as passed to an
 * IvfWorkerMain.
 */
void
ivf_tasks_serve(IvfIndex *index, const IvfTask *table, dsm_segment *dsm)
{
	Shared *shared = dsm_segment_address(dsm);
	IvfTasks tasks = {
		.shared = shared,
		.index = index,
		.table = table,
		.context = make_task_context(),
	};
	int64 queued = 0;
	int64 pieces = 0;

	for (;;)
	{
		bool closed;

		/*
		 * Long queued jobs go first, so the loop's short tasks fill the end.
		 */
		while (take_task(&tasks, true))
			queued++;
		if (take_task(&tasks, false))
		{
			pieces++;
			continue;
		}
		SpinLockAcquire(&shared->mutex);
		closed = shared->closed;
		SpinLockRelease(&shared->mutex);
		if (closed)
			break;
		ConditionVariableSleep(&shared->posted, PG_WAIT_EXTENSION);
	}
	ConditionVariableCancelSleep();
	elog(DEBUG1, "worker did %lld whole jobs and %lld pieces of others",
		 (long long) queued, (long long) pieces);
}

/*
 * Launches up to the given number of workers for a build, and enters parallel
 * mode until ivf_tasks_end().  loop_size and queue_size are the bytes of the
 * two areas.  Records the workers and their memory in index->build, which
 * changes what ivf_sizing() returns.
 *
 * table is a NULL-terminated array of all task functions.  A function's
 * address differs among processes, so they name a task by its index there.
 * The workers start in entry_point, which must get to ivf_tasks_serve() with
 * the same table.
 *
 * Returns a palloc'd handle, or NULL if no worker or no shared memory is to be
 * had.
 */
IvfTasks *
ivf_tasks_begin(IvfIndex *index, const IvfTask *table, const char *entry_point,
				int workers, Size loop_size, Size queue_size)
{
	Size queue_offset =
		CACHELINEALIGN(add_size(LOOP_OFFSET + HEADER_SIZE, loop_size));
	dsm_segment *dsm =
		ivf_workers_create_dsm(add_size(queue_offset, queue_size));
	ParallelContext *pcxt;
	Shared *shared;
	IvfTasks *tasks;

	if (dsm == NULL)
		return NULL;
	shared = memset(dsm_segment_address(dsm), 0, sizeof(Shared));
	shared->queue_offset = queue_offset;
	ConditionVariableInit(&shared->posted);
	ConditionVariableInit(&shared->finished);
	SpinLockInit(&shared->mutex);

	pcxt = ivf_workers_launch(index, entry_point, workers, dsm);
	if (pcxt == NULL)
	{
		dsm_detach(dsm);
		return NULL;
	}
	index->build->workers = shared->workers = pcxt->nworkers_launched;
	index->build->shared_memory = queue_offset + queue_size;
	tasks = palloc(sizeof(IvfTasks));
	*tasks = (IvfTasks){
		.shared = shared,
		.index = index,
		.table = table,
		.context = make_task_context(),
		.pcxt = pcxt,
		.dsm = dsm,
		.loop_size = loop_size,
		.queue_size = queue_size,
	};
	return tasks;
}

/*
 * Returns the number of workers plus one for the leader.  tasks may be NULL.
 */
int
ivf_tasks_processes(const IvfTasks *tasks)
{
	return tasks != NULL ? tasks->pcxt->nworkers_launched + 1 : 1;
}

/*
 * Waits for the workers to exit, leaves parallel mode, and frees tasks, which
 * is not NULL.  The queue must be empty; see ivf_tasks_wait().
 */
void
ivf_tasks_end(IvfTasks *tasks)
{
	Shared *shared = tasks->shared;

	Assert(tasks->queue_used == 0);
	SpinLockAcquire(&shared->mutex);
	shared->closed = true;
	SpinLockRelease(&shared->mutex);
	ConditionVariableBroadcast(&shared->posted);

	ivf_workers_finish(tasks->pcxt);
	dsm_detach(tasks->dsm);
	tasks->index->build->workers = 0;
	tasks->index->build->shared_memory = 0;
	MemoryContextDelete(tasks->context);
	pfree(tasks);
}

/*
 * Returns size bytes for the data of ivf_tasks_run(), on a cache line's start
 * and not cleared.  They are the loop area if possible, so only one such job
 * can exist at a time; *memory is then NULL.  If tasks is NULL or the area is
 * too small, they are private, and the caller must pfree *memory.
 */
void *
ivf_tasks_space(IvfTasks *tasks, Size size, char **memory)
{
	*memory = NULL;
	if (tasks != NULL && size <= tasks->loop_size)
		return header_data(loop_header(tasks->shared));
	*memory = MemoryContextAllocHuge(CurrentMemoryContext,
									 add_size(size, PG_CACHE_LINE_SIZE));
	return *memory + (CACHELINEALIGN(*memory) - (uintptr_t) *memory);
}

/*
 * Calls task for each number from 0 to count - 1, and returns when all calls
 * are done.  The workers take part if data is the loop area.  Otherwise, or if
 * tasks is NULL, this process does them in order.
 */
void
ivf_tasks_run(IvfTasks *tasks, IvfIndex *index, IvfTask task, void *data,
			  int count)
{
	MemoryContext context;

	if (tasks != NULL && data == header_data(loop_header(tasks->shared)))
	{
		Shared *shared = tasks->shared;

		fill_header(tasks, loop_header(shared), task);
		SpinLockAcquire(&shared->mutex);
		shared->loop_next = 0;
		shared->loop_count = shared->loop_left = count;
		SpinLockRelease(&shared->mutex);
		ConditionVariableBroadcast(&shared->posted);
		finish_tasks(tasks, false);
		return;
	}

	context = make_task_context();
	for (int i = 0; i < count; i++)
		run_task(index, context, task, data, i);
	MemoryContextDelete(context);
}

/*
 * Returns size bytes in the queue, on a cache line's start and not cleared,
 * for the caller to fill before ivf_tasks_post().  Returns NULL if tasks is
 * NULL or the job is too large.  If the queue is full, this first calls
 * ivf_tasks_wait(), which runs the earlier jobs' collect functions.
 */
void *
ivf_tasks_reserve(IvfTasks *tasks, Size size)
{
	Header *header;

	size = CACHELINEALIGN(add_size(HEADER_SIZE, size));
	if (tasks == NULL || size > tasks->queue_size / MIN_QUEUED_JOBS)
		return NULL;
	if (size > tasks->queue_size - tasks->queue_used)
		ivf_tasks_wait(tasks);
	header = queued_header(tasks->shared, tasks->queue_used);
	header->size = size;
	return header_data(header);
}

/*
 * Queues the job for which room was last reserved.  Unless collect is NULL,
 * ivf_tasks_wait() will call it with the finished job's data and arg.
 */
void
ivf_tasks_post(IvfTasks *tasks, IvfTask task, IvfCollect collect, void *arg)
{
	Shared *shared = tasks->shared;
	Header *header = queued_header(shared, tasks->queue_used);

	fill_header(tasks, header, task);
	header->collect = collect;
	header->arg = arg;
	tasks->queue_used += header->size;

	SpinLockAcquire(&shared->mutex);
	shared->queue_end = tasks->queue_used;
	shared->queue_left++;
	SpinLockRelease(&shared->mutex);
	ConditionVariableSignal(&shared->posted);
}

/*
 * Finishes the queued jobs, collects them in the order in which they were
 * posted, and empties the queue.  tasks may be NULL.
 */
void
ivf_tasks_wait(IvfTasks *tasks)
{
	Header *header;

	if (tasks == NULL)
		return;
	finish_tasks(tasks, true);
	for (Size offset = 0; offset < tasks->queue_used; offset += header->size)
	{
		CHECK_FOR_INTERRUPTS();
		header = queued_header(tasks->shared, offset);
		if (header->collect != NULL)
			header->collect(header_data(header), header->arg);
	}

	SpinLockAcquire(&tasks->shared->mutex);
	tasks->shared->queue_next = tasks->shared->queue_end = tasks->queue_used =
		0;
	SpinLockRelease(&tasks->shared->mutex);
}
