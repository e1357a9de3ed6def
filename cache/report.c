#include "cache/report.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cache/internal.h"

static double ratio(double part, double whole)
{
	return whole > 0 ? MIN(MAX(part / whole, 0), 1) : 0;
}

static double current_blocking(const struct cache_tenant *tenant, const struct tally *tally)
{
	if (!tenant->cache->contended)
		return 0;
	if (tenant->account.standing == STANDING_SHARING)
		return tenant->account.blocking;
	return ratio(tenant->blocked_rate + tally->blocked_bytes - tenant->ticked.blocked_bytes,
		     tenant->hit_rate + (double)(tally->hit_bytes - tenant->ticked.hit_bytes));
}

static void describe_tenant(struct cache_tenant *tenant, struct tenant_report *report)
{
	struct cache *cache = tenant->cache;
	const struct account *account = &tenant->account;
	pthread_mutex_lock(&tenant->lock);
	struct tally tally = tenant->tally;
	pthread_mutex_unlock(&tenant->lock);
	uint64_t due = tenant_due(tenant);

	*report = (struct tenant_report){
		.weight = account->weight,
		.active = account->active,
		.standing = account->standing,
		.charged_bytes = account->charge,
		.reserve_bytes = account->reserve,
		.share_bytes = excess(due, account->reserve),
		.limit_bytes = account->limit,
		.pinned_bytes = account->pinned,
		.leased_bytes = account->leased,
		.read_bytes = tally.read_bytes,
		.hit_bytes = tally.hit_bytes,
		.miss_bytes = tally.read_bytes - tally.hit_bytes,
		.lease_opens = tally.lease_opens,
		.lease_estimated_bytes = tally.lease_bytes,
		.blocked_bytes = tally.blocked_bytes,
		.delay_seconds = tally.delay_seconds,
		.throttled_seconds =
			cache->fetcher->ops->flow_throttled(cache->fetcher, tenant->flow),
		.hit = ratio((double)tally.hit_bytes, (double)tally.read_bytes),
		.effective = ratio((double)tally.hit_bytes - tally.blocked_bytes,
				   (double)tally.read_bytes),
		.alone = ratio(tenant->shadow.hit_bytes, tenant->shadow.read_bytes),
		.hit_latency = tally.hit_latency,
		.miss_latency = tally.miss_latency,
		.blocking = current_blocking(tenant, &tally),
		.read_rate = tenant->read_rate,
		.throttle = tenant_bucket(tenant),
		.hard_target = account->hard_target,
		.soft_target = account->soft_target,
	};
	report->has_target_report = cache->policy->report &&
				    cache->policy->report(&cache->ledger, account, &report->target);
}

static int describe_tenants(struct cache *cache, struct cache_report *report)
{
	report->tenants = calloc(cache->ledger.account_count + 1, sizeof *report->tenants);
	if (!report->tenants)
		return -ENOMEM;
	for_each_tenant(tenant, cache) {
		struct tenant_report *out = &report->tenants[report->tenant_count];
		describe_tenant(tenant, out);
		if (!tenant->listed && !out->read_bytes && !out->charged_bytes &&
		    !tenant->wish_count && !tenant->fetching_bytes)
			continue;
		if (!(out->name = strdup(tenant->name)))
			return -ENOMEM;
		report->tenant_count++;
	}
	return 0;
}

static int by_name(const void *first, const void *second)
{
	return strcmp(((const struct tenant_report *)first)->name,
		      ((const struct tenant_report *)second)->name);
}

int cache_report(struct cache *cache, struct cache_report *report)
{
	cache_lock(cache);
	for_each_tenant(tenant, cache)
		usage_drain(tenant, cache_now(cache));
	struct cache_report made = {
		.policy = cache->policy->name,
		.size = cache->ledger.size,
		.block = cache->block,
		.used = cache->ledger.used,
		.transit_bytes = room_transit_bytes(cache),
		.metadata_bytes = room_metadata_bytes(cache),
		.leased_bytes = cache->leased_bytes,
		.lease_cap = leases_cap(cache),
		.files = cache->files.count,
		.blocks = cache->block_count,
		.fetched_bytes = cache->fetched_bytes,
		.fetch_errors = cache->fetch_errors,
		.evicted_bytes = cache->evicted_bytes,
		.contended = cache->contended,
		.cost = cache->fetcher->ops->cost(cache->fetcher),
		.plans = cache->plans,
		.failed_plans = cache->failed_plans,
		.plan_error = cache->plan_error,
		.plan_seconds = cache->plan_seconds,
	};
	int error = describe_tenants(cache, &made);
	cache_unlock(cache);
	if (error < 0) {
		cache_report_finish(&made);
		return error;
	}
	qsort(made.tenants, made.tenant_count, sizeof *made.tenants, by_name);
	*report = made;
	return 0;
}

void cache_report_finish(struct cache_report *report)
{
	for (size_t i = 0; i < report->tenant_count; i++)
		free(report->tenants[i].name);
	free(report->tenants);
}

static uint64_t cached_bytes(const struct cache_file *file)
{
	uint64_t bytes = 0;
	table_for_each(link, &file->blocks) {
		const struct block *block = container_of(link, struct block, link);
		bytes += block->owners ? block->length : 0;
	}
	return bytes;
}

size_t cache_hot_files(struct cache *cache, struct hot_file *files, size_t most)
{
	size_t count = 0;
	cache_lock(cache);
	double now = cache_now(cache);
	list_for_each(link, &cache->recent_files) {
		const struct cache_file *file = container_of(link, struct cache_file, recent_link);
		struct hot_file hot = { file->id, file->version.size, 0,
					usage_file_rate(file, now) };
		size_t at = count < most ? count++ : most;
		for (; at > 0 && files[at - 1].read_rate < hot.read_rate; at--)
			if (at < most)
				files[at] = files[at - 1];
		if (at < most)
			files[at] = hot;
	}
	for (size_t i = 0; i < count; i++)
		files[i].cached_bytes = cached_bytes(file_by_key(cache, file_key(files[i].id)));
	cache_unlock(cache);
	return count;
}

/* The reason given is that of the most delayed block, or else of the first. */
static void describe_blocks(const struct cache_file *file, const struct cache_tenant *tenant,
			    struct file_report *report)
{
	double most = -1, blocked = 0;
	report->reason = DELAY_NONE_UNCACHED;
	table_for_each(link, &file->blocks) {
		const struct block *block = container_of(link, struct block, link);
		if (!block->owners)
			continue;
		const struct hold *hold = hold_find(file, block->index, tenant);
		enum delay_reason reason;
		double blocking = delay_blocking(tenant, block, hold, &reason);
		report->cached_bytes += block->length;
		report->owned_bytes += hold ? block->length : 0;
		blocked += blocking * block->length;
		if (blocking > most) {
			most = blocking;
			report->reason = reason;
		}
	}
	report->blocking = ratio(blocked, (double)report->cached_bytes);
}

static int list_payers(const struct cache_file *file, struct file_report *report)
{
	const struct cache *cache = file->cache;
	report->payers = calloc(cache->ledger.account_count + 1, sizeof *report->payers);
	if (!report->payers)
		return -ENOMEM;
	table_for_each(link, &file->holds) {
		const struct claim *claim = &container_of(link, struct hold, link)->claim;
		tenant_of(claim->account)->scratch += claim->cost;
	}
	int error = 0;
	for_each_tenant(tenant, cache) {
		if (!tenant->scratch)
			continue;
		struct file_payer *payer = &report->payers[report->payer_count++];
		*payer = (struct file_payer){ strdup(tenant->name), tenant->scratch };
		error = payer->name ? error : -ENOMEM;
		tenant->scratch = 0;
	}
	return error;
}

static int by_charge(const void *first, const void *second)
{
	uint64_t one = ((const struct file_payer *)first)->charged_bytes;
	uint64_t other = ((const struct file_payer *)second)->charged_bytes;
	return (one < other) - (one > other);
}

int cache_file_report(struct cache_file *file, struct cache_tenant *tenant,
		      struct file_report *report)
{
	cache_lock(file->cache);
	const struct wish *wish = wish_find(file, tenant);
	struct file_report made = { .size = file->version.size,
				    .pinned = wish && wish->pinned,
				    .leased = lease_held(file, tenant),
				    .preference = wish ? wish->preference : 0 };
	describe_blocks(file, tenant, &made);
	int error = list_payers(file, &made);
	cache_unlock(file->cache);
	if (error < 0) {
		cache_file_report_finish(&made);
		return error;
	}
	qsort(made.payers, made.payer_count, sizeof *made.payers, by_charge);
	*report = made;
	return 0;
}

void cache_file_report_finish(struct file_report *report)
{
	for (size_t i = 0; i < report->payer_count; i++)
		free(report->payers[i].name);
	free(report->payers);
}
