/* The cache's life: making it, configuring it, and its housekeeping. */
#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "cache/internal.h"
#include "cache/lane.h"

/* Bounds on the demand history, which otherwise has one entry for each 32 KiB of the size. */
enum { FEWEST_INTERESTS = 16384, MOST_INTERESTS = 400000, BYTES_PER_INTEREST = 32 << 10 };
/* The shadows together follow about this many whole blocks. */
enum { SAMPLED_BLOCKS = 16384 };
/* What a tick may spend on huge pages and on the stock. */
static const double memory_work_seconds = 0.5;

static void apply_sizes(struct cache *cache)
{
	const struct config *config = &cache->config;
	if (config->size > cache->ledger.size)
		cache->crowded_at = -INFINITY;
	cache->ledger.size = config->size;
	cache->ledger.sharing = config->sharing;
	cache->longest_window = MAX(room_transit_allowance(cache) / 3, cache->block);
	cache->demand.window = config->window;
	cache->demand.most =
		MIN(MAX(config->size / BYTES_PER_INTEREST, FEWEST_INTERESTS), MOST_INTERESTS);
	cache->sample_shift = 0;
	while (config->size / cache->block >> cache->sample_shift > SAMPLED_BLOCKS)
		cache->sample_shift++;
}

/* All that a new configuration needs and might not get, so that applying it cannot fail. */
struct refit {
	struct config config;
	const struct policy *policy;
	struct order *common;
	struct order **orders; /* for each account; NULL where it keeps its own */
	size_t order_count;
};

static void destroy_order(struct order *order)
{
	if (order)
		order->type->destroy(order);
}

static void refit_finish(struct refit *refit)
{
	for (size_t i = 0; i < refit->order_count; i++)
		destroy_order(refit->orders[i]);
	free(refit->orders);
	destroy_order(refit->common);
	config_finish(&refit->config);
}

static int prepare_orders(struct cache *cache, struct refit *refit)
{
	const struct policy *policy = refit->policy;
	if (policy->one_queue && !(refit->common = order_find(refit->config.eviction)->create()))
		return -ENOMEM;
	refit->orders = calloc(cache->ledger.account_count + 1, sizeof(struct order *));
	if (!refit->orders)
		return -ENOMEM;
	for_each_tenant(tenant, cache) {
		const struct order_type *type =
			policy->order ? policy->order
				      : tenant_eviction(&refit->config, tenant->name);
		struct order **order = &refit->orders[refit->order_count++];
		bool keeps = policy == cache->policy && !policy->one_queue &&
			     type == tenant->account.order->type;
		if (!keeps && !(*order = type->create()))
			return -ENOMEM;
	}
	return 0;
}

static int prepare(struct cache *cache, struct refit *refit)
{
	for (size_t i = 0; i < refit->config.tenant_count; i++)
		if (!tenant_obtain(cache, refit->config.tenants[i].name))
			return -ENOMEM;
	return prepare_orders(cache, refit);
}

/* Takes the tenant's claims out of their orders and lists them, the coldest first. */
static void unrank(struct cache_tenant *tenant, struct list *unranked)
{
	for (struct claim *claim; (claim = account_lowest(&tenant->account));) {
		ledger_remove(&tenant->cache->ledger, claim, false);
		list_move_last(unranked, &hold_of(claim)->tenant_link);
	}
}

static void leave_policy(struct cache *cache, size_t account_count)
{
	const struct policy *policy = cache->policy;
	for (size_t i = 0; i < account_count; i++) {
		struct account *account = cache->ledger.accounts[i];
		if (policy->account_finish)
			policy->account_finish(&cache->ledger, account);
		account->state = NULL;
		account->standing = STANDING_UNPLANNED;
	}
}

static int enter_policy(struct cache *cache, const struct policy *policy)
{
	struct ledger *ledger = &cache->ledger;
	cache->policy = ledger->policy = policy;
	for (size_t i = 0; policy->account_init && i < ledger->account_count; i++) {
		int error = policy->account_init(ledger, ledger->accounts[i]);
		if (error < 0) {
			leave_policy(cache, i);
			cache->policy = ledger->policy = &policy_maxmin; /* which needs no memory */
			return error;
		}
	}
	return 0;
}

#define SWAP(type, first, second)                                                                  \
	do {                                                                                       \
		type swapped = (first);                                                            \
		(first) = (second);                                                                \
		(second) = swapped;                                                                \
	} while (0)

/* Leaves in `refit` what was replaced. */
static int apply(struct cache *cache, struct refit *refit)
{
	struct ledger *ledger = &cache->ledger;
	bool new_policy = refit->policy != cache->policy;
	struct list unranked;
	list_init(&unranked);
	for (size_t i = 0; i < ledger->account_count; i++) {
		if (refit->orders[i]) {
			unrank(tenant_of(ledger->accounts[i]), &unranked);
			SWAP(struct order *, ledger->accounts[i]->order, refit->orders[i]);
		}
	}
	SWAP(struct order *, ledger->common, refit->common);
	SWAP(struct config, cache->config, refit->config);
	apply_sizes(cache);
	if (new_policy)
		leave_policy(cache, ledger->account_count);
	for_each_tenant(tenant, cache) {
		tenant->account.reserve_auto &= !new_policy;
		tenant->stays_aside &= !new_policy;
		tenant->planned_share = 0;
		tenant_apply_settings(tenant);
	}
	ledger_rebalance(ledger);
	int error = new_policy ? enter_policy(cache, refit->policy) : 0;

	list_for_each(link, &unranked) {
		struct hold *hold = container_of(link, struct hold, tenant_link);
		list_move_last(&tenant_of(hold->claim.account)->holds, link);
		hold_rank(hold);
	}
	cache->epoch++;
	cache->plan_outdated = cache->limit_exceeded = true;
	room_make(cache, NULL);
	room_review_contention(cache, cache_now(cache));
	return error;
}

static bool names_are_known(const struct config *config)
{
	for (size_t i = 0; i < config->tenant_count; i++)
		if (!tenant_eviction(config, config->tenants[i].name))
			return false;
	return policy_find(config->policy) && order_find(config->eviction);
}

int cache_configure(struct cache *cache, const struct config *config)
{
	if (!names_are_known(config))
		return -EINVAL;
	struct refit refit = { .policy = policy_find(config->policy) };
	int error = config_copy(&refit.config, config);
	if (error < 0)
		return error;
	cache_lock(cache);
	error = prepare(cache, &refit);
	if (!error)
		error = apply(cache, &refit);
	cache_unlock(cache);
	refit_finish(&refit);
	return error;
}

int cache_create(const struct config *config, const struct cache_options *options,
		 struct cache **created)
{
	struct cache *cache = malloc(sizeof *cache);
	struct arena *arena = cache ? arena_create(config->block) : NULL;
	if (!arena) {
		free(cache);
		return -ENOMEM;
	}
	*cache = (struct cache){
		.clock = options->clock,
		.fetcher = options->fetcher,
		.arena = arena,
		.block = config->block,
		.simulated = options->simulated,
		.lane_descriptors = options->lane_descriptors,
		.passthrough = options->passthrough,
		.policy = &policy_maxmin,
		.ledger = { .policy = &policy_maxmin, .block = config->block },
		.ticked_at = clock_now(options->clock),
		.crowded_at = -INFINITY,
	};
	pthread_mutex_init(&cache->lock, NULL);
	config_defaults(&cache->config);
	demand_init(&cache->demand);
	list_init(&cache->recent_files);
	list_init(&cache->discarded);
	list_init(&cache->idle_lanes);
	list_init(&cache->leased_lanes);
	list_init(&cache->loose_lanes);

	int error = cache_configure(cache, config);
	if (error < 0)
		cache_destroy(cache);
	else
		*created = cache;
	return error;
}

void cache_destroy(struct cache *cache)
{
	cache_lock(cache);
	leases_finish(cache);
	while (cache->ledger.account_count)
		tenant_destroy(tenant_of(cache->ledger.accounts[cache->ledger.account_count - 1]));
	cache_unlock(cache);
	free(cache->ledger.accounts);
	destroy_order(cache->ledger.common);
	table_finish(&cache->tenants);
	table_finish(&cache->files);
	demand_finish(&cache->demand);
	config_finish(&cache->config);
	arena_destroy(cache->arena);
	pthread_mutex_destroy(&cache->lock);
	free(cache);
}

void cache_tick(struct cache *cache)
{
	struct errands errands;
	errands_init(&errands);
	cache_lock(cache);
	double now = cache_now(cache);
	leases_tick(cache, now);
	usage_tick(cache, now);
	cache->ticked_at = now;
	ledger_rebalance(&cache->ledger);
	for_each_tenant(tenant, cache) {
		tenant_publish_reserve(tenant);
		transit_tick(tenant, now, &errands);
	}
	room_make(cache, NULL);
	room_review_contention(cache, now);
	errands_run(cache, &errands);

	double deadline = clock_now(&system_clock) + memory_work_seconds;
	cache_lock(cache);
	lanes_collapse(cache, deadline);
	cache_unlock(cache);
	cache_preallocate(cache, deadline);
}
