#include "backing/nfs/janitor.h"

#include <errno.h>
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

#include "backing/thread.h"
#include "base/clock.h"
#include "base/util.h"

struct janitor {
	pthread_t thread;
	pthread_mutex_t lock;
	pthread_cond_t changed;
	struct heap chores;
	bool stopping;
};

static double next_due(const struct janitor *janitor)
{
	return janitor->chores.least ? janitor->chores.least->key : INFINITY;
}

/* NULL once there will be no more. */
static struct chore *await_chore(struct janitor *janitor)
{
	pthread_mutex_lock(&janitor->lock);
	while (!janitor->stopping && next_due(janitor) > clock_now(&system_clock))
		thread_wait_until(&janitor->changed, &janitor->lock, next_due(janitor));
	struct heap_node *first = janitor->chores.least;
	if (first)
		heap_remove(&janitor->chores, first);
	pthread_mutex_unlock(&janitor->lock);
	return first ? container_of(first, struct chore, due) : NULL;
}

static void *run(void *janitor)
{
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

	int result = thread_start(&janitor->thread, "fairfs-janitor", run, janitor);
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
