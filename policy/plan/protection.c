#include "policy/plan/protection.h"

#include <string.h>

#include "base/hash.h"
#include "base/util.h"
#include "policy/plan/placement.h"

/* The most that a private share could give, when an item has only its own server's part of it. */
static double hit_alone(const struct cluster *cluster, size_t tenant)
{
	const struct market *market = cluster->market;
	const struct bidder *bidder = &market->bidders[tenant];
	double servers = (double)market->demand->servers, left = bidder->reserve + bidder->share;
	double part =
		cluster->queues->traffic[tenant].part / (cluster->queues->bandwidth * servers);
	double on_a_server = MAX(left, part * market->demand->size) / servers, hit = 0;

	for (size_t k = 0; k < bidder->bid_count && left > 0; k++) {
		double bytes = fmin(fmin(market->sizes[bidder->bids[k].item], on_a_server), left);

		hit += bytes * bidder->bids[k].density;
		left -= bytes;
	}
	return fmin(hit, bidder->isolated);
}

static int time_alone(struct cluster *cluster, size_t tenant)
{
	const struct market *market = cluster->market;
	const struct bidder *bidder = &market->bidders[tenant];
	size_t servers = market->demand->servers;
	double wait = 0, *spare = cluster->spare;
	int result;

	for (size_t k = 0; k < bidder->bid_count; k++)
		cluster->parcels[k] = (struct parcel){
			.load = bidder->rate * bidder->bids[k].density *
				market->sizes[bidder->bids[k].item],
			.item = k,
		};
	result = place_parcels(cluster->parcels, bidder->bid_count, servers, 0,
			       PLACEMENT_EFFORT / (long)market->bidder_count);
	if (result < 0)
		return result;
	for (size_t m = 0; m < servers; m++)
		spare[m] = cluster->queues->traffic[tenant].part / (double)servers;
	for (size_t k = 0; k < bidder->bid_count; k++)
		spare[cluster->parcels[k].server] -= cluster->parcels[k].load;
	for (size_t k = 0; k < bidder->bid_count; k++)
		wait += cluster->parcels[k].load / bidder->rate *
			queues_wait(cluster->queues, spare[cluster->parcels[k].server]);
	market->plan.tenants[tenant].isolated_latency =
		queues_latency(cluster->queues, hit_alone(cluster, tenant), wait);
	return 0;
}

static bool is_wronged(const struct cluster *cluster, size_t tenant)
{
	const struct plan_tenant *outcome = &cluster->market->plan.tenants[tenant];

	return outcome->latency > outcome->isolated_latency * (1 + 1e-6);
}

/* For each wronged tenant, the part of its latency that isolation would save it. */
static double grievance(const struct cluster *cluster)
{
	const struct plan_tenant *outcomes = cluster->market->plan.tenants;
	double sum = 0;

	for (size_t i = 0; i < cluster->market->bidder_count; i++)
		if (is_wronged(cluster, i))
			sum += 1 - outcomes[i].isolated_latency / outcomes[i].latency;
	return sum;
}

/* Makes the items of the wronged tenants look heavier, by a part of those tenants' own load. */
static void favour_wronged(struct cluster *cluster)
{
	const struct market *market = cluster->market;

	for (size_t i = 0; i < market->bidder_count; i++) {
		const struct bidder *bidder = &market->bidders[i];
		double load = is_wronged(cluster, i) ? cluster->queues->traffic[i].part / 4 : 0;

		for (size_t k = 0; k < bidder->bid_count; k++) {
			const struct bid *bid = &bidder->bids[k];

			cluster->favour[bid->item] +=
				load * bid->density * market->sizes[bid->item];
		}
	}
}

/* Holds a tenant to its part of its busiest server, and so to its part of each. */
static void throttle_by_server(struct cluster *cluster, size_t tenant)
{
	struct market *market = cluster->market;
	const struct bidder *bidder = &market->bidders[tenant];
	size_t servers = market->demand->servers;
	double *parts = cluster->spare, busiest = 0;

	memset(parts, 0, servers * sizeof *parts);
	for (size_t k = 0; k < bidder->bid_count; k++) {
		const struct bid *bid = &bidder->bids[k];
		double *part = &parts[market->plan.servers[bid->item]];

		*part += bid->density * market->sizes[bid->item];
		busiest = MAX(busiest, *part);
	}
	market->plan.tenants[tenant].throttle =
		cluster->queues->traffic[tenant].part / (double)servers / busiest;
	market->plan.phase = PHASE_THROTTLE;
}

/* Whoever would overload its part of some server even alone is an elephant there. */
static void throttle_elephants(struct cluster *cluster)
{
	for (size_t i = 0; i < cluster->market->bidder_count; i++)
		if (isinf(cluster->market->plan.tenants[i].isolated_latency))
			throttle_by_server(cluster, i);
	cluster_settle(cluster);
}

/* Tries ever more favour, then goes back to none. */
static int try_favours(struct cluster *cluster)
{
	enum { TRIES = 16 };
	int result = 0;

	for (int tries = 0; result == 0 && grievance(cluster) > 0; tries++) {
		if (tries == TRIES) {
			memset(cluster->favour, 0, cluster->market->item_count * sizeof(double));
			return cluster_place(cluster);
		}
		favour_wronged(cluster);
		result = deadline_check(&cluster->market->deadline) ?: cluster_place(cluster);
	}
	return result;
}

/*
 * Moves one item or swaps two, at random, and keeps each step that makes things no worse. It finds
 * what evening out loads cannot, and is quick where that is needed: among few items.
 */
static int wander(struct cluster *cluster)
{
	enum { MOST_STEPS = 20000 };
	const struct market *market = cluster->market;
	uint32_t *servers = market->plan.servers;
	size_t steps = MIN(PLACEMENT_EFFORT / (market->bid_count + market->item_count), MOST_STEPS);
	double least = grievance(cluster);
	uint64_t seed = 0;
	int result = 0;

	for (; least > 0 && steps > 0 && !(result = deadline_check(&market->deadline)); steps--) {
		uint32_t *first = &servers[random_next(&seed) % market->item_count];
		uint32_t *second = &servers[random_next(&seed) % market->item_count];
		uint32_t first_was = *first, second_was = *second;

		if (steps % 2)
			*second = first_was;
		*first = steps % 2 ? second_was : random_next(&seed) % market->demand->servers;
		throttle_elephants(cluster);
		if (grievance(cluster) <= least) {
			least = grievance(cluster);
		} else {
			*first = first_was;
			*second = second_was;
		}
	}
	throttle_elephants(cluster);
	return result;
}

int protect_tenants(struct cluster *cluster)
{
	const struct market *market = cluster->market;
	int result = 0;

	for (size_t i = 0; i < market->bidder_count && result == 0; i++)
		if (market->bidders[i].bid_count > 0 &&
		    isfinite(cluster->queues->traffic[i].entitled))
			result = time_alone(cluster, i);
	result = result ?: try_favours(cluster);
	if (result < 0 || grievance(cluster) == 0)
		return result;
	throttle_elephants(cluster);
	return wander(cluster);
}
