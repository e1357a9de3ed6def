#include "fs/serve/calls.h"

#include <errno.h>
#include <stdlib.h>

#include "backing/thread.h"
#include "base/clock.h"
#include "base/hash.h"
#include "fs/process.h"
#include "fs/serve/device.h"

enum { MOST_CALLS_OF_A_USER = 4096, EARLY_INTERRUPTS = 1024 };
static const double watch_interval = 0.05;

struct calls {
	int device;
	pthread_t watcher;

	pthread_mutex_t lock;
	pthread_cond_t changed;
	struct table table;
	uint64_t early_interrupts[EARLY_INTERRUPTS]; /* by hash: one may overtake its request */
	bool watcher_idle, stopping;
};

/* What the watcher needs of a call once it has let go of the lock. */
struct suspect {
	uint64_t unique;
	pid_t pid;
	bool overdue;
};

/* A request has two calls for a moment when its handler leaves the answer for later. */
static struct call *next_call(struct table_link *link, uint64_t unique)
{
	while (link && container_of(link, struct call, link)->unique != unique)
		link = table_find_next(link);
	return link ? container_of(link, struct call, link) : NULL;
}

static struct call *find_call(struct calls *calls, uint64_t unique)
{
	return next_call(table_find(&calls->table, hash_pair(0, unique)), unique);
}

static size_t list_suspects(struct calls *calls, struct suspect *suspects)
{
	double now = clock_now(&system_clock);
	size_t count = 0;
	table_for_each(link, &calls->table) {
		struct call *call = container_of(link, struct call, link);
		double deadline = call->deadline;
		bool overdue = deadline > 0 && deadline <= now;
		if (call->abandonable && !call->abandoned && (overdue || call->interrupted))
			suspects[count++] = (struct suspect){ call->unique, call->pid, overdue };
	}
	return count;
}

static void abandon(struct calls *calls, uint64_t unique, int error)
{
	pthread_mutex_lock(&calls->lock);
	struct call *call = find_call(calls, unique);
	if (call)
		call->abandoned = true;
	pthread_mutex_unlock(&calls->lock);
	if (call)
		device_fail(calls->device, unique, error);
}

/* Called and returns with the lock held. */
static void look_over(struct calls *calls)
{
	struct suspect *suspects = calloc(calls->table.count + 1, sizeof *suspects);
	size_t count = suspects ? list_suspects(calls, suspects) : 0;
	pthread_mutex_unlock(&calls->lock);
	for (size_t i = 0; i < count; i++) {
		if (suspects[i].overdue)
			abandon(calls, suspects[i].unique, -ETIMEDOUT);
		else if (process_is_dying(suspects[i].pid))
			abandon(calls, suspects[i].unique, -EINTR);
	}
	free(suspects);
	pthread_mutex_lock(&calls->lock);
}

static void *watch(void *argument)
{
	struct calls *calls = argument;
	pthread_mutex_lock(&calls->lock);
	while (!calls->stopping) {
		calls->watcher_idle = calls->table.count == 0;
		if (calls->watcher_idle)
			pthread_cond_wait(&calls->changed, &calls->lock);
		if (!calls->stopping &&
		    !thread_wait_until(&calls->changed, &calls->lock,
				       clock_now(&system_clock) + watch_interval))
			look_over(calls);
	}
	pthread_mutex_unlock(&calls->lock);
	return NULL;
}

static void free_calls(struct calls *calls)
{
	table_finish(&calls->table);
	pthread_cond_destroy(&calls->changed);
	pthread_mutex_destroy(&calls->lock);
	free(calls);
}

int calls_create(int device, struct calls **created)
{
	struct calls *calls = calloc(1, sizeof *calls);
	if (!calls)
		return -ENOMEM;
	calls->device = device;
	pthread_mutex_init(&calls->lock, NULL);
	pthread_cond_init(&calls->changed, NULL);
	int result = thread_start(&calls->watcher, "fairfs-watcher", watch, calls);
	if (result < 0) {
		free_calls(calls);
		return result;
	}
	*created = calls;
	return 0;
}

void calls_destroy(struct calls *calls)
{
	pthread_mutex_lock(&calls->lock);
	calls->stopping = true;
	pthread_cond_signal(&calls->changed);
	pthread_mutex_unlock(&calls->lock);
	pthread_join(calls->watcher, NULL);
	free_calls(calls);
}

int calls_add(struct calls *calls, struct call *call)
{
	pthread_mutex_lock(&calls->lock);
	if (call->abandonable && call->user->calls >= MOST_CALLS_OF_A_USER) {
		pthread_mutex_unlock(&calls->lock);
		return -EAGAIN;
	}
	uint64_t hash = hash_pair(0, call->unique);
	call->interrupted = calls->early_interrupts[hash % EARLY_INTERRUPTS] == call->unique;
	call->user->calls++;
	table_insert(&calls->table, &call->link, hash);
	if (calls->watcher_idle)
		pthread_cond_signal(&calls->changed);
	calls->watcher_idle = false;
	pthread_mutex_unlock(&calls->lock);
	return 0;
}

void calls_remove(struct calls *calls, struct call *call)
{
	pthread_mutex_lock(&calls->lock);
	call->user->calls--;
	table_remove(&calls->table, &call->link);
	pthread_mutex_unlock(&calls->lock);
}

void calls_interrupt(struct calls *calls, uint64_t unique)
{
	pthread_mutex_lock(&calls->lock);
	struct call *call = find_call(calls, unique);
	calls->early_interrupts[hash_pair(0, unique) % EARLY_INTERRUPTS] = unique;
	for (; call; call = next_call(table_find_next(&call->link), unique))
		call->interrupted = true;
	pthread_mutex_unlock(&calls->lock);
}
