#include "policy/plan/market.h"

#include <stdlib.h>
#include <string.h>

#include "base/util.h"

static bool is_amount(double value)
{
	return isfinite(value) && value >= 0;
}

static bool tenant_is_valid(const struct demand_tenant *tenant, size_t item_count)
{
	double rate = 0;

	for (size_t k = 0; k < tenant->want_count; k++) {
		if (tenant->wants[k].item >= item_count || !is_amount(tenant->wants[k].rate))
			return false;
		rate += tenant->wants[k].rate;
	}
	return is_amount(rate) && is_amount(tenant->weight) && tenant->weight > 0 &&
	       is_amount(tenant->reserve) && is_amount(tenant->limit);
}

static bool demand_is_valid(const struct demand *demand)
{
	for (size_t j = 0; j < demand->item_count; j++)
		if (!is_amount(demand->item_sizes[j]))
			return false;
	for (size_t i = 0; i < demand->tenant_count; i++)
		if (!tenant_is_valid(&demand->tenants[i], demand->item_count))
			return false;
	return is_amount(demand->size);
}

void plan_finish(struct plan *plan)
{
	for (size_t i = 0; i < plan->tenant_count; i++)
		free(plan->tenants[i].reserved);
	free(plan->tenants);
	free(plan->cached);
	free(plan->shared);
	free(plan->servers);
	*plan = (struct plan){ 0 };
}

/* Each array has a spare element, so that NULL always means failure. */
static int plan_init(struct plan *plan, const struct demand *demand)
{
	plan->cached = calloc(demand->item_count + 1, sizeof *plan->cached);
	plan->shared = calloc(demand->item_count + 1, sizeof *plan->shared);
	plan->tenants = calloc(demand->tenant_count + 1, sizeof *plan->tenants);
	if (!plan->cached || !plan->shared || !plan->tenants)
		return -ENOMEM;
	plan->tenant_count = demand->tenant_count;
	for (size_t i = 0; i < plan->tenant_count; i++) {
		plan->tenants[i].reserved =
			calloc(demand->tenants[i].want_count + 1, sizeof(double));
		if (!plan->tenants[i].reserved)
			return -ENOMEM;
	}
	return 0;
}

static int allocate(struct market *market)
{
	const struct demand *demand = market->demand;
	struct scratch *scratch = &market->scratch;
	size_t wants = 0;

	if (!scratch_array(scratch, market->bidders, market->bidder_count))
		return -ENOMEM;
	for (size_t i = 0; i < market->bidder_count; i++) {
		scratch_array(scratch, market->bidders[i].bids, demand->tenants[i].want_count);
		wants += demand->tenants[i].want_count;
	}
	if (wants > UINT32_MAX)
		return -EDOM;
	scratch_array(scratch, market->sizes, market->item_count);
	scratch_array(scratch, market->reserved, market->item_count);
	scratch_array(scratch, market->first_reader, market->item_count + 1);
	scratch_array(scratch, market->reader_tenant, wants);
	scratch_array(scratch, market->reader_density, wants);
	return scratch->failed ? -ENOMEM : plan_init(&market->plan, demand);
}

static int compare_bids(const void *left, const void *right)
{
	const struct bid *a = left, *b = right;

	if (a->density != b->density)
		return a->density > b->density ? -1 : 1;
	return (a->item > b->item) - (a->item < b->item);
}

static void rank_wants(struct market *market, struct bidder *bidder,
		       const struct demand_tenant *tenant)
{
	/* A rate decayed to this part of the whole is rounding error, and its square underflows. */
	const double least_preference = 1e-30;

	bidder->weight = tenant->weight;
	bidder->limit = tenant->limit > 0 ? tenant->limit : INFINITY;
	for (size_t k = 0; k < tenant->want_count; k++)
		bidder->rate += tenant->wants[k].rate;
	for (size_t k = 0; k < tenant->want_count; k++) {
		const struct want *want = &tenant->wants[k];
		double size = market->sizes[want->item];

		if (want->rate <= least_preference * bidder->rate)
			continue;
		bidder->bids[bidder->bid_count++] = (struct bid){
			.density = want->rate / size / bidder->rate, .item = want->item, .want = k
		};
		bidder->footprint += size;
		market->first_reader[want->item]++;
	}
	market->bid_count += bidder->bid_count;
	qsort(bidder->bids, bidder->bid_count, sizeof *bidder->bids, compare_bids);
}

/* A counting sort: first_reader comes in holding each item's number of readers. */
static void index_readers(struct market *market)
{
	for (size_t j = 1; j <= market->item_count; j++)
		market->first_reader[j] += market->first_reader[j - 1];
	for (size_t i = market->bidder_count; i-- > 0;) {
		for (size_t k = 0; k < market->bidders[i].bid_count; k++) {
			struct bid *bid = &market->bidders[i].bids[k];

			bid->reader = --market->first_reader[bid->item];
			market->reader_tenant[bid->reader] = i;
			market->reader_density[bid->reader] = bid->density;
		}
	}
}

double market_fill(const struct market *market, const struct bidder *bidder, double bytes,
		   double *cached)
{
	double hit = 0;

	if (bytes >= bidder->footprint)
		bytes = INFINITY; /* or rounding could leave the last item just short */
	for (size_t k = 0; k < bidder->bid_count && bytes > 0; k++) {
		const struct bid *bid = &bidder->bids[k];
		double size = market->sizes[bid->item], taken = MIN(size, bytes);

		if (cached)
			cached[bid->item] = MAX(cached[bid->item], taken / size);
		hit += bid->density * taken;
		bytes -= taken;
	}
	return MIN(hit, 1);
}

double market_hit(const struct market *market, const struct bidder *bidder, const double *cached)
{
	double hit = 0;

	for (size_t k = 0; k < bidder->bid_count; k++) {
		const struct bid *bid = &bidder->bids[k];

		hit += bid->density * market->sizes[bid->item] * cached[bid->item];
	}
	return MIN(hit, 1);
}

static void fill_reserve(struct market *market, size_t tenant)
{
	struct bidder *bidder = &market->bidders[tenant];
	double *reserved = market->plan.tenants[tenant].reserved;
	double bytes = bidder->reserve < bidder->footprint ? bidder->reserve : INFINITY;

	bidder->reserve_hit = market_fill(market, bidder, bidder->reserve, market->reserved);
	for (size_t k = 0; k < bidder->bid_count && bytes > 0; k++) {
		double size = market->sizes[bidder->bids[k].item];

		reserved[bidder->bids[k].want] = MIN(bytes / size, 1);
		bytes -= size;
	}
}

/* Returns what the reserves leave when each holds its own copy of its blocks. */
static double fill_reserves(struct market *market)
{
	double size = market->demand->size, total = 0;

	for (size_t i = 0; i < market->bidder_count; i++) {
		struct bidder *bidder = &market->bidders[i];

		bidder->reserve = MIN(market->demand->tenants[i].reserve,
				      MIN(bidder->limit, bidder->footprint));
		total += bidder->reserve;
	}
	for (size_t i = 0; i < market->bidder_count; i++) {
		if (total > size)
			market->bidders[i].reserve *= size / total;
		fill_reserve(market, i);
	}
	market->room = size;
	for (size_t j = 0; j < market->item_count; j++) {
		market->room -= market->reserved[j] * market->sizes[j];
		market->plan.cached[j] = market->reserved[j];
	}
	market->room = MAX(market->room, 0);
	return MAX(size - total, 0);
}

double market_level(const struct market *market, const double *caps, double room)
{
	double level = 0;

	/* Each pass but the last brings another tenant to its cap. */
	for (;;) {
		double left = room, weight = 0;

		for (size_t i = 0; i < market->bidder_count; i++) {
			if (caps[i] <= market->bidders[i].weight * level)
				left -= caps[i];
			else
				weight += market->bidders[i].weight;
		}
		if (weight == 0)
			return INFINITY;
		if (left / weight <= level)
			return level;
		level = left / weight;
	}
}

static int divide_shares(struct market *market, double room)
{
	double *caps, level;

	if (!scratch_array(&market->scratch, caps, market->bidder_count))
		return -ENOMEM;
	for (size_t i = 0; i < market->bidder_count; i++)
		caps[i] = bidder_appetite(&market->bidders[i]);
	level = market_level(market, caps, room);
	for (size_t i = 0; i < market->bidder_count; i++) {
		struct bidder *bidder = &market->bidders[i];

		bidder->share = MIN(caps[i], bidder->weight * level);
		bidder->isolated =
			market_fill(market, bidder, bidder->reserve + bidder->share, NULL);
		market->plan.tenants[i].share = bidder->share;
		market->plan.tenants[i].isolated = bidder->isolated;
	}
	return 0;
}

static int survey(struct market *market)
{
	const struct demand *demand = market->demand;

	/* An empty item counts as a byte, so that every density is finite. */
	for (size_t j = 0; j < market->item_count; j++)
		market->sizes[j] = demand->item_sizes[j] > 0 ? demand->item_sizes[j] : 1;
	for (size_t i = 0; i < market->bidder_count; i++) {
		int result = deadline_check(&market->deadline);

		if (result < 0)
			return result;
		rank_wants(market, &market->bidders[i], &demand->tenants[i]);
	}
	index_readers(market);
	return divide_shares(market, fill_reserves(market));
}

void market_set_aside(struct market *market, size_t tenant)
{
	const struct bidder *bidder = &market->bidders[tenant];
	struct plan_tenant *outcome = &market->plan.tenants[tenant];

	market_fill(market, bidder, bidder->reserve + bidder->share, market->plan.cached);
	outcome->aside = true;
	outcome->blocking = 0;
	outcome->effective = bidder->isolated;
}

static void hand_over(struct market *market, struct plan *plan)
{
	for (size_t i = 0; i < market->bidder_count; i++) {
		struct plan_tenant *outcome = &market->plan.tenants[i];

		outcome->hit = market_hit(market, &market->bidders[i], market->plan.cached);
		outcome->effective = MIN(outcome->effective, outcome->hit);
	}
	*plan = market->plan;
	market->plan = (struct plan){ 0 };
}

int market_plan(const struct demand *demand, struct plan *plan, int (*solve)(struct market *market))
{
	struct market market = {
		.demand = demand,
		.deadline = deadline_start(demand),
		.bidder_count = demand->tenant_count,
		.item_count = demand->item_count,
	};
	int result = demand_is_valid(demand) ? allocate(&market) : -EDOM;

	if (result == 0)
		result = survey(&market);
	if (result == 0)
		result = solve(&market);
	if (result == 0)
		hand_over(&market, plan);
	plan_finish(&market.plan);
	scratch_finish(&market.scratch);
	return result;
}
