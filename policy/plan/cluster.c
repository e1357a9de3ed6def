#include "policy/plan/cluster.h"

#include <stdlib.h>
#include <string.h>

#include "base/util.h"
#include "policy/plan/placement.h"

/* Exchanges to try for a placement: some tens of milliseconds' worth. */
enum { EFFORT = 2000000 };

int cluster_init(struct cluster *cluster, struct queues *queues, const struct allotment *allotment,
		 const double *allotted)
{
	struct market *market = queues->market;
	size_t servers = market->demand->servers, items = servers ? market->item_count : 0;

	*cluster = (struct cluster){ market, queues, allotment, .allotted = allotted };
	scratch_array(&market->scratch, cluster->parcels, items);
	scratch_array(&market->scratch, cluster->favour, items);
	scratch_array(&market->scratch, cluster->spare, servers);
	return market->scratch.failed ? -ENOMEM : 0;
}

static int compare_worth(const void *left, const void *right, void *sizes)
{
	const struct parcel *a = left, *b = right;
	double first = a->load / ((double *)sizes)[a->item];
	double second = b->load / ((double *)sizes)[b->item];

	if (first != second)
		return first < second ? -1 : 1;
	return (a->item < b->item) - (a->item > b->item);
}

/* Takes what an overfull server lacks from its items, the least read first, down to `kept`. */
static void trim(struct cluster *cluster, const double *kept)
{
	const struct market *market = cluster->market;

	for (size_t k = 0; k < market->item_count; k++) {
		uint32_t j = cluster->parcels[k].item;
		double *spare = &cluster->spare[cluster->parcels[k].server],
		       before = market->plan.cached[j];

		if (*spare >= -1e-12 * market->demand->size)
			continue;
		market->plan.cached[j] =
			MAX(before + *spare / market->sizes[j], kept ? kept[j] : 0);
		*spare += (before - market->plan.cached[j]) * market->sizes[j];
	}
}

static void fit_memory(struct cluster *cluster, double capacity)
{
	struct market *market = cluster->market;

	for (size_t m = 0; m < market->demand->servers; m++)
		cluster->spare[m] = capacity;
	for (size_t j = 0; j < market->item_count; j++)
		cluster->spare[market->plan.servers[j]] -=
			market->plan.cached[j] * market->sizes[j];
	qsort_r(cluster->parcels, market->item_count, sizeof *cluster->parcels, compare_worth,
		market->sizes);
	trim(cluster, market->reserved);
	trim(cluster, NULL);
	allot_spare(cluster->allotment, market->plan.servers, cluster->spare);
}

int cluster_place(struct cluster *cluster)
{
	struct market *market = cluster->market;
	double capacity = market->demand->size / (double)market->demand->servers;
	int result;

	memcpy(market->plan.cached, cluster->allotted, market->item_count * sizeof(double));
	queues_load(cluster->queues);
	for (size_t j = 0; j < market->item_count; j++)
		cluster->parcels[j] = (struct parcel){
			.load = cluster->queues->item_loads[j] + cluster->favour[j],
			.bytes = MIN(market->plan.cached[j] * market->sizes[j], capacity),
			.item = j,
		};
	result = place_parcels(cluster->parcels, market->item_count, market->demand->servers,
			       capacity, EFFORT);
	if (result < 0)
		return result;
	for (size_t k = 0; k < market->item_count; k++)
		market->plan.servers[cluster->parcels[k].item] = cluster->parcels[k].server;
	fit_memory(cluster, capacity);
	queues_load(cluster->queues);
	queues_time(cluster->queues);
	return 0;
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
			       EFFORT / (long)market->bidder_count);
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
		queues_latency(cluster->queues, bidder->isolated, wait);
	return 0;
}

static bool is_wronged(const struct cluster *cluster, size_t tenant)
{
	const struct plan_tenant *outcome = &cluster->market->plan.tenants[tenant];

	return outcome->latency > outcome->isolated_latency * (1 + 1e-6);
}

static bool anyone_is_wronged(const struct cluster *cluster)
{
	for (size_t i = 0; i < cluster->market->bidder_count; i++)
		if (is_wronged(cluster, i))
			return true;
	return false;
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

/* Tries ever more favour, then goes back to none. */
static int search(struct cluster *cluster)
{
	enum { TRIES = 16 };
	int result = 0;

	for (int tries = 0; result == 0 && anyone_is_wronged(cluster); tries++) {
		if (tries == TRIES) {
			memset(cluster->favour, 0, cluster->market->item_count * sizeof(double));
			return cluster_place(cluster);
		}
		favour_wronged(cluster);
		result = deadline_check(&cluster->market->deadline) ?: cluster_place(cluster);
	}
	return result;
}

int cluster_protect(struct cluster *cluster)
{
	const struct market *market = cluster->market;
	int result = 0;

	for (size_t i = 0; i < market->bidder_count && result == 0; i++)
		if (market->bidders[i].bid_count > 0 &&
		    isfinite(cluster->queues->traffic[i].entitled))
			result = time_alone(cluster, i);
	result = result ?: search(cluster);
	if (result < 0 || !anyone_is_wronged(cluster))
		return result;
	/* Whoever would overload its part of some server even alone is an elephant there. */
	for (size_t i = 0; i < market->bidder_count; i++)
		if (isinf(market->plan.tenants[i].isolated_latency))
			throttle_by_server(cluster, i);
	queues_load(cluster->queues);
	queues_time(cluster->queues);
	return search(cluster);
}
