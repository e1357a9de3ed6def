/* The queues behind `fairfs record`: who gets which reads, and what ends a recording. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

#include "fs/control/recorders.h"

enum { ALICE = 1001, BOB = 1002 };
static const struct recorder_key root = { 0, 1 }, alice = { ALICE, 2 };

static struct manual_clock manual;
static struct recorders *recorders;

static int set_up(void **state)
{
	manual_clock_init(&manual, 100);
	recorders = recorders_create(&manual.clock);
	return !recorders;
}

static int tear_down(void **state)
{
	recorders_destroy(recorders);
	return 0;
}

static ssize_t take_nothing(struct recorder_key key)
{
	uint64_t passed;
	return recorder_take(recorders, key, NULL, 0, &passed);
}

static void a_user_watches_only_their_own_reads(void **state)
{
	assert_false(recorders_active(recorders));
	assert_int_equal(recorder_start(recorders, alice, false), 0);
	assert_true(recorders_watch(recorders, ALICE));
	assert_false(recorders_watch(recorders, BOB));
	assert_int_equal(take_nothing((struct recorder_key){ BOB, alice.secret }), -ETIME);
	assert_int_equal(take_nothing((struct recorder_key){ ALICE, root.secret }), -ETIME);

	assert_int_equal(recorder_start(recorders, root, true), 0);
	assert_true(recorders_watch(recorders, BOB));
	recorder_stop(recorders, root);
	recorder_stop(recorders, alice);
	assert_false(recorders_active(recorders));
}

static void a_recording_ends_when_its_client_falls_silent(void **state)
{
	assert_int_equal(recorder_start(recorders, root, true), 0);
	for (int i = 0; i < 3; i++) {
		manual.time = manual.time + RECORDER_IDLE_SECONDS - 1;
		assert_int_equal(take_nothing(root), 0);
	}
	manual.time = manual.time + RECORDER_IDLE_SECONDS + 1;
	assert_false(recorders_watch(recorders, BOB));
	assert_false(recorders_active(recorders));
	assert_int_equal(take_nothing(root), -ETIME);
}

static void ordinary_users_have_one_each_and_leave_room_for_root(void **state)
{
	assert_int_equal(recorder_start(recorders, alice, false), 0);
	for (uid_t i = 1; i < ORDINARY_RECORDERS; i++)
		assert_int_equal(
			recorder_start(recorders, (struct recorder_key){ BOB + i, 3 }, false), 0);
	assert_int_equal(recorder_start(recorders, (struct recorder_key){ BOB, 4 }, false),
			 -EUSERS);
	assert_int_equal(recorder_start(recorders, (struct recorder_key){ ALICE, 5 }, false), 0);
	assert_int_equal(take_nothing(alice), -ETIME);
	assert_int_equal(recorder_start(recorders, root, true), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(a_user_watches_only_their_own_reads, set_up,
						tear_down),
		cmocka_unit_test_setup_teardown(a_recording_ends_when_its_client_falls_silent,
						set_up, tear_down),
		cmocka_unit_test_setup_teardown(
			ordinary_users_have_one_each_and_leave_room_for_root, set_up, tear_down),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
