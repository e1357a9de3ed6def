/*
 * Leases on lanes: who may have one, and what it is charged. A lease cannot be revoked, so its
 * holder owns every block of the file and cannot give one up.
 */
#include <math.h>
#include <stdlib.h>

#include "cache/internal.h"
#include "cache/lane.h"

/* A smaller file pays for a memfd only if it is opened again and again. */
#define SMALL_FILE (64 * KIB)
#define OPENS_OF_A_SMALL_FILE 3
/* Above this, the move stalls the open. */
#define LARGEST_FILE (4 * GIB)
/* Smaller files are moved in no time, so they get a lane only once a lease is asked for. */
#define SMALLEST_FORESEEN (4 * MIB)
/* Seconds after which a lease is no longer taken for a visit, but for memory that is spoken for. */
#define LASTING 10.0
/* Seconds between walks over a file's blocks, however often it is opened. */
#define REPORT_GAP 0.01

/* Stands for all of a tenant's opens of one lane, and lingers until the next tick. */
struct cache_lease {
	struct lane *lane;
	struct cache_tenant *tenant;
	struct list link;
	unsigned opens;
	double opened_at; /* when it last had none */
	bool lasting;
	double reported_at;
	uint64_t cost;	     /* its charge when it was granted */
	uint64_t unreported; /* bytes that it is thought to have read */
	uint64_t cursor;     /* the block that they are next put down to */
};

static struct cache_lease *lease_of(struct list *link)
{
	return container_of(link, struct cache_lease, link);
}

static struct cache_lease *lease_find(const struct cache_file *file,
				      const struct cache_tenant *tenant)
{
	if (file->lane)
		list_for_each(link, &file->lane->leases)
			if (lease_of(link)->tenant == tenant)
				return lease_of(link);
	return NULL;
}

bool lease_held(const struct cache_file *file, const struct cache_tenant *tenant)
{
	return lease_find(file, tenant) != NULL;
}

bool lease_lasts(const struct cache_file *file, const struct cache_tenant *tenant)
{
	const struct cache_lease *lease = lease_find(file, tenant);
	return lease && lease->lasting;
}

static void set_lasting(struct cache_lease *lease, bool lasting)
{
	if (lasting == lease->lasting)
		return;
	lease->lasting = lasting;
	lease->tenant->lasting_lease_cost += lasting ? lease->cost : -lease->cost;
	lease->tenant->cache->plan_outdated = true;
}

bool leases_cover(struct lane *lane, uint64_t first_index)
{
	struct cache_file *file = lane->file;
	for (uint64_t index = first_index; index < file_block_count(file); index++) {
		struct block *block = block_find(file, index);
		if (!block && !(block = block_create(file, index)))
			return false;
		list_for_each(link, &lane->leases) {
			struct cache_tenant *tenant = lease_of(link)->tenant;
			if (!hold_find(file, index, tenant) && !hold_create(block, tenant, 0))
				return false;
		}
	}
	return true;
}

uint64_t leases_cap(const struct cache *cache)
{
	uint64_t rest = cache->ledger.size;
	for_each_tenant(tenant, cache)
		rest -= MIN(rest, tenant->account.reserve);
	return rest / 2;
}

/* What lies within its holder's reserve takes nothing from a newcomer. */
static bool fits_cap(const struct cache_file *file, const struct cache_tenant *asker, uint64_t size)
{
	const struct cache *cache = file->cache;
	uint64_t cap = leases_cap(cache), beyond_reserves = 0;
	if ((file->lane && file->lane->leased_size) || cache->leased_bytes + size <= cap)
		return true;
	for_each_tenant(tenant, cache) {
		uint64_t leased = tenant->account.leased + (tenant == asker ? size : 0);
		beyond_reserves += excess(leased, tenant->account.reserve);
	}
	return beyond_reserves <= cap;
}

void leases_foresee(struct cache_file *file, const struct cache_tenant *tenant)
{
	const struct cache *cache = file->cache;
	uint64_t size = file->version.size;
	if (file->foreseen || file->lane || !cache->config.fast_lane || size < SMALLEST_FORESEEN)
		return;
	file->foreseen = true;
	if (size <= MIN(LARGEST_FILE, tenant->account.entitlement) &&
	    cache->ledger.used + size <= cache->ledger.size && fits_cap(file, tenant, size))
		lane_begin(file);
}

/* False unless the block is held and the tenant could read it at no cost. */
static bool add_cost(const struct cache_tenant *tenant, const struct block *block, double now,
		     uint64_t *cost)
{
	if (!block || !block->owners)
		return false;
	const struct hold *hold = hold_find(block->file, block->index, tenant);
	if (hold ? hold->paid_at > now : tenant->cache->policy->private_copies)
		return false;
	bool splits = tenant->account.standing != STANDING_ASIDE;
	*cost += block->size / (splits ? block->owners + !hold : 1);
	return delay_blocking(tenant, block, hold, NULL) <= 0;
}

/* Room in a reserve excuses a delay block by block, and a lease takes all the blocks at once. */
static bool outgrows_reserve(const struct cache_file *file, const struct cache_tenant *tenant)
{
	int64_t room = tenant->reserve_room;
	if (room <= 0 || !cache_delays_hits(file->cache))
		return false;
	table_for_each(link, &file->blocks) {
		const struct block *block = container_of(link, struct block, link);
		room -= hold_find(file, block->index, tenant) ? 0 : block->size;
	}
	return room < 0;
}

/* Small files leave half of the descriptors to large ones, and so never push a lane out. */
static bool is_worth_a_lane(struct cache_file *file)
{
	const struct cache *cache = file->cache;
	uint64_t size = file->version.size;
	if (file->lane || round_up(size, CONFIG_PAGE) >= SMALL_FILE)
		return size <= LARGEST_FILE;
	pthread_mutex_lock(&file->lock);
	bool popular = file->direct_opens >= OPENS_OF_A_SMALL_FILE;
	pthread_mutex_unlock(&file->lock);
	return size > 0 && popular && cache->open_lanes < cache->lane_descriptors / 2;
}

static bool qualifies(struct cache_file *file, const struct cache_tenant *tenant, uint64_t *cost)
{
	const struct account *account = &tenant->account;
	uint64_t size = round_up(file->version.size, CONFIG_PAGE), count = file_block_count(file);
	if (!is_worth_a_lane(file) || file->blocks.count != count || file->has_racy ||
	    (file->lane && file->lane->filling) || !fits_cap(file, tenant, size))
		return false;
	if (account->limit && account->leased + size > account->limit)
		return false;
	double now = cache_now(file->cache);
	*cost = 0;
	for (uint64_t index = 0; index < count; index++)
		if (!add_cost(tenant, block_find(file, index), now, cost))
			return false;
	const struct wish *wish = wish_find(file, tenant);
	uint64_t pinned = account->pinned - (wish ? wish->pinned_bytes : 0);
	return tenant->lease_cost + pinned + *cost <= account->entitlement &&
	       !outgrows_reserve(file, tenant);
}

static bool may_reopen(const struct cache_lease *lease)
{
	const struct cache_tenant *tenant = lease->tenant;
	const struct cache_file *file = lease->lane->file;
	return tenant->lease_cost <= tenant->account.entitlement &&
	       delay_blocking(tenant, block_find(file, 0), hold_find(file, 0, tenant), NULL) <= 0;
}

static void report_reads(struct cache_lease *lease, double now)
{
	struct cache_file *file = lease->lane->file;
	uint64_t count = file_block_count(file);
	uint64_t blocks = MIN(divide_up(lease->unreported, file->cache->block), count);
	for (uint64_t i = 0; i < blocks; i++) {
		const struct block *block = block_find(file, lease->cursor++ % count);
		if (!block)
			continue;
		struct use use = { .block = { file->key, block->index },
				   .size = block->size,
				   .bytes = lease->unreported / blocks,
				   .anew = true,
				   .hit = true };
		usage_note(lease->tenant, &use, now);
	}
	lease->unreported = 0;
	lease->reported_at = now;
}

static void lease_end(struct cache_lease *lease)
{
	struct lane *lane = lease->lane;
	struct cache *cache = lane->cache;
	struct cache_tenant *tenant = lease->tenant;
	list_remove(&lease->link);
	set_lasting(lease, false);
	tenant->lease_cost -= lease->cost;
	free(lease);

	if (list_empty(&lane->leases)) {
		cache->leased_bytes -= lane->leased_size;
		list_move_last(&cache->idle_lanes, &lane->link);
	}
	if (lane->parted) {
		mirror_leave(lane, tenant);
	} else {
		lane->leased_size = list_empty(&lane->leases) ? 0 : lane->leased_size;
		holds_refavour(lane->file, tenant);
	}
	cache->limit_exceeded = true;
	cache_tenant_put(tenant);
}

static struct cache_lease *grant(struct cache_file *file, struct cache_tenant *tenant,
				 uint64_t cost)
{
	struct cache *cache = file->cache;
	struct lane *lane = file->lane;
	struct cache_lease *lease = malloc(sizeof *lease);
	if (!lease)
		return NULL;
	*lease = (struct cache_lease){ .lane = lane,
				       .tenant = cache_tenant_retain(tenant),
				       .cost = cost,
				       .reported_at = -INFINITY };
	if (list_empty(&lane->leases)) {
		lane->leased_size = lane->mapped;
		cache->leased_bytes += lane->leased_size;
		list_move_last(&cache->leased_lanes, &lane->link);
	}
	list_append(&lane->leases, &lease->link);
	tenant->lease_cost += cost;
	holds_refavour(file, tenant);
	if (!leases_cover(lane, 0)) {
		lease_end(lease);
		return NULL;
	}
	return lease;
}

static struct cache_lease *obtain(struct cache_file *file, struct cache_tenant *tenant)
{
	struct cache_lease *lease = lease_find(file, tenant);
	if (lease)
		return may_reopen(lease) ? lease : NULL;
	uint64_t cost;
	if (!qualifies(file, tenant, &cost))
		return NULL;
	if (!(file->lane && file->lane->whole) &&
	    !(lane_complete(file) && qualifies(file, tenant, &cost)))
		return NULL;
	return lane_pass_through(file->lane) ? grant(file, tenant, cost) : NULL;
}

/* The kernel tells nothing of a lease's reads: take them to be like those of the direct opens. */
static void estimate_reads(struct cache_lease *lease, struct cache_file *file)
{
	struct cache_tenant *tenant = lease->tenant;
	uint64_t bytes = file->version.size;
	pthread_mutex_lock(&file->lock);
	if (file->direct_opens)
		bytes = MIN(bytes, file->direct_bytes / file->direct_opens);
	pthread_mutex_unlock(&file->lock);
	lease->unreported += bytes;

	pthread_mutex_lock(&tenant->lock);
	tenant->tally.lease_opens++;
	tenant->tally.lease_bytes += bytes;
	tenant->tally.read_bytes += bytes;
	tenant->tally.hit_bytes += bytes;
	pthread_mutex_unlock(&tenant->lock);
}

struct cache_lease *cache_lease_get(struct cache_file *file, struct cache_tenant *tenant)
{
	struct cache *cache = file->cache;
	struct cache_lease *lease = NULL;
	cache_lock(cache);
	if (cache->config.fast_lane && !cache->simulated)
		lease = obtain(file, tenant);
	if (lease) {
		double now = cache_now(cache);
		if (!lease->opens++)
			lease->opened_at = now;
		usage_drain(tenant, now);
		usage_activate(tenant, now);
		estimate_reads(lease, file);
		if (now > lease->reported_at + REPORT_GAP)
			report_reads(lease, now);
	}
	cache_unlock(cache);
	return lease;
}

int cache_lease_passthrough_id(const struct cache_lease *lease)
{
	return lease->lane->passthrough_id;
}

void cache_lease_put(struct cache_lease *lease)
{
	struct cache *cache = lease->tenant->cache;
	cache_lock(cache);
	lease->opens--;
	cache_unlock(cache);
}

/* A mapping outlives its descriptor unseen, so the last holders stay until the memfd is unused. */
static void end_closed(struct lane *lane, bool by_force)
{
	bool any_open = false;
	list_for_each(link, &lane->leases)
		any_open |= lease_of(link)->opens > 0;
	if (!any_open && !by_force && lane_in_use(lane))
		return;
	/* The last to end may take the lane with it. */
	struct list *link = lane->leases.next;
	for (bool last = false; !last;) {
		struct cache_lease *lease = lease_of(link);
		link = link->next;
		last = link == &lane->leases;
		if (!lease->opens)
			lease_end(lease);
	}
}

void leases_end_closed(struct cache_file *file)
{
	if (file->lane && !list_empty(&file->lane->leases))
		end_closed(file->lane, false);
}

void leases_tick(struct cache *cache, double now)
{
	list_for_each(lane_link, &cache->leased_lanes) {
		struct lane *lane = container_of(lane_link, struct lane, link);
		list_for_each(link, &lane->leases) {
			report_reads(lease_of(link), now);
			set_lasting(lease_of(link), lease_of(link)->opened_at < now - LASTING);
		}
		end_closed(lane, false);
	}
}

void leases_finish(struct cache *cache)
{
	list_for_each(link, &cache->leased_lanes) {
		struct lane *lane = container_of(link, struct lane, link);
		/* What is still mapped must stay whole after we have gone. */
		if (!lane->parted)
			mirror_part(lane);
		end_closed(lane, true);
	}
}
