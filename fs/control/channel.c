/*
 * One lock guards everything, and is never held while a job runs or a reply is sent.
 *
 * The clerk thread keeps the deadlines, and starts the jobs' threads so that request threads need
 * not. A ticket counts against its user until its thread has ended and its answer is gone.
 */
#include "fs/control/channel.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>

#include "backing/thread.h"
#include "base/clock.h"
#include "base/list.h"

/* Of answers that wait for ordinary users. */
static const size_t MOST_HELD_BYTES = 16 * MIB;
/* With all of a user's calls paced, they get a fifth of a processor. */
enum { REST_FACTOR = 5 * CHANNEL_CALLS_PER_USER - 1 };

struct waiter {
	void (*reply)(void *context, const void *data, ssize_t length); /* NULL: nobody waits */
	void *context;
};

struct ticket {
	struct list link;
	struct channel *channel;
	uint64_t number;
	uid_t uid;
	enum lane lane;
	bool privileged;

	struct job *job; /* NULL once it has run */
	bool started, has_thread;
	bool closed; /* collected or abandoned; it is freed once it has no thread */
	struct waiter waiter;
	double deadline; /* for the reply if somebody waits, and else for the next request */

	char *answer;
	size_t length, sent;
	int failure;
};

struct channel {
	struct channel_options options;
	pthread_t clerk;
	pthread_mutex_t lock;
	pthread_cond_t work, stop;
	struct list tickets;
	size_t held_bytes;
	bool stopping;
};

double channel_rest(double *mark)
{
	struct timespec used;
	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
	double before = *mark;
	*mark = timespec_to_seconds(used);
	return (*mark - before) * REST_FACTOR;
}

uint64_t channel_secret(void)
{
	uint64_t secret = 0;
	while (getrandom(&secret, sizeof secret, 0) < 0 && errno == EINTR)
		continue;
	return secret >> 1 | 1;
}

static void close_ticket(struct ticket *ticket)
{
	ticket->closed = true;
	if (ticket->job)
		ticket->job->abandoned = true;
	ticket->channel->held_bytes -= ticket->length;
	free(ticket->answer);
	ticket->answer = NULL;
	ticket->length = 0;
	pthread_cond_signal(&ticket->channel->work);
}

/* Returns the length of the next page, or an errno. */
static ssize_t next_page(struct ticket *ticket, char page[CONTROL_PAGE])
{
	if (ticket->failure) {
		close_ticket(ticket);
		return ticket->failure;
	}
	size_t length = MIN(ticket->length - ticket->sent, CONTROL_PAGE - CONTROL_TICKET_DIGITS);
	bool last = ticket->answer && ticket->sent + length == ticket->length;
	snprintf(page, CONTROL_PAGE, "%0*" PRIx64, CONTROL_TICKET_DIGITS,
		 last ? 0 : ticket->number);
	if (ticket->answer)
		memcpy(page + CONTROL_TICKET_DIGITS, ticket->answer + ticket->sent, length);
	ticket->sent += length;
	if (last)
		close_ticket(ticket);
	return (ssize_t)(CONTROL_TICKET_DIGITS + length);
}

/* Lets go of the lock for a while, after which a ticket that has no thread may be gone. */
static void answer_waiter(struct ticket *ticket)
{
	struct channel *channel = ticket->channel;
	struct waiter waiter = ticket->waiter;
	char page[CONTROL_PAGE];
	ssize_t length = next_page(ticket, page);
	ticket->waiter.reply = NULL;
	ticket->deadline = clock_now(&system_clock) + channel->options.grace;
	pthread_mutex_unlock(&channel->lock);
	waiter.reply(waiter.context, page, length);
	pthread_mutex_lock(&channel->lock);
}

static void keep_answer(struct ticket *ticket, char *answer)
{
	struct channel *channel = ticket->channel;
	size_t length = answer ? strlen(answer) : 0;
	if (!answer)
		ticket->failure = -ENOMEM;
	else if (length > CONTROL_PAGE && !ticket->privileged &&
		 channel->held_bytes + length > MOST_HELD_BYTES)
		ticket->failure = -EBUSY;
	if (ticket->failure || ticket->closed) {
		free(answer);
		return;
	}
	ticket->answer = answer;
	ticket->length = length;
	channel->held_bytes += length;
}

static void *run_job(void *argument)
{
	struct ticket *ticket = argument;
	struct channel *channel = ticket->channel;
	struct job *job = ticket->job;
	double used = 0;
	char *answer = job->run(job);
	double rested = job->paced ? clock_now(&system_clock) + channel_rest(&used) : 0;

	pthread_mutex_lock(&channel->lock);
	ticket->job = NULL;
	keep_answer(ticket, answer);
	if (ticket->waiter.reply)
		answer_waiter(ticket);
	pthread_mutex_unlock(&channel->lock);
	job->destroy(job);

	pthread_mutex_lock(&channel->lock);
	while (!channel->stopping && clock_now(&system_clock) < rested)
		thread_wait_until(&channel->stop, &channel->lock, rested);
	ticket->has_thread = false;
	pthread_cond_signal(&channel->work);
	pthread_mutex_unlock(&channel->lock);
	return NULL;
}

static void start(struct ticket *ticket)
{
	pthread_t thread;
	ticket->started = true;
	ticket->has_thread = !pthread_create(&thread, NULL, run_job, ticket);
	if (ticket->has_thread) {
		pthread_detach(thread);
		return;
	}
	ticket->failure = -EBUSY;
	ticket->deadline = 0;
}

static void discard(struct ticket *ticket)
{
	struct channel *channel = ticket->channel;
	list_remove(&ticket->link);
	pthread_mutex_unlock(&channel->lock);
	if (ticket->job)
		ticket->job->destroy(ticket->job);
	free(ticket);
	pthread_mutex_lock(&channel->lock);
}

/* Does what is due. Returns when more will be, which is at once if it let go of the lock. */
static double attend(struct channel *channel)
{
	double now = clock_now(&system_clock), next = INFINITY;
	// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): discard() unlinks what it frees
	list_for_each(link, &channel->tickets) {
		struct ticket *ticket = container_of(link, struct ticket, link);
		if (!ticket->started)
			start(ticket);
		bool due = ticket->deadline <= now || channel->stopping;
		if (due && ticket->waiter.reply) {
			answer_waiter(ticket);
			return 0;
		}
		if (due && !ticket->closed)
			close_ticket(ticket);
		if (ticket->closed && !ticket->has_thread) {
			discard(ticket);
			return 0;
		}
		if (!ticket->closed)
			next = MIN(next, ticket->deadline);
	}
	return next;
}

static void *run_clerk(void *argument)
{
	struct channel *channel = argument;
	pthread_mutex_lock(&channel->lock);
	while (!channel->stopping || !list_empty(&channel->tickets)) {
		double next = attend(channel);
		if (next > 0)
			thread_wait_until(&channel->work, &channel->lock, next);
	}
	pthread_mutex_unlock(&channel->lock);
	return NULL;
}

static void channel_free(struct channel *channel)
{
	pthread_cond_destroy(&channel->work);
	pthread_cond_destroy(&channel->stop);
	pthread_mutex_destroy(&channel->lock);
	free(channel);
}

int channel_create(const struct channel_options *options, struct channel **created)
{
	struct channel *channel = calloc(1, sizeof *channel);
	if (!channel)
		return -ENOMEM;
	channel->options = *options;
	pthread_mutex_init(&channel->lock, NULL);
	pthread_cond_init(&channel->work, NULL);
	pthread_cond_init(&channel->stop, NULL);
	list_init(&channel->tickets);
	int code = thread_start(&channel->clerk, "fairfs-control", run_clerk, channel);
	if (code)
		channel_free(channel);
	else
		*created = channel;
	return code;
}

void channel_destroy(struct channel *channel)
{
	if (!channel)
		return;
	pthread_mutex_lock(&channel->lock);
	channel->stopping = true;
	pthread_cond_signal(&channel->work);
	pthread_cond_broadcast(&channel->stop);
	pthread_mutex_unlock(&channel->lock);
	pthread_join(channel->clerk, NULL);
	channel_free(channel);
}

static bool has_room(const struct channel *channel, uid_t uid, const struct job *job)
{
	unsigned own = 0, all = 0;
	list_for_each(link, &channel->tickets) {
		const struct ticket *ticket = container_of(link, struct ticket, link);
		all += ticket->lane == job->lane;
		own += ticket->lane == job->lane && ticket->uid == uid;
	}
	return own < CHANNEL_CALLS_PER_USER && (job->privileged || all < CHANNEL_MOST_CALLS);
}

static void hold(struct ticket *ticket, const struct control_request *request)
{
	ticket->waiter = (struct waiter){ request->reply, request->context };
	ticket->deadline = clock_now(&system_clock) + ticket->channel->options.hold;
	pthread_cond_signal(&ticket->channel->work);
}

void channel_submit(struct channel *channel, const struct control_request *request, struct job *job)
{
	uint64_t number = channel_secret();
	pthread_mutex_lock(&channel->lock);
	struct ticket *ticket =
		has_room(channel, request->uid, job) ? malloc(sizeof *ticket) : NULL;
	if (ticket) {
		*ticket = (struct ticket){ .channel = channel,
					   .number = number,
					   .uid = request->uid,
					   .lane = job->lane,
					   .privileged = job->privileged,
					   .job = job };
		list_append(&channel->tickets, &ticket->link);
		hold(ticket, request);
	}
	pthread_mutex_unlock(&channel->lock);
	if (!ticket) {
		job->destroy(job);
		request->reply(request->context, NULL, -EBUSY);
	}
}

static struct ticket *find(struct channel *channel, uid_t uid, uint64_t number)
{
	list_for_each(link, &channel->tickets) {
		struct ticket *ticket = container_of(link, struct ticket, link);
		if (ticket->number == number && ticket->uid == uid)
			return ticket->closed || ticket->waiter.reply ? NULL : ticket;
	}
	return NULL;
}

void channel_collect(struct channel *channel, const struct control_request *request,
		     uint64_t number)
{
	pthread_mutex_lock(&channel->lock);
	struct ticket *ticket = find(channel, request->uid, number);
	if (ticket) {
		hold(ticket, request);
		if (ticket->answer || ticket->failure)
			answer_waiter(ticket);
	}
	pthread_mutex_unlock(&channel->lock);
	if (!ticket)
		request->reply(request->context, NULL, -ETIME);
}
