#include "backing/nfs/janitor.h"

#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/util.h"

struct janitor {
	pthread_t thread;
	pthread_mutex_t lock;
	pthread_cond_t changed;
	struct heap chores;
	bool stopping;
};

/* NULL once there will be no more. */
static struct chore *await_chore(struct janitor *janitor)
{
	struct heap_node *first;
	pthread_mutex_lock(&janitor->lock);
	while (first = janitor->chores.least, !janitor->stopping) {
		if (!first) {
			pthread_cond_wait(&janitor->changed, &janitor->lock);
		} else if (first->key > clock_now(&system_clock)) {
			struct timespec due = seconds_to_timespec(first->key);
			pthread_cond_clockwait(&janitor->changed, &janitor->lock, CLOCK_MONOTONIC,
					       &due);
		} else {
			break;
		}
	}
	if (first)
		heap_remove(&janitor->chores, first);
	pthread_mutex_unlock(&janitor->lock);
	return first ? container_of(first, struct chore, due) : NULL;
}

static void *run(void *janitor)
{
	pthread_setname_np(pthread_self(), "nfs-janitor");
	for (struct chore *chore; (chore = await_chore(janitor));)
		chore->run(chore);
	return NULL;
}

int janitor_create(struct janitor **created)
{
	struct janitor *janitor = malloc(sizeof *janitor);
	if (!janitor)
		return -ENOMEM;
	*janitor = (struct janitor){ .lock = PTHREAD_MUTEX_INITIALIZER };
	pthread_cond_init(&janitor->changed, NULL);

	int result = -pthread_create(&janitor->thread, NULL, run, janitor);
	if (result < 0)
		free(janitor);
	else
		*created = janitor;
	return result;
}

void janitor_destroy(struct janitor *janitor)
{
	if (!janitor)
		return;
	pthread_mutex_lock(&janitor->lock);
	janitor->stopping = true;
	pthread_cond_signal(&janitor->changed);
	pthread_mutex_unlock(&janitor->lock);
	pthread_join(janitor->thread, NULL);
	free(janitor);
}

void janitor_add(struct janitor *janitor, struct chore *chore, double delay)
{
	pthread_mutex_lock(&janitor->lock);
	heap_insert(&janitor->chores, &chore->due, clock_now(&system_clock) + delay);
	if (janitor->chores.least == &chore->due)
		pthread_cond_signal(&janitor->changed);
	pthread_mutex_unlock(&janitor->lock);
}
