/* Turns the demand history, pins and preferences into a solver's input. */
#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "cache/internal.h"
#include "cache/planning.h"

/* An item that has missed this many of its expected reads is no longer wanted. */
#define MISSED_VISITS 6.0
/*
 * What is cached weighs this part more, and one read more. Otherwise a plan made halfway through a
 * loop would trade the half that is about to be read for the half that just was.
 */
#define LOYALTY 0.1
/* A tenant whose pins fill its share still takes part, at this part of its weight. */
#define LEAST_WEIGHT 1e-3

/* Makes sure that each preferred file has its items, and puts its weight on them. */
static void state_preference(struct cache_tenant *tenant, const struct wish *wish, double now)
{
	struct cache *cache = tenant->cache;
	const struct cache_file *file = wish->file;
	uint64_t count = MIN(file_block_count(file), divide_up(cache->ledger.size, cache->block));
	for (uint64_t index = 0; index < count; index++) {
		uint64_t length = MIN(cache->block, file->version.size - index * cache->block);
		struct interest *interest = demand_note(&cache->demand, &tenant->reader,
							(struct block_name){ file->key, index },
							round_up(length, CONFIG_PAGE), 0, now);
		if (interest)
			interest->stated +=
				wish->preference * (double)length / (double)file->version.size;
	}
}

static void state_preferences(struct cache_tenant *tenant, double now)
{
	/* A bound on the time for which one tenant's wishes hold the lock. */
	uint64_t left =
		MAX(4 * tenant->cache->ledger.size / tenant->cache->block, tenant->wish_count);
	list_for_each(link, &tenant->reader.interests)
		container_of(link, struct interest, reader_link)->stated = 0;
	list_for_each(link, &tenant->wishes) {
		const struct wish *wish = container_of(link, struct wish, tenant_link);
		if (wish->preference <= 0 || !left)
			continue;
		state_preference(tenant, wish, now);
		left -= MIN(left, file_block_count(wish->file));
	}
}

static int number_items(struct cache *cache, struct round *round)
{
	struct demand *demand = &round->demand;
	size_t count = cache->demand.items.count;
	round->items = calloc(count + 1, sizeof *round->items);
	demand->item_sizes = calloc(count + 1, sizeof *demand->item_sizes);
	if (!round->items || !demand->item_sizes)
		return -ENOMEM;
	list_for_each(link, &cache->demand.ages) {
		struct item *item = container_of(link, struct item, age_link);
		item->number = demand->item_count++;
		round->items[item->number] =
			(struct block_name){ item->file, item->segment * ITEM_BLOCKS };
		demand->item_sizes[item->number] = (double)item->size;
	}
	return 0;
}

static double total_weight(struct cache_tenant *tenant, double now)
{
	double total = 0;
	list_for_each(link, &tenant->reader.interests)
		total += demand_weight(&tenant->cache->demand,
				       container_of(link, struct interest, reader_link), now);
	return total;
}

/* Pinned and long-leased files stay whatever the plan says, so they are taken out of it. */
static bool is_committed(const struct cache_tenant *tenant, const struct item *item)
{
	if (!tenant->account.pinned && !tenant->lasting_lease_cost)
		return false;
	const struct cache_file *file = file_by_key(tenant->cache, item->file);
	const struct wish *wish = file ? wish_find(file, tenant) : NULL;
	return (wish && wish->pinned) || (file && lease_lasts(file, tenant));
}

/* Measured in the tenant's own reading, so that a pause changes nothing. */
static bool is_forsaken(const struct cache_tenant *tenant, const struct interest *interest)
{
	double expected = (tenant->reader.total - interest->mark) * interest->bytes;
	return expected > MISSED_VISITS * (double)interest->item->size * tenant->planned_weight;
}

static double weight_of(const struct cache_tenant *tenant, const struct interest *interest)
{
	const struct item *item = interest->item;
	if (is_committed(tenant, item))
		return 0;
	if (tenant->preference_count)
		return interest->stated;
	double resident =
		(double)__builtin_popcountll(item->resident) / __builtin_popcountll(item->read);
	double bonus = LOYALTY * interest->bytes + fmin(interest->bytes, (double)item->size);
	return is_forsaken(tenant, interest) ? 0 : interest->bytes + resident * bonus;
}

static int list_wants(struct cache_tenant *tenant, struct demand_tenant *out, double now)
{
	out->wants = calloc(tenant->reader.count + 1, sizeof *out->wants);
	if (!out->wants)
		return -ENOMEM;
	tenant->planned_weight = total_weight(tenant, now);
	tenant->planned_total = tenant->reader.total;
	double total = 0;
	list_for_each(link, &tenant->reader.interests) {
		const struct interest *interest = container_of(link, struct interest, reader_link);
		double weight = weight_of(tenant, interest);
		if (weight > 0)
			out->wants[out->want_count++] =
				(struct want){ interest->item->number, weight };
		total += weight;
	}
	/* The window says what it reads, and the last seconds how fast. */
	for (size_t i = 0; i < out->want_count; i++)
		out->wants[i].rate = out->wants[i].rate / total * fmax(tenant->read_rate, 1);
	return 0;
}

static double committed_bytes(const struct cache_tenant *tenant)
{
	return (double)MAX(tenant->account.pinned, tenant->lasting_lease_cost);
}

static struct demand_tenant describe(const struct cache_tenant *tenant)
{
	const struct account *account = &tenant->account;
	double committed = committed_bytes(tenant), reserve = (double)account->reserve;
	double share = fmax((double)account->entitlement - reserve, 1);
	double left = 1 - fmax(committed - reserve, 0) / share;
	return (struct demand_tenant){
		.weight = account->weight * fmax(left, LEAST_WEIGHT),
		.reserve = fmax(reserve - committed, 0),
		.limit = account->limit ? fmax((double)account->limit - committed, 1) : 0,
		.stays_aside = tenant->stays_aside,
		.throttled = tenant->throttle > 0,
		.miss_rate = fmax(tenant->read_rate - tenant->hit_rate, 0),
	};
}

/* What idle tenants keep, and what is committed, is not the plan's to give. */
static double size_to_plan(const struct cache *cache)
{
	double size = (double)cache->ledger.size, reserves = 0;
	for_each_tenant(tenant, cache) {
		const struct account *account = &tenant->account;
		double idle_reserve =
			account->active ? 0 : (double)MIN(account->charge, account->reserve);
		size -= fmax(committed_bytes(tenant), idle_reserve);
		reserves += account->active ? describe(tenant).reserve : 0;
	}
	return fmax(size, reserves);
}

int snapshot_take(struct cache *cache, struct round *round, double now)
{
	struct link_cost cost = cache->fetcher->ops->cost(cache->fetcher);
	struct demand *demand = &round->demand;
	*round = (struct round){ .epoch = cache->epoch };
	*demand = (struct demand){ .size = size_to_plan(cache),
				   .fallback = cache->config.fallback,
				   .miss_latency = cost.latency,
				   .miss_bandwidth = cost.bandwidth,
				   .abandon = &cache->abandon_planning };
	round->tenants = calloc(cache->ledger.account_count, sizeof(struct cache_tenant *));
	demand->tenants = calloc(cache->ledger.account_count, sizeof *demand->tenants);
	if (!round->tenants || !demand->tenants)
		return -ENOMEM;
	for_each_tenant(tenant, cache)
		if (tenant->account.active && tenant->preference_count)
			state_preferences(tenant, now);

	int error = number_items(cache, round);
	for_each_tenant(tenant, cache) {
		if (error || !tenant->account.active)
			continue;
		struct demand_tenant *out = &demand->tenants[demand->tenant_count];
		round->tenants[demand->tenant_count++] = cache_tenant_retain(tenant);
		*out = describe(tenant);
		error = list_wants(tenant, out, now);
	}
	return error;
}

void snapshot_finish(struct round *round)
{
	for (size_t i = 0; i < round->demand.tenant_count; i++) {
		cache_tenant_put(round->tenants[i]);
		free(round->demand.tenants[i].wants);
	}
	free(round->tenants);
	free(round->items);
	free(round->demand.tenants);
	free(round->demand.item_sizes);
}
