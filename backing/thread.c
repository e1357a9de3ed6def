#include "backing/thread.h"

#include <math.h>
#include <signal.h>

#include "base/clock.h"

int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *context)
{
	sigset_t all, previous;
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &previous);
	int result = pthread_create(thread, NULL, run, context);
	pthread_sigmask(SIG_SETMASK, &previous, NULL);
	if (result == 0)
		pthread_setname_np(*thread, name);
	return -result;
}

bool thread_wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, double deadline)
{
	if (isinf(deadline))
		return pthread_cond_wait(condition, lock) == 0;
	struct timespec time = seconds_to_timespec(deadline);
	return pthread_cond_clockwait(condition, lock, CLOCK_MONOTONIC, &time) == 0;
}
