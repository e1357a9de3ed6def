#include "backing/scheduler.h"

#include <math.h>
#include <stdlib.h>

/* Even the smallest read takes a turn at the storage. */
enum { LEAST_COST = 4 * KIB };
enum { FIRST_WINDOW_BLOCKS = 4, FIRST_WINDOW = MIB, LARGEST_WINDOW = 64 * MIB };
/* Bytes that a flow may catch up on, so that a pause between two reads does not lose its turn. */
enum { CREDIT = MIB };

/*
 * The window covers the latency with some to spare, which finds bandwidth that is not yet known,
 * and the time it takes to send the next read. A flow that is alone has nobody to keep waiting,
 * and gets enough to keep the link busy while a loaded machine does not run us.
 */
static const double shared_gain = 1.25, turnaround_seconds = 1e-3;
static const double alone_gain = 3, alone_least_seconds = 0.03, alone_after_seconds = 10;

/* A link that is never idle hides its latency, so it is drained now and then. */
static const double drain_seconds = 2, early_drain_seconds = 0.1;
static const double drain_every_trips = 50, redrain_after_trips = 2;

/* A read is overdue after this many times what it should take. */
static const double patience_factor = 4, least_patience = 0.05, first_patience = 0.25;

/* A token bucket holds this much time at its rate. */
static const double burst_seconds = 0.05;
/* So that a deadline, once reached, has passed in spite of rounding. */
static const double tick_seconds = 1e-6;

static struct request *first_of(const struct list *requests)
{
	return list_empty(requests) ? NULL : container_of(requests->next, struct request, link);
}

static size_t cost_of(const struct request *request)
{
	return MAX(request->bytes, LEAST_COST);
}

void scheduler_init(struct scheduler *scheduler, size_t block, double timeout)
{
	*scheduler =
		(struct scheduler){ .block = block, .timeout = timeout, .shared_at = -INFINITY };
	meter_init(&scheduler->meter);
	list_init(&scheduler->backlog);
	list_init(&scheduler->flying);
}

/* Flows */

struct flow *flow_create(void)
{
	struct flow *flow = malloc(sizeof *flow);
	if (!flow)
		return NULL;
	*flow = (struct flow){
		.weight = 1,
		.references = 1,
		.tag = -INFINITY,
		.allowed_at = -INFINITY,
	};
	list_init(&flow->link);
	list_init(&flow->awaited);
	list_init(&flow->ahead);
	return flow;
}

void flow_put(struct flow *flow)
{
	if (--flow->references == 0)
		free(flow);
}

/* Also due before any change to the flow's bucket or backlog. */
double flow_throttled(struct flow *flow, double now)
{
	if (!list_empty(&flow->link))
		flow->throttled += MAX(MIN(now, flow->allowed_at) - flow->settled_at, 0);
	flow->settled_at = now;
	return flow->throttled;
}

static double flow_time(struct flow *flow, double now)
{
	return now - flow_throttled(flow, now);
}

void flow_set(struct flow *flow, double weight, double bandwidth, double now)
{
	flow_throttled(flow, now);
	if (flow->allowed_at > now) {
		double debt = (flow->allowed_at - now) * flow->bandwidth;
		flow->allowed_at = now + (bandwidth > 0 ? debt / bandwidth : 0);
	}
	flow->weight = weight;
	flow->bandwidth = bandwidth;
}

static double start_tag(const struct scheduler *scheduler, const struct flow *flow)
{
	return MAX(flow->tag, scheduler->virtual_time - CREDIT / flow->weight);
}

/* Waiting */

static void enqueue(struct scheduler *scheduler, struct request *request, struct flow *flow,
		    double now)
{
	request->flow = flow;
	request->queued_at = flow_time(flow, now);
	list_append(request->ahead ? &flow->ahead : &flow->awaited, &request->link);
	if (!request->ahead)
		flow->awaited_bytes += cost_of(request);
	if (list_empty(&flow->link))
		list_append(&scheduler->backlog, &flow->link);
}

static void set_standby(struct request *request, struct flow *flow)
{
	if (flow)
		flow->references++;
	if (request->standby)
		flow_put(request->standby);
	request->standby = flow;
}

static void dequeue(struct request *request, double now)
{
	struct flow *flow = request->flow;
	flow_throttled(flow, now);
	list_remove(&request->link);
	if (!request->ahead)
		flow->awaited_bytes -= cost_of(request);
	if (list_empty(&flow->awaited) && list_empty(&flow->ahead))
		list_remove(&flow->link);
}

void scheduler_add(struct scheduler *scheduler, struct request *request, struct flow *flow,
		   double now)
{
	flow->references++;
	request->stage = REQUEST_WAITING;
	enqueue(scheduler, request, flow, now);
}

/* The awaited bytes that its flow would send before the request. */
static size_t bytes_before(const struct request *request)
{
	if (request->ahead)
		return request->flow->awaited_bytes;
	size_t bytes = 0;
	for (struct list *link = request->link.prev; link != &request->flow->awaited;
	     link = link->prev)
		bytes += cost_of(container_of(link, struct request, link));
	return bytes;
}

/* Roughly how long until the flow has sent these bytes, if it shares the link with `rival`. */
static double time_to_send(const struct scheduler *scheduler, const struct flow *flow,
			   const struct flow *rival, double bytes, double now)
{
	if (flow->silent)
		return INFINITY;
	double rate =
		scheduler->meter.cost.bandwidth * flow->weight / (flow->weight + rival->weight);
	if (flow->bandwidth > 0)
		rate = MIN(rate, flow->bandwidth);
	return MAX(flow->allowed_at - now, 0) + bytes / rate;
}

void scheduler_promote(struct scheduler *scheduler, struct request *request, struct flow *flow,
		       double now)
{
	if (request->stage != REQUEST_WAITING)
		return;
	struct flow *holder = request->flow, *asker = flow;
	/* On a tie, a read is paid for by the flow that waits for it, not the one that guessed. */
	if (flow != holder) {
		double here = time_to_send(scheduler, holder, flow, bytes_before(request), now);
		double there = time_to_send(scheduler, flow, holder, flow->awaited_bytes, now);
		if (here < there || (here == there && !request->ahead))
			flow = holder;
		if (flow == asker && !request->ahead)
			set_standby(request, holder);
		else if (flow == holder && !(request->standby && asker->silent))
			set_standby(request, asker);
	}
	if (flow == holder && !request->ahead)
		return;
	dequeue(request, now);
	request->ahead = false;
	scheduler_add(scheduler, request, flow, now);
	flow_put(holder);
}

/* The two flows change places, each with its reference. */
static void move_to_standby(struct scheduler *scheduler, struct request *request, double now)
{
	struct flow *flow = request->standby;
	request->standby = request->flow;
	dequeue(request, now);
	enqueue(scheduler, request, flow, now);
}

/* Due when a flow falls silent or recovers, so that nobody waits behind another's stalled reads. */
static void hand_over(struct scheduler *scheduler, double now)
{
	list_for_each(flow_link, &scheduler->backlog) {
		struct flow *flow = container_of(flow_link, struct flow, link);
		if (!flow->silent)
			continue;
		list_for_each(link, &flow->awaited) {
			struct request *request = container_of(link, struct request, link);
			if (request->standby && !request->standby->silent)
				move_to_standby(scheduler, request, now);
		}
	}
}

/* The window */

static double window(const struct scheduler *scheduler, double now)
{
	const struct meter *meter = &scheduler->meter;
	if (!meter->knows_bandwidth)
		return MAX(FIRST_WINDOW, FIRST_WINDOW_BLOCKS * scheduler->block);
	double seconds = shared_gain * meter->cost.latency + turnaround_seconds;
	if (now - scheduler->shared_at > alone_after_seconds)
		seconds = MAX(alone_gain * seconds, alone_least_seconds);
	return MIN(seconds * meter->cost.bandwidth, LARGEST_WINDOW);
}

/* What the last of the reads in flight should take. */
static double trip_seconds(const struct scheduler *scheduler)
{
	struct link_cost cost = scheduler->meter.cost;
	return cost.latency + (double)scheduler->flying_bytes / cost.bandwidth;
}

static double patience(const struct scheduler *scheduler)
{
	double least = scheduler->meter.trip_count > 0 ? least_patience : first_patience;
	return MIN(MAX(patience_factor * trip_seconds(scheduler), least), scheduler->timeout / 2);
}

static bool is_draining(struct scheduler *scheduler, double now)
{
	const struct meter *meter = &scheduler->meter;
	double least = meter->trip_count < METER_TRIPS / 2 ? early_drain_seconds : drain_seconds;
	double due = scheduler->idle_at + MAX(least, drain_every_trips * meter->cost.latency);
	if (meter->surprised && meter->trip_ended_at > scheduler->idle_at)
		due = meter->trip_ended_at +
		      redrain_after_trips * (meter->trip_ended_at - scheduler->idle_at);
	/* Light flows may keep it from ever being idle. */
	if (now > due + patience(scheduler))
		scheduler->idle_at = now;
	return now >= due && scheduler->idle_at < now;
}

static bool has_room(struct scheduler *scheduler, const struct flow *flow, double now)
{
	if (scheduler->flying_bytes == 0 || flow->silent)
		return true;
	/* A flow that is short of its part waits for no other's reads, which may be stalled. */
	if (start_tag(scheduler, flow) < scheduler->virtual_time && flow->flying == 0)
		return true;
	/* One read more than the window, so that it is still full when a read comes back. */
	double oldest = (double)first_of(&scheduler->flying)->window_bytes;
	return (double)scheduler->flying_bytes - oldest < window(scheduler, now) &&
	       !is_draining(scheduler, now);
}

/* In flight */

static void leave_window(struct scheduler *scheduler, struct request *request)
{
	list_remove(&request->link);
	scheduler->flying_bytes -= request->window_bytes;
	request->flow->flying--;
}

static void notice_overdue(struct scheduler *scheduler, double now)
{
	for (struct request *oldest; (oldest = first_of(&scheduler->flying)) &&
				     oldest->mark.sent_at + patience(scheduler) <= now;) {
		struct flow *flow = oldest->flow;
		leave_window(scheduler, oldest);
		oldest->stage = REQUEST_OVERDUE;
		flow->overdue++;
		if (flow->silent)
			continue;
		flow->silent_since = flow_time(flow, now) - (now - oldest->mark.sent_at);
		flow->silent = true;
		hand_over(scheduler, now);
	}
}

/* How long a waiting request has been kept back by the storage's silence, and not by its turn. */
static double time_unanswered(struct request *request, double now)
{
	struct flow *flow = request->flow;
	return flow->silent ? flow_time(flow, now) - MAX(request->queued_at, flow->silent_since)
			    : 0;
}

static struct request *candidate_of(const struct flow *flow, double now)
{
	if (flow->allowed_at > now || flow->overdue >= MOST_OVERDUE_PER_FLOW)
		return NULL;
	if (flow->silent)
		return flow->flying == 0 ? first_of(&flow->awaited) : NULL;
	return first_of(list_empty(&flow->awaited) ? &flow->ahead : &flow->awaited);
}

static void charge(struct scheduler *scheduler, struct flow *flow, double bytes, double now)
{
	double tag = start_tag(scheduler, flow);
	scheduler->virtual_time = MAX(scheduler->virtual_time, tag);
	flow->tag = tag + bytes / flow->weight;
	if (flow->bandwidth > 0)
		flow->allowed_at =
			MAX(flow->allowed_at, now - burst_seconds) + bytes / flow->bandwidth;
	if (scheduler->last_user && scheduler->last_user != flow)
		scheduler->shared_at = now;
	scheduler->last_user = flow;
}

static void send(struct scheduler *scheduler, struct request *request, double now)
{
	struct flow *flow = request->flow;
	bool link_idle = scheduler->flying_bytes == 0;
	request->timed = true;
	heap_insert(&scheduler->timers, &request->timer, now - time_unanswered(request, now));
	dequeue(request, now);
	set_standby(request, NULL);
	charge(scheduler, flow, (double)cost_of(request), now);
	if (link_idle)
		scheduler->idle_at = now;
	request->stage = REQUEST_FLYING;
	request->mark = meter_sent(&scheduler->meter, link_idle, now);
	request->window_bytes = flow->silent ? 0 : cost_of(request);
	list_append(&scheduler->flying, &request->link);
	scheduler->flying_bytes += request->window_bytes;
	flow->flying++;
}

struct request *scheduler_next(struct scheduler *scheduler, double now)
{
	notice_overdue(scheduler, now);
	struct request *next = NULL;
	double lowest = INFINITY;
	list_for_each(link, &scheduler->backlog) {
		struct flow *flow = container_of(link, struct flow, link);
		struct request *candidate = candidate_of(flow, now);
		double tag = start_tag(scheduler, flow);
		if (candidate && tag < lowest && has_room(scheduler, flow, now)) {
			next = candidate;
			lowest = tag;
		}
	}
	if (next)
		send(scheduler, next, now);
	return next;
}

static void stop_timer(struct scheduler *scheduler, struct request *request)
{
	if (request->timed)
		heap_remove(&scheduler->timers, &request->timer);
	request->timed = false;
}

static void retire(struct request *request)
{
	request->stage = REQUEST_FINISHED;
	set_standby(request, NULL);
	flow_put(request->flow);
}

void scheduler_finish(struct scheduler *scheduler, struct request *request, ssize_t result,
		      double now)
{
	if (result > 0 && request->timed)
		meter_answered(&scheduler->meter, &request->mark, result, now);
	stop_timer(scheduler, request);
	if (request->stage == REQUEST_FLYING)
		leave_window(scheduler, request);
	else
		request->flow->overdue--;
	if (request->flow->silent) {
		request->flow->silent = false;
		hand_over(scheduler, now);
	}
	retire(request);
}

/* Giving up */

static struct request *longest_waiting(const struct flow *flow)
{
	struct request *awaited = first_of(&flow->awaited), *ahead = first_of(&flow->ahead);
	return !ahead || (awaited && awaited->queued_at <= ahead->queued_at) ? awaited : ahead;
}

static struct request *give_up_after(struct scheduler *scheduler, double timeout, double now)
{
	struct heap_node *timer = scheduler->timers.least;
	if (timer && now - timer->key >= timeout) {
		struct request *request = container_of(timer, struct request, timer);
		stop_timer(scheduler, request);
		return request;
	}
	list_for_each(link, &scheduler->backlog) {
		struct request *request = longest_waiting(container_of(link, struct flow, link));
		if (time_unanswered(request, now) >= timeout) {
			dequeue(request, now);
			retire(request);
			return request;
		}
	}
	return NULL;
}

struct request *scheduler_expire(struct scheduler *scheduler, double now)
{
	notice_overdue(scheduler, now);
	return give_up_after(scheduler, scheduler->timeout, now);
}

struct request *scheduler_abandon(struct scheduler *scheduler, double now)
{
	return give_up_after(scheduler, -INFINITY, now);
}

double scheduler_deadline(struct scheduler *scheduler, double now)
{
	double deadline = INFINITY;
	const struct request *oldest = first_of(&scheduler->flying);
	if (oldest)
		deadline = oldest->mark.sent_at + patience(scheduler);
	if (scheduler->timers.least)
		deadline = MIN(deadline, scheduler->timers.least->key + scheduler->timeout);
	list_for_each(link, &scheduler->backlog) {
		struct flow *flow = container_of(link, struct flow, link);
		double left = scheduler->timeout - time_unanswered(longest_waiting(flow), now);
		if (flow->allowed_at > now)
			deadline = MIN(deadline, flow->allowed_at);
		else if (flow->silent)
			deadline = MIN(deadline, now + left);
	}
	return deadline + tick_seconds;
}
