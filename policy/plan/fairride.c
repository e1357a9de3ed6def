/* FairRide, and max-min fairness, which is the same cache with no delay. */
#include <stdlib.h>

#include "base/util.h"
#include "policy/plan/ownership.h"
#include "policy/plan/queues.h"

struct stake {
	double owned;
	uint32_t reader;
};

static int compare_stakes(const void *left, const void *right)
{
	const struct stake *a = left, *b = right;

	return (a->owned < b->owned) - (a->owned > b->owned);
}

/*
 * Between the n-th largest stake in an item and the next, its blocks have n owners, and a hit by
 * anyone else has blocking 1 / (n + 1).
 */
static void block_free_riders(struct market *market, size_t item, const double *owned,
			      struct stake *stakes)
{
	uint32_t first = market->first_reader[item], count = market->first_reader[item + 1] - first;
	double blocked = 0;

	for (uint32_t n = 0; n < count; n++)
		stakes[n] = (struct stake){ owned[first + n], first + n };
	qsort(stakes, count, sizeof *stakes, compare_stakes);
	for (uint32_t n = 1; n < count; n++) {
		uint32_t reader = stakes[n].reader;

		blocked += (stakes[n - 1].owned - stakes[n].owned) / (n + 1);
		market->plan.tenants[market->reader_tenant[reader]].effective -=
			blocked * market->sizes[item] * market->reader_density[reader];
	}
}

static int settle(struct market *market, bool delays)
{
	struct plan *plan = &market->plan;
	double *owned, footprint = 0;
	struct stake *stakes;
	int result;

	scratch_array(&market->scratch, owned, market->bid_count);
	scratch_array(&market->scratch, stakes, market->bidder_count);
	if (market->scratch.failed)
		return -ENOMEM;
	for (size_t j = 0; j < market->item_count; j++)
		if (market->first_reader[j + 1] > market->first_reader[j])
			footprint += market->sizes[j];

	bool fits = footprint <= market->demand->size;

	result = ownership_settle(market, fits ? INFINITY : market->demand->size, owned);
	if (result < 0)
		return result;
	for (size_t j = 0; j < market->item_count; j++) {
		for (uint32_t k = market->first_reader[j]; k < market->first_reader[j + 1]; k++)
			plan->cached[j] = MAX(plan->cached[j], owned[k]);
		plan->shared[j] = plan->cached[j] - market->reserved[j];
	}
	for (size_t i = 0; i < market->bidder_count; i++)
		plan->tenants[i].effective = market_hit(market, &market->bidders[i], plan->cached);
	for (size_t j = 0; j < market->item_count && delays && !fits; j++)
		block_free_riders(market, j, owned, stakes);
	return 0;
}

static int settle_with_delays(struct market *market)
{
	return settle(market, true);
}

static int settle_without_delays(struct market *market)
{
	return settle(market, false);
}

int plan_fairride(const struct demand *demand, struct plan *plan)
{
	return market_plan(demand, plan, settle_with_delays);
}

int plan_maxmin(const struct demand *demand, struct plan *plan)
{
	return market_plan(demand, plan, settle_without_delays);
}

static int settle_and_deal(struct market *market)
{
	struct queues queues;
	int result = settle(market, false);

	if (result == 0)
		result = queues_init(&queues, market);
	if (result < 0)
		return result;
	for (size_t j = 0; market->plan.servers && j < market->item_count; j++)
		market->plan.servers[j] = j % market->demand->servers;
	queues_load(&queues);
	queues_time(&queues);
	return 0;
}

int plan_round_robin(const struct demand *demand, struct plan *plan)
{
	return market_plan(demand, plan, settle_and_deal);
}
