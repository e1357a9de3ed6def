#include "policy/plan/queues.h"

#include <stdlib.h>
#include <string.h>

#include "base/util.h"
#include "policy/plan/knapsack.h"

static bool is_mount(const struct queues *queues)
{
	return queues->market->demand->servers == 0;
}

double queues_wait(const struct queues *queues, double spare)
{
	return spare > 0 ? queues->unit / spare : INFINITY;
}

double queues_latency(const struct queues *queues, double hit, double wait)
{
	const struct demand *demand = queues->market->demand;
	double missed = hit < 1 - 1e-9 ? 1 - hit : 0, latency = fmax(demand->miss_latency, 0);

	if (is_mount(queues))
		return missed > 0 ? missed * (latency + wait) : 0;
	return wait + missed * (latency + queues->unit / demand->miss_bandwidth);
}

static double offered_load(const struct queues *queues, size_t tenant, double hit)
{
	return queues->market->bidders[tenant].rate * (is_mount(queues) ? 1 - hit : 1);
}

static double mean_size(const struct market *market)
{
	double size = 0, count = 0;

	for (size_t j = 0; j < market->item_count; j++) {
		if (market->first_reader[j + 1] > market->first_reader[j]) {
			size += market->sizes[j];
			count++;
		}
	}
	return count > 0 ? size / count : 1;
}

/* A mount remembers a tenant long after its last read, and must not keep bandwidth free for it. */
static bool is_busy(const struct queues *queues, const struct bidder *bidder)
{
	double trickle = is_mount(queues)
				 ? fmin(CONFIG_PAGE, 1e-4 * queues->market->demand->miss_bandwidth)
				 : 0;

	return bidder->bid_count > 0 && bidder->rate > trickle;
}

static void divide_bandwidth(struct queues *queues)
{
	const struct market *market = queues->market;
	double weight = 0, total = (double)queues->count * queues->bandwidth;

	for (size_t i = 0; i < market->bidder_count; i++)
		weight += is_busy(queues, &market->bidders[i]) ? market->bidders[i].weight : 0;
	for (size_t i = 0; i < market->bidder_count; i++)
		if (is_busy(queues, &market->bidders[i]))
			queues->traffic[i].part = total * market->bidders[i].weight / weight;
}

int queues_init(struct queues *queues, struct market *market)
{
	const struct demand *demand = market->demand;
	double bandwidth = demand->servers ? demand->server_bandwidth : demand->miss_bandwidth;

	if (demand->servers && !(bandwidth > 0 && demand->miss_bandwidth > 0))
		return -EDOM;
	*queues = (struct queues){
		.market = market,
		.count = MAX(demand->servers, 1),
		.bandwidth = bandwidth > 0 ? bandwidth : INFINITY,
		.unit = mean_size(market),
	};
	scratch_array(&market->scratch, queues->traffic, market->bidder_count);
	scratch_array(&market->scratch, queues->item_loads, market->item_count);
	scratch_array(&market->scratch, queues->loads, queues->count);
	if (demand->servers)
		market->plan.servers = calloc(market->item_count + 1, sizeof(uint32_t));
	if (market->scratch.failed || (demand->servers && !market->plan.servers))
		return -ENOMEM;
	divide_bandwidth(queues);
	return 0;
}

static double unforeseen_misses(const struct market *market, size_t tenant)
{
	const struct demand_tenant *measured = &market->demand->tenants[tenant];
	const struct bidder *bidder = &market->bidders[tenant];
	double planned = 1 - market_hit(market, bidder, market->plan.cached);
	double excess = fmin(measured->miss_rate / bidder->rate, 1) - planned;

	/* Fewer misses may come of revoking, and no reason to stop. They do end a throttle. */
	return measured->throttled ? excess : fmax(excess, 0);
}

void queues_entitle(struct queues *queues)
{
	const struct market *market = queues->market;

	for (size_t i = 0; i < market->bidder_count; i++) {
		struct traffic *traffic = &queues->traffic[i];

		if (traffic->part == 0)
			continue;
		traffic->unforeseen = unforeseen_misses(market, i);

		double hit = clamp_fraction(market->bidders[i].isolated - traffic->unforeseen);
		double spare =
			(traffic->part - offered_load(queues, i, hit)) / (double)queues->count;

		traffic->entitled = queues_latency(queues, hit, queues_wait(queues, spare));
		market->plan.tenants[i].isolated_latency = traffic->entitled;
	}
}

static double admitted(const struct queues *queues, size_t tenant)
{
	double throttle = queues->market->plan.tenants[tenant].throttle;

	return fmin(queues->traffic[tenant].offered, throttle > 0 ? throttle : INFINITY);
}

void queues_load(struct queues *queues)
{
	/* A tenant that keeps this close to its throttle is still pressing against it. */
	const double pressing = 0.75;
	const struct market *market = queues->market;

	memset(queues->item_loads, 0, market->item_count * sizeof *queues->item_loads);
	for (size_t i = 0; i < market->bidder_count; i++) {
		const struct bidder *bidder = &market->bidders[i];
		struct traffic *traffic = &queues->traffic[i];

		if (traffic->part == 0)
			continue;
		traffic->hit = clamp_fraction(market_hit(market, bidder, market->plan.cached) -
					      traffic->unforeseen);
		traffic->offered = offered_load(queues, i, traffic->hit);
		if (market->demand->tenants[i].throttled &&
		    traffic->offered > pressing * traffic->part)
			traffic->offered = MAX(traffic->offered, queues->bandwidth * queues->count);
		for (size_t k = 0; k < bidder->bid_count && !is_mount(queues); k++) {
			const struct bid *bid = &bidder->bids[k];

			queues->item_loads[bid->item] +=
				admitted(queues, i) * bid->density * market->sizes[bid->item];
		}
	}
}

void queues_time_evenly(struct queues *queues)
{
	const struct market *market = queues->market;
	double load = 0, wait;

	for (size_t i = 0; i < market->bidder_count; i++)
		load += admitted(queues, i);
	wait = queues_wait(queues, queues->bandwidth - load / (double)queues->count);
	for (size_t i = 0; i < market->bidder_count; i++)
		if (queues->traffic[i].part > 0)
			market->plan.tenants[i].latency =
				queues_latency(queues, queues->traffic[i].hit, wait);
}

static double mean_wait(const struct queues *queues, const struct bidder *bidder)
{
	const struct market *market = queues->market;
	double wait = 0;

	for (size_t k = 0; k < bidder->bid_count; k++) {
		const struct bid *bid = &bidder->bids[k];
		double load = queues->loads[market->plan.servers[bid->item]];

		wait += bid->density * market->sizes[bid->item] *
			queues_wait(queues, queues->bandwidth - load);
	}
	return wait;
}

void queues_time(struct queues *queues)
{
	const struct market *market = queues->market;

	if (is_mount(queues)) {
		queues_time_evenly(queues);
		return;
	}
	memset(queues->loads, 0, queues->count * sizeof *queues->loads);
	for (size_t j = 0; j < market->item_count; j++)
		queues->loads[market->plan.servers[j]] += queues->item_loads[j];
	for (size_t i = 0; i < market->bidder_count; i++)
		if (queues->traffic[i].part > 0)
			market->plan.tenants[i].latency =
				queues_latency(queues, queues->traffic[i].hit,
					       mean_wait(queues, &market->bidders[i]));
}
