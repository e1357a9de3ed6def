#include "cache/steer.h"

#include <errno.h>
#include <stdlib.h>

#include "cache/internal.h"

/* Each wish keeps a file's record, so a tenant may have one for each 8 KiB of its share. */
enum { FEWEST_WISHES = 1024, BYTES_PER_WISH = 8 << 10 };

struct wish *wish_find(const struct cache_file *file, const struct cache_tenant *tenant)
{
	list_for_each(link, &file->wishes)
		if (container_of(link, struct wish, file_link)->tenant == tenant)
			return container_of(link, struct wish, file_link);
	return NULL;
}

static int wish_obtain(struct cache_file *file, struct cache_tenant *tenant, struct wish **obtained)
{
	if ((*obtained = wish_find(file, tenant)))
		return 0;
	if (tenant->wish_count >= MAX(FEWEST_WISHES, tenant->account.entitlement / BYTES_PER_WISH))
		return -EMFILE;
	struct wish *wish = *obtained = calloc(1, sizeof *wish);
	if (!wish)
		return -ENOMEM;
	wish->file = file;
	wish->tenant = tenant;
	list_append(&file->wishes, &wish->file_link);
	list_append(&tenant->wishes, &wish->tenant_link);
	file->references++;
	file->wished = true;
	tenant->wish_count++;
	file->cache->wish_count++;
	return 0;
}

static void set_wish(struct wish *wish, bool pinned, double preference)
{
	struct cache_tenant *tenant = wish->tenant;
	tenant->account.pinned -= wish->pinned_bytes;
	tenant->preference_count -= wish->preference > 0;
	wish->pinned = pinned;
	wish->pinned_bytes = pinned ? round_up(wish->file->version.size, CONFIG_PAGE) : 0;
	wish->preference = preference;
	tenant->account.pinned += wish->pinned_bytes;
	tenant->preference_count += wish->preference > 0;
	tenant->cache->plan_outdated = true;
}

void wish_destroy(struct wish *wish)
{
	struct cache_file *file = wish->file;
	set_wish(wish, false, 0);
	list_remove(&wish->file_link);
	list_remove(&wish->tenant_link);
	file->wished = !list_empty(&file->wishes);
	wish->tenant->wish_count--;
	file->cache->wish_count--;
	file_release(file);
	free(wish);
}

/* The caller has a reference to the file. */
static void change_wish(struct wish *wish, bool pinned, double preference)
{
	struct cache_file *file = wish->file;
	struct cache_tenant *tenant = wish->tenant;
	if (pinned || preference > 0)
		set_wish(wish, pinned, preference);
	else
		wish_destroy(wish);
	ledger_rebalance(&file->cache->ledger);
	holds_refavour(file, tenant);
}

static struct pin_room room_of(const struct cache_tenant *tenant)
{
	const struct account *account = &tenant->account;
	struct pin_room room = { account->pinned + account->leased,
				 ledger_entitlement(&tenant->cache->ledger, account) };
	if (account->leased)
		list_for_each(link, &tenant->wishes) {
			const struct wish *wish = container_of(link, struct wish, tenant_link);
			if (lease_held(wish->file, tenant))
				room.pinned -= MIN(room.pinned, wish->pinned_bytes);
		}
	return room;
}

struct pin_room cache_pin_room(struct cache_tenant *tenant)
{
	cache_lock(tenant->cache);
	leases_tick(tenant->cache, cache_now(tenant->cache));
	struct pin_room room = room_of(tenant);
	cache_unlock(tenant->cache);
	return room;
}

static int pin(struct cache_file *file, struct cache_tenant *tenant)
{
	struct wish *wish = wish_find(file, tenant);
	struct pin_room room = room_of(tenant);
	uint64_t size = round_up(file->version.size, CONFIG_PAGE);
	uint64_t counted = lease_held(file, tenant) ? size : wish ? wish->pinned_bytes : 0;
	if (size > counted && room.pinned + (size - counted) > room.allowed)
		return -ENOSPC;
	int error = wish_obtain(file, tenant, &wish);
	if (!error)
		change_wish(wish, true, wish->preference);
	return error;
}

int cache_pin(struct cache_file *file, struct cache_tenant *tenant)
{
	cache_lock(file->cache);
	int error = pin(file, tenant);
	cache_unlock(file->cache);
	return error;
}

int cache_unpin(struct cache_file *file, struct cache_tenant *tenant)
{
	cache_lock(file->cache);
	struct wish *wish = wish_find(file, tenant);
	bool pinned = wish && wish->pinned;
	if (pinned)
		change_wish(wish, false, wish->preference);
	cache_unlock(file->cache);
	return pinned ? 0 : -ENOENT;
}

int cache_prefer(struct cache_file *file, struct cache_tenant *tenant, double weight)
{
	cache_lock(file->cache);
	struct wish *wish = wish_find(file, tenant);
	int error = weight > 0 ? wish_obtain(file, tenant, &wish) : 0;
	/* No preference may rank as a pin, and their sum must stay a number. */
	if (!error && wish)
		change_wish(wish, wish->pinned, MIN(weight, 1e100));
	cache_unlock(file->cache);
	return error;
}

static uint64_t drop_own(struct cache_file *file, struct cache_tenant *tenant)
{
	uint64_t held = tenant->account.held;
	struct wish *wish = wish_find(file, tenant);
	if (wish)
		change_wish(wish, false, wish->preference);
	if (!lease_held(file, tenant))
		holds_release(file, tenant);
	table_for_each(link, &file->blocks)
		if (container_of(link, struct block, link)->stager == tenant)
			block_drop(container_of(link, struct block, link));
	return held - tenant->account.held;
}

uint64_t cache_drop(struct cache_file *file, struct cache_tenant *tenant)
{
	struct cache *cache = file->cache;
	cache_lock(cache);
	leases_end_closed(file);
	uint64_t used = cache->ledger.used, dropped;
	if (tenant) {
		dropped = drop_own(file, tenant);
	} else {
		for_each_tenant(each, cache)
			drop_own(file, each);
		dropped = used - cache->ledger.used;
	}
	room_make(cache, NULL);
	cache_unlock(cache);
	return dropped;
}
