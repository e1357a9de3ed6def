#include "fs/serve/workers.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>

#include "backing/thread.h"
#include "base/clock.h"

enum {
	MOST_THREADS = 1024,
	MOST_RECEIVERS = 12,
	/* Past any of these three, a job runs only if its line has none running. */
	MOST_JOBS_OF_A_LINE = 32,
	MOST_JOBS = 256,
	MOST_LARGE_JOBS = 8,
	SPARE_SECONDS = 10,
	/* Gets a receiver out of read(2). */
	WAKE_SIGNAL = SIGURG,
};

struct worker {
	struct workers *workers;
	pthread_t thread;
	struct list link;
	bool receiving;
};

struct workers {
	workers_receiver *receive;
	void *context;
	unsigned enough_receivers;

	pthread_mutex_t lock;
	pthread_cond_t summons, departure;
	struct list all;
	struct worker *departed; /* for the next one that departs to join */
	struct list ready;	 /* jobs that are admitted, and have no thread yet */
	unsigned threads, receivers, spares;
	unsigned wakeups, arriving; /* spares that are summoned; those and new threads */
	unsigned ready_jobs, jobs, large_jobs;
	atomic_bool stopping;
};

static _Thread_local struct worker *this_worker;

static void *run_worker(void *argument);

static bool add_worker(struct workers *workers)
{
	struct worker *worker = workers->threads < MOST_THREADS ? calloc(1, sizeof *worker) : NULL;
	if (!worker)
		return false;
	worker->workers = workers;
	if (thread_start(&worker->thread, "fairfs-worker", run_worker, worker) < 0) {
		free(worker);
		return false;
	}
	list_append(&workers->all, &worker->link);
	workers->threads++;
	return true;
}

/* Receivers come back from brief jobs, so only half of them are replaced at once. */
static unsigned missing_receivers(const struct workers *workers)
{
	unsigned fewest = workers->stopping ? 0 : workers->enough_receivers / 2;
	return fewest - MIN(fewest, workers->receivers);
}

static void summon(struct workers *workers)
{
	while (workers->arriving < workers->ready_jobs + missing_receivers(workers)) {
		if (workers->wakeups < workers->spares) {
			workers->wakeups++;
			pthread_cond_signal(&workers->summons);
		} else if (!add_worker(workers)) {
			return;
		}
		workers->arriving++;
	}
}

static struct job_line *line_of(const struct job *job)
{
	return &job->user->lines[job->kind];
}

static bool admit(struct workers *workers, const struct job *job)
{
	struct job_line *line = line_of(job);
	bool crowded = line->running >= MOST_JOBS_OF_A_LINE || workers->jobs >= MOST_JOBS ||
		       (job->large && workers->large_jobs >= MOST_LARGE_JOBS);
	if (crowded && line->running > 0)
		return false;
	line->running++;
	workers->jobs++;
	workers->large_jobs += job->large;
	return true;
}

static void make_ready(struct workers *workers, struct job *job)
{
	list_append(&workers->ready, &job->link);
	workers->ready_jobs++;
}

static void admit_backlog(struct workers *workers, struct job_line *line)
{
	list_for_each(link, &line->backlog) {
		struct job *job = container_of(link, struct job, link);
		if (!admit(workers, job))
			return;
		list_remove(link);
		make_ready(workers, job);
	}
}

/* Called and returns with the lock held. The job may free itself. */
static void run_job(struct workers *workers, struct job *job)
{
	summon(workers);
	pthread_mutex_unlock(&workers->lock);
	struct user *user = user_retain(job->user);
	struct job_line *line = line_of(job);
	bool large = job->large;
	job->run(job);
	pthread_mutex_lock(&workers->lock);
	line->running--;
	workers->jobs--;
	workers->large_jobs -= large;
	admit_backlog(workers, line);
	user_put(user);
}

static void run_ready_job(struct workers *workers)
{
	struct job *job = container_of(workers->ready.next, struct job, link);
	list_remove(&job->link);
	workers->ready_jobs--;
	run_job(workers, job);
}

static void set_receiving(struct worker *worker, bool receiving)
{
	worker->workers->receivers += (int)receiving - (int)worker->receiving;
	worker->receiving = receiving;
}

/* Until a job or the end takes this thread away. A hit never leaves the loop, or takes the lock. */
static void receive(struct worker *worker)
{
	struct workers *workers = worker->workers;
	bool more = true;
	set_receiving(worker, true);
	pthread_mutex_unlock(&workers->lock);
	while (more && worker->receiving && !workers->stopping)
		more = workers->receive(workers->context);
	pthread_mutex_lock(&workers->lock);
	set_receiving(worker, false);
	if (!more)
		workers->stopping = true;
}

/* False if nobody had any use for this thread. */
static bool wait_as_spare(struct workers *workers)
{
	double deadline = clock_now(&system_clock) + SPARE_SECONDS;
	workers->spares++;
	while (!workers->wakeups && !workers->stopping &&
	       thread_wait_until(&workers->summons, &workers->lock, deadline))
		continue;
	workers->spares--;
	if (!workers->wakeups)
		return false;
	workers->wakeups--;
	workers->arriving--;
	return true;
}

static void join_worker(struct worker *worker)
{
	if (worker)
		pthread_join(worker->thread, NULL);
	free(worker);
}

static void *run_worker(void *argument)
{
	struct worker *worker = this_worker = argument;
	struct workers *workers = worker->workers;
	sigset_t wake;
	sigemptyset(&wake);
	sigaddset(&wake, WAKE_SIGNAL);
	pthread_sigmask(SIG_UNBLOCK, &wake, NULL);

	pthread_mutex_lock(&workers->lock);
	workers->arriving--;
	for (;;) {
		if (workers->ready_jobs)
			run_ready_job(workers);
		else if (!workers->stopping && workers->receivers < workers->enough_receivers)
			receive(worker);
		else if (!wait_as_spare(workers))
			break;
	}
	struct worker *previous = workers->departed;
	workers->departed = worker;
	list_remove(&worker->link);
	workers->threads--;
	pthread_cond_signal(&workers->departure);
	pthread_mutex_unlock(&workers->lock);
	join_worker(previous);
	return NULL;
}

void workers_submit(struct workers *workers, struct job *job)
{
	pthread_mutex_lock(&workers->lock);
	if (admit(workers, job)) {
		make_ready(workers, job);
		summon(workers);
	} else {
		list_append(&line_of(job)->backlog, &job->link);
	}
	pthread_mutex_unlock(&workers->lock);
}

bool workers_run_here(struct workers *workers, struct job *job)
{
	pthread_mutex_lock(&workers->lock);
	bool admitted = admit(workers, job);
	if (admitted) {
		set_receiving(this_worker, false);
		run_job(workers, job);
	}
	pthread_mutex_unlock(&workers->lock);
	return admitted;
}

static unsigned count_processors(void)
{
	cpu_set_t allowed;
	return sched_getaffinity(0, sizeof allowed, &allowed) ? MOST_RECEIVERS
							      : CPU_COUNT(&allowed);
}

int workers_create(workers_receiver *receiver, void *context, struct workers **created)
{
	struct workers *workers = calloc(1, sizeof *workers);
	if (!workers)
		return -ENOMEM;
	workers->receive = receiver;
	workers->context = context;
	/* More would only take turns on the processors, each finding their caches cold. */
	workers->enough_receivers = MIN(MAX(count_processors(), 2), MOST_RECEIVERS);
	pthread_mutex_init(&workers->lock, NULL);
	pthread_cond_init(&workers->summons, NULL);
	pthread_cond_init(&workers->departure, NULL);
	list_init(&workers->all);
	list_init(&workers->ready);
	*created = workers;
	return 0;
}

static void ignore_signal(int number)
{
}

int workers_start(struct workers *workers)
{
	sigaction(WAKE_SIGNAL, &(struct sigaction){ .sa_handler = ignore_signal }, NULL);
	pthread_mutex_lock(&workers->lock);
	while (workers->threads < workers->enough_receivers && add_worker(workers))
		workers->arriving++;
	int result = workers->threads ? 0 : -EAGAIN;
	pthread_mutex_unlock(&workers->lock);
	return result;
}

static void wake_receivers(struct workers *workers)
{
	list_for_each(link, &workers->all) {
		struct worker *worker = container_of(link, struct worker, link);
		if (worker->receiving)
			pthread_kill(worker->thread, WAKE_SIGNAL);
	}
}

bool workers_stop(struct workers *workers, double deadline)
{
	pthread_mutex_lock(&workers->lock);
	workers->stopping = true;
	pthread_cond_broadcast(&workers->summons);
	/* Again and again, since a signal that comes just before read(2) is lost. */
	for (double now; workers->threads && (now = clock_now(&system_clock)) < deadline;) {
		wake_receivers(workers);
		thread_wait_until(&workers->departure, &workers->lock, now + 0.01);
	}
	bool stopped = workers->threads == 0;
	struct worker *last = workers->departed;
	workers->departed = NULL;
	pthread_mutex_unlock(&workers->lock);
	join_worker(last);
	return stopped;
}

void workers_destroy(struct workers *workers)
{
	pthread_cond_destroy(&workers->departure);
	pthread_cond_destroy(&workers->summons);
	pthread_mutex_destroy(&workers->lock);
	free(workers);
}
