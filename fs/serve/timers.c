#include "fs/serve/timers.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>

#include "backing/thread.h"
#include "base/clock.h"
#include "base/util.h"

struct timers {
	pthread_t thread;
	pthread_mutex_t lock;
	pthread_cond_t changed;
	struct heap armed;
	bool stopped;
};

static void fire_first(struct timers *timers)
{
	struct timer *timer = container_of(timers->armed.least, struct timer, node);
	heap_remove(&timers->armed, &timer->node);
	timer->armed = false;
	pthread_mutex_unlock(&timers->lock);
	timer->fire(timer);
	pthread_mutex_lock(&timers->lock);
}

static void *run_timers(void *argument)
{
	struct timers *timers = argument;
	/* The default slack of 50 microseconds is a large part of a short delay. */
	prctl(PR_SET_TIMERSLACK, 1UL);
	pthread_mutex_lock(&timers->lock);
	while (!timers->stopped || timers->armed.least) {
		struct heap_node *first = timers->armed.least;
		if (!first)
			pthread_cond_wait(&timers->changed, &timers->lock);
		else if (timers->stopped || first->key <= clock_now(&system_clock))
			fire_first(timers);
		else
			thread_wait_until(&timers->changed, &timers->lock, first->key);
	}
	pthread_mutex_unlock(&timers->lock);
	return NULL;
}

int timers_create(struct timers **created)
{
	struct timers *timers = calloc(1, sizeof *timers);
	if (!timers)
		return -ENOMEM;
	pthread_mutex_init(&timers->lock, NULL);
	pthread_cond_init(&timers->changed, NULL);
	int result = thread_start(&timers->thread, "fairfs-timers", run_timers, timers);
	if (result < 0) {
		timers_destroy(timers);
		return result;
	}
	*created = timers;
	return 0;
}

void timers_stop(struct timers *timers)
{
	pthread_mutex_lock(&timers->lock);
	timers->stopped = true;
	pthread_cond_signal(&timers->changed);
	pthread_mutex_unlock(&timers->lock);
	pthread_join(timers->thread, NULL);
}

void timers_destroy(struct timers *timers)
{
	pthread_cond_destroy(&timers->changed);
	pthread_mutex_destroy(&timers->lock);
	free(timers);
}

static void arm(struct timers *timers, struct timer *timer, double when)
{
	timer->armed = true;
	heap_insert(&timers->armed, &timer->node, when);
	if (timers->armed.least == &timer->node)
		pthread_cond_signal(&timers->changed);
}

void timers_set(struct timers *timers, struct timer *timer, double when)
{
	pthread_mutex_lock(&timers->lock);
	bool stopped = timers->stopped;
	if (!stopped)
		arm(timers, timer, when);
	pthread_mutex_unlock(&timers->lock);
	if (stopped)
		timer->fire(timer);
}

void timers_hasten(struct timers *timers, struct timer *timer, double when)
{
	pthread_mutex_lock(&timers->lock);
	if (timer->armed && when < timer->node.key) {
		heap_remove(&timers->armed, &timer->node);
		arm(timers, timer, when);
	}
	pthread_mutex_unlock(&timers->lock);
}
