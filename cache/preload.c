/*
 * A replay spends most of its time waiting for memory, one pointer after another. Asking for the
 * records of several reads at once lets those waits overlap. Nothing here changes the cache.
 */
#include "cache/internal.h"

static void preload_hold(const struct table_link *link)
{
	if (link)
		preload(container_of(link, struct hold, link), sizeof(struct hold));
}

static void preload_block(const struct table_link *link)
{
	if (link)
		preload(container_of(link, struct block, link), sizeof(struct block));
}

/* Whoever joins a block changes what its owners pay. */
static void preload_owners(const struct block *block)
{
	if (list_empty(&block->holds))
		return;
	preload_hold(&container_of(block->holds.next, struct hold, block_link)->link);
	preload_hold(&container_of(block->holds.prev, struct hold, block_link)->link);
}

static void preload_insertion(const struct cache_file *file, const struct cache_tenant *tenant,
			      uint64_t index)
{
	struct order *order = tenant->cache->ledger.common ?: tenant->account.order;
	if (order->type->preload)
		order->type->preload(order,
				     rank_key(&(struct rank){ .file = file->key, .index = index }));
}

void cache_preload(const struct cache_file *file, const struct cache_tenant *tenant, uint64_t index,
		   unsigned stage)
{
	if (stage == 0) {
		preload(file, offsetof(struct cache_file, recent_link));
		return;
	}
	struct table_link *const *holds = table_bucket(&file->holds, hold_key(index, tenant));
	struct table_link *const *blocks = table_bucket(&file->blocks, block_key(index));
	if (stage == 1) {
		preload(holds, sizeof(void *));
		preload(blocks, sizeof(void *));
		preload_insertion(file, tenant, index);
	} else if (stage == 2) {
		preload_hold(*holds);
		preload_block(*blocks);
	} else if (!*holds || (*holds)->hash != hold_key(index, tenant)) {
		preload_hold(*holds ? (*holds)->next : NULL);
		if (*blocks && (*blocks)->hash == block_key(index))
			preload_owners(container_of(*blocks, struct block, link));
		else if (*blocks)
			preload_block((*blocks)->next);
	}
}
