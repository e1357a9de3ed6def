/*
 * LACS: share the cache for the most hits. If someone is then slower than in isolation, take the
 * cache from the elephants, who use more than their part of the bandwidth. If that is not enough,
 * throttle them, biggest first.
 */
#include <stdlib.h>
#include <string.h>

#include "base/util.h"
#include "policy/plan/allot.h"
#include "policy/plan/placement.h"
#include "policy/plan/queues.h"

struct lacs {
	struct market *market;
	struct allotment allotment;
	struct queues queues;
	bool *elephants;
	double *allotted; /* the fractions that the program chose, before servers had their say */

	struct parcel *parcels;
	double *spare; /* bytes, on each server */
};

static void copy_fractions(const struct lacs *lacs, double *to, const double *from)
{
	memcpy(to, from, lacs->market->item_count * sizeof *to);
}

/* Takes what an overfull server lacks from its items, those with the least load per byte first. */
static int compare_worth(const void *left, const void *right, void *sizes)
{
	const struct parcel *a = left, *b = right;
	double first = a->load / ((double *)sizes)[a->item];
	double second = b->load / ((double *)sizes)[b->item];

	if (first != second)
		return first < second ? -1 : 1;
	return (a->item < b->item) - (a->item > b->item);
}

static void trim(struct lacs *lacs, const double *kept)
{
	const struct market *market = lacs->market;

	for (size_t k = 0; k < market->item_count; k++) {
		uint32_t j = lacs->parcels[k].item;
		double *spare = &lacs->spare[lacs->parcels[k].server],
		       before = market->plan.cached[j];

		if (*spare >= -1e-12 * market->demand->size)
			continue;
		market->plan.cached[j] =
			MAX(before + *spare / market->sizes[j], kept ? kept[j] : 0);
		*spare += (before - market->plan.cached[j]) * market->sizes[j];
	}
}

/* Items are not split, so what is cached has to be fitted to the servers once they are placed. */
static int place(struct lacs *lacs)
{
	struct market *market = lacs->market;
	size_t servers = market->demand->servers;
	double capacity = market->demand->size / (double)servers;
	int result;

	for (size_t j = 0; j < market->item_count; j++)
		lacs->parcels[j] = (struct parcel){
			.load = lacs->queues.item_loads[j],
			.bytes = MIN(market->plan.cached[j] * market->sizes[j], capacity),
			.item = j,
		};
	result = place_parcels(lacs->parcels, market->item_count, servers, capacity);
	if (result < 0)
		return result;
	for (size_t m = 0; m < servers; m++)
		lacs->spare[m] = capacity;
	for (size_t k = 0; k < market->item_count; k++) {
		const struct parcel *parcel = &lacs->parcels[k];

		market->plan.servers[parcel->item] = parcel->server;
		lacs->spare[parcel->server] -=
			market->plan.cached[parcel->item] * market->sizes[parcel->item];
	}
	qsort_r(lacs->parcels, market->item_count, sizeof *lacs->parcels, compare_worth,
		market->sizes);
	trim(lacs, market->reserved);
	trim(lacs, NULL);
	allot_spare(&lacs->allotment, market->plan.servers, lacs->spare);
	return 0;
}

static bool someone_is_slower(const struct lacs *lacs)
{
	for (size_t i = 0; i < lacs->market->bidder_count; i++)
		if (!lacs->elephants[i] && lacs->market->plan.tenants[i].latency >
						   lacs->queues.traffic[i].entitled * (1 + 1e-6))
			return true;
	return false;
}

/* The elephant to throttle next, or the number of tenants if none is left. */
static size_t biggest_elephant(const struct lacs *lacs)
{
	size_t count = lacs->market->bidder_count, biggest = count;
	double most = 0;

	for (size_t i = 0; i < count; i++) {
		double excess = lacs->queues.traffic[i].offered - lacs->queues.traffic[i].part;

		if (lacs->elephants[i] && lacs->market->plan.tenants[i].throttle == 0 &&
		    excess > most) {
			most = excess;
			biggest = i;
		}
	}
	return biggest;
}

/* Returns 1 if the plan can stand: it is fair, or there is nothing more to be done about it. */
static int try_plan(struct lacs *lacs)
{
	struct market *market = lacs->market;
	int result = deadline_check(&market->deadline);

	if (result < 0)
		return result;
	copy_fractions(lacs, market->plan.cached, lacs->allotted);
	queues_load(&lacs->queues);
	queues_time_evenly(&lacs->queues);

	bool last = biggest_elephant(lacs) == market->bidder_count;

	if (market->plan.servers && (last || !someone_is_slower(lacs))) {
		result = place(lacs);
		if (result < 0)
			return result;
		queues_load(&lacs->queues);
		queues_time(&lacs->queues);
	}
	return last || !someone_is_slower(lacs);
}

static int share(struct lacs *lacs)
{
	struct market *market = lacs->market;
	int result = allot(&lacs->allotment, lacs->elephants);

	if (result < 0)
		return result;
	copy_fractions(lacs, lacs->allotted, market->plan.cached);
	queues_load(&lacs->queues);
	for (size_t i = 0; i < market->bidder_count; i++)
		lacs->elephants[i] = lacs->queues.traffic[i].offered > lacs->queues.traffic[i].part;
	return try_plan(lacs);
}

static int revoke_claims(struct lacs *lacs)
{
	struct market *market = lacs->market;
	int result = allot(&lacs->allotment, lacs->elephants);

	if (result < 0)
		return result;
	market->plan.phase = PHASE_REVOKE;
	if (market->plan.servers) {
		copy_fractions(lacs, lacs->allotted, market->plan.cached);
		return try_plan(lacs);
	}
	/* In a mount an elephant without a cache only misses more, so this must be the whole cure.
	 */
	queues_load(&lacs->queues);
	queues_time(&lacs->queues);
	if (!someone_is_slower(lacs))
		return 1;
	return try_plan(lacs);
}

static int throttle(struct lacs *lacs)
{
	size_t elephant = biggest_elephant(lacs);

	lacs->market->plan.phase = PHASE_THROTTLE;
	lacs->market->plan.tenants[elephant].throttle = lacs->queues.traffic[elephant].part;
	return try_plan(lacs);
}

/* A tenant alone could not split its items either, so it would wait longer than it is entitled to.
 */
static int time_alone(struct lacs *lacs, size_t tenant)
{
	const struct market *market = lacs->market;
	const struct bidder *bidder = &market->bidders[tenant];
	size_t servers = market->demand->servers;
	double wait = 0, *spare = lacs->spare;
	int result;

	for (size_t k = 0; k < bidder->bid_count; k++)
		lacs->parcels[k] = (struct parcel){
			.load = bidder->rate * bidder->bids[k].density *
				market->sizes[bidder->bids[k].item],
			.item = k,
		};
	result = place_parcels(lacs->parcels, bidder->bid_count, servers, 0);
	if (result < 0)
		return result;
	for (size_t m = 0; m < servers; m++)
		spare[m] = lacs->queues.traffic[tenant].part / (double)servers;
	for (size_t k = 0; k < bidder->bid_count; k++)
		spare[lacs->parcels[k].server] -= lacs->parcels[k].load;
	for (size_t k = 0; k < bidder->bid_count; k++)
		wait += lacs->parcels[k].load / bidder->rate *
			queues_wait(&lacs->queues, spare[lacs->parcels[k].server]);
	market->plan.tenants[tenant].isolated_latency =
		queues_latency(&lacs->queues, bidder->isolated, wait);
	return 0;
}

static int conclude(struct lacs *lacs)
{
	struct market *market = lacs->market;
	int result = 0;

	for (size_t j = 0; j < market->item_count; j++)
		market->plan.shared[j] = MAX(market->plan.cached[j] - market->reserved[j], 0);
	for (size_t i = 0; i < market->bidder_count && result == 0; i++) {
		market->plan.tenants[i].effective = lacs->queues.traffic[i].hit;
		if (market->plan.servers && market->bidders[i].bid_count > 0 && !lacs->elephants[i])
			result = time_alone(lacs, i);
	}
	return result;
}

static int lacs_init(struct lacs *lacs, struct market *market)
{
	size_t servers = market->demand->servers;
	int result = queues_init(&lacs->queues, market);

	lacs->market = market;
	scratch_array(&market->scratch, lacs->elephants, market->bidder_count);
	scratch_array(&market->scratch, lacs->allotted, market->item_count);
	scratch_array(&market->scratch, lacs->parcels, servers ? market->item_count : 0);
	scratch_array(&market->scratch, lacs->spare, servers);
	return result < 0 ? result : allotment_init(&lacs->allotment, market);
}

static int solve(struct market *market)
{
	struct lacs lacs;
	int result = lacs_init(&lacs, market);

	if (result == 0)
		result = share(&lacs);
	if (result == 0)
		result = revoke_claims(&lacs);
	while (result == 0)
		result = throttle(&lacs);
	return result < 0 ? result : conclude(&lacs);
}

int plan_lacs(const struct demand *demand, struct plan *plan)
{
	return market_plan(demand, plan, solve);
}
