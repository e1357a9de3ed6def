#include "backing/dir/remains.h"

#include <math.h>

#include "backing/thread.h"
#include "base/clock.h"

/* Short, since the storage frees the file's space only afterwards. */
static const double keep_seconds = 0.25;

static void sweep_oldest(struct remains *remains)
{
	backing_file_put_nowait(remains->ring[remains->swept++ % MOST_REMAINS].file);
}

static void *sweep(void *context)
{
	struct remains *remains = context;
	pthread_mutex_lock(&remains->lock);
	while (remains->running) {
		double until = remains->swept == remains->added
				       ? INFINITY
				       : remains->ring[remains->swept % MOST_REMAINS].until;
		if (clock_now(&system_clock) >= until)
			sweep_oldest(remains);
		else
			thread_wait_until(&remains->changed, &remains->lock, until);
	}
	while (remains->swept < remains->added)
		sweep_oldest(remains);
	pthread_mutex_unlock(&remains->lock);
	return NULL;
}

int remains_init(struct remains *remains)
{
	*remains = (struct remains){
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.changed = PTHREAD_COND_INITIALIZER,
		.running = true,
	};
	int result = thread_start(&remains->sweeper, "fairfs-sweeper", sweep, remains);
	if (result < 0)
		remains->running = false;
	return result;
}

void remains_finish(struct remains *remains)
{
	pthread_mutex_lock(&remains->lock);
	remains->running = false;
	pthread_cond_signal(&remains->changed);
	pthread_mutex_unlock(&remains->lock);
	pthread_join(remains->sweeper, NULL);
}

void remains_add(struct remains *remains, struct backing_file *file)
{
	pthread_mutex_lock(&remains->lock);
	if (remains->added == remains->swept)
		pthread_cond_signal(&remains->changed);
	if (remains->added - remains->swept == MOST_REMAINS)
		sweep_oldest(remains);
	size_t slot = remains->added++ % MOST_REMAINS;
	remains->ring[slot].file = file;
	remains->ring[slot].until = clock_now(&system_clock) + keep_seconds;
	pthread_mutex_unlock(&remains->lock);
}
