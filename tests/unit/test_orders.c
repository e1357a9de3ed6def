/* The eviction orders that do more than LRU, each alone in a small cache. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

#include "base/config.h"
#include "policy/order.h"
#include "policy/order/history.h"

enum { FILES = 16, LONGEST = 4096, SLOTS = 200 };

struct bench {
	struct order *order;
	struct rank ranks[FILES][LONGEST];
	bool cached[FILES][LONGEST];
};

static int set_up(void **state)
{
	const struct order_type *type = *state;
	struct bench *bench = calloc(1, sizeof *bench);
	assert_non_null(bench);
	bench->order = type->create();
	bench->order->capacity = SLOTS * CONFIG_PAGE;
	*state = bench;
	return 0;
}

static void take_out(struct bench *bench, struct rank *rank, bool evicted)
{
	assert_true(bench->cached[rank->file][rank->index]);
	bench->order->type->remove(bench->order, rank, evicted);
	bench->order->bytes -= rank->size;
	bench->cached[rank->file][rank->index] = false;
}

static int tear_down(void **state)
{
	struct bench *bench = *state;
	while (bench->order->bytes)
		take_out(bench, bench->order->type->victim(bench->order), true);
	bench->order->type->destroy(bench->order);
	free(bench);
	return 0;
}

static void admit(struct bench *bench, unsigned file, unsigned index, unsigned file_blocks)
{
	struct rank *rank = &bench->ranks[file][index];
	*rank = (struct rank){ .file = file, .index = index, .size = CONFIG_PAGE };
	bench->order->type->insert(bench->order, rank, (uint64_t)file_blocks * CONFIG_PAGE);
	bench->order->bytes += rank->size;
	bench->cached[file][index] = true;
}

static bool read_block(struct bench *bench, unsigned file, unsigned index, unsigned file_blocks)
{
	struct order *order = bench->order;
	struct rank *rank = &bench->ranks[file][index];
	if (bench->cached[file][index]) {
		order->type->touch(order, rank);
		return true;
	}
	admit(bench, file, index, file_blocks);
	while (order->bytes > order->capacity)
		take_out(bench, order->type->victim(order), true);
	return false;
}

/* Returns the hits in the last pass. */
static unsigned read_file(struct bench *bench, unsigned file, unsigned blocks, unsigned passes)
{
	unsigned hits = 0;
	while (passes--) {
		hits = 0;
		for (unsigned i = 0; i < blocks; i++)
			hits += read_block(bench, file, i, blocks);
	}
	return hits;
}

static unsigned blocks_of(const struct bench *bench, unsigned file)
{
	unsigned count = 0;
	for (size_t i = 0; i < LONGEST; i++)
		count += bench->cached[file][i];
	return count;
}

static void a_loop_over_twice_the_cache_hits_from_its_second_pass(void **state)
{
	read_file(*state, 0, 2 * SLOTS, 1);
	for (int pass = 2; pass < 20; pass++)
		assert_in_range(read_file(*state, 0, 2 * SLOTS, 1), 0.9 * SLOTS, SLOTS);
}

static void a_loop_displaces_what_was_once_hot(void **state)
{
	read_file(*state, 0, SLOTS, 10);
	assert_in_range(read_file(*state, 1, 2 * SLOTS, 3), 0.9 * SLOTS, SLOTS);
	assert_in_range(read_file(*state, 2, 3 * SLOTS, 3), 0.9 * SLOTS, SLOTS);
}

/* As for a tenant that gives up blocks to follow a plan, and meanwhile joins others' blocks. */
static void a_loop_recovers_after_regrowing_from_its_history(void **state)
{
	struct bench *bench = *state;
	read_file(bench, 0, 2 * SLOTS, 1);
	for (unsigned i = 0; i < SLOTS - 1; i++) {
		admit(bench, 0, i, 2 * SLOTS);
		take_out(bench, &bench->ranks[0][SLOTS + i], true);
	}
	for (unsigned i = SLOTS; i < 2 * SLOTS; i++)
		read_block(bench, 0, i, 2 * SLOTS);
	assert_in_range(read_file(bench, 0, 2 * SLOTS, 3), 0.9 * SLOTS, SLOTS);
}

static void a_new_working_set_hits_from_its_third_pass(void **state)
{
	static const unsigned sizes[] = { SLOTS, SLOTS * 9 / 10, SLOTS / 2, SLOTS * 3 / 4,
					  SLOTS / 4 };
	for (unsigned file = 0; file < ARRAY_SIZE(sizes); file++) {
		assert_in_range(read_file(*state, file, sizes[file], 3), sizes[file] * 0.97,
				sizes[file]);
		read_file(*state, file, sizes[file], 5);
	}
}

static void a_working_set_survives_its_owners_scan(void **state)
{
	read_file(*state, 0, SLOTS * 9 / 10, 2);
	read_file(*state, 1, LONGEST, 1);
	assert_int_equal(blocks_of(*state, 0), SLOTS * 9 / 10);
}

static void what_a_scan_left_makes_way_at_once(void **state)
{
	read_file(*state, 0, 3 * SLOTS, 1);
	assert_int_equal(read_file(*state, 1, SLOTS, 2), SLOTS);
}

static void the_history_stays_in_proportion(void **state)
{
	struct bench *bench = *state;
	for (unsigned file = 0; file < FILES; file++)
		read_file(bench, file, LONGEST, 1);
	assert_in_range(bench->order->history_memory, 8 * SLOTS, 48 * SLOTS);
}

static void the_history_tells_times_across_a_wrap_of_its_clock(void **state)
{
	struct history history = {};
	uint64_t start = UINT32_MAX - 50, read_at;
	for (uint64_t i = 0; i < 100; i++)
		history_add(&history, hash_pair(0, i), start + i, start + i, 10000);
	assert_true(history_take(&history, hash_pair(0, 40), start + 100, &read_at));
	assert_int_equal(read_at, start + 40);
	assert_false(history_take(&history, hash_pair(0, 40), start + 100, &read_at));
	history_finish(&history);
}

static void an_incomplete_file_goes_before_any_whole_one(void **state)
{
	read_file(*state, 0, 140, 1);
	for (unsigned i = 0; i < 3 * 30; i++)
		read_block(*state, 1, i % 30, 40);
	read_file(*state, 2, 50, 1);
	assert_int_equal(blocks_of(*state, 0), 140);
	assert_int_equal(blocks_of(*state, 1), 10);
	assert_int_equal(blocks_of(*state, 2), 50);
}

static void life_breaks_only_the_largest_file(void **state)
{
	read_file(*state, 0, 40, 1);
	read_file(*state, 1, 100, 5);
	read_file(*state, 2, 60, 1);
	read_file(*state, 3, 70, 1);
	assert_int_equal(blocks_of(*state, 1), 30);
	read_file(*state, 4, 500, 1);
	assert_int_equal(blocks_of(*state, 0) + blocks_of(*state, 2) + blocks_of(*state, 3), 170);
}

static void lfu_f_breaks_only_the_least_read_file(void **state)
{
	read_file(*state, 0, 100, 3);
	read_file(*state, 1, 40, 1);
	read_file(*state, 2, 60, 2);
	read_file(*state, 3, 30, 1);
	assert_int_equal(blocks_of(*state, 1), 10);
	read_file(*state, 4, 500, 1);
	assert_int_equal(blocks_of(*state, 0) + blocks_of(*state, 2), 160);
}

static void a_file_that_is_no_longer_read_goes_at_last(void **state)
{
	read_file(*state, 0, 80, 50);
	assert_int_equal(read_file(*state, 1, 180, 12), 180);
}

static void any_mix_of_calls_keeps_the_order_whole(void **state)
{
	struct bench *bench = *state;
	uint64_t random = 0;
	for (int step = 0; step < 50000; step++) {
		unsigned file = random_next(&random) % FILES, blocks = 1 + 7 * file;
		unsigned index = random_next(&random) % blocks;
		if (step % 5000 == 0)
			bench->order->capacity = random_next(&random) % SLOTS * CONFIG_PAGE;
		if (step % 7 == 0 && bench->cached[file][index])
			take_out(bench, &bench->ranks[file][index], false);
		else
			read_block(bench, file, index, blocks);
		if (bench->order->bytes)
			assert_ptr_equal(bench->order->type->victim(bench->order),
					 bench->order->type->victim(bench->order));
	}
}

#define UNDER(order, test)                                                                         \
	{                                                                                          \
#order ": " #test, test, set_up, tear_down, (void *)&order_##order                 \
	}

int main(void)
{
	const struct CMUnitTest tests[] = {
		UNDER(s3fifo, a_loop_over_twice_the_cache_hits_from_its_second_pass),
		UNDER(s3fifo, a_loop_displaces_what_was_once_hot),
		UNDER(s3fifo, a_loop_recovers_after_regrowing_from_its_history),
		UNDER(s3fifo, a_new_working_set_hits_from_its_third_pass),
		UNDER(s3fifo, a_working_set_survives_its_owners_scan),
		UNDER(s3fifo, what_a_scan_left_makes_way_at_once),
		UNDER(s3fifo, the_history_stays_in_proportion),
		UNDER(s3fifo, any_mix_of_calls_keeps_the_order_whole),
		cmocka_unit_test(the_history_tells_times_across_a_wrap_of_its_clock),
		UNDER(life, an_incomplete_file_goes_before_any_whole_one),
		UNDER(life, life_breaks_only_the_largest_file),
		UNDER(life, a_file_that_is_no_longer_read_goes_at_last),
		UNDER(life, any_mix_of_calls_keeps_the_order_whole),
		UNDER(lfu_f, an_incomplete_file_goes_before_any_whole_one),
		UNDER(lfu_f, lfu_f_breaks_only_the_least_read_file),
		UNDER(lfu_f, a_file_that_is_no_longer_read_goes_at_last),
		UNDER(lfu_f, any_mix_of_calls_keeps_the_order_whole),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
