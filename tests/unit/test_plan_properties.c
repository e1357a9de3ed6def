/* What every plan promises, on seeded random demands. An argument multiplies their number. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "base/hash.h"
#include "base/util.h"
#include "demands.h"

enum { DEMANDS = 3000, LIES = 10000 };

static const double tolerance = 1e-6;
static unsigned long effort = 1;

#define expect(condition, seed)                                                                    \
	do {                                                                                       \
		if (!(condition))                                                                  \
			fail_msg("case %lu: %s", (unsigned long)(seed), #condition);               \
	} while (0)

static uint64_t seed_of(uint64_t number)
{
	return hash_pair(number, 0);
}

static double footprint(const struct sample *sample, size_t tenant)
{
	double limit = sample->tenants[tenant].limit ?: INFINITY, bytes = 0;

	for (size_t j = 0; j < sample->item_count; j++)
		bytes += sample->rates[tenant][j] > 0 ? sample->sizes[j] : 0;
	return fmin(bytes, limit);
}

static double private_size(const struct sample *sample, size_t tenant, double level)
{
	const struct demand_tenant *settings = &sample->tenants[tenant];

	return fmin(settings->reserve + settings->weight * level, footprint(sample, tenant));
}

/* Water-filling by bisection, which is not how the solvers do it. */
static double water_level(const struct sample *sample)
{
	double low = 0, high = sample->size;

	for (int step = 0; step < 100; step++) {
		double level = (low + high) / 2, used = 0;

		for (size_t i = 0; i < sample->tenant_count; i++)
			used += private_size(sample, i, level);
		*(used > sample->size ? &high : &low) = level;
	}
	return low;
}

static double private_hit(const struct sample *sample, size_t tenant, double bytes)
{
	double cached[SAMPLE_ITEMS];

	sample_fill(sample, tenant, bytes, cached);
	return sample_hit(sample, tenant, cached);
}

static void check_memory(const struct sample *sample, const struct plan *plan, uint64_t number)
{
	double used = 0, allowed = 0;

	for (size_t j = 0; j < sample->item_count; j++) {
		expect(plan->cached[j] >= 0 && plan->cached[j] <= 1, number);
		expect(plan->shared[j] >= 0 && plan->shared[j] <= plan->cached[j] + 1e-12, number);
		used += plan->cached[j] * sample->sizes[j];
	}
	for (size_t i = 0; i < sample->tenant_count; i++)
		allowed += footprint(sample, i);
	expect(used <= fmin(sample->size, allowed) * (1 + tolerance), number);
}

static void check_reserve(const struct sample *sample, const struct plan *plan, size_t i,
			  uint64_t number)
{
	const struct plan_tenant *tenant = &plan->tenants[i];
	double hit = private_hit(sample, i, sample->tenants[i].reserve);

	expect(fabs(sample_hit(sample, i, tenant->reserved) - hit) < tolerance, number);
	expect(tenant->effective >= hit - tolerance, number);
	for (size_t j = 0; j < sample->item_count; j++)
		expect(plan->cached[j] >= tenant->reserved[j] - tolerance, number);
}

static void check_plan(const struct sample *sample, const struct plan *plan, bool isolates,
		       uint64_t number)
{
	double level = water_level(sample);

	check_memory(sample, plan, number);
	expect(!plan->improvised, number);
	for (size_t i = 0; i < sample->tenant_count; i++) {
		const struct plan_tenant *tenant = &plan->tenants[i];
		double isolated = private_hit(sample, i, private_size(sample, i, level));

		check_reserve(sample, plan, i, number);
		expect(fabs(tenant->isolated - isolated) < tolerance, number);
		expect(!isolates || tenant->effective >= isolated - tolerance, number);
		expect(tenant->effective <= tenant->hit, number);
		expect(tenant->hit <= sample_hit(sample, i, plan->cached) + tolerance, number);
		expect(tenant->blocking >= 0 && tenant->blocking <= 1, number);
	}
}

static void check_policy(int (*solve)(const struct demand *, struct plan *), enum fallback fallback)
{
	for (uint64_t number = 0; number < DEMANDS * effort; number++) {
		uint64_t seed = seed_of(number);
		struct sample sample;
		struct plan plan;

		sample_draw(&sample, &seed, number % 2 ? 4 : SAMPLE_TENANTS, number % 3 ? 8 : 60);
		if (random_next(&seed) % 2)
			sample_draw_reserves(&sample, &seed);
		if (random_next(&seed) % 4 == 0)
			sample_draw_limits(&sample, &seed);
		sample.demand.fallback = fallback;
		expect(solve(sample_demand(&sample), &plan) == 0, number);
		check_plan(&sample, &plan, solve != plan_global, number);
		plan_finish(&plan);
	}
}

static void opus_keeps_everyone_at_isolation(void **state)
{
	check_policy(plan_opus, FALLBACK_STEP_ASIDE);
}

static void strict_opus_keeps_everyone_at_isolation(void **state)
{
	check_policy(plan_opus, FALLBACK_ISOLATE);
}

static void fairride_keeps_everyone_at_isolation(void **state)
{
	check_policy(plan_fairride, FALLBACK_STEP_ASIDE);
}

static void maxmin_keeps_everyone_at_isolation(void **state)
{
	check_policy(plan_maxmin, FALLBACK_STEP_ASIDE);
}

static void lacs_keeps_everyone_at_isolation(void **state)
{
	check_policy(plan_lacs, FALLBACK_STEP_ASIDE);
}

static void baselines_keep_reserves(void **state)
{
	check_policy(plan_isolated, FALLBACK_STEP_ASIDE);
	check_policy(plan_global, FALLBACK_STEP_ASIDE);
}

/* What the first tenant's real reads get from a plan that was made for its lie. */
static double real_effective(const struct sample *truth, const struct sample *lie,
			     const struct plan *plan)
{
	const struct plan_tenant *liar = &plan->tenants[0];
	double own[SAMPLE_ITEMS];

	if (!liar->aside)
		return (1 - liar->blocking) * sample_hit(truth, 0, plan->cached);
	sample_fill(lie, 0, liar->share, own);
	return sample_hit(truth, 0, own);
}

/* Makes up all its rates, shades each, or keeps quiet about what a neighbour reads too. */
static void tell_lie(struct sample *lie, uint64_t *seed)
{
	uint64_t style = random_next(seed) % 3;

	if (style == 0)
		sample_draw_rates(lie, 0, seed);
	for (size_t j = 0; j < lie->item_count; j++) {
		if (style == 1)
			lie->rates[0][j] *= 2 * random_unit(seed);
		if (style == 2 && lie->rates[1][j] > 0)
			lie->rates[0][j] *= 0.1;
	}
}

/* What a lie gains its teller while another tenant loses; 0 if either is too little to notice. */
static double harmful_gain(int (*solve)(const struct demand *, struct plan *),
			   enum fallback fallback, uint64_t number)
{
	const double noticeable = 1e-4;
	uint64_t seed = seed_of(number);
	struct sample truth, lie;
	struct plan honest, deceived;
	bool hurts = false;

	sample_draw(&truth, &seed, 5, 6);
	truth.demand.fallback = fallback;
	lie = truth;
	tell_lie(&lie, &seed);
	expect(solve(sample_demand(&truth), &honest) == 0, number);
	expect(solve(sample_demand(&lie), &deceived) == 0, number);
	for (size_t i = 1; i < truth.tenant_count; i++)
		hurts |= deceived.tenants[i].effective < honest.tenants[i].effective - noticeable;

	double gain = real_effective(&truth, &lie, &deceived) - honest.tenants[0].effective;

	plan_finish(&honest);
	plan_finish(&deceived);
	return hurts && gain > noticeable ? gain : 0;
}

static void no_lie_pays_at_a_cost_under_strict_opus(void **state)
{
	for (uint64_t number = 0; number < LIES * effort; number++)
		expect(harmful_gain(plan_opus, FALLBACK_ISOLATE, number) == 0, number);
}

static unsigned count_harmful_lies(const char *name,
				   int (*solve)(const struct demand *, struct plan *))
{
	unsigned count = 0;
	double most = 0;

	for (uint64_t number = 0; number < LIES; number++) {
		double gain = harmful_gain(solve, FALLBACK_STEP_ASIDE, number);

		count += gain > 0;
		most = fmax(most, gain);
	}
	print_message("%s: %u of %d lies pay at another's cost, by up to %.2f\n", name, count, LIES,
		      most);
	return count;
}

/* Shows that the lies above are good enough to matter. */
static void the_same_lies_pay_where_there_is_no_proof(void **state)
{
	assert_in_range(count_harmful_lies("maxmin", plan_maxmin), 40, LIES);
	assert_in_range(count_harmful_lies("step-aside", plan_opus), 1, LIES / 100);
}

int main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(opus_keeps_everyone_at_isolation),
		cmocka_unit_test(strict_opus_keeps_everyone_at_isolation),
		cmocka_unit_test(fairride_keeps_everyone_at_isolation),
		cmocka_unit_test(maxmin_keeps_everyone_at_isolation),
		cmocka_unit_test(lacs_keeps_everyone_at_isolation),
		cmocka_unit_test(baselines_keep_reserves),
		cmocka_unit_test(no_lie_pays_at_a_cost_under_strict_opus),
		cmocka_unit_test(the_same_lies_pay_where_there_is_no_proof),
	};

	if (argc > 1)
		effort = strtoul(argv[1], NULL, 10);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
