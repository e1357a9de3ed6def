/* Blocks, their owners, and the split of each block's cost among them. */
#include <stdlib.h>

#include "cache/internal.h"
#include "cache/lane.h"

struct block *block_find(const struct cache_file *file, uint64_t index)
{
	struct table_link *link = table_find(&file->blocks, block_key(index));
	return link ? container_of(link, struct block, link) : NULL;
}

struct hold *hold_find(const struct cache_file *file, uint64_t index,
		       const struct cache_tenant *tenant)
{
	struct table_link *link = table_find(&file->holds, hold_key(index, tenant));
	for (; link; link = table_find_next(link)) {
		struct hold *hold = container_of(link, struct hold, link);
		if (hold->claim.account == &tenant->account && hold->claim.rank.index == index)
			return hold;
	}
	return NULL;
}

struct block *block_create(struct cache_file *file, uint64_t index)
{
	struct cache *cache = file->cache;
	struct block *block = malloc(sizeof *block);
	if (!block)
		return NULL;
	uint32_t length = MIN(cache->block, file->version.size - index * cache->block);
	*block = (struct block){ .index = index,
				 .length = length,
				 .size = round_up(length, CONFIG_PAGE),
				 .file = file };
	list_init(&block->holds);
	list_init(&block->stage_link);
	file->references++;
	cache->block_count++;
	pthread_mutex_lock(&file->lock);
	table_insert(&file->blocks, &block->link, block_key(index));
	pthread_mutex_unlock(&file->lock);
	return block;
}

void block_free(struct block *block)
{
	struct cache *cache = block->file->cache;
	cache->block_count--;
	file_release(block->file);
	if (!block->buffer) {
		free(block);
		return;
	}
	cache->discarded_bytes += block->size;
	list_append(&cache->discarded, &block->stage_link);
}

void cache_unlock(struct cache *cache)
{
	struct list discarded;
	list_append(&cache->discarded, &discarded);
	list_remove(&cache->discarded);
	uint64_t surplus = arena_allow_stock(cache->arena, room_for_stock(cache));
	pthread_mutex_unlock(&cache->lock);
	arena_trim(cache->arena, surplus);
	list_for_each(link, &discarded) {
		struct block *block = container_of(link, struct block, stage_link);
		buffer_put(block->buffer);
		cache->discarded_bytes -= block->size;
		free(block);
	}
}

static void split_cost(struct cache *cache, struct block *block)
{
	uint32_t left = block->size, owners = block->owners;
	list_for_each(link, &block->holds) {
		struct claim *claim = &container_of(link, struct hold, block_link)->claim;
		struct account *account = claim->account;
		account->charge -= claim->cost;
		claim->cost = left / owners--;
		account->charge += claim->cost;
		left -= claim->cost;
		cache->limit_exceeded |= account->limit && account->charge > account->limit;
	}
}

static double favour_of(const struct block *block, const struct cache_tenant *tenant)
{
	const struct cache_file *file = block->file;
	if (lease_held(file, tenant))
		return FAVOUR_LEASED;
	const struct wish *wish = wish_find(file, tenant);
	if (!wish)
		return 0;
	return wish->pinned ? FAVOUR_PINNED : wish->preference / (double)file->version.size;
}

void hold_rank(struct hold *hold)
{
	struct cache_tenant *tenant = tenant_of(hold->claim.account);
	ledger_insert(&tenant->cache->ledger, &hold->claim, favour_of(hold->block, tenant));
	follow_plan(hold);
}

static void count_as_used(const struct block *block, bool used)
{
	struct cache *cache = block->file->cache;
	cache->ledger.used += used ? block->size : -(uint64_t)block->size;
	demand_set_resident(&cache->demand, (struct block_name){ block->file->key, block->index },
			    used);
}

/* Only one thread changes the count, and an atomic addition would wait for all earlier stores. */
static void count_owner(struct block *block, int change)
{
	atomic_store_explicit(&block->owners, block->owners + change, memory_order_relaxed);
}

struct hold *hold_create(struct block *block, struct cache_tenant *tenant, double paid_at)
{
	struct cache_file *file = block->file;
	struct cache *cache = file->cache;
	struct hold *hold = malloc(sizeof *hold);
	if (!hold)
		return NULL;
	*hold = (struct hold){
		.claim = { .rank = { .file = file->key,
				     .index = block->index,
				     .size = block->size },
			   .account = &tenant->account,
			   .file_size = file->version.size },
		.block = block,
		.read_at = tenant->read_at,
		.paid_at = paid_at,
	};
	transit_unstage(block);
	list_append(&block->holds, &hold->block_link);
	list_append(&tenant->holds, &hold->tenant_link);
	tenant->hold_count++;
	cache->hold_count++;
	if (!block->owners)
		count_as_used(block, true);
	cache->ledger.held += block->size;
	tenant->account.held += block->size;

	pthread_mutex_lock(&file->lock);
	count_owner(block, 1);
	table_insert(&file->holds, &hold->link, hold_key(block->index, tenant));
	pthread_mutex_unlock(&file->lock);

	split_cost(cache, block);
	tenant_publish_reserve(tenant);
	hold_rank(hold);
	return hold;
}

/* Leaves the other owners' costs, and a block with no owner, to the caller. */
static void hold_destroy(struct hold *hold, bool evicted)
{
	struct block *block = hold->block;
	struct cache_file *file = block->file;
	struct cache *cache = file->cache;
	struct cache_tenant *tenant = tenant_of(hold->claim.account);

	pthread_mutex_lock(&file->lock);
	count_owner(block, -1);
	table_remove(&file->holds, &hold->link);
	pthread_mutex_unlock(&file->lock);

	ledger_remove(&cache->ledger, &hold->claim, evicted);
	list_remove(&hold->block_link);
	list_remove(&hold->tenant_link);
	tenant->hold_count--;
	cache->hold_count--;
	if (!block->owners)
		count_as_used(block, false);
	cache->ledger.held -= block->size;
	tenant->account.held -= block->size;
	tenant->account.charge -= hold->claim.cost;
	tenant_publish_reserve(tenant);
	free(hold);
}

void block_drop(struct block *block)
{
	struct cache_file *file = block->file;
	lane_disband(file);
	transit_unstage(block);
	list_for_each(link, &block->holds)
		hold_destroy(container_of(link, struct hold, block_link), false);
	pthread_mutex_lock(&file->lock);
	table_remove(&file->blocks, &block->link);
	pthread_mutex_unlock(&file->lock);
	block->detached = true;
	if (!block->transfer)
		block_free(block);
}

void hold_release(struct hold *hold, bool evicted)
{
	struct block *block = hold->block;
	struct cache *cache = block->file->cache;
	struct cache_tenant *tenant = tenant_of(hold->claim.account);
	/* Dropping a block under its reader would fetch it again for every small read. */
	bool in_use = evicted && block->unfinished && !cache->simulated &&
		      hold->read_at > cache->ticked_at - 1;
	hold_destroy(hold, evicted);
	if (block->owners) {
		split_cost(cache, block);
		return;
	}
	cache->evicted_bytes += evicted ? block->size : 0;
	lane_disband(block->file);
	if (in_use)
		transit_stage(block, tenant);
	else
		block_drop(block);
}

void holds_release(struct cache_file *file, struct cache_tenant *tenant)
{
	table_for_each(link, &file->blocks) {
		struct hold *hold =
			hold_find(file, container_of(link, struct block, link)->index, tenant);
		if (hold)
			hold_release(hold, false);
	}
}

void holds_refavour(struct cache_file *file, struct cache_tenant *tenant)
{
	struct ledger *ledger = &file->cache->ledger;
	/* In the order of the file where that is cheap, so that they also leave in that order. */
	bool whole = file->blocks.count == file_block_count(file);
	uint64_t next = 0;
	table_for_each(link, &file->blocks) {
		uint64_t index = whole ? next++ : container_of(link, struct block, link)->index;
		struct hold *hold = hold_find(file, index, tenant);
		if (!hold)
			continue;
		ledger_remove(ledger, &hold->claim, false);
		hold_rank(hold);
	}
}
