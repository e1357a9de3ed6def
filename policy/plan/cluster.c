#include "policy/plan/cluster.h"

#include <stdlib.h>
#include <string.h>

#include "base/util.h"
#include "policy/plan/placement.h"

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

static double capacity_of(const struct market *market)
{
	return market->demand->size / (double)market->demand->servers;
}

static void fit_memory(struct cluster *cluster)
{
	struct market *market = cluster->market;

	for (size_t m = 0; m < market->demand->servers; m++)
		cluster->spare[m] = capacity_of(market);
	for (size_t j = 0; j < market->item_count; j++)
		cluster->spare[market->plan.servers[j]] -=
			market->plan.cached[j] * market->sizes[j];
	qsort_r(cluster->parcels, market->item_count, sizeof *cluster->parcels, compare_worth,
		market->sizes);
	trim(cluster, market->reserved);
	trim(cluster, NULL);
	allot_spare(cluster->allotment, market->plan.servers, cluster->spare);
}

static void pack_parcels(struct cluster *cluster)
{
	struct market *market = cluster->market;

	memcpy(market->plan.cached, cluster->allotted, market->item_count * sizeof(double));
	queues_load(cluster->queues);
	for (size_t j = 0; j < market->item_count; j++)
		cluster->parcels[j] = (struct parcel){
			.load = cluster->queues->item_loads[j] + cluster->favour[j],
			.bytes =
				MIN(market->plan.cached[j] * market->sizes[j], capacity_of(market)),
			.item = j,
			.server = market->plan.servers[j],
		};
}

void cluster_settle(struct cluster *cluster)
{
	pack_parcels(cluster);
	fit_memory(cluster);
	queues_load(cluster->queues);
	queues_time(cluster->queues);
}

int cluster_place(struct cluster *cluster)
{
	struct market *market = cluster->market;
	int result;

	pack_parcels(cluster);
	result = place_parcels(cluster->parcels, market->item_count, market->demand->servers,
			       capacity_of(market), PLACEMENT_EFFORT);
	if (result < 0)
		return result;
	for (size_t k = 0; k < market->item_count; k++)
		market->plan.servers[cluster->parcels[k].item] = cluster->parcels[k].server;
	cluster_settle(cluster);
	return 0;
}
