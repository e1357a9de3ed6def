/* Tenants: finding them by name, their settings, and a bound on how many there are. */
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cache/internal.h"

#define OVERFLOW_NAME "(others)"

static struct cache_tenant *find(const struct cache *cache, const char *name)
{
	struct table_link *link = table_find(&cache->tenants, hash_bytes(name, strlen(name)));
	for (; link; link = table_find_next(link))
		if (!strcmp(container_of(link, struct cache_tenant, link)->name, name))
			return container_of(link, struct cache_tenant, link);
	return NULL;
}

const struct order_type *tenant_eviction(const struct config *config, const char *name)
{
	const struct tenant_config *listed = config_tenant(config, name);
	return order_find(listed && listed->eviction[0] ? listed->eviction : config->eviction);
}

void tenant_publish_reserve(struct cache_tenant *tenant)
{
	atomic_store_explicit(&tenant->reserve_room,
			      (int64_t)(tenant->account.reserve - tenant->account.held),
			      memory_order_relaxed);
}

void tenant_set_throttle(struct cache_tenant *tenant, double throttle)
{
	struct fetcher *fetcher = tenant->cache->fetcher;
	tenant->throttle = throttle;
	fetcher->ops->flow_set(fetcher, tenant->flow, tenant->account.weight,
			       tenant_bucket(tenant));
}

double tenant_bucket(const struct cache_tenant *tenant)
{
	if (tenant->throttle > 0 && tenant->bandwidth > 0)
		return fmin(tenant->throttle, tenant->bandwidth);
	return fmax(tenant->throttle, tenant->bandwidth);
}

void tenant_set_standing(struct cache_tenant *tenant, enum standing standing, double blocking)
{
	struct account *account = &tenant->account;
	if (!tenant->cache->policy->follows_plan)
		return;
	account->blocking = blocking;
	account->standing = standing;
	if (standing != STANDING_SHARING)
		list_for_each(link, &account->spares)
			list_remove(link);
}

uint64_t tenant_due(const struct cache_tenant *tenant)
{
	return MAX(tenant->account.entitlement, tenant->planned_share);
}

void tenant_apply_settings(struct cache_tenant *tenant)
{
	static const struct tenant_config unlisted = { .weight = 1 };
	const struct config *config = &tenant->cache->config;
	const struct tenant_config *listed = config_tenant(config, tenant->name);
	const struct tenant_config *settings = listed ? listed : &unlisted;
	struct account *account = &tenant->account;

	tenant->listed = listed != NULL;
	tenant->eviction = tenant_eviction(config, tenant->name);
	tenant->bandwidth = settings->bandwidth;
	account->weight = settings->weight;
	if (!account->reserve_auto || !settings->reserve_auto)
		account->reserve = settings->reserve;
	account->reserve_auto = settings->reserve_auto;
	account->limit = settings->limit;
	account->hard_target = settings->hard_target;
	account->soft_target = settings->soft_target;
	tenant_publish_reserve(tenant);
	tenant_set_throttle(tenant, 0);
}

static void tenant_free(struct cache_tenant *tenant)
{
	struct fetcher *fetcher = tenant->cache->fetcher;
	if (tenant->flow)
		fetcher->ops->flow_destroy(fetcher, tenant->flow);
	if (tenant->account.order)
		tenant->account.order->type->destroy(tenant->account.order);
	pthread_mutex_destroy(&tenant->lock);
	free(tenant->name);
	free(tenant);
}

static int equip(struct cache_tenant *tenant, const char *name)
{
	struct cache *cache = tenant->cache;
	const struct policy *policy = cache->policy;
	tenant->name = strdup(name);
	tenant->flow = cache->fetcher->ops->flow_create(cache->fetcher);
	if (!tenant->name || !tenant->flow)
		return -ENOMEM;
	tenant_apply_settings(tenant);
	tenant->account.order = (policy->order ? policy->order : tenant->eviction)->create();
	if (!tenant->account.order)
		return -ENOMEM;
	tenant->account.entitlement = ledger_entitlement(&cache->ledger, &tenant->account);
	return policy->account_init ? policy->account_init(&cache->ledger, &tenant->account) : 0;
}

struct cache_tenant *tenant_obtain(struct cache *cache, const char *name)
{
	struct cache_tenant *tenant = find(cache, name);
	struct ledger *ledger = &cache->ledger;
	if (tenant)
		return tenant;
	struct account **accounts =
		reallocarray(ledger->accounts, ledger->account_count + 1, sizeof(struct account *));
	if (!accounts)
		return NULL;
	ledger->accounts = accounts;
	if (!(tenant = calloc(1, sizeof *tenant)))
		return NULL;

	tenant->cache = cache;
	tenant->serial = ++cache->serials;
	tenant->read_at = tenant->delay_clock = -INFINITY;
	pthread_mutex_init(&tenant->lock, NULL);
	list_init(&tenant->account.spares);
	list_init(&tenant->holds);
	list_init(&tenant->wishes);
	list_init(&tenant->staged);
	list_init(&tenant->parked);
	if (equip(tenant, name) < 0) {
		tenant_free(tenant);
		return NULL;
	}
	accounts[ledger->account_count++] = &tenant->account;
	table_insert(&cache->tenants, &tenant->link, hash_bytes(name, strlen(name)));
	demand_join(&cache->demand, &tenant->reader);
	return tenant;
}

static void leave_ledger(struct ledger *ledger, const struct account *account)
{
	size_t kept = 0;
	for (size_t i = 0; i < ledger->account_count; i++)
		if (ledger->accounts[i] != account)
			ledger->accounts[kept++] = ledger->accounts[i];
	ledger->account_count = kept;
}

void tenant_destroy(struct cache_tenant *tenant)
{
	struct cache *cache = tenant->cache;
	list_for_each(link, &tenant->holds)
		hold_release(container_of(link, struct hold, tenant_link), false);
	list_for_each(link, &tenant->staged)
		block_drop(container_of(link, struct block, stage_link));
	list_for_each(link, &tenant->wishes)
		wish_destroy(container_of(link, struct wish, tenant_link));
	if (cache->policy->account_finish)
		cache->policy->account_finish(&cache->ledger, &tenant->account);
	shadow_clear(&tenant->shadow);
	demand_leave(&cache->demand, &tenant->reader);
	leave_ledger(&cache->ledger, &tenant->account);
	table_remove(&cache->tenants, &tenant->link);
	tenant_free(tenant);
}

/* An active tenant stays, or a flood of new names would take its share from it. */
static bool reclaim_one(struct cache *cache)
{
	struct cache_tenant *idlest = NULL;
	for_each_tenant(tenant, cache) {
		bool needed = tenant->references || tenant->listed || tenant->account.active ||
			      tenant->use_count || tenant->wish_count;
		if (!needed && (!idlest || tenant->read_at < idlest->read_at))
			idlest = tenant;
	}
	if (idlest)
		tenant_destroy(idlest);
	return idlest != NULL;
}

struct cache_tenant *cache_tenant_get(struct cache *cache, const char *name)
{
	cache_lock(cache);
	if (!find(cache, name) && cache->tenants.count >= CONFIG_MOST_TENANTS &&
	    !reclaim_one(cache))
		name = OVERFLOW_NAME;
	struct cache_tenant *tenant = tenant_obtain(cache, name);
	if (tenant)
		cache_tenant_retain(tenant);
	cache_unlock(cache);
	return tenant;
}

struct cache_tenant *cache_tenant_retain(struct cache_tenant *tenant)
{
	atomic_fetch_add_explicit(&tenant->references, 1, memory_order_relaxed);
	return tenant;
}

void cache_tenant_put(struct cache_tenant *tenant)
{
	/* Orders this thread's use of the tenant before reclaim_one() frees it. */
	atomic_fetch_sub_explicit(&tenant->references, 1, memory_order_release);
}

const char *cache_tenant_name(const struct cache_tenant *tenant)
{
	return tenant->name;
}
