/* Recounts what the cache keeps running totals of. */
#include "cache/internal.h"

struct totals {
	uint64_t charge, held, leased, ranked, holds;
};

static const char *audit_block(const struct block *block)
{
	uint64_t cost = 0;
	unsigned owners = 0;
	list_for_each(link, &block->holds) {
		cost += container_of(link, struct hold, block_link)->claim.cost;
		owners++;
	}
	if (owners != block->owners || cost != block->size)
		return "a block's costs do not add up to its size";
	if (block->stager || block->detached || block != block_find(block->file, block->index))
		return "a held block is not in its file";
	uint64_t size = block->file->version.size, start = block->index * block->file->cache->block;
	if (start >= size || block->length != MIN(size - start, block->file->cache->block))
		return "a block's length does not match its file's size";
	return NULL;
}

static const char *count_holds(const struct cache_tenant *tenant, struct totals *own,
			       uint64_t *common)
{
	list_for_each(link, &tenant->holds) {
		const struct hold *hold = container_of(link, struct hold, tenant_link);
		const struct claim *claim = &hold->claim;
		const char *fault = audit_block(hold->block);
		if (fault)
			return fault;
		if (hold != hold_find(hold->block->file, hold->block->index, tenant))
			return "a hold is not in its file";
		own->charge += claim->cost;
		own->held += claim->rank.size;
		own->leased += claim->place == PLACE_LEASED ? claim->rank.size : 0;
		own->ranked += claim->place == PLACE_OWN ? claim->rank.size : 0;
		*common += claim->place == PLACE_COMMON ? claim->rank.size : 0;
		own->holds++;
	}
	return NULL;
}

static const char *audit_tenant(const struct cache_tenant *tenant, struct totals *all)
{
	const struct account *account = &tenant->account;
	struct totals own = { 0 };
	const char *fault = count_holds(tenant, &own, &all->ranked);
	if (fault)
		return fault;
	if (own.charge != account->charge || own.held != account->held ||
	    own.leased != account->leased || own.holds != tenant->hold_count)
		return "an account does not match its holds";
	if (own.ranked != account->order->bytes)
		return "an order does not match its holds";
	if (account->limit && !tenant->cache->limit_exceeded &&
	    account->charge > MAX(account->limit, account->leased))
		return "a tenant is above its limit";
	all->charge += own.charge;
	all->held += own.held;
	all->leased += own.leased;
	all->holds += own.holds;
	return NULL;
}

static const char *audit(const struct cache *cache)
{
	const struct ledger *ledger = &cache->ledger;
	struct totals all = { 0 };
	for_each_tenant(tenant, cache) {
		const char *fault = audit_tenant(tenant, &all);
		if (fault)
			return fault;
	}
	if (all.charge != ledger->used)
		return "the charges do not add up to the memory used";
	if (all.held != ledger->held || all.holds != cache->hold_count)
		return "the ledger does not match the accounts";
	if (all.ranked != (ledger->common ? ledger->common->bytes : 0))
		return "the common queue does not match its holds";
	if (ledger->used > ledger->size + all.leased)
		return "the cache is above its size";
	return NULL;
}

const char *cache_audit(struct cache *cache)
{
	cache_lock(cache);
	const char *fault = audit(cache);
	cache_unlock(cache);
	return fault;
}
