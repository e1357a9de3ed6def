/* The read path: fetching, read-ahead, faults, freshness and bounds. */
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "tests/unit/rig.h"

enum { A, B };

static void a_second_pass_hits_and_fetches_nothing(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"4MiB\"; };");
	struct rig_file *file = rig_file(rig, MIB + 100);
	assert_int_equal(rig_pass(rig, A, file).hit_bytes, 0);
	assert_int_equal(rig_pass(rig, A, file).hit_bytes, MIB + 100);
	struct outcome others = rig_pass(rig, B, file);
	assert_int_equal(others.hit_bytes, MIB + 100);
	assert_true(others.delay == 0);
	assert_int_equal(rig->fetched_bytes, MIB + 100);
	assert_int_equal(rig_report(rig).used, MIB + 4 * KIB);
	assert_int_equal(rig_tenant(rig, B).charged_bytes, (MIB + 4 * KIB) / 2);
	assert_int_equal(rig_read(rig, A, file, 5 * MIB, 10).bytes, 0);
	rig_destroy(rig);
}

static void many_waiters_share_one_fetch(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"4MiB\"; };");
	struct rig_file *file = rig_file(rig, MIB);
	static struct rig_read reads[RIG_MOST_TENANTS];
	for (int i = 0; i < RIG_MOST_TENANTS; i++)
		rig_start(rig, &reads[i], i, file, 3 * RIG_BLOCK + i, 100);
	assert_int_equal(rig->fetches, 1);
	rig_answer_all(rig);
	for (int i = 0; i < RIG_MOST_TENANTS; i++)
		rig_check(&reads[i], file);
	rig_destroy(rig);
}

static void read_ahead_grows_on_a_run_and_stays_off_otherwise(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"64MiB\"; };");
	struct rig_file *file = rig_file(rig, 16 * MIB);
	for (uint64_t i = 1; i <= 50; i++)
		rig_read(rig, A, file, i * 7919 % 1000 * RIG_BLOCK, 4 * KIB);
	assert_int_equal(rig->fetches, 50);

	file = rig_file(rig, 16 * MIB);
	uint64_t before = rig->fetched_bytes, ahead[16];
	for (uint64_t i = 0; i < ARRAY_SIZE(ahead); i++) {
		rig_read(rig, A, file, i * RIG_BLOCK / 2, RIG_BLOCK / 2);
		ahead[i] = rig->fetched_bytes - before - (i + 1) * RIG_BLOCK / 2;
	}
	assert_at_most(ahead[0], RIG_BLOCK);
	assert_at_least(ahead[15], 4 * RIG_BLOCK);
	rig_destroy(rig);
}

static void columns_fetch_little_more_than_is_asked(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"64MiB\"; };");
	struct rig_file *file = rig_file(rig, 16 * MIB);
	uint64_t asked = 0;
	for (uint64_t chunk = 5000; chunk < 15 * MIB; chunk += 2 * MIB)
		for (uint64_t at = 0; at < 10 * RIG_BLOCK; at += 4 * KIB)
			asked += rig_read(rig, A, file, chunk + at, 4 * KIB).bytes;
	assert_at_most(rig->fetched_bytes, 1.5 * asked);
	rig_destroy(rig);
}

static void a_failure_is_not_cached_and_spares_other_openers(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"4MiB\"; };");
	struct rig_file *file = rig_file(rig, MIB);
	struct rig_read first = { 0 }, second = { .read.source = &file->other_source };
	rig_start(rig, &first, A, file, RIG_BLOCK, 100);
	rig_start(rig, &second, B, file, RIG_BLOCK, 100);
	rig_answer(rig_take(rig), -EACCES);
	assert_int_equal(first.read.result, -EACCES);
	cache_read_finish(&first.read);
	assert_false(second.answered);
	assert_int_equal(rig_report(rig).used, 0);
	rig_answer_all(rig);
	rig_check(&second, file);
	rig_destroy(rig);
}

static void a_short_fetch_is_no_end_of_file(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"4MiB\"; };");
	struct rig_file *file = rig_file(rig, MIB);
	struct rig_read read = { 0 };
	rig_start(rig, &read, A, file, 0, 100);
	file->version.size = 200;
	rig_answer_all(rig);
	assert_int_equal(read.read.result, -ESTALE);
	cache_read_finish(&read.read);
	assert_int_equal(rig_report(rig).used, 0);
	rig_destroy(rig);
}

static void a_fetch_that_a_write_overtakes_serves_no_later_read(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"4MiB\"; };");
	struct rig_file *file = rig_file(rig, MIB);
	struct rig_read early = { 0 }, late = { 0 };
	rig_start(rig, &early, A, file, 0, 100);
	struct fetch *overtaken = rig_take(rig);
	rig_write(file, 0, 100, 'w');
	rig_start(rig, &late, A, file, 0, 100);
	overtaken->done(overtaken, (ssize_t)overtaken->length);
	overtaken->released(overtaken);
	assert_true(early.answered && !late.answered);
	cache_read_finish(&early.read);
	rig_answer_all(rig);
	rig_check(&late, file);
	rig_destroy(rig);
}

static void a_read_follows_a_truncation_while_it_waits(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"4MiB\"; };");
	struct rig_file *file = rig_file(rig, MIB);
	struct rig_read read = { 0 };
	rig_start(rig, &read, A, file, 0, 4 * RIG_BLOCK);
	rig_truncate(file, RIG_BLOCK + 10);
	rig_answer_all(rig);
	rig_check(&read, file);
	rig_destroy(rig);
}

static void only_a_change_drops_blocks(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"4MiB\"; };");
	struct rig_file *file = rig_file(rig, MIB);
	rig_pass(rig, A, file);
	assert_false(cache_file_validate(file->cached, &file->version));
	rig_write(file, RIG_BLOCK + 1, 1, 'w');
	assert_false(cache_file_validate(file->cached, &file->version));
	assert_int_equal(rig_pass(rig, A, file).hit_bytes, MIB - RIG_BLOCK);

	file->bytes[0]++;
	file->version.ctime.tv_nsec++;
	assert_true(cache_file_validate(file->cached, &file->version));
	assert_int_equal(rig_pass(rig, A, file).hit_bytes, 0);
	rig_destroy(rig);
}

static void what_is_fetched_within_a_tick_of_a_change_is_fetched_again(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"4MiB\"; };");
	struct rig_file *file = rig_file(rig, RIG_BLOCK);
	file->version.ctime = (struct timespec){ time(NULL) + 3600, 1 };
	cache_file_validate(file->cached, &file->version);
	rig_pass(rig, A, file);
	file->bytes[0]++;
	rig_wait(rig, 0.1);
	assert_true(cache_file_validate(file->cached, &file->version));
	assert_int_equal(rig_pass(rig, A, file).hit_bytes, 0);
	assert_false(cache_file_validate(file->cached, &file->version));
	rig_destroy(rig);
}

static void a_deleted_file_goes_with_its_last_reference(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"4MiB\"; };");
	struct rig_file *file = rig_file(rig, MIB);
	rig_pass(rig, A, file);
	cache_file_deleted(file->cached);
	assert_int_equal(rig_pass(rig, A, file).hit_bytes, MIB);
	cache_file_put(file->cached);
	file->cached = NULL;
	assert_int_equal(rig_report(rig).used, 0);
	assert_int_equal(rig_report(rig).files, 0);
	rig_destroy(rig);
}

static void a_refused_block_is_fetched_once_for_a_run(void **state)
{
	struct rig *rig =
		rig_create("cache = { size = \"1MiB\"; }; policy = { eviction = \"lfu\"; };");
	struct rig_file *hot = rig_file(rig, MIB), *cold = rig_file(rig, 2 * MIB);
	for (int i = 0; i < 3; i++)
		rig_pass(rig, A, hot);
	rig_pass(rig, A, cold);
	assert_int_equal(rig->fetched_bytes, 3 * MIB);
	assert_int_equal(rig_report(rig).transit_bytes, 0);
	assert_int_equal(rig_pass(rig, A, hot).hit_bytes, MIB);
	rig_destroy(rig);
}

static void stalled_reads_are_bounded_and_hold_up_no_other_tenant(void **state)
{
	enum { READS = 48 };
	struct rig *rig = rig_create("cache = { size = \"4MiB\"; };");
	struct rig_file *stalled = rig_file(rig, READS * MIB), *other = rig_file(rig, MIB);
	static struct rig_read reads[READS];
	for (uint64_t i = 0; i < READS; i++)
		rig_start(rig, &reads[i], A, stalled, i * MIB, MIB);
	assert_at_most(rig->pending_bytes, 11 * MIB);

	struct rig_read read = { 0 };
	size_t fetches = rig->fetches;
	rig_start(rig, &read, B, other, 0, 100);
	assert_int_equal(rig->fetches, fetches + 1);
	assert_true(cache_read_cancel(&reads[READS - 1].read));
	cache_read_finish(&reads[READS - 1].read);

	rig_answer_all(rig);
	rig_check(&read, other);
	for (size_t i = 0; i < READS - 1; i++)
		rig_check(&reads[i], stalled);
	assert_false(reads[READS - 1].answered);
	rig_destroy(rig);
}

static void reads_behind_a_stall_fail_with_it(void **state)
{
	enum { READS = 24 };
	struct rig *rig = rig_create("cache = { size = \"4MiB\"; }; backing = { timeout = 5; };");
	struct rig_file *file = rig_file(rig, READS * MIB);
	static struct rig_read reads[READS];
	for (uint64_t i = 0; i < READS; i++)
		rig_start(rig, &reads[i], A, file, i * MIB, MIB);
	rig_wait(rig, 5);
	for (size_t left = rig->fetches; left; left--)
		rig_answer(rig_take(rig), -ETIMEDOUT);
	for (size_t i = 0; i < READS; i++) {
		assert_true(reads[i].answered);
		assert_int_equal(reads[i].read.result, -ETIMEDOUT);
		cache_read_finish(&reads[i].read);
	}
	rig_read(rig, A, file, 0, MIB);
	rig_destroy(rig);
}

static bool is_resident(void *page)
{
	unsigned char state = 0;
	assert_int_equal(mincore(page, 1, &state), 0);
	return state & 1;
}

static void a_buffer_left_with_the_storage_takes_no_memory(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"4MiB\"; preallocate = true; };");
	assert_false(cache_preallocate(rig->cache, INFINITY));
	struct rig_read read = { 0 };
	rig_start(rig, &read, A, rig_file(rig, RIG_BLOCK), 0, 1);
	struct fetch *fetch = rig_take(rig);
	assert_true(is_resident(fetch->buffer));

	fetch->done(fetch, -ETIMEDOUT);
	cache_read_finish(&read.read);
	assert_false(is_resident(fetch->buffer));
	assert_int_equal(rig_report(rig).transit_bytes, 0);
	fetch->released(fetch);
	rig_destroy(rig);
}

static void tenants_beyond_the_bound_share_one_until_others_are_idle(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"4MiB\"; };");
	static struct cache_tenant *tenants[CONFIG_MOST_TENANTS];
	for (size_t i = 0; i < ARRAY_SIZE(tenants); i++) {
		char name[16];
		snprintf(name, sizeof name, "%zu", i);
		tenants[i] = cache_tenant_get(rig->cache, name);
	}
	assert_string_equal(cache_tenant_name(tenants[ARRAY_SIZE(tenants) - 1]), "(others)");
	for (size_t i = 0; i < ARRAY_SIZE(tenants); i++)
		cache_tenant_put(tenants[i]);
	struct cache_tenant *late = cache_tenant_get(rig->cache, "late");
	assert_string_equal(cache_tenant_name(late), "late");
	cache_tenant_put(late);
	rig_destroy(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_second_pass_hits_and_fetches_nothing),
		cmocka_unit_test(many_waiters_share_one_fetch),
		cmocka_unit_test(read_ahead_grows_on_a_run_and_stays_off_otherwise),
		cmocka_unit_test(columns_fetch_little_more_than_is_asked),
		cmocka_unit_test(a_failure_is_not_cached_and_spares_other_openers),
		cmocka_unit_test(a_short_fetch_is_no_end_of_file),
		cmocka_unit_test(a_fetch_that_a_write_overtakes_serves_no_later_read),
		cmocka_unit_test(a_read_follows_a_truncation_while_it_waits),
		cmocka_unit_test(only_a_change_drops_blocks),
		cmocka_unit_test(what_is_fetched_within_a_tick_of_a_change_is_fetched_again),
		cmocka_unit_test(a_deleted_file_goes_with_its_last_reference),
		cmocka_unit_test(a_refused_block_is_fetched_once_for_a_run),
		cmocka_unit_test(stalled_reads_are_bounded_and_hold_up_no_other_tenant),
		cmocka_unit_test(reads_behind_a_stall_fail_with_it),
		cmocka_unit_test(a_buffer_left_with_the_storage_takes_no_memory),
		cmocka_unit_test(tenants_beyond_the_bound_share_one_until_others_are_idle),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
