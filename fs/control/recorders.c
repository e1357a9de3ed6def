/* Lock order: `starting`, a recorder's lock, the cache's. */
#include "fs/control/recorders.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

enum { REMEMBERED_FILES = 16384 };
/* Beyond any uid. */
static const int64_t NOBODY = -1, EVERYONE = -2;

struct queue {
	struct read_event events[RECORDER_EVENTS];
	uint64_t first, end, lost;
	uint64_t files[REMEMBERED_FILES];
};

struct recorder {
	/* Read without the lock, so that readers meet only the recorders that want them. */
	_Atomic int64_t watched;

	pthread_mutex_t lock;
	struct queue *queue; /* NULL: free */
	struct recorder_key key;
	double began, taken_at;
};

struct recorders {
	atomic_uint active;
	const struct clock *clock;
	pthread_mutex_t starting;
	struct recorder all[MOST_RECORDERS];
};

struct recorders *recorders_create(const struct clock *clock)
{
	struct recorders *recorders = calloc(1, sizeof *recorders);
	if (!recorders)
		return NULL;
	recorders->clock = clock;
	pthread_mutex_init(&recorders->starting, NULL);
	for (size_t i = 0; i < MOST_RECORDERS; i++) {
		recorders->all[i].watched = NOBODY;
		pthread_mutex_init(&recorders->all[i].lock, NULL);
	}
	return recorders;
}

static void release(struct recorders *recorders, struct recorder *recorder)
{
	struct queue *queue = recorder->queue;
	if (!queue)
		return;
	for (uint64_t i = queue->first; i < queue->end; i++)
		cache_tenant_put(queue->events[i % RECORDER_EVENTS].tenant);
	free(queue);
	recorder->queue = NULL;
	recorder->watched = NOBODY;
	recorders->active--;
}

void recorders_destroy(struct recorders *recorders)
{
	if (!recorders)
		return;
	for (size_t i = 0; i < MOST_RECORDERS; i++) {
		release(recorders, &recorders->all[i]);
		pthread_mutex_destroy(&recorders->all[i].lock);
	}
	pthread_mutex_destroy(&recorders->starting);
	free(recorders);
}

/* Returns the time. A recorder whose client has gone is ended by whoever next comes by. */
static double lock(struct recorders *recorders, struct recorder *recorder)
{
	pthread_mutex_lock(&recorder->lock);
	double now = clock_now(recorders->clock);
	if (now - recorder->taken_at > RECORDER_IDLE_SECONDS)
		release(recorders, recorder);
	return now;
}

static bool wants(const struct recorder *recorder, uid_t uid)
{
	int64_t watched = recorder->watched;
	return watched == EVERYONE || watched == uid;
}

bool recorders_active(const struct recorders *recorders)
{
	return atomic_load_explicit(&recorders->active, memory_order_relaxed);
}

bool recorders_watch(struct recorders *recorders, uid_t uid)
{
	bool watched = false;
	for (size_t i = 0; i < MOST_RECORDERS && !watched; i++) {
		struct recorder *recorder = &recorders->all[i];
		if (!wants(recorder, uid))
			continue;
		lock(recorders, recorder);
		watched = wants(recorder, uid);
		pthread_mutex_unlock(&recorder->lock);
	}
	return watched;
}

static void append(struct queue *queue, const struct read_event *event, double time)
{
	if (queue->end - queue->first == RECORDER_EVENTS) {
		queue->lost++;
		return;
	}
	struct read_event *slot = &queue->events[queue->end++ % RECORDER_EVENTS];
	*slot = *event;
	slot->time = time;
	cache_tenant_retain(slot->tenant);
}

void recorders_note(struct recorders *recorders, uid_t uid, const struct read_event *event)
{
	for (size_t i = 0; i < MOST_RECORDERS; i++) {
		struct recorder *recorder = &recorders->all[i];
		if (!wants(recorder, uid))
			continue;
		double now = lock(recorders, recorder);
		if (wants(recorder, uid))
			append(recorder->queue, event, now - recorder->began);
		pthread_mutex_unlock(&recorder->lock);
	}
}

/* An ordinary user's new recording ends their last, whose client may have been killed. */
static struct recorder *find_free(struct recorders *recorders, uid_t owner, bool everyone)
{
	struct recorder *found = NULL;
	for (size_t i = 0; i < (everyone ? MOST_RECORDERS : ORDINARY_RECORDERS); i++) {
		struct recorder *recorder = &recorders->all[i];
		lock(recorders, recorder);
		if (recorder->watched == owner)
			release(recorders, recorder);
		if (!recorder->queue)
			found = recorder;
		pthread_mutex_unlock(&recorder->lock);
	}
	return found;
}

int recorder_start(struct recorders *recorders, struct recorder_key key, bool everyone)
{
	struct queue *queue = calloc(1, sizeof *queue);
	if (!queue)
		return -ENOMEM;
	pthread_mutex_lock(&recorders->starting);
	struct recorder *recorder = find_free(recorders, key.owner, everyone);
	if (recorder) {
		recorder->began = recorder->taken_at = lock(recorders, recorder);
		recorder->queue = queue;
		recorder->key = key;
		recorder->watched = everyone ? EVERYONE : key.owner;
		recorders->active++;
		pthread_mutex_unlock(&recorder->lock);
	} else {
		free(queue);
	}
	pthread_mutex_unlock(&recorders->starting);
	return recorder ? 0 : -EUSERS;
}

/* Locked, or NULL. */
static struct recorder *find(struct recorders *recorders, struct recorder_key key)
{
	for (size_t i = 0; i < MOST_RECORDERS; i++) {
		struct recorder *recorder = &recorders->all[i];
		double now = lock(recorders, recorder);
		if (recorder->queue && recorder->key.owner == key.owner &&
		    recorder->key.secret == key.secret) {
			recorder->taken_at = now;
			return recorder;
		}
		pthread_mutex_unlock(&recorder->lock);
	}
	return NULL;
}

ssize_t recorder_take(struct recorders *recorders, struct recorder_key key,
		      struct read_event *events, size_t most, uint64_t *passed)
{
	struct recorder *recorder = find(recorders, key);
	if (!recorder)
		return -ETIME;
	struct queue *queue = recorder->queue;
	size_t count = MIN(most, queue->end - queue->first);
	for (size_t i = 0; i < count; i++)
		events[i] = queue->events[queue->first++ % RECORDER_EVENTS];
	*passed = queue->first + queue->lost;
	pthread_mutex_unlock(&recorder->lock);
	return (ssize_t)count;
}

bool recorder_introduce(struct recorders *recorders, struct recorder_key key, uint64_t file)
{
	struct recorder *recorder = find(recorders, key);
	if (!recorder)
		return false;
	uint64_t *slot = &recorder->queue->files[file % REMEMBERED_FILES];
	bool first = *slot != file;
	*slot = file;
	pthread_mutex_unlock(&recorder->lock);
	return first;
}

void recorder_stop(struct recorders *recorders, struct recorder_key key)
{
	struct recorder *recorder = find(recorders, key);
	if (!recorder)
		return;
	release(recorders, recorder);
	pthread_mutex_unlock(&recorder->lock);
}
