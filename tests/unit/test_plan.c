/* The solvers on cases small enough to work by hand. */
#include <errno.h>
#include <glpk.h>
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

#include "base/util.h"
#include "demands.h"

#define assert_about(value, expected) assert_true(fabs((value) - (expected)) < 1e-4)

typedef int solver(const struct demand *demand, struct plan *plan);

static solver *const solvers[] = { plan_opus,	  plan_fairride, plan_maxmin,
				   plan_isolated, plan_global,	 plan_lacs };

static struct plan solve(solver *policy, struct sample *sample)
{
	struct plan plan;

	assert_int_equal(policy(sample_demand(sample), &plan), 0);
	return plan;
}

/* The OpuS paper's example, and a third tenant who shares nothing if it is counted. */
static struct sample two_tenants(void)
{
	return (struct sample){ .size = 2,
				.tenant_count = 2,
				.item_count = 5,
				.rates = { { 0.4, 0.6 }, { 0, 0.6, 0.4 }, { 0, 0, 0, 0.7, 0.3 } } };
}

static void opus_taxes_each_tenant_by_what_it_costs_the_other(void **state)
{
	struct sample sample = two_tenants();
	struct plan plan = solve(plan_opus, &sample);

	assert_about(plan.shared[0], 0.5);
	assert_about(plan.shared[1], 1);
	assert_about(plan.tenants[0].hit, 0.8);
	assert_about(plan.tenants[0].blocking, 0.2);
	assert_about(plan.tenants[1].effective, 0.64);
	plan_finish(&plan);
}

static void the_worked_lie_costs_the_liar(void **state)
{
	struct sample truth = two_tenants(), lie = truth;

	lie.rates[1][1] = 0.4;
	lie.rates[1][2] = 0.6;

	struct plan plan = solve(plan_opus, &lie);

	assert_about(plan.cached[0], 1.0 / 12);
	assert_about(plan.cached[2], 11.0 / 12);
	assert_about((1 - plan.tenants[1].blocking) * sample_hit(&truth, 1, plan.cached),
		     551.0 / 900);
	plan_finish(&plan);
}

static void one_who_stays_aside_leaves_the_others_sharing(void **state)
{
	struct sample sample = two_tenants();

	sample.size = sample.tenant_count = 3;
	sample.tenants[2].stays_aside = true;

	struct plan plan = solve(plan_opus, &sample);

	assert_true(plan.tenants[2].aside && !plan.tenants[0].aside);
	assert_about(plan.tenants[2].effective, 0.7);
	assert_about(plan.tenants[0].effective, 0.64);
	assert_about(plan.cached[3], 1);
	assert_about(plan.shared[3], 0);
	plan_finish(&plan);

	sample.demand.fallback = FALLBACK_ISOLATE;
	plan = solve(plan_opus, &sample);
	assert_true(plan.tenants[0].aside);
	assert_about(plan.tenants[0].effective, 0.6);
	plan_finish(&plan);
}

static void hits_in_a_reserve_are_not_taxed(void **state)
{
	struct sample sample = two_tenants();

	sample.size = 3;
	sample.rates[0][3] = 1;
	sample.tenants[0].reserve = 1;

	struct plan plan = solve(plan_opus, &sample);

	assert_about(plan.tenants[0].reserved[3], 1);
	assert_about(plan.shared[3], 0);
	assert_about(plan.tenants[0].effective, 0.5 + 0.64 / 2);
	assert_about(plan.tenants[1].effective, 0.64);
	plan_finish(&plan);
}

static void nobody_is_delayed_while_everything_fits(void **state)
{
	solver *const sharing[] = { plan_opus, plan_fairride, plan_maxmin, plan_global, plan_lacs };
	struct sample sample = two_tenants();

	sample.size = 3;
	sample.tenants[0].weight = 100;
	for (size_t k = 0; k < ARRAY_SIZE(sharing); k++) {
		struct plan plan = solve(sharing[k], &sample);

		assert_about(plan.tenants[1].effective, 1);
		assert_true(plan.tenants[0].blocking == 0 && plan.tenants[1].blocking == 0);
		plan_finish(&plan);
	}
}

static void a_limit_caps_the_charge_and_frees_the_rest(void **state)
{
	struct sample sample = { .size = 4,
				 .tenant_count = 2,
				 .item_count = 2,
				 .sizes = { 4, 4 },
				 .rates = { { 9, 0 }, { 0, 1 } },
				 .tenants = { { .limit = 1 } } };

	for (size_t k = 0; k < ARRAY_SIZE(solvers); k++) {
		struct plan plan = solve(solvers[k], &sample);

		assert_about(plan.tenants[0].effective, 0.25);
		assert_about(plan.tenants[1].effective, 0.75);
		plan_finish(&plan);
	}
}

static void limited_tenants_split_the_cost_of_what_they_share(void **state)
{
	struct sample sample = { .size = 9,
				 .tenant_count = 2,
				 .item_count = 1,
				 .sizes = { 4 },
				 .rates = { { 1 }, { 1 } },
				 .tenants = { { .limit = 1 }, { .limit = 1 } } };

	for (size_t k = 0; k < ARRAY_SIZE(solvers); k++) {
		struct plan plan = solve(solvers[k], &sample);

		assert_about(plan.cached[0], solvers[k] == plan_isolated ? 0.25 : 0.5);
		plan_finish(&plan);
	}
}

static void equal_items_are_cached_whole_and_in_order(void **state)
{
	solver *const followed[] = { plan_opus, plan_lacs };
	struct sample sample = { .size = 10.5, .tenant_count = 2, .item_count = 40 };

	for (size_t j = 0; j < sample.item_count; j++) {
		sample.rates[0][j] = 1;
		sample.rates[1][j] = 3;
	}
	for (size_t k = 0; k < ARRAY_SIZE(followed); k++) {
		struct plan plan = solve(followed[k], &sample);

		for (size_t j = 0; j < sample.item_count; j++)
			assert_about(plan.shared[j], j < 10 ? 1 : j == 10 ? 0.5 : 0);
		plan_finish(&plan);
	}
}

static void an_empty_demand_has_an_empty_plan(void **state)
{
	struct sample samples[] = {
		{ .size = 1 },
		{ .size = 1, .tenant_count = 2, .item_count = 1 },
		{ .tenant_count = 2, .item_count = 1, .rates = { { 1 }, { 1 } } }
	};

	for (size_t s = 0; s < ARRAY_SIZE(samples); s++) {
		for (size_t k = 0; k < ARRAY_SIZE(solvers); k++) {
			struct plan plan = solve(solvers[k], &samples[s]);

			assert_int_equal(plan.tenant_count, samples[s].tenant_count);
			for (size_t i = 0; i < plan.tenant_count; i++)
				assert_true(plan.tenants[i].hit == 0 && plan.cached[0] == 0);
			plan_finish(&plan);
		}
	}
}

static void expect_failure(struct sample *sample, int error)
{
	for (size_t k = 0; k < ARRAY_SIZE(solvers); k++) {
		struct plan plan = { .tenant_count = 77 };

		assert_int_equal(solvers[k](sample_demand(sample), &plan), error);
		assert_int_equal(plan.tenant_count, 77);
	}
}

static void solvers_give_up_and_leave_the_plan_alone(void **state)
{
	static const _Atomic bool abandoned = true;
	struct sample sample = two_tenants();

	sample.demand.time_limit = 1e-30;
	expect_failure(&sample, -ETIMEDOUT);
	sample.demand.abandon = &abandoned;
	expect_failure(&sample, -ECANCELED);
	sample.rates[1][0] = NAN;
	expect_failure(&sample, -EDOM);
}

/* A tenant with most of the reads, on other items than a quiet one: the hottest will not do. */
static void lacs_improvises_when_glpk_fails(void **state)
{
	enum { ITEMS = 20000 };
	double *sizes = test_calloc(ITEMS, sizeof *sizes);
	struct want *wants = test_calloc(ITEMS, sizeof *wants);
	struct demand_tenant tenants[] = {
		{ .weight = 1, .wants = wants, .want_count = ITEMS / 2 },
		{ .weight = 1, .wants = wants + ITEMS / 2, .want_count = ITEMS / 2 },
	};
	struct demand demand = { 1000, sizes, ITEMS, tenants, .tenant_count = 2 };
	struct plan plan;

	for (uint32_t j = 0; j < ITEMS; j++) {
		sizes[j] = 1;
		wants[j] = (struct want){ j, j + 1 };
	}
	glp_mem_limit(1); /* in megabytes, until the solver frees GLPK's state */
	for (int attempt = 0; attempt < 2; attempt++) {
		assert_int_equal(plan_lacs(&demand, &plan), 0);
		assert_int_equal(plan.improvised, attempt == 0);
		assert_true(plan.tenants[0].isolated > 0.09);
		assert_about(plan.tenants[0].hit, plan.tenants[0].isolated);
		plan_finish(&plan);
	}
	test_free(sizes);
	test_free(wants);
}

/* Over a link of 100 MB/s, a light tenant and a heavy one each read far more than fits. */
static struct sample busy_mount(double heavy_rate)
{
	return (struct sample){ .size = 1e6,
				.tenant_count = 2,
				.item_count = 2,
				.sizes = { 1e9, 1e9 },
				.rates = { { 5e6 }, { 0, heavy_rate } },
				.demand = { .miss_bandwidth = 1e8 } };
}

static void expect_phase(struct sample *sample, enum phase phase, double throttle)
{
	struct plan plan = solve(plan_lacs, sample);

	assert_int_equal(plan.phase, phase);
	assert_true(plan.tenants[0].throttle == 0);
	assert_about(plan.tenants[1].throttle / 1e6, throttle / 1e6);
	assert_true(plan.tenants[0].latency <= plan.tenants[0].isolated_latency * (1 + 1e-6));
	/* Only revoking takes an elephant's cache, and throttling does not build on it. */
	assert_int_equal(plan.tenants[1].hit == 0, phase == PHASE_REVOKE);
	plan_finish(&plan);
}

static void an_elephant_is_held_to_its_weighted_part(void **state)
{
	struct sample sample = busy_mount(90e6);

	expect_phase(&sample, PHASE_THROTTLE, 50e6);
	sample.tenants[1].weight = 3;
	expect_phase(&sample, PHASE_THROTTLE, 75e6);
}

static void a_throttle_lasts_while_the_elephant_presses_on_it(void **state)
{
	struct sample sample = busy_mount(48e6);

	expect_phase(&sample, PHASE_SHARE, 0);
	sample.tenants[1].throttled = true;
	sample.tenants[1].miss_rate = 48e6;
	expect_phase(&sample, PHASE_THROTTLE, 50e6);
	sample.tenants[1].miss_rate = 10e6; /* the rest has turned to hits, which are free */
	expect_phase(&sample, PHASE_SHARE, 0);
}

static void nobody_is_throttled_for_an_idle_tenant(void **state)
{
	struct sample sample = busy_mount(90e6);

	sample.rates[0][0] = 1;
	expect_phase(&sample, PHASE_SHARE, 0);
}

static void a_mount_revokes_only_where_that_is_the_cure(void **state)
{
	struct sample sample = busy_mount(90e6);

	sample.sizes[0] = sample.size;
	expect_phase(&sample, PHASE_REVOKE, 0);
}

static void misses_count_even_where_all_that_was_read_fits(void **state)
{
	struct sample sample = busy_mount(90e6);

	sample.size = 1e10;
	expect_phase(&sample, PHASE_SHARE, 0);
	sample.tenants[0].miss_rate = 5e6;
	sample.tenants[1].miss_rate = 90e6;
	expect_phase(&sample, PHASE_THROTTLE, 50e6);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(opus_taxes_each_tenant_by_what_it_costs_the_other),
		cmocka_unit_test(the_worked_lie_costs_the_liar),
		cmocka_unit_test(one_who_stays_aside_leaves_the_others_sharing),
		cmocka_unit_test(hits_in_a_reserve_are_not_taxed),
		cmocka_unit_test(nobody_is_delayed_while_everything_fits),
		cmocka_unit_test(a_limit_caps_the_charge_and_frees_the_rest),
		cmocka_unit_test(limited_tenants_split_the_cost_of_what_they_share),
		cmocka_unit_test(equal_items_are_cached_whole_and_in_order),
		cmocka_unit_test(an_empty_demand_has_an_empty_plan),
		cmocka_unit_test(solvers_give_up_and_leave_the_plan_alone),
		cmocka_unit_test(lacs_improvises_when_glpk_fails),
		cmocka_unit_test(an_elephant_is_held_to_its_weighted_part),
		cmocka_unit_test(a_throttle_lasts_while_the_elephant_presses_on_it),
		cmocka_unit_test(nobody_is_throttled_for_an_idle_tenant),
		cmocka_unit_test(a_mount_revokes_only_where_that_is_the_cure),
		cmocka_unit_test(misses_count_even_where_all_that_was_read_fits),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
