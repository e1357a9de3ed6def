/*
 * Decides which read goes to the storage next, and when to give one up. It has no lock, thread or
 * clock of its own: every call is told the time.
 *
 * Flows take turns by start-time fair queueing: each has a tag, its bytes sent over its weight, and
 * the lowest goes first. That decides anything only while reads wait here and not at the storage,
 * so no more are in flight than a window that just covers the link's latency.
 *
 * A read that is long overdue leaves the window, and its flow is `silent` until the storage answers
 * it again. A silent flow sends one awaited read at a time, outside the window, and hands
 * over those that another flow waits for too.
 */
#pragma once

#include "backing/meter.h"
#include "base/heap.h"

/* A flow with this many overdue reads sends no more until the storage hands one back. */
enum { MOST_OVERDUE_PER_FLOW = 128 };

struct flow {
	double weight, bandwidth;
	size_t references; /* its creator's, and one for each request */

	struct list link;	    /* among the scheduler's `backlog`, while any request waits */
	struct list awaited, ahead; /* the waiting requests, oldest first */
	size_t awaited_bytes;
	size_t flying, overdue;
	double tag;

	double allowed_at; /* when the token bucket is out of debt */
	double throttled, settled_at;
	bool silent;
	double silent_since; /* by the flow's own time, which stands still while it is throttled */
};

enum request_stage { REQUEST_WAITING, REQUEST_FLYING, REQUEST_OVERDUE, REQUEST_FINISHED };

struct request {
	/* Set by whoever adds it. */
	size_t bytes;
	bool ahead;

	struct flow *flow;
	struct flow *standby; /* while it waits: a reference to another flow that waits for it */
	enum request_stage stage;
	struct list link;
	double queued_at; /* by its flow's time */
	size_t window_bytes;
	struct meter_mark mark;
	bool timed;
	struct heap_node timer; /* keyed by when it began to wait for the storage */
};

struct scheduler {
	size_t block;
	double timeout;
	struct meter meter;

	struct list backlog;
	double virtual_time; /* the highest tag that a request was sent with */

	struct list flying; /* oldest first */
	size_t flying_bytes;
	struct heap timers;
	double idle_at; /* when a read was last sent to an idle link */
	const struct flow *last_user;
	double shared_at; /* when a flow last followed another */
};

void scheduler_init(struct scheduler *scheduler, size_t block, double timeout);

/* With one reference. NULL when out of memory. */
struct flow *flow_create(void);
void flow_put(struct flow *flow);
void flow_set(struct flow *flow, double weight, double bandwidth, double now);
double flow_throttled(struct flow *flow, double now);

void scheduler_add(struct scheduler *scheduler, struct request *request, struct flow *flow,
		   double now);
/* A reader in `flow` now waits for the request, which moves there if that is sooner. */
void scheduler_promote(struct scheduler *scheduler, struct request *request, struct flow *flow,
		       double now);
/* A request to send now, or NULL. Ask until NULL after every change, and at the deadline. */
struct request *scheduler_next(struct scheduler *scheduler, double now);
/* The storage has handed a request back, with this many bytes or an errno. */
void scheduler_finish(struct scheduler *scheduler, struct request *request, ssize_t result,
		      double now);

/* A request that has timed out, or NULL. It is finished, unless the storage still has it. */
struct request *scheduler_expire(struct scheduler *scheduler, double now);
/* As that, for any request that has not timed out yet. */
struct request *scheduler_abandon(struct scheduler *scheduler, double now);
/* When the passing of time alone next changes something. It may be infinite. */
double scheduler_deadline(struct scheduler *scheduler, double now);
