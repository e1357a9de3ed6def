/* Threads for calls that may block. A job gets a thread of its own, so none waits for another. */
#pragma once

#include <pthread.h>

#include "backing/dir/rights.h"

/* Beyond this many blocked calls, further ones wait their turn. */
enum { MOST_WORKERS = 4096 };

struct workers {
	const struct rights *rights;
	void (*run)(struct list *job);

	pthread_mutex_t lock;
	pthread_cond_t work_came, worker_left;
	struct list jobs;
	size_t job_count, threads, idle;
	bool finishing;
	bool has_departed;
	pthread_t departed; /* the last to leave, whom the next one joins */
};

int workers_init(struct workers *workers, const struct rights *rights,
		 void (*run)(struct list *job));
/* Runs the jobs that are left. */
void workers_finish(struct workers *workers);
/* Never blocks or fails: if no thread can be started, the job waits for one that there is. */
void workers_add(struct workers *workers, struct list *job);
