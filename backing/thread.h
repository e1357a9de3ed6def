/* Background threads. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

/* The thread takes no signals: those are for the one that can act on them. */
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *context);
/* `deadline` is by the system clock, and may be infinite. False if it passed. */
bool thread_wait_until(pthread_cond_t *condition, pthread_mutex_t *lock, double deadline);
