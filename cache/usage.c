/* What the cache learns from each read: counts, ranks, demand, and whether sharing pays. */
#include <math.h>
#include <string.h>

#include "cache/internal.h"

enum { DRAIN_AT = QUEUED_USES / 2 };
/* Seconds over which rates are smoothed, and after which a file no longer counts as hot. */
#define SMOOTHING 3.0
#define RECENT 30.0

/*
 * A tenant steps aside once sharing has cost it more than TOLERANCE of its share, or a few blocks.
 * Its debt is written off by FORGIVEN of what it reads, so that trying again costs it no more than
 * that, and fades over MEMORY windows. Past gains cover later losses only up to CREDIT of its
 * share.
 */
#define TOLERANCE 0.02
#define FORGIVEN 0.002
#define CREDIT 0.5
enum { TOLERATED_BLOCKS = 4, CREDITED_BLOCKS = 32, MEMORY = 16 };

static void record_latency(struct latency_histogram *histogram, double seconds)
{
	unsigned bucket = 0;
	for (double bound = 1e-6; seconds > bound && bucket < LATENCY_BUCKETS - 1; bound *= 4)
		bucket++;
	histogram->counts[bucket]++;
	histogram->seconds += seconds;
}

void usage_tally(const struct cache_read *read)
{
	struct cache_tenant *tenant = read->tenant;
	struct tally *tally = &tenant->tally;
	size_t bytes = read->progress.bytes;
	if (!bytes)
		return;
	double seconds = fmax(cache_now(tenant->cache), read->due) - read->progress.started_at;
	pthread_mutex_lock(&tenant->lock);
	tally->read_bytes += bytes;
	tally->hit_bytes += read->hit_bytes;
	tally->blocked_bytes += read->blocked_bytes;
	record_latency(read->hit_bytes == bytes ? &tally->hit_latency : &tally->miss_latency,
		       seconds);
	pthread_mutex_unlock(&tenant->lock);
}

/* False if there is no hold to touch. */
static bool touch(struct cache_file *file, struct hold *hold, const struct use *use, double now)
{
	struct cache *cache = file->cache;
	if (!hold && cache->policy->one_owner) {
		struct block *block = block_find(file, use->block.index);
		if (block && block->owners)
			hold = container_of(block->holds.next, struct hold, block_link);
	}
	if (!hold)
		return false;
	hold->read_at = now;
	if (use->anew)
		ledger_touch(&cache->ledger, &hold->claim);
	return true;
}

static void guard_isolation(struct cache_tenant *tenant, double gain, const struct use *use)
{
	struct cache *cache = tenant->cache;
	double share = (double)(tenant_due(tenant) >> cache->sample_shift);
	double block = tenant->shadow.read_bytes / tenant->shadow.reads;
	tenant->balance = fmin(tenant->balance + (gain + FORGIVEN) * use->size,
			       fmax(CREDIT * share, CREDITED_BLOCKS * block));
	bool loses = tenant->balance < -fmax(TOLERANCE * share, TOLERATED_BLOCKS * block);
	if (tenant->stays_aside ? tenant->balance < 0 : !loses)
		return;
	tenant->stays_aside = loses;
	cache->plan_outdated = true;
	if (loses)
		tenant_set_standing(tenant, STANDING_ASIDE, 0);
}

static void compare_with_shadow(struct cache_tenant *tenant, const struct use *use,
				uint64_t file_size)
{
	struct cache *cache = tenant->cache;
	struct rank block = { .file = use->block.file,
			      .index = use->block.index,
			      .size = use->size };
	/* The high bits, since tables use the low ones. */
	if (cache->sample_shift && rank_key(&block) >> (64 - cache->sample_shift))
		return;
	bool alone = shadow_read(&tenant->shadow, tenant->eviction, &block, file_size,
				 tenant_due(tenant) >> cache->sample_shift);
	if (cache->policy->guards_isolation && cache->contended && tenant->shadow.reads > 0)
		guard_isolation(tenant, (use->hit ? 1.0 - use->blocking : 0.0) - alone, use);
}

double usage_file_rate(const struct cache_file *file, double now)
{
	return file->recent_bytes * exp((file->recent_at - now) / SMOOTHING) / SMOOTHING;
}

static void note_recent(struct cache_file *file, double bytes, double now)
{
	if (list_empty(&file->recent_link) || now > file->recent_at + SMOOTHING / 64) {
		file->recent_bytes =
			file->recent_bytes ? usage_file_rate(file, now) * SMOOTHING : 0;
		file->recent_at = now;
		list_move_last(&file->cache->recent_files, &file->recent_link);
	}
	file->recent_bytes += bytes;
}

void usage_activate(struct cache_tenant *tenant, double now)
{
	tenant->read_at = now;
	if (tenant->account.active)
		return;
	tenant->account.active = true;
	tenant->cache->plan_outdated = true;
	ledger_rebalance(&tenant->cache->ledger);
}

void usage_note_at(struct cache_tenant *tenant, struct cache_file *file, struct hold *hold,
		   const struct use *use, double now)
{
	struct cache *cache = tenant->cache;
	const struct policy *policy = cache->policy;
	usage_activate(tenant, now);
	bool held = file && touch(file, hold, use, now);
	if (use->anew && policy->observe)
		policy->observe(&cache->ledger, &tenant->account,
				hash_pair(use->block.file, use->block.index), use->size, use->hit);

	/* The rest serves plans and people, and a simulation may have neither. */
	if (cache->simulated && !policy->follows_plan)
		return;
	struct interest *interest = demand_note(&cache->demand, &tenant->reader, use->block,
						use->size, (double)use->bytes, now);
	/* The block may be older than its item. */
	if (interest && held)
		interest->item->resident |= item_bit(use->block.index);
	if (use->anew)
		compare_with_shadow(tenant, use, file ? file->version.size : use->size);
	if (file)
		note_recent(file, (double)use->bytes, now);
}

void usage_note(struct cache_tenant *tenant, const struct use *use, double now)
{
	struct cache_file *file = file_by_key(tenant->cache, use->block.file);
	usage_note_at(tenant, file, file ? hold_find(file, use->block.index, tenant) : NULL, use,
		      now);
}

void usage_drain(struct cache_tenant *tenant, double now)
{
	if (!atomic_load_explicit(&tenant->use_count, memory_order_relaxed))
		return;
	struct use uses[QUEUED_USES];
	pthread_mutex_lock(&tenant->lock);
	size_t count = atomic_exchange_explicit(&tenant->use_count, 0, memory_order_relaxed);
	memcpy(uses, tenant->uses, count * sizeof *uses);
	pthread_mutex_unlock(&tenant->lock);
	for (size_t i = 0; i < count; i++)
		usage_note(tenant, &uses[i], now);
}

static bool continues(const struct use *last, const struct use *use)
{
	return !use->anew && last->block.file == use->block.file &&
	       last->block.index == use->block.index;
}

/* Returns how many found room. */
static size_t enqueue(struct cache_tenant *tenant, const struct use *uses, size_t count)
{
	size_t taken = 0;
	pthread_mutex_lock(&tenant->lock);
	unsigned queued = atomic_load_explicit(&tenant->use_count, memory_order_relaxed);
	if (queued && continues(&tenant->uses[queued - 1], uses))
		tenant->uses[queued - 1].bytes += uses[taken++].bytes;
	while (taken < count && queued < QUEUED_USES)
		tenant->uses[queued++] = uses[taken++];
	atomic_store_explicit(&tenant->use_count, queued, memory_order_relaxed);
	pthread_mutex_unlock(&tenant->lock);
	return taken;
}

void usage_queue(const struct cache_read *read, const struct use *uses, size_t count)
{
	struct cache_tenant *tenant = read->tenant;
	struct cache *cache = tenant->cache;
	/* A simulation keeps the exact order of all tenants' reads. */
	size_t taken = cache->simulated ? 0 : enqueue(tenant, uses, count);
	if ((taken == count && tenant->use_count < DRAIN_AT) || pthread_mutex_trylock(&cache->lock))
		return;
	double now = cache_now(cache);
	usage_drain(tenant, now);
	for (const struct use *use = uses + taken; use < uses + count; use++)
		usage_note_at(tenant, read->file, hold_find(read->file, use->block.index, tenant),
			      use, now);
	cache_unlock(cache);
}

static void smooth(double *rate, double bytes, double seconds)
{
	*rate += (bytes / seconds - *rate) * -expm1(-seconds / SMOOTHING);
}

static void measure_rates(struct cache_tenant *tenant, double seconds)
{
	const struct tally *tally = &tenant->tally;
	pthread_mutex_lock(&tenant->lock);
	smooth(&tenant->read_rate, (double)(tally->read_bytes - tenant->ticked.read_bytes),
	       seconds);
	smooth(&tenant->hit_rate, (double)(tally->hit_bytes - tenant->ticked.hit_bytes), seconds);
	smooth(&tenant->blocked_rate, tally->blocked_bytes - tenant->ticked.blocked_bytes, seconds);
	tenant->ticked.read_bytes = tally->read_bytes;
	tenant->ticked.hit_bytes = tally->hit_bytes;
	tenant->ticked.blocked_bytes = tally->blocked_bytes;
	pthread_mutex_unlock(&tenant->lock);
}

static void deactivate(struct cache_tenant *tenant)
{
	tenant->account.active = false;
	tenant->cache->plan_outdated = true;
	tenant->planned_share = 0;
	tenant_set_standing(tenant, STANDING_UNPLANNED, 0);
	tenant_set_throttle(tenant, 0);
	shadow_clear(&tenant->shadow);
}

static void tick_tenant(struct cache_tenant *tenant, double now, double seconds)
{
	struct cache *cache = tenant->cache;
	usage_drain(tenant, now);
	if (seconds > 0)
		measure_rates(tenant, seconds);
	if (tenant->balance < 0)
		tenant->balance *= exp(-seconds / (MEMORY * cache->config.window));
	if (tenant->account.active && tenant->read_at < now - cache->config.window)
		deactivate(tenant);
	shadow_trim(&tenant->shadow, tenant_due(tenant) >> cache->sample_shift);
	cache->history_memory += shadow_memory(&tenant->shadow) +
				 tenant->account.order->history_memory +
				 tenant->account.state_memory;
}

void usage_tick(struct cache *cache, double now)
{
	cache->history_memory = cache->ledger.common ? cache->ledger.common->history_memory : 0;
	for_each_tenant(tenant, cache)
		tick_tenant(tenant, now, now - cache->ticked_at);
	demand_expire(&cache->demand, now);
	list_for_each(link, &cache->recent_files) {
		if (container_of(link, struct cache_file, recent_link)->recent_at > now - RECENT)
			break;
		list_remove(link);
	}
}
