/* The two ends of the scale: no sharing, and no fairness. */
#include "base/util.h"
#include "policy/plan/knapsack.h"
#include "policy/plan/ownership.h"

static int isolate(struct market *market)
{
	for (size_t i = 0; i < market->bidder_count; i++)
		market_set_aside(market, i);
	return 0;
}

int plan_isolated(const struct demand *demand, struct plan *plan)
{
	int result = market_plan(demand, plan, isolate);

	/* With private copies, another's block is a miss. */
	for (size_t i = 0; result == 0 && i < plan->tenant_count; i++)
		plan->tenants[i].hit = plan->tenants[i].effective;
	return result;
}

/* Items read equally often take equal parts of the last of the room: a queue has no favourite. */
static void cache_hottest(struct market *market, const struct knapsack *open, const double *heat)
{
	const double alike = 1e-12;
	double threshold = knapsack_threshold(open, heat), room = open->room, tied = 0;
	double above = threshold * (1 + alike), below = threshold * (1 - alike);

	for (size_t j = 0; j < market->item_count; j++) {
		if (heat[j] > above)
			room -= open->sizes[j];
		else if (heat[j] > below)
			tied += open->sizes[j];
	}
	for (size_t j = 0; j < market->item_count; j++) {
		double part = heat[j] > above	? 1
			      : heat[j] > below ? clamp_fraction(room / tied)
						: 0;

		market->plan.shared[j] = part * open->sizes[j] / market->sizes[j];
		market->plan.cached[j] = MIN(market->reserved[j] + market->plan.shared[j], 1);
	}
}

/* The steady state of an ideal queue, which keeps the bytes that are read most. */
static int pool(struct market *market)
{
	struct knapsack open = { .count = market->item_count, .room = market->room };
	double *ceilings, *sizes, *heat;
	int result = ownership_ceilings(market, &ceilings);

	if (result < 0)
		return result;
	open.sizes = scratch_array(&market->scratch, sizes, market->item_count);
	scratch_array(&market->scratch, heat, market->item_count);
	scratch_array(&market->scratch, open.undecided, market->item_count);
	if (market->scratch.failed)
		return -ENOMEM;
	for (size_t j = 0; j < market->item_count; j++) {
		sizes[j] = (ceilings[j] - market->reserved[j]) * market->sizes[j];
		for (uint32_t k = market->first_reader[j]; k < market->first_reader[j + 1]; k++)
			heat[j] += market->reader_density[k] *
				   market->bidders[market->reader_tenant[k]].rate;
	}
	cache_hottest(market, &open, heat);
	for (size_t i = 0; i < market->bidder_count; i++)
		market->plan.tenants[i].effective =
			market_hit(market, &market->bidders[i], market->plan.cached);
	return 0;
}

int plan_global(const struct demand *demand, struct plan *plan)
{
	return market_plan(demand, plan, pool);
}
