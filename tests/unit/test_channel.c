/* The control channel's tickets, pages and limits, with jobs that the test lets finish. */
#include <errno.h>
#include <semaphore.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "fs/control/channel.h"

enum { ALICE = 1001, BOB = 1002 };
static const double FOR_EVER = 600;

struct test_job {
	struct job job;
	size_t length; /* of its answer; 0: it runs until it is abandoned */
};

struct reply {
	sem_t came;
	ssize_t length; /* without the ticket */
	uint64_t ticket;
	char first;
};

static atomic_int living_jobs;

static char *run(struct job *job)
{
	size_t length = container_of(job, struct test_job, job)->length;
	while (!length && !job->abandoned)
		usleep(10000);
	char *answer = calloc(length + 1, 1);
	for (size_t i = 0; answer && i < length; i++)
		answer[i] = (char)('a' + i % 23);
	return answer;
}

static void destroy(struct job *job)
{
	free(container_of(job, struct test_job, job));
	living_jobs--;
}

static void take_reply(void *context, const void *data, ssize_t length)
{
	struct reply *reply = context;
	reply->length = length < 0 ? length : length - CONTROL_TICKET_DIGITS;
	if (length >= 0) {
		char ticket[CONTROL_TICKET_DIGITS + 1] = "";
		reply->ticket = strtoull(memcpy(ticket, data, CONTROL_TICKET_DIGITS), NULL, 16);
	}
	if (reply->length > 0)
		reply->first = ((const char *)data)[CONTROL_TICKET_DIGITS];
	sem_post(&reply->came);
}

/* Submits a job like `model`, or without one collects `ticket`. */
static struct reply ask(struct channel *channel, uid_t uid, const struct test_job *model,
			uint64_t ticket)
{
	struct reply reply = {};
	sem_init(&reply.came, 0, 0);
	const struct control_request request = { .uid = uid,
						 .reply = take_reply,
						 .context = &reply };
	struct test_job *job = model ? malloc(sizeof *job) : NULL;
	if (job) {
		*job = *model;
		job->job.run = run;
		job->job.destroy = destroy;
		living_jobs++;
		channel_submit(channel, &request, &job->job);
	} else {
		channel_collect(channel, &request, ticket);
	}
	sem_wait(&reply.came);
	return reply;
}

static struct channel *create(double hold, double grace)
{
	struct channel *channel = NULL;
	assert_int_equal(channel_create(&(struct channel_options){ hold, grace }, &channel), 0);
	return channel;
}

static void finish(struct channel *channel)
{
	channel_destroy(channel);
	assert_int_equal(living_jobs, 0);
}

static const struct test_job stalled = { .job.lane = LANE_STORAGE };

static void a_long_answer_comes_in_pages_to_its_caller_alone(void **state)
{
	enum { ROOM = CONTROL_PAGE - CONTROL_TICKET_DIGITS };
	struct channel *channel = create(FOR_EVER, FOR_EVER);
	struct reply first = ask(channel, ALICE, &(struct test_job){ .length = ROOM + 5 }, 0);
	assert_int_equal(first.length, ROOM);
	assert_int_equal(ask(channel, BOB, NULL, first.ticket).length, -ETIME);

	struct reply last = ask(channel, ALICE, NULL, first.ticket);
	assert_int_equal(last.length, 5);
	assert_int_equal(last.first, 'a' + ROOM % 23);
	assert_int_equal(last.ticket, 0);
	assert_int_equal(ask(channel, ALICE, NULL, first.ticket).length, -ETIME);
	finish(channel);
}

static void a_users_stalled_calls_take_nothing_from_other_users_or_lanes(void **state)
{
	struct channel *channel = create(0, FOR_EVER);
	for (int i = 0; i < CHANNEL_CALLS_PER_USER; i++) {
		struct reply reply = ask(channel, ALICE, &stalled, 0);
		assert_int_equal(reply.length, 0);
		assert_int_not_equal(reply.ticket, 0);
	}
	assert_int_equal(ask(channel, ALICE, &stalled, 0).length, -EBUSY);
	assert_int_equal(ask(channel, BOB, &stalled, 0).length, 0);
	assert_true(ask(channel, ALICE, &(struct test_job){ .length = 1 }, 0).length >= 0);
	finish(channel);
}

static void root_gets_into_a_full_channel(void **state)
{
	struct channel *channel = create(0, FOR_EVER);
	for (uid_t i = 0; i < CHANNEL_MOST_CALLS; i++)
		assert_int_equal(ask(channel, BOB + i, &stalled, 0).length, 0);
	assert_int_equal(ask(channel, ALICE, &stalled, 0).length, -EBUSY);
	const struct test_job privileged = { .job = { .lane = LANE_STORAGE, .privileged = true } };
	assert_int_equal(ask(channel, 0, &privileged, 0).length, 0);
	finish(channel);
}

static void answers_that_nobody_collects_are_bounded(void **state)
{
	const struct test_job large = { .length = 6 * MIB };
	struct channel *channel = create(FOR_EVER, FOR_EVER);
	assert_true(ask(channel, ALICE, &large, 0).length > 0);
	assert_true(ask(channel, ALICE, &large, 0).length > 0);
	assert_int_equal(ask(channel, ALICE, &large, 0).length, -EBUSY);
	assert_int_equal(ask(channel, BOB, &(struct test_job){ .length = 9 }, 0).length, 9);
	finish(channel);
}

static void a_silent_callers_job_is_abandoned(void **state)
{
	struct channel *channel = create(0, 0.01);
	uint64_t ticket = ask(channel, ALICE, &stalled, 0).ticket;
	while (living_jobs)
		usleep(1000);
	assert_int_equal(ask(channel, ALICE, NULL, ticket).length, -ETIME);
	finish(channel);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_long_answer_comes_in_pages_to_its_caller_alone),
		cmocka_unit_test(a_users_stalled_calls_take_nothing_from_other_users_or_lanes),
		cmocka_unit_test(root_gets_into_a_full_channel),
		cmocka_unit_test(answers_that_nobody_collects_are_bounded),
		cmocka_unit_test(a_silent_callers_job_is_abandoned),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
