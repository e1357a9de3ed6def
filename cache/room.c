/* Keeps the cache within its size and each tenant within its limit, and notices contention. */
#include "cache/internal.h"

/*
 * Resident memory may pass the size by 5% and 64 MiB. These are the parts of that for blocks in
 * transit and for the cache's own records. Whatever they take beyond comes out of the size.
 */
#define TRANSIT_BASE (20 * MIB)
#define METADATA_BASE (12 * MIB)
enum { ALLOWANCE_PART = 50 };

uint64_t room_transit_allowance(const struct cache *cache)
{
	return TRANSIT_BASE + cache->ledger.size / ALLOWANCE_PART;
}

/* Also evicted blocks that a delayed reply still needs, but not buffers that nothing has filled. */
uint64_t room_transit_bytes(const struct cache *cache)
{
	/* Read first: another thread may be freeing them, and lowers this count last. */
	uint64_t discarded = cache->discarded_bytes;
	return excess(arena_bytes(cache->arena) + cache->lane_bytes,
		      cache->ledger.used + cache->abandoned_bytes + discarded);
}

uint64_t room_metadata_bytes(const struct cache *cache)
{
	const size_t overhead = TABLE_MEMBER_OVERHEAD;
	return cache->files.count * (sizeof(struct cache_file) + overhead) +
	       cache->block_count * (sizeof(struct block) + sizeof(struct buffer) + 2 * overhead) +
	       cache->hold_count * (sizeof(struct hold) + overhead) +
	       cache->wish_count * (sizeof(struct wish) + overhead) +
	       cache->tenants.count * sizeof(struct cache_tenant) + demand_memory(&cache->demand) +
	       cache->history_memory + cache->stream_memory;
}

static uint64_t capacity_beside(const struct cache *cache, uint64_t metadata)
{
	uint64_t size = cache->ledger.size;
	return excess(size, excess(room_transit_bytes(cache), room_transit_allowance(cache)) +
				    excess(metadata, METADATA_BASE + size / ALLOWANCE_PART));
}

static uint64_t capacity_of(const struct cache *cache)
{
	return cache->simulated ? cache->ledger.size
				: capacity_beside(cache, room_metadata_bytes(cache));
}

uint64_t room_for_stock(struct cache *cache)
{
	if (cache->simulated)
		return 0;
	/* Freed records stay with malloc, so the stock cannot have their memory. */
	cache->most_metadata = MAX(cache->most_metadata, room_metadata_bytes(cache));
	if (!cache->config.preallocate)
		return 0;
	return excess(capacity_beside(cache, cache->most_metadata), cache->ledger.used);
}

bool cache_preallocate(struct cache *cache, double deadline)
{
	/* Blocks that are being freed have left the books, but may still have their pages. */
	while (!cache->discarded_bytes && arena_stock(cache->arena))
		if (clock_now(&system_clock) >= deadline)
			return true;
	return false;
}

static uint64_t occupied(const struct cache *cache)
{
	return cache->policy->private_copies ? cache->ledger.held : cache->ledger.used;
}

void room_review_contention(struct cache *cache, double now)
{
	const struct demand_log *demand = &cache->demand;
	double since = now - cache->config.window;
	/* An eviction proves a shortage, which may have ended since: files get deleted. */
	bool all_fits = demand->footprint && demand->overflowed_at < since &&
			demand->footprint <= capacity_of(cache);
	bool contended = cache->crowded_at >= since && !all_fits;
	if (cache->contended != contended)
		cache->contended = contended;
}

static void evict(struct claim *claim, struct hold **newcomer)
{
	if (hold_of(claim) == *newcomer)
		*newcomer = NULL;
	hold_release(hold_of(claim), true);
}

static void enforce_limits(struct cache *cache, struct hold **newcomer)
{
	/* One tenant's leaving a block raises the charges of its other owners. */
	while (cache->limit_exceeded) {
		cache->limit_exceeded = false;
		for_each_tenant(tenant, cache) {
			struct account *account = &tenant->account;
			struct claim *claim;
			while (account->limit && account->charge > account->limit &&
			       (claim = account_lowest(account)))
				evict(claim, newcomer);
		}
	}
}

static struct claim *choose_victim(struct cache *cache, struct account *reader, double now)
{
	struct claim *claim = cache->policy->victim(&cache->ledger, reader);
	if (!claim || !tenant_of(claim->account)->use_count)
		return claim;
	/* Its latest hits may save this block, or show that it is not idle. */
	usage_drain(tenant_of(claim->account), now);
	return cache->policy->victim(&cache->ledger, reader);
}

void room_make(struct cache *cache, struct hold *newcomer)
{
	struct account *reader = newcomer ? newcomer->claim.account : NULL;
	enforce_limits(cache, &newcomer);
	uint64_t capacity = capacity_of(cache);
	if (occupied(cache) <= capacity)
		return;

	double now = cache_now(cache);
	while (occupied(cache) > capacity) {
		struct claim *claim = choose_victim(cache, reader, now);
		if (!claim && newcomer)
			claim = &newcomer->claim;
		if (!claim)
			break;
		if (hold_of(claim)->read_at >= now - cache->config.window)
			cache->crowded_at = now;
		evict(claim, &newcomer);
		enforce_limits(cache, &newcomer);
	}
	room_review_contention(cache, now);
}

/*
 * Joining takes no memory, so nothing has to go until the next miss. But a tenant who would be the
 * first to give way, and ranks this block below all its others, stays a non-owner.
 */
void room_review_join(struct cache *cache, struct hold *newcomer)
{
	struct account *account = newcomer->claim.account;
	bool full = occupied(cache) + cache->block > capacity_of(cache);
	if (cache->contended && full && account_size(account) > account->entitlement &&
	    cache->policy->victim(&cache->ledger, account) == &newcomer->claim)
		evict(&newcomer->claim, &newcomer);
	room_make(cache, newcomer);
}
