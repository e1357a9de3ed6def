/* Reserves, shares and delays on workloads that move. */
#include <errno.h>
#include <math.h>

#include "cache/steer.h"
#include "tests/unit/rig.h"

enum { A, B, C };
#define SIZE (4 * MIB)
#define CACHE "cache = { size = \"4MiB\"; };"

/* Each pass is followed by a pause, so that the tests run with and without plans in between. */
static const double pauses[] = { 0.01, 1, 6 };

static void a_reserve_survives_a_scan_under_every_policy(void **state)
{
	const char *policy;
	for (size_t i = 0; (policy = policy_choices.policy(i)); i++) {
		struct rig *rig =
			rig_create(CACHE "policy = { name = \"%s\"; };"
					 "tenants = ({ name = \"a\"; reserve = \"3MiB\"; });",
				   policy);
		struct rig_file *kept = rig_file(rig, 3 * MIB), *scanned = rig_file(rig, 5 * SIZE);
		rig_pass(rig, B, scanned);
		assert_int_equal(rig_report(rig).used, SIZE);
		rig_pass(rig, A, kept);
		for (int pass = 0; pass < 2; pass++) {
			rig_pass(rig, B, scanned);
			rig_wait(rig, 6);
		}
		struct outcome outcome = rig_pass(rig, A, kept);
		assert_int_equal(outcome.hit_bytes, 3 * MIB);
		assert_true(outcome.delay == 0);
		rig_destroy(rig);
	}
}

static void a_limit_holds_under_every_policy(void **state)
{
	const char *policy;
	for (size_t i = 0; (policy = policy_choices.policy(i)); i++) {
		struct rig *rig =
			rig_create(CACHE "policy = { name = \"%s\"; };"
					 "tenants = ({ name = \"a\"; limit = \"1MiB\"; });",
				   policy);
		rig_pass(rig, A, rig_file(rig, 3 * MIB));
		assert_int_equal(rig_tenant(rig, A).charged_bytes, MIB);
		assert_false(rig_report(rig).contended);
		rig_destroy(rig);
	}
}

static void weights_divide_a_full_cache(void **state)
{
	const char *policies[] = { "opus", "fairride", "maxmin", "isolated" };
	for (size_t i = 0; i < ARRAY_SIZE(policies); i++) {
		struct rig *rig = rig_create(CACHE "policy = { name = \"%s\"; };"
						   "tenants = ({ name = \"a\"; weight = 3; });",
					     policies[i]);
		struct rig_file *first = rig_file(rig, 2 * SIZE), *second = rig_file(rig, 2 * SIZE);
		for (int pass = 0; pass < 3; pass++) {
			rig_pass(rig, A, first);
			rig_pass(rig, B, second);
			rig_wait(rig, 6);
		}
		assert_in_range(rig_tenant(rig, A).charged_bytes, 3 * MIB - 2 * RIG_BLOCK,
				3 * MIB + 2 * RIG_BLOCK);
		rig_destroy(rig);
	}
}

/* A owns `owned`, and B has filled the rest of the cache and more. */
static struct rig *full_fairride(struct rig_file **owned)
{
	struct rig *rig = rig_create(CACHE "policy = { name = \"fairride\"; };");
	*owned = rig_file(rig, SIZE / 2);
	rig_pass(rig, A, *owned);
	rig_pass(rig, B, rig_file(rig, SIZE));
	return rig;
}

static void a_free_ride_takes_half_the_time_of_the_misses(void **state)
{
	struct rig_file *owned;
	struct rig *rig = full_fairride(&owned);
	assert_true(rig_pass(rig, A, owned).delay == 0);
	struct outcome ride = rig_pass(rig, B, owned);
	double misses = RIG_LATENCY + (double)ride.bytes / RIG_BANDWIDTH;
	assert_float_equal(ride.delay, misses / 2, 0.01 * misses);
	assert_float_equal(outcome_effective(ride), 0.5, 1e-6);
	assert_float_equal(rig_tenant(rig, B).delay_seconds, ride.delay, 0.01 * misses);
	rig_destroy(rig);
}

static void threads_share_one_clock_and_one_byte_buys_nothing(void **state)
{
	struct rig_file *owned;
	struct rig *rig = full_fairride(&owned);
	double start = rig_now(rig), whole = (double)owned->version.size / RIG_BANDWIDTH / 2;
	struct rig_read read = { 0 };
	for (uint64_t offset = 0; offset < owned->version.size; offset += RIG_BLOCK) {
		rig_start(rig, &read, B, owned, offset + 7, 1);
		rig_check(&read, owned);
	}
	assert_at_least(read.read.due - start, whole);
	/* Nobody waited for those, and now the blocks are B's own. */
	assert_at_least(rig_pass(rig, B, owned).delay, whole);
	rig_destroy(rig);
}

static void nobody_is_delayed_once_all_fits_again(void **state)
{
	struct rig_file *owned;
	struct rig *rig = full_fairride(&owned);
	struct rig_file *junk = &rig->files[1];
	assert_true(rig_report(rig).contended);
	cache_file_deleted(junk->cached);
	cache_file_put(junk->cached);
	junk->cached = NULL;
	rig_wait(rig, 1);
	assert_true(rig_pass(rig, B, owned).delay == 0);
	rig_destroy(rig);
}

/* Two tenants who read one file together, and each a file of its own a little less. */
static void opus_delays_by_the_blocking_that_it_reports(void **state)
{
	struct rig *rig = rig_create(CACHE);
	struct rig_file *common = rig_file(rig, SIZE / 2);
	struct rig_file *own[] = { rig_file(rig, SIZE / 2), rig_file(rig, SIZE / 2) };
	for (int round = 0; round < 6; round++) {
		for (int tenant = A; tenant <= B; tenant++) {
			rig_pass(rig, tenant, common);
			rig_pass(rig, tenant, own[tenant]);
			rig_pass(rig, tenant, common);
		}
		rig_wait(rig, 5);
	}
	struct tenant_report report = rig_tenant(rig, A);
	assert_int_equal(report.standing, STANDING_SHARING);
	assert_at_least(report.blocking, 0.05);
	struct outcome pass = rig_pass(rig, A, common);
	assert_int_equal(pass.hit_bytes, pass.bytes);
	assert_float_equal(pass.delay * RIG_BANDWIDTH / (double)pass.bytes, report.blocking, 0.01);
	rig_destroy(rig);
}

static void a_steady_reader_keeps_its_hits_beside_a_scan(void **state)
{
	for (size_t i = 0; i < ARRAY_SIZE(pauses); i++) {
		struct rig *rig = rig_create(CACHE);
		struct rig_file *steady = rig_file(rig, SIZE * 3 / 8),
				*scanned = rig_file(rig, 3 * SIZE);
		rig_pass(rig, A, steady);
		for (int pass = 0; pass < 6; pass++) {
			rig_pass(rig, B, scanned);
			rig_wait(rig, pauses[i]);
			struct outcome outcome = rig_pass(rig, A, steady);
			assert_int_equal(outcome.hit_bytes, outcome.bytes);
			assert_true(outcome.delay == 0);
		}
		rig_destroy(rig);
	}
}

/* A and B share a file larger than the cache, so that a plan fills all of it. */
static struct rig *busy_pair(struct rig_file **common, double pause)
{
	struct rig *rig = rig_create(CACHE);
	*common = rig_file(rig, SIZE * 5 / 4);
	for (int pass = 0; pass < 8; pass++) {
		rig_pass(rig, A, *common);
		rig_pass(rig, B, *common);
		rig_wait(rig, fmax(pause, 1));
	}
	return rig;
}

static void a_newcomer_has_its_share_by_its_third_pass(void **state)
{
	for (size_t i = 0; i < ARRAY_SIZE(pauses); i++) {
		struct rig_file *common;
		struct rig *rig = busy_pair(&common, pauses[i]);
		struct rig_file *file = rig_file(rig, SIZE / 3 / RIG_BLOCK * RIG_BLOCK);
		for (int pass = 1; pass <= 6; pass++) {
			struct outcome outcome = rig_pass(rig, C, file);
			if (pass >= 3)
				assert_at_least(outcome_effective(outcome), 0.98);
			rig_pass(rig, A, common);
			rig_pass(rig, B, common);
			rig_wait(rig, pauses[i]);
		}
		rig_destroy(rig);
	}
}

static void a_new_working_set_is_cached_by_its_tenth_pass(void **state)
{
	for (size_t i = 0; i < ARRAY_SIZE(pauses); i++) {
		struct rig_file *common;
		struct rig *rig = busy_pair(&common, pauses[i]);
		struct rig_file *file = rig_file(rig, SIZE * 7 / 16);
		for (int pass = 1; pass <= 14; pass++) {
			struct outcome outcome = rig_pass(rig, A, file);
			if (pass >= 10)
				assert_at_least(outcome_effective(outcome), 0.95);
			rig_pass(rig, B, common);
			rig_wait(rig, pauses[i]);
		}
		rig_destroy(rig);
	}
}

static void an_idle_tenants_memory_goes_to_the_others(void **state)
{
	struct rig *rig = rig_create(CACHE "policy = { window = \"30s\"; };");
	struct rig_file *file = rig_file(rig, SIZE);
	rig_pass(rig, A, rig_file(rig, SIZE / 2));
	struct outcome outcome;
	for (int pass = 0; pass < 10; pass++) {
		outcome = rig_pass(rig, B, file);
		rig_wait(rig, 5);
	}
	assert_int_equal(outcome.hit_bytes, SIZE);
	assert_int_equal(rig_tenant(rig, A).charged_bytes, 0);
	rig_destroy(rig);
}

static void a_loop_over_twice_the_cache_keeps_a_part(void **state)
{
	for (int tenants = 1; tenants <= 2; tenants++) {
		for (size_t i = 0; i < ARRAY_SIZE(pauses); i++) {
			struct rig *rig = rig_create(CACHE);
			struct rig_file *file = rig_file(rig, 2 * SIZE);
			struct outcome sum = { 0 };
			for (int pass = 0; pass < 10; pass++) {
				struct outcome outcome = rig_pass(rig, pass % tenants, file);
				if (pass >= 2 * tenants)
					outcome_add(&sum, outcome);
				rig_wait(rig, pauses[i]);
			}
			assert_at_least((double)sum.hit_bytes / (double)sum.bytes, 0.4);
			rig_destroy(rig);
		}
	}
}

struct slowness {
	double honest, cheater;
};

/* Both share the hotter half of their files. B reads `junk` of its own for each real read. */
static struct slowness run_pair(const char *policy, int junk)
{
	enum { FILES = 40, READS = 3000 };
	struct rig *rig = rig_create(
		"cache = { size = %ju; }; policy = { name = \"%s\"; eviction = \"lfu\"; };",
		(uintmax_t)(FILES * RIG_BLOCK), policy);
	struct rig_file *files[2][FILES];
	for (int rank = 0; rank < FILES; rank++) {
		files[A][rank] = rig_file(rig, RIG_BLOCK);
		files[B][rank] = rank < FILES / 2 ? files[A][rank] : rig_file(rig, RIG_BLOCK);
	}
	uint64_t random = 0;
	struct outcome real[2] = { 0 };
	for (int i = 0; i < 2 * READS; i++) {
		int rank = (int)(FILES * pow(random_unit(&random), 2.5));
		struct outcome outcome = rig_read(rig, i % 2, files[i % 2][rank], 0, RIG_BLOCK);
		if (i >= READS)
			outcome_add(&real[i % 2], outcome);
		for (int left = i % 2 * junk; left; left--)
			rig_read(rig, B, files[B][FILES - 1 - random_next(&random) % (FILES / 2)],
				 0, RIG_BLOCK);
		rig_wait(rig, 0.02);
	}
	rig_destroy(rig);
	return (struct slowness){ 1 - outcome_effective(real[A]), 1 - outcome_effective(real[B]) };
}

static void junk_reads_pay_under_maxmin_alone(void **state)
{
	struct slowness before = run_pair("maxmin", 0), after = run_pair("maxmin", 4);
	assert_at_most(after.cheater, 0.7 * before.cheater);
	assert_at_least(after.honest, 1.3 * before.honest);
	assert_at_least(run_pair("fairride", 4).cheater, run_pair("fairride", 0).cheater);
	assert_at_least(run_pair("opus", 4).cheater, run_pair("opus", 0).cheater);
}

static void a_pin_survives_its_owners_scan_and_idleness(void **state)
{
	const char *policy;
	for (size_t i = 0; (policy = policy_choices.policy(i)); i++) {
		struct rig *rig =
			rig_create(CACHE "policy = { name = \"%s\"; window = \"20s\"; };", policy);
		struct rig_file *pinned = rig_file(rig, MIB), *scanned = rig_file(rig, 2 * SIZE);
		assert_int_equal(cache_pin(scanned->cached, rig->tenants[A]), -ENOSPC);
		assert_int_equal(cache_pin(pinned->cached, rig->tenants[A]), 0);
		rig_pass(rig, A, pinned);
		rig_pass(rig, A, scanned);
		rig_wait(rig, 30);
		rig_pass(rig, B, scanned);
		assert_int_equal(rig_file_report(rig, A, pinned).cached_bytes, MIB);
		assert_int_equal(cache_drop(pinned->cached, rig->tenants[B]), 0);
		assert_int_equal(cache_drop(pinned->cached, rig->tenants[A]), MIB);
		assert_int_equal(cache_unpin(pinned->cached, rig->tenants[A]), -ENOENT);
		rig_destroy(rig);
	}
}

static void a_preferred_file_outlasts_one_that_is_read_more(void **state)
{
	struct rig *rig = rig_create(CACHE);
	struct rig_file *preferred = rig_file(rig, SIZE / 2), *hot = rig_file(rig, SIZE / 2);
	struct rig_file *others = rig_file(rig, SIZE / 2);
	assert_int_equal(cache_prefer(preferred->cached, rig->tenants[A], 1), 0);
	rig_pass(rig, A, preferred);
	for (int pass = 0; pass < 5; pass++) {
		rig_pass(rig, A, hot);
		rig_pass(rig, B, others);
		rig_wait(rig, 3);
	}
	assert_int_equal(rig_file_report(rig, A, preferred).cached_bytes, SIZE / 2);
	rig_destroy(rig);
}

static void a_new_configuration_keeps_what_fits(void **state)
{
	struct rig *rig = rig_create(CACHE);
	struct rig_file *file = rig_file(rig, SIZE / 2);
	rig_pass(rig, A, file);
	const char *policy;
	for (size_t i = 0; (policy = policy_choices.policy(i)); i++) {
		rig_configure(rig, CACHE "policy = { name = \"%s\"; eviction = \"%s\"; };", policy,
			      policy_choices.eviction(i % 5));
		assert_int_equal(rig_pass(rig, A, file).hit_bytes, SIZE / 2);
		rig_audit(rig);
	}
	rig_configure(rig, "cache = { size = \"1MiB\"; };");
	assert_int_equal(rig_report(rig).used, MIB);
	rig_destroy(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_reserve_survives_a_scan_under_every_policy),
		cmocka_unit_test(a_limit_holds_under_every_policy),
		cmocka_unit_test(weights_divide_a_full_cache),
		cmocka_unit_test(a_free_ride_takes_half_the_time_of_the_misses),
		cmocka_unit_test(threads_share_one_clock_and_one_byte_buys_nothing),
		cmocka_unit_test(nobody_is_delayed_once_all_fits_again),
		cmocka_unit_test(opus_delays_by_the_blocking_that_it_reports),
		cmocka_unit_test(a_steady_reader_keeps_its_hits_beside_a_scan),
		cmocka_unit_test(a_newcomer_has_its_share_by_its_third_pass),
		cmocka_unit_test(a_new_working_set_is_cached_by_its_tenth_pass),
		cmocka_unit_test(an_idle_tenants_memory_goes_to_the_others),
		cmocka_unit_test(a_loop_over_twice_the_cache_keeps_a_part),
		cmocka_unit_test(junk_reads_pay_under_maxmin_alone),
		cmocka_unit_test(a_pin_survives_its_owners_scan_and_idleness),
		cmocka_unit_test(a_preferred_file_outlasts_one_that_is_read_more),
		cmocka_unit_test(a_new_configuration_keeps_what_fits),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
