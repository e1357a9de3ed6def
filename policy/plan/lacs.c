/*
 * LACS: share the cache for the most hits. If someone is then slower than in isolation, take the
 * cache from the elephants, who use more than their part of the bandwidth. If that is not enough,
 * throttle them, biggest first.
 */
#include <string.h>

#include "base/util.h"
#include "policy/plan/protection.h"

struct lacs {
	struct market *market;
	struct allotment allotment;
	struct queues queues;
	struct cluster cluster;
	bool *elephants;
	double *allotted; /* the fractions that the program chose, before servers had their say */
};

static void copy_fractions(const struct lacs *lacs, double *to, const double *from)
{
	memcpy(to, from, lacs->market->item_count * sizeof *to);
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
		result = cluster_place(&lacs->cluster);
		if (result < 0)
			return result;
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
	queues_entitle(&lacs->queues);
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
	/* In a mount, elephants with no cache miss more: this is kept only as the whole cure. */
	queues_load(&lacs->queues);
	queues_time(&lacs->queues);
	return someone_is_slower(lacs) ? try_plan(lacs) : 1;
}

static int throttle(struct lacs *lacs)
{
	size_t elephant = biggest_elephant(lacs);

	lacs->market->plan.phase = PHASE_THROTTLE;
	lacs->market->plan.tenants[elephant].throttle = lacs->queues.traffic[elephant].part;
	return try_plan(lacs);
}

static void conclude(struct market *market)
{
	for (size_t j = 0; j < market->item_count; j++)
		market->plan.shared[j] = MAX(market->plan.cached[j] - market->reserved[j], 0);
	for (size_t i = 0; i < market->bidder_count; i++)
		market->plan.tenants[i].effective =
			market_hit(market, &market->bidders[i], market->plan.cached);
}

static int lacs_init(struct lacs *lacs, struct market *market)
{
	lacs->market = market;
	scratch_array(&market->scratch, lacs->elephants, market->bidder_count);
	scratch_array(&market->scratch, lacs->allotted, market->item_count);
	if (market->scratch.failed)
		return -ENOMEM;
	return queues_init(&lacs->queues, market) ?: allotment_init(&lacs->allotment, market) ?: cluster_init(&lacs->cluster, &lacs->queues, &lacs->allotment, lacs->allotted);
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
	if (result > 0 && market->plan.servers)
		result = protect_tenants(&lacs.cluster);
	if (result < 0)
		return result;
	conclude(market);
	return 0;
}

int plan_lacs(const struct demand *demand, struct plan *plan)
{
	return market_plan(demand, plan, solve);
}
