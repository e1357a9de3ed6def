/* The offline yardsticks against brute force, and against the paper's algorithm taken literally. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "base/hash.h"
#include "base/util.h"
#include "policy/offline/offline.h"

enum { BLOCK = 16384, OWNERS = 3, BLOCKS = 9, MOST_REQUESTS = 60, CASES = 300 };

struct example {
	struct offline_problem problem;
	uint64_t reserves[OWNERS];
	struct offline_block blocks[BLOCKS];
	uint32_t requests[MOST_REQUESTS];
};

static void draw_example(struct example *example, uint64_t seed, bool with_reserves)
{
	uint64_t random = seed << 32, slots = 2 + random_next(&random) % 4, left = slots - 1;
	*example = (struct example){ .problem = {
					     .size = slots * BLOCK,
					     .block_size = BLOCK,
					     .reserves = example->reserves,
					     .owner_count = OWNERS,
					     .blocks = example->blocks,
					     .block_count = BLOCKS,
					     .requests = example->requests,
					     .request_count = MOST_REQUESTS,
				     } };
	for (size_t i = 0; with_reserves && i < OWNERS; i++) {
		uint64_t reserve = random_next(&random) % (left + 1);
		example->reserves[i] = reserve * BLOCK;
		left -= reserve;
	}
	for (size_t i = 0; i < BLOCKS; i++)
		example->blocks[i] = (struct offline_block){ BLOCK, random_next(&random) % OWNERS };
	for (size_t i = 0; i < MOST_REQUESTS; i++)
		example->requests[i] = (uint32_t)(BLOCKS * pow(random_unit(&random), 1 + seed % 3));
}

static double misses_of(const struct offline_policy *policy, const struct offline_problem *problem)
{
	float missed[MOST_REQUESTS];
	assert_int_equal(policy->run(problem, missed), 0);
	double sum = 0;
	for (size_t i = problem->warm_up; i < problem->request_count; i++)
		sum += missed[i];
	return sum;
}

static uint64_t bytes_in(const struct offline_problem *problem, unsigned set, uint32_t owner)
{
	uint64_t bytes = 0;
	for (size_t i = 0; i < BLOCKS; i++)
		if (set >> i & 1 && problem->blocks[i].owner == owner)
			bytes += problem->blocks[i].size;
	return bytes;
}

/* `costs` has the fewest misses that lead to each set of cached blocks. */
static void try_evictions(const struct offline_problem *problem, unsigned set, unsigned wanted,
			  double cost, double *costs)
{
	if (set & wanted || (uint64_t)__builtin_popcount(set) * BLOCK < problem->size) {
		costs[set | wanted] = fmin(costs[set | wanted], cost + !(set & wanted));
		return;
	}
	for (size_t i = 0; i < BLOCKS; i++) {
		unsigned after = (set & ~(1U << i)) | wanted;
		uint32_t owner = problem->blocks[i].owner;
		if (set >> i & 1 && bytes_in(problem, after, owner) >= problem->reserves[owner])
			costs[after] = fmin(costs[after], cost + 1);
	}
}

static double optimum(const struct offline_problem *problem)
{
	double costs[1 << BLOCKS], before[1 << BLOCKS], least = INFINITY;
	for (unsigned set = 0; set < ARRAY_SIZE(costs); set++)
		costs[set] = set ? INFINITY : 0;
	for (size_t i = 0; i < problem->request_count; i++) {
		memcpy(before, costs, sizeof costs);
		for (unsigned set = 0; set < ARRAY_SIZE(costs); set++)
			costs[set] = INFINITY;
		for (unsigned set = 0; set < ARRAY_SIZE(costs); set++)
			if (isfinite(before[set]))
				try_evictions(problem, set, 1U << problem->requests[i], before[set],
					      costs);
	}
	for (unsigned set = 0; set < ARRAY_SIZE(costs); set++)
		least = fmin(least, costs[set]);
	return least;
}

static void without_reserves_belady_and_bound_are_the_optimum(void **state)
{
	for (uint64_t seed = 0; seed < CASES / 3; seed++) {
		struct example example;
		draw_example(&example, seed, false);
		double best = optimum(&example.problem);
		assert_float_equal(misses_of(&offline_belady, &example.problem), best, 0);
		assert_float_equal(misses_of(&offline_bound, &example.problem), best, 1e-4);
	}
}

static void with_reserves_the_guarantees_hold(void **state)
{
	double worst_belady = 0, worst_fractional = 0, loosest_bound = 1;
	for (uint64_t seed = 0; seed < CASES; seed++) {
		struct example example;
		draw_example(&example, seed, true);
		double best = optimum(&example.problem), k = (double)example.problem.size / BLOCK;
		double belady = misses_of(&offline_belady, &example.problem);
		double bound = misses_of(&offline_bound, &example.problem);
		double fractional = misses_of(&offline_fractional, &example.problem);

		assert_true(bound <= best + 1e-4 && bound >= 0.9 * best);
		assert_true(best <= belady && belady <= 2 * best);
		assert_true(fractional >= bound - 1e-4);
		assert_true(fractional - k <= 2 * log(k + 1) * (bound - k) + 1e-4 || bound <= k);
		worst_belady = fmax(worst_belady, belady / best);
		loosest_bound = fmin(loosest_bound, bound / best);
		if (bound > k)
			worst_fractional =
				fmax(worst_fractional, (fractional - k) / (bound - k) / log(k + 1));
	}
	print_message("at worst: belady %.2f and bound %.2f x optimum, fractional %.2f ln(k + 1) x "
		      "bound\n",
		      worst_belady, loosest_bound, worst_fractional);
}

/* The paper's program would keep the first block of owner 0 for ever, and miss on every other. */
static void a_reserve_may_be_filled_by_blocks_that_are_not_read_again(void **state)
{
	struct offline_block blocks[] = { { BLOCK, 1 }, { BLOCK, 0 }, { BLOCK, 0 }, { BLOCK, 0 } };
	uint32_t requests[] = { 1, 0, 1, 0, 2, 0, 2, 0, 3, 0, 3, 0 };
	uint64_t reserves[] = { BLOCK, 0 };
	struct offline_problem problem = {
		.size = 2 * BLOCK,
		.block_size = BLOCK,
		.reserves = reserves,
		.owner_count = 2,
		.blocks = blocks,
		.block_count = ARRAY_SIZE(blocks),
		.requests = requests,
		.request_count = ARRAY_SIZE(requests),
	};
	assert_float_equal(misses_of(&offline_bound, &problem), 4, 1e-4);
}

static size_t steps_watched;

static void check_step(const struct offline_problem *problem, size_t request, const double *held)
{
	unsigned seen = 0;
	double used = 0;
	for (size_t i = 0; i <= request; i++)
		seen |= 1U << problem->requests[i];
	for (uint32_t owner = 0; owner < OWNERS; owner++) {
		assert_true(held[owner] >=
			    MIN(problem->reserves[owner], bytes_in(problem, seen, owner)) - 1e-3);
		used += held[owner];
	}
	assert_true(used <= problem->size + 1e-3);
	steps_watched++;
}

static void no_step_breaches_a_reserve_or_the_size(void **state)
{
	for (uint64_t seed = 0; seed < CASES; seed++) {
		struct example example;
		draw_example(&example, seed, true);
		/* In some cases the reserves take the whole cache. */
		if (seed % 2)
			example.reserves[0] =
				example.problem.size - example.reserves[1] - example.reserves[2];
		example.problem.watch = check_step;
		misses_of(&offline_belady, &example.problem);
		misses_of(&offline_fractional, &example.problem);
	}
	assert_int_equal(steps_watched, 2 * CASES * MOST_REQUESTS);
}

static void the_bound_holds_for_mixed_sizes_full_reserves_and_a_warm_up(void **state)
{
	for (uint64_t seed = 0; seed < CASES; seed++) {
		struct example example;
		draw_example(&example, seed, true);
		for (size_t i = 0; seed & 1 && i < BLOCKS; i++)
			example.blocks[i].size = BLOCK / 4 * (1 + hash_pair(seed, i) % 4);
		if (seed & 2)
			example.reserves[0] =
				example.problem.size - example.reserves[1] - example.reserves[2];
		example.problem.warm_up = seed & 4 ? MOST_REQUESTS / 2 : 0;
		double bound = misses_of(&offline_bound, &example.problem);
		assert_true(bound <= misses_of(&offline_belady, &example.problem) + 1e-4);
		assert_true(bound <= misses_of(&offline_fractional, &example.problem) + 1e-4);
	}
}

/* One small step of the paper's loop. False once there is room. */
static bool evict_a_little(const struct offline_problem *problem, double *evicted, size_t wanted)
{
	double k = (double)problem->size / BLOCK, held[OWNERS] = {}, used = 0;
	for (size_t i = 0; i < BLOCKS; i++) {
		held[problem->blocks[i].owner] += 1 - evicted[i];
		used += 1 - evicted[i];
	}
	for (size_t i = 0; used > k && i < BLOCKS; i++) {
		uint32_t owner = problem->blocks[i].owner;
		if (i != wanted && held[owner] * BLOCK > problem->reserves[owner])
			evicted[i] = fmin(1, evicted[i] + (evicted[i] + 1 / k) * 2e-4);
	}
	return used > k;
}

static void fractional_matches_the_papers_loop(void **state)
{
	for (uint64_t seed = 0; seed < 20; seed++) {
		struct example example;
		draw_example(&example, seed, true);
		double evicted[BLOCKS], cost = 0;
		for (size_t i = 0; i < BLOCKS; i++)
			evicted[i] = 1;
		for (size_t i = 0; i < MOST_REQUESTS; i++) {
			cost += evicted[example.requests[i]];
			evicted[example.requests[i]] = 0;
			while (evict_a_little(&example.problem, evicted, example.requests[i]))
				;
		}
		assert_float_equal(misses_of(&offline_fractional, &example.problem), cost, 0.05);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(without_reserves_belady_and_bound_are_the_optimum),
		cmocka_unit_test(with_reserves_the_guarantees_hold),
		cmocka_unit_test(a_reserve_may_be_filled_by_blocks_that_are_not_read_again),
		cmocka_unit_test(no_step_breaches_a_reserve_or_the_size),
		cmocka_unit_test(the_bound_holds_for_mixed_sizes_full_reserves_and_a_warm_up),
		cmocka_unit_test(fractional_matches_the_papers_loop),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
