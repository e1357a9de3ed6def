/* The fair queue's decisions and its meter, against a model of a link on a clock that jumps. */
#include <errno.h>
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

#include "backing/scheduler.h"
#include "base/hash.h"

enum { BLOCK = 256 * KIB, MOST_READS = 1024, MOST_USERS = 16 };
static const double timeout = 60;

/* A tenant. While it is `looping`, each answer makes it ask for another read. */
struct user {
	struct flow *flow;
	size_t size;
	bool looping, stalled;
	double bytes, waited, last_failure_at;
	size_t answers, failures;
};

struct read {
	struct request request;
	struct user *user; /* NULL: the slot is free */
	double asked_at, answer_at;
};

struct world {
	struct scheduler scheduler;
	double now;
	struct link_cost link;
	bool parallel; /* each read has the bandwidth to itself, as on an object store */
	double jitter; /* the mean of a random time added to each answer */
	double link_free_at;
	uint64_t random;
	struct user users[MOST_USERS];
	size_t user_count, read_count;
	struct read reads[MOST_READS];
};

#define assert_near(value, expected, tolerance)                                                    \
	assert_true(fabs((value) / (expected)-1) <= (tolerance))

static int create_world(void **state)
{
	struct world *world = *state = calloc(1, sizeof *world);
	scheduler_init(&world->scheduler, BLOCK, timeout);
	world->now = 1000;
	world->link = (struct link_cost){ 0.002, 100e6 };
	return 0;
}

static int destroy_world(void **state)
{
	struct world *world = *state;
	while (scheduler_abandon(&world->scheduler, world->now))
		;
	for (struct read *read = world->reads; read < world->reads + world->read_count; read++)
		if (read->request.stage != REQUEST_FINISHED)
			scheduler_finish(&world->scheduler, &read->request, -EIO, world->now);
	size_t leaked = world->scheduler.flying_bytes;
	for (size_t i = 0; i < world->user_count; i++) {
		leaked += world->users[i].flow->references - 1;
		flow_put(world->users[i].flow);
	}
	free(world);
	return leaked ? -1 : 0;
}

static struct read *ask(struct world *world, struct user *user, bool ahead)
{
	struct read *read = world->reads;
	while (read->user)
		read++;
	world->read_count = MAX(world->read_count, (size_t)(read - world->reads) + 1);
	assert_true(world->read_count < MOST_READS);
	*read = (struct read){
		{ .bytes = user->size, .ahead = ahead }, user, world->now, INFINITY
	};
	scheduler_add(&world->scheduler, &read->request, user->flow, world->now);
	return read;
}

static struct user *add_user(struct world *world, double weight, size_t size, size_t streams)
{
	struct user *user = &world->users[world->user_count++];
	*user = (struct user){ flow_create(), size, .looping = streams > 0 };
	flow_set(user->flow, weight, 0, world->now);
	while (streams-- > 0)
		ask(world, user, false);
	return user;
}

static void cross_link(struct world *world, struct read *read)
{
	if (read->user->stalled)
		return;
	double start = world->parallel ? world->now : MAX(world->now, world->link_free_at);
	world->link_free_at = start + (double)read->request.bytes / world->link.bandwidth;
	read->answer_at = world->link_free_at + world->link.latency -
			  world->jitter * log(random_unit(&world->random));
}

static void answer(struct world *world, struct read *read)
{
	struct user *user = read->user;
	bool ahead = read->request.ahead;
	scheduler_finish(&world->scheduler, &read->request, read->request.bytes, world->now);
	user->bytes += (double)read->request.bytes;
	user->waited += world->now - read->asked_at;
	user->answers++;
	read->user = NULL;
	if (user->looping)
		ask(world, user, ahead);
}

static void dispatch(struct world *world)
{
	struct request *request;
	while ((request = scheduler_expire(&world->scheduler, world->now))) {
		struct user *user = container_of(request, struct read, request)->user;
		user->failures++;
		user->last_failure_at = world->now;
	}
	while ((request = scheduler_next(&world->scheduler, world->now)))
		cross_link(world, container_of(request, struct read, request));
}

/* Counts afresh. Time moves only to answers and to the scheduler's own deadlines. */
static void run(struct world *world, double seconds)
{
	for (struct user *user = world->users; user < world->users + world->user_count; user++)
		user->bytes = user->waited = user->answers = 0;
	for (double end = world->now + seconds; world->now < end;) {
		dispatch(world);
		struct read *first = NULL;
		double next = MIN(scheduler_deadline(&world->scheduler, world->now), end);
		assert_true(next > world->now);
		for (struct read *read = world->reads; read < world->reads + world->read_count;
		     read++)
			if (read->user && read->answer_at <= next)
				next = (first = read)->answer_at;
		world->now = next;
		if (first)
			answer(world, first);
	}
}

static double mean_wait(const struct user *user)
{
	return user->waited / (double)user->answers;
}

static void assert_measured(const struct world *world, double tolerance)
{
	assert_near(world->scheduler.meter.cost.bandwidth, world->link.bandwidth, tolerance);
	assert_near(world->scheduler.meter.cost.latency, world->link.latency, tolerance);
}

static void weights_split_the_link_whatever_the_streams(void **state)
{
	struct world *world = *state;
	struct user *one = add_user(world, 1, BLOCK, 64), *three = add_user(world, 3, BLOCK, 4);
	run(world, 5);
	assert_near(three->bytes / one->bytes, 3, 0.03);
	assert_true(one->bytes + three->bytes > 0.97 * 5 * world->link.bandwidth);
}

static void read_ahead_keeps_its_flows_part_against_anothers_demand(void **state)
{
	struct world *world = *state;
	struct user *random = add_user(world, 1, 64 * KIB, 64),
		    *steady = add_user(world, 1, BLOCK, 0);
	steady->looping = true;
	for (int i = 0; i < 8; i++)
		ask(world, steady, true);
	run(world, 5);
	assert_near(steady->bytes, random->bytes, 0.03);
}

static void a_light_user_waits_little_beside_heavy_ones(void **state)
{
	struct world *world = *state;
	struct user *light = add_user(world, 1, 4 * KIB, 1);
	run(world, 1);
	double alone = mean_wait(light);
	for (int i = 0; i < 8; i++)
		add_user(world, 1, BLOCK, 32);
	run(world, 1);
	run(world, 3);
	assert_true(mean_wait(light) < 4 * alone);
	assert_near(world->users[1].bytes * 8, 3 * world->link.bandwidth, 0.05);
}

static void every_kind_of_link_is_filled_and_measured(void **state)
{
	const struct link_cost links[] = {
		{ 0.002, 100e6 }, { 0.02, 100e6 }, { 0.005, 60e6 },
		{ 0.3, 20e6 },	  { 0.01, 1e6 },   { 1e-4, 2e9 },
	};
	for (size_t i = 0; i < ARRAY_SIZE(links); i++) {
		assert_int_equal(destroy_world(state), 0);
		create_world(state);
		struct world *world = *state;
		world->link = links[i];
		struct user *first = add_user(world, 1, BLOCK, 32);
		struct user *second = add_user(world, 1, BLOCK, 32);
		run(world, 2000 * BLOCK / links[i].bandwidth);
		assert_near(first->bytes + second->bytes, 2000 * BLOCK, 0.05);
		assert_measured(world, 0.01);
	}
}

static void storage_that_serves_in_parallel_gets_many_reads(void **state)
{
	struct world *world = *state;
	world->link = (struct link_cost){ 0.02, 50e6 };
	world->parallel = true;
	world->jitter = 0.01;
	struct user *first = add_user(world, 1, BLOCK, 32), *second = add_user(world, 1, BLOCK, 32);
	run(world, 3);
	run(world, 2);
	double unqueued = 0.02 + 0.01 + BLOCK / 50e6;
	assert_true(mean_wait(first) < 1.3 * unqueued && mean_wait(second) < 1.3 * unqueued);
}

static void three_reads_measure_the_link(void **state)
{
	struct world *world = *state;
	world->link = (struct link_cost){ 0.005, 60e6 };
	add_user(world, 1, BLOCK, 3)->looping = false;
	run(world, 1);
	assert_measured(world, 0.01);
}

static void reads_that_never_overlap_are_priced_rightly(void **state)
{
	struct world *world = *state;
	struct user *user = add_user(world, 1, BLOCK, 1);
	run(world, 0.1);
	struct link_cost cost = world->scheduler.meter.cost;
	assert_near(cost.latency + BLOCK / cost.bandwidth, mean_wait(user), 0.01);
	user->size = 4 * KIB;
	run(world, 0.01);
	assert_measured(world, 0.01);
}

static void noise_and_a_stall_do_not_move_the_estimate(void **state)
{
	struct world *world = *state;
	world->link = (struct link_cost){ 0.01, 100e6 };
	world->jitter = 0.0005;
	add_user(world, 1, BLOCK, 16);
	run(world, 7);
	world->link_free_at += 5;
	run(world, 5.2);
	assert_measured(world, 0.1);
}

static void a_link_that_changes_under_load_is_followed(void **state)
{
	struct world *world = *state;
	struct user *first = add_user(world, 1, BLOCK, 32), *second = add_user(world, 1, BLOCK, 32);
	const struct link_cost links[] = { { 0.002, 100e6 }, { 0.04, 100e6 }, { 0.003, 30e6 } };
	for (size_t i = 0; i < ARRAY_SIZE(links); i++) {
		world->link = links[i];
		run(world, 25);
		run(world, 4);
		assert_measured(world, 0.02);
		assert_near(first->bytes + second->bytes, 4 * links[i].bandwidth, 0.05);
	}
}

static void demand_goes_before_read_ahead_until_that_is_promoted(void **state)
{
	struct world *world = *state;
	struct user *user = add_user(world, 1, BLOCK, 0);
	struct read *guess = ask(world, user, true), *wanted = ask(world, user, true);
	struct read *demand = ask(world, user, false);
	scheduler_promote(&world->scheduler, &wanted->request, user->flow, world->now);
	assert_ptr_equal(scheduler_next(&world->scheduler, world->now), &demand->request);
	assert_ptr_equal(scheduler_next(&world->scheduler, world->now), &wanted->request);
	assert_ptr_equal(scheduler_next(&world->scheduler, world->now), &guess->request);
}

static void a_shared_read_goes_by_the_quicker_flow(void **state)
{
	struct world *world = *state;
	struct user *slow = add_user(world, 1, BLOCK, 4), *quick = add_user(world, 1, BLOCK, 0);
	flow_set(slow->flow, 1, 1e3, world->now);
	run(world, 1);
	struct read *slows = ask(world, slow, false), *quicks = ask(world, quick, true);
	scheduler_promote(&world->scheduler, &slows->request, quick->flow, world->now);
	scheduler_promote(&world->scheduler, &quicks->request, slow->flow, world->now);
	run(world, 0.01);
	assert_int_equal(slow->answers, 1);
	assert_int_equal(quick->answers, 1);
}

static void a_bucket_holds_its_rate_and_leaves_the_rest(void **state)
{
	struct world *world = *state;
	struct user *held = add_user(world, 5, BLOCK, 16), *other = add_user(world, 1, BLOCK, 16);
	flow_set(held->flow, 5, 10e6, world->now);
	run(world, 5);
	assert_near(held->bytes, 5 * 10e6, 0.02);
	assert_near(other->bytes, 5 * 90e6, 0.02);
	assert_near(flow_throttled(held->flow, world->now), 5, 0.1);
	assert_true(flow_throttled(other->flow, world->now) == 0);
}

static void throttling_never_times_out_and_can_be_lifted(void **state)
{
	struct world *world = *state;
	struct user *user = add_user(world, 1, BLOCK, 4);
	user->looping = false;
	flow_set(user->flow, 1, BLOCK / (2 * timeout), world->now);
	run(world, 3 * timeout);
	assert_int_equal(user->answers, 2);
	flow_set(user->flow, 1, 0, world->now);
	run(world, 0.01);
	assert_int_equal(user->answers, 2);
	assert_int_equal(user->failures, 0);
}

static void waiting_ones_turn_never_times_out(void **state)
{
	struct world *world = *state;
	world->link.bandwidth = 1e6;
	add_user(world, 100, BLOCK, 8);
	struct user *meek = add_user(world, 1, BLOCK, 20);
	run(world, 4 * timeout);
	assert_in_range(meek->answers, 5, 19);
	assert_int_equal(meek->failures, 0);
}

static void stalled_reads_take_no_room_and_fail_on_time(void **state)
{
	struct world *world = *state;
	struct user *healthy = add_user(world, 1, BLOCK, 8);
	run(world, 1);
	double began = world->now;
	struct user *stuck = add_user(world, 1, BLOCK, 300);
	stuck->stalled = true;
	run(world, 10);
	assert_near(healthy->bytes, 10 * world->link.bandwidth, 0.02);
	assert_int_equal(stuck->flow->overdue, MOST_OVERDUE_PER_FLOW);
	healthy->looping = false;
	run(world, timeout - 10.1);
	assert_int_equal(stuck->failures, 0);
	run(world, 1);
	assert_int_equal(stuck->failures, 300);
	assert_near(stuck->last_failure_at - began, timeout, 0.002);
	assert_int_equal(healthy->failures, 0);
}

static void a_newcomer_does_not_wait_for_a_stall_to_be_noticed(void **state)
{
	struct world *world = *state;
	add_user(world, 1, BLOCK, 64)->stalled = true;
	run(world, 0.001);
	struct user *newcomer = add_user(world, 1, 4 * KIB, 1);
	run(world, 0.1);
	assert_near(mean_wait(newcomer), world->link.latency, 0.05);
}

/* Whichever of the two asked first, the stuck flow has the shorter queue and so gets the read. */
static void a_shared_read_leaves_a_flow_that_falls_silent(void **state)
{
	struct world *world = *state;
	struct user *busy = add_user(world, 1, BLOCK, 64), *stuck = add_user(world, 1, 4 * KIB, 0);
	struct user *sharer = add_user(world, 1, BLOCK, 0);
	stuck->stalled = true;
	for (int i = 0; i < 800; i++)
		ask(world, stuck, false);
	struct request *stucks = &ask(world, stuck, false)->request;
	struct request *busys = &ask(world, busy, false)->request;
	container_of(stucks, struct read, request)->user = sharer;
	container_of(busys, struct read, request)->user = sharer;
	scheduler_promote(&world->scheduler, stucks, busy->flow, world->now);
	scheduler_promote(&world->scheduler, busys, stuck->flow, world->now);
	assert_true(stucks->flow == stuck->flow && busys->flow == stuck->flow);
	run(world, 2);
	assert_int_equal(sharer->answers, 2);
}

static void a_flow_recovers_though_some_reads_never_return(void **state)
{
	struct world *world = *state;
	struct user *user = add_user(world, 1, BLOCK, 8);
	user->stalled = true;
	run(world, timeout + 1);
	user->stalled = false;
	for (int i = 0; i < 8; i++)
		ask(world, user, i > 0);
	run(world, 1);
	assert_near(user->bytes, world->link.bandwidth, 0.05);
	assert_int_equal(user->failures, 8);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, create_world, destroy_world)
	const struct CMUnitTest tests[] = {
		TEST(weights_split_the_link_whatever_the_streams),
		TEST(read_ahead_keeps_its_flows_part_against_anothers_demand),
		TEST(a_light_user_waits_little_beside_heavy_ones),
		TEST(every_kind_of_link_is_filled_and_measured),
		TEST(storage_that_serves_in_parallel_gets_many_reads),
		TEST(three_reads_measure_the_link),
		TEST(reads_that_never_overlap_are_priced_rightly),
		TEST(noise_and_a_stall_do_not_move_the_estimate),
		TEST(a_link_that_changes_under_load_is_followed),
		TEST(demand_goes_before_read_ahead_until_that_is_promoted),
		TEST(a_shared_read_goes_by_the_quicker_flow),
		TEST(a_bucket_holds_its_rate_and_leaves_the_rest),
		TEST(throttling_never_times_out_and_can_be_lifted),
		TEST(waiting_ones_turn_never_times_out),
		TEST(stalled_reads_take_no_room_and_fail_on_time),
		TEST(a_newcomer_does_not_wait_for_a_stall_to_be_noticed),
		TEST(a_shared_read_leaves_a_flow_that_falls_silent),
		TEST(a_flow_recovers_though_some_reads_never_return),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
