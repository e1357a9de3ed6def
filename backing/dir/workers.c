#include "backing/dir/workers.h"

#include "backing/thread.h"
#include "base/clock.h"

static const double idle_seconds = 10;

/* NULL when this thread is no longer needed. The last one stays, so that adding cannot fail. */
static struct list *await_job(struct workers *workers)
{
	while (list_empty(&workers->jobs)) {
		if (workers->finishing)
			return NULL;
		workers->idle++;
		bool woken = thread_wait_until(&workers->work_came, &workers->lock,
					       clock_now(&system_clock) + idle_seconds);
		workers->idle--;
		if (!woken && list_empty(&workers->jobs) && workers->threads > 1)
			return NULL;
	}
	struct list *job = workers->jobs.next;
	list_remove(job);
	workers->job_count--;
	return job;
}

static void *work(void *context)
{
	struct workers *workers = context;
	rights_reset(workers->rights);
	pthread_mutex_lock(&workers->lock);
	for (struct list *job; (job = await_job(workers));) {
		pthread_mutex_unlock(&workers->lock);
		workers->run(job);
		pthread_mutex_lock(&workers->lock);
	}
	bool must_join = workers->has_departed;
	pthread_t previous = workers->departed;
	workers->has_departed = true;
	workers->departed = pthread_self();
	workers->threads--;
	pthread_cond_signal(&workers->worker_left);
	pthread_mutex_unlock(&workers->lock);
	if (must_join)
		pthread_join(previous, NULL);
	return NULL;
}

static int hire(struct workers *workers)
{
	pthread_t thread;
	int result = thread_start(&thread, "fairfs-worker", work, workers);
	if (result == 0)
		workers->threads++;
	return result;
}

int workers_init(struct workers *workers, const struct rights *rights,
		 void (*run)(struct list *job))
{
	*workers = (struct workers){
		.rights = rights,
		.run = run,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.work_came = PTHREAD_COND_INITIALIZER,
		.worker_left = PTHREAD_COND_INITIALIZER,
	};
	list_init(&workers->jobs);
	pthread_mutex_lock(&workers->lock);
	int result = hire(workers);
	pthread_mutex_unlock(&workers->lock);
	return result;
}

void workers_finish(struct workers *workers)
{
	pthread_mutex_lock(&workers->lock);
	workers->finishing = true;
	pthread_cond_broadcast(&workers->work_came);
	while (workers->threads > 0)
		pthread_cond_wait(&workers->worker_left, &workers->lock);
	pthread_mutex_unlock(&workers->lock);
	if (workers->has_departed)
		pthread_join(workers->departed, NULL);
}

void workers_add(struct workers *workers, struct list *job)
{
	pthread_mutex_lock(&workers->lock);
	list_append(&workers->jobs, job);
	if (++workers->job_count > workers->idle && workers->threads < MOST_WORKERS)
		hire(workers);
	pthread_cond_signal(&workers->work_came);
	pthread_mutex_unlock(&workers->lock);
}
