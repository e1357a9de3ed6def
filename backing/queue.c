/* Runs the scheduler against the real storage and the real clock. */
#include "backing/queue.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "backing/backing.h"
#include "backing/scheduler.h"
#include "backing/thread.h"
#include "base/clock.h"

static const double stop_seconds = 0.5;

struct queue {
	struct fetcher fetcher;
	pthread_t timekeeper;
	_Atomic double latency, bandwidth; /* the cost in force */

	/* Taken after the cache's locks, and never held while calling back or starting a read. */
	pthread_mutex_t lock;
	pthread_cond_t alarm_moved, quieter;
	struct scheduler scheduler;
	struct link_cost configured; /* negative: measured */
	double alarm;		     /* when the timekeeper wakes */
	size_t transfers, callbacks; /* not yet released; threads that are calling back */
	bool stopping, deserted;
};

/* A fetch, from `submit` to `released`. What changes is guarded by the queue's lock. */
struct transfer {
	struct queue *queue;
	struct fetch *fetch;
	struct request request;
	struct backing_read read;
	struct list starting;
	bool answered;	/* somebody has taken it on to call `done` */
	unsigned holds; /* one for that call, and one while the storage has the buffer */
};

static struct queue *queue_of(struct fetcher *fetcher)
{
	return container_of(fetcher, struct queue, fetcher);
}

/* Returns the time, read under the lock so that the scheduler never sees it go back. */
static double lock_queue(struct queue *queue)
{
	pthread_mutex_lock(&queue->lock);
	return clock_now(&system_clock);
}

/* Unlocks, and starts the reads whose turn has come. */
static void unlock_and_send(struct queue *queue, double now)
{
	struct list starting;
	list_init(&starting);
	for (struct request *request;
	     !queue->stopping && (request = scheduler_next(&queue->scheduler, now));) {
		struct transfer *transfer = container_of(request, struct transfer, request);
		transfer->holds++;
		list_append(&starting, &transfer->starting);
	}
	double deadline = scheduler_deadline(&queue->scheduler, now);
	if (deadline < queue->alarm) {
		queue->alarm = deadline;
		pthread_cond_signal(&queue->alarm_moved);
	}
	pthread_mutex_unlock(&queue->lock);
	list_for_each(link, &starting) {
		struct backing_read *read = &container_of(link, struct transfer, starting)->read;
		read->file->node->backing->ops->read(read);
	}
}

static void publish_cost(struct queue *queue)
{
	struct link_cost given = queue->configured, measured = queue->scheduler.meter.cost;
	queue->latency = given.latency >= 0 ? given.latency : measured.latency;
	queue->bandwidth = given.bandwidth > 0 ? given.bandwidth : measured.bandwidth;
}

/* Gives up holds on the transfer, and ends a spell of calling back. */
static void let_go(struct transfer *transfer, unsigned holds)
{
	struct queue *queue = transfer->queue;
	pthread_mutex_lock(&queue->lock);
	transfer->holds -= holds;
	if (transfer->holds == 0) {
		pthread_mutex_unlock(&queue->lock);
		transfer->fetch->released(transfer->fetch);
		backing_file_put_nowait(transfer->read.file);
		free(transfer);
		pthread_mutex_lock(&queue->lock);
		queue->transfers--;
	}
	queue->callbacks--;
	if (queue->stopping)
		pthread_cond_broadcast(&queue->quieter);
	pthread_mutex_unlock(&queue->lock);
}

static void read_done(struct backing_read *read, ssize_t result)
{
	struct transfer *transfer = container_of(read, struct transfer, read);
	struct queue *queue = transfer->queue;
	double now = lock_queue(queue);
	if (queue->deserted) {
		pthread_mutex_unlock(&queue->lock);
		return;
	}
	scheduler_finish(&queue->scheduler, &transfer->request, result, now);
	publish_cost(queue);
	bool must_answer = !transfer->answered;
	transfer->answered = true;
	queue->callbacks++;
	unlock_and_send(queue, now);
	if (must_answer)
		transfer->fetch->done(transfer->fetch, result);
	let_go(transfer, must_answer ? 2 : 1);
}

/* Fails a request that the scheduler has given up. Drops the lock meanwhile. */
static void fail(struct queue *queue, struct request *request, int code)
{
	struct transfer *transfer = container_of(request, struct transfer, request);
	transfer->answered = true;
	queue->callbacks++;
	pthread_mutex_unlock(&queue->lock);
	transfer->fetch->done(transfer->fetch, code);
	let_go(transfer, 1);
	pthread_mutex_lock(&queue->lock);
}

static void *keep_time(void *context)
{
	struct queue *queue = context;
	pthread_mutex_lock(&queue->lock);
	while (!queue->stopping) {
		double now = clock_now(&system_clock);
		struct request *expired = scheduler_expire(&queue->scheduler, now);
		if (expired) {
			fail(queue, expired, -ETIMEDOUT);
		} else if (now < queue->alarm) {
			thread_wait_until(&queue->alarm_moved, &queue->lock, queue->alarm);
		} else {
			queue->alarm = INFINITY;
			unlock_and_send(queue, now);
			pthread_mutex_lock(&queue->lock);
		}
	}
	pthread_mutex_unlock(&queue->lock);
	return NULL;
}

static void enter(struct queue *queue, struct transfer *transfer, struct fetch *fetch, double now)
{
	*transfer = (struct transfer){
		.queue = queue,
		.fetch = fetch,
		.request = { .bytes = fetch->length, .ahead = fetch->ahead },
		.read = { .file = backing_file_retain(fetch->file),
			  .offset = fetch->offset,
			  .length = fetch->length,
			  .buffer = fetch->buffer,
			  .done = read_done },
		.holds = 1,
	};
	fetch->state = transfer;
	queue->transfers++;
	scheduler_add(&queue->scheduler, &transfer->request, fetch->flow, now);
	if (fetch->promoted_by)
		scheduler_promote(&queue->scheduler, &transfer->request, fetch->promoted_by, now);
}

/* A refused fetch has the queue for its state: promoting it does nothing. */
static void submit(struct fetcher *fetcher, struct fetch *fetch)
{
	struct queue *queue = queue_of(fetcher);
	struct transfer *transfer = malloc(sizeof *transfer);
	double now = lock_queue(queue);
	int refusal = queue->stopping ? -ESHUTDOWN : transfer ? 0 : -ENOMEM;
	if (refusal)
		fetch->state = queue;
	else
		enter(queue, transfer, fetch, now);
	if (fetch->promoted_by)
		flow_put(fetch->promoted_by);
	unlock_and_send(queue, now);
	if (refusal) {
		free(transfer);
		fetch->done(fetch, refusal);
		fetch->released(fetch);
	}
}

/* Of the flows that promote a fetch before its submission, an unthrottled one is kept. */
static void promote_early(struct fetch *fetch, struct flow *flow)
{
	if (fetch->promoted_by && fetch->promoted_by->allowed_at <= flow->allowed_at)
		return;
	flow->references++;
	if (fetch->promoted_by)
		flow_put(fetch->promoted_by);
	fetch->promoted_by = flow;
}

static void promote(struct fetcher *fetcher, struct fetch *fetch, struct flow *flow)
{
	struct queue *queue = queue_of(fetcher);
	double now = lock_queue(queue);
	struct transfer *transfer = fetch->state;
	if (!fetch->state)
		promote_early(fetch, flow);
	else if (fetch->state != queue)
		scheduler_promote(&queue->scheduler, &transfer->request, flow, now);
	unlock_and_send(queue, now);
}

static struct link_cost cost(struct fetcher *fetcher)
{
	struct queue *queue = queue_of(fetcher);
	return (struct link_cost){ queue->latency, queue->bandwidth };
}

static struct flow *create_flow(struct fetcher *fetcher)
{
	return flow_create();
}

static void set_flow(struct fetcher *fetcher, struct flow *flow, double weight, double bandwidth)
{
	double now = lock_queue(queue_of(fetcher));
	flow_set(flow, weight, bandwidth, now);
	unlock_and_send(queue_of(fetcher), now);
}

static double get_throttled(struct fetcher *fetcher, struct flow *flow)
{
	double seconds = flow_throttled(flow, lock_queue(queue_of(fetcher)));
	pthread_mutex_unlock(&queue_of(fetcher)->lock);
	return seconds;
}

static void destroy_flow(struct fetcher *fetcher, struct flow *flow)
{
	pthread_mutex_lock(&queue_of(fetcher)->lock);
	flow_put(flow);
	pthread_mutex_unlock(&queue_of(fetcher)->lock);
}

static const struct fetcher_ops queue_ops = {
	.submit = submit,
	.promote = promote,
	.cost = cost,
	.flow_create = create_flow,
	.flow_set = set_flow,
	.flow_throttled = get_throttled,
	.flow_destroy = destroy_flow,
};

int queue_create(const struct config *config, struct queue **created)
{
	struct queue *queue = malloc(sizeof *queue);
	if (!queue)
		return -ENOMEM;
	*queue = (struct queue){
		.fetcher.ops = &queue_ops,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.alarm_moved = PTHREAD_COND_INITIALIZER,
		.quieter = PTHREAD_COND_INITIALIZER,
		.alarm = INFINITY,
	};
	scheduler_init(&queue->scheduler, config->block, config->timeout);
	queue_configure(queue, config);
	int result = thread_start(&queue->timekeeper, "fairfs-queue", keep_time, queue);
	if (result < 0)
		free(queue);
	else
		*created = queue;
	return result;
}

void queue_configure(struct queue *queue, const struct config *config)
{
	double now = lock_queue(queue);
	queue->scheduler.timeout = config->timeout;
	queue->configured = (struct link_cost){ config->latency, config->bandwidth };
	publish_cost(queue);
	unlock_and_send(queue, now);
}

struct fetcher *queue_fetcher(struct queue *queue)
{
	return &queue->fetcher;
}

static void stop_timekeeper(struct queue *queue)
{
	pthread_mutex_lock(&queue->lock);
	bool running = !queue->stopping;
	queue->stopping = true;
	pthread_cond_signal(&queue->alarm_moved);
	pthread_mutex_unlock(&queue->lock);
	if (running)
		pthread_join(queue->timekeeper, NULL);
}

bool queue_stop(struct queue *queue)
{
	stop_timekeeper(queue);
	double deadline = lock_queue(queue) + stop_seconds;
	for (struct request *request;
	     (request = scheduler_abandon(&queue->scheduler, clock_now(&system_clock)));)
		fail(queue, request, -ESHUTDOWN);
	while (queue->transfers > 0 && thread_wait_until(&queue->quieter, &queue->lock, deadline))
		;
	queue->deserted = true;
	while (queue->callbacks > 0)
		pthread_cond_wait(&queue->quieter, &queue->lock);
	bool clean = queue->transfers == 0;
	pthread_mutex_unlock(&queue->lock);
	return clean;
}

void queue_destroy(struct queue *queue)
{
	free(queue);
}
