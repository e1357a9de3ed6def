/*
 * Blocks that are on their way, or have arrived and wait for their reader. Each tenant has a budget
 * for them, so that neither its read-ahead nor its stalled reads can take another's memory.
 */
#include <errno.h>
#include <stdlib.h>

#include "backing/backing.h"
#include "cache/internal.h"
#include "cache/lane.h"

/* Seconds until a staged block gives way to new read-ahead, and until it goes in any case. */
#define STAGE_GRACE 2.0
#define STAGE_LIFE 30.0
/* Bytes a second. A faster link would wait for a lane's page faults, which the arena hardly has. */
#define LANE_FILL_RATE 400e6

struct transfer {
	struct fetch fetch;
	struct cache_tenant *tenant;
	struct block *block;
	struct buffer *buffer;
	uint32_t size;
	struct list link, waiters;
	uint64_t wanted_by; /* the latest tenant that the fetcher knows to wait for it */
	bool abandoned;	    /* it failed, but the storage may still write to the buffer */
};

void errands_init(struct errands *errands)
{
	list_init(&errands->transfers);
	list_init(&errands->answered);
}

static struct cache_read *read_of(struct list *link)
{
	return container_of(link, struct cache_read, progress.link);
}

void errands_run(struct cache *cache, struct errands *errands)
{
	struct fetcher *fetcher = cache->fetcher;
	cache_unlock(cache);
	list_for_each(link, &errands->transfers) {
		struct fetch *fetch = &container_of(link, struct transfer, link)->fetch;
		struct backing_file *source = fetch->file;
		fetcher->ops->submit(fetcher, fetch);
		if (source)
			backing_file_put_nowait(source);
	}
	list_for_each(link, &errands->answered)
		read_of(link)->done(read_of(link));
}

static bool is_transiting(const struct cache_tenant *tenant)
{
	return tenant->staged_bytes || tenant->fetching_bytes;
}

static void adjust(struct cache_tenant *tenant, uint64_t *bytes, int64_t change)
{
	tenant->cache->transiting_tenants -= is_transiting(tenant);
	*bytes += change;
	tenant->cache->transiting_tenants += is_transiting(tenant);
}

/* For fetches, and again for staged blocks. One part is always left for the next tenant. */
static uint64_t budget_of(const struct cache_tenant *tenant)
{
	const struct cache *cache = tenant->cache;
	size_t parts = cache->transiting_tenants + !is_transiting(tenant) + 1;
	return MAX(room_transit_allowance(cache) / parts, 2 * cache->block);
}

void transit_unstage(struct block *block)
{
	if (!block->stager)
		return;
	adjust(block->stager, &block->stager->staged_bytes, -(int64_t)block->size);
	list_remove(&block->stage_link);
	block->stager = NULL;
}

/* Drops the blocks that were staged before `time`, until at most `bytes` are left. */
static void trim_stage(struct cache_tenant *tenant, uint64_t bytes, double time)
{
	list_for_each(link, &tenant->staged) {
		struct block *block = container_of(link, struct block, stage_link);
		if (tenant->staged_bytes <= bytes || block->staged_at > time)
			break;
		block_drop(block);
	}
}

void transit_stage(struct block *block, struct cache_tenant *tenant)
{
	block->staged_at = cache_now(tenant->cache);
	trim_stage(tenant, budget_of(tenant), block->staged_at);
	block->stager = tenant;
	list_append(&tenant->staged, &block->stage_link);
	adjust(tenant, &tenant->staged_bytes, block->size);
}

static bool may_fetch(const struct cache_tenant *tenant)
{
	uint64_t budget = budget_of(tenant);
	return tenant->fetching_bytes < budget && tenant->abandoned_bytes < 2 * budget;
}

static bool may_fetch_ahead(struct cache_tenant *tenant, double now)
{
	uint64_t room = budget_of(tenant) * 3 / 4;
	if (tenant->fetching_bytes >= room || !may_fetch(tenant) || !list_empty(&tenant->parked))
		return false;
	room -= tenant->fetching_bytes;
	trim_stage(tenant, room - 1, now - STAGE_GRACE);
	return tenant->staged_bytes < room;
}

static void unpark(struct cache_tenant *tenant, struct errands *errands)
{
	while (!list_empty(&tenant->parked) && may_fetch(tenant)) {
		struct cache_read *read = read_of(tenant->parked.next);
		list_remove(&read->progress.link);
		read_resume(read, NULL, errands);
	}
}

/* Waiting for room is no fault, unless the room is taken by reads that the storage ignores. */
static void expire_parked(struct cache_tenant *tenant, double before, struct errands *errands)
{
	list_for_each(link, &tenant->parked) {
		if (read_of(link)->progress.started_at > before)
			continue;
		list_remove(link);
		read_fail(read_of(link), -ETIMEDOUT, errands);
	}
}

void transit_tick(struct cache_tenant *tenant, double now, struct errands *errands)
{
	trim_stage(tenant, 0, now - STAGE_LIFE);
	if (tenant->abandoned_bytes)
		expire_parked(tenant, now - tenant->cache->config.timeout, errands);
	unpark(tenant, errands);
}

static void deliver(struct transfer *transfer, struct errands *errands)
{
	struct block *block = transfer->block;
	block->ready = true;
	transfer->tenant->cache->fetched_bytes += block->length;
	if (!block->detached)
		transit_stage(block, transfer->tenant);
	/* These began before any write that detached it, so its bytes are right for them. */
	list_for_each(link, &transfer->waiters) {
		list_remove(link);
		read_resume(read_of(link), block, errands);
	}
}

static void fail(struct transfer *transfer, int error, struct errands *errands)
{
	struct cache *cache = transfer->tenant->cache;
	double long_ago = cache_now(cache) - cache->config.timeout / 2;
	cache->fetch_errors++;
	if (!transfer->block->detached)
		block_drop(transfer->block);
	if (error == -ETIMEDOUT)
		expire_parked(transfer->tenant, long_ago, errands);

	/* The fault may be of one opener's rights, so the others try with their own. */
	list_for_each(link, &transfer->waiters) {
		struct cache_read *read = read_of(link);
		list_remove(link);
		if (read->source == transfer->fetch.file ||
		    (error == -ETIMEDOUT && read->progress.started_at < long_ago))
			read_fail(read, error, errands);
		else
			read_resume(read, NULL, errands);
	}
}

static void transfer_done(struct fetch *fetch, ssize_t result)
{
	struct transfer *transfer = container_of(fetch, struct transfer, fetch);
	struct cache_tenant *tenant = transfer->tenant;
	struct cache *cache = tenant->cache;
	struct block *block = transfer->block;
	struct errands errands;
	errands_init(&errands);
	/* The storage may keep it for ever, and it will not count against the size. */
	if (result == -ETIMEDOUT)
		arena_vacate(transfer->buffer);

	cache_lock(cache);
	adjust(tenant, &tenant->fetching_bytes, -(int64_t)transfer->size);
	transfer->abandoned = result == -ETIMEDOUT;
	if (transfer->abandoned) {
		tenant->abandoned_bytes += transfer->size;
		cache->abandoned_bytes += transfer->size;
	}
	if (result >= (ssize_t)fetch->length)
		deliver(transfer, &errands);
	else
		fail(transfer, result < 0 ? (int)result : -ESTALE, &errands);
	block->transfer = NULL;
	if (block->detached)
		block_free(block);
	unpark(tenant, &errands);
	errands_run(cache, &errands);
}

static void transfer_released(struct fetch *fetch)
{
	struct transfer *transfer = container_of(fetch, struct transfer, fetch);
	struct cache_tenant *tenant = transfer->tenant;
	buffer_put(transfer->buffer);
	if (transfer->abandoned) {
		struct errands errands;
		errands_init(&errands);
		cache_lock(tenant->cache);
		tenant->abandoned_bytes -= transfer->size;
		tenant->cache->abandoned_bytes -= transfer->size;
		unpark(tenant, &errands);
		errands_run(tenant->cache, &errands);
	}
	cache_tenant_put(tenant);
	free(transfer);
}

static void transfer_init(struct transfer *transfer, struct cache_read *read, struct block *block,
			  bool ahead)
{
	/* The read may be over, and its file closed, before the transfer is submitted. */
	if (read->source)
		backing_file_retain(read->source);
	*transfer = (struct transfer){
		.fetch = { .file = read->source,
			   .flow = read->tenant->flow,
			   .offset = block->index * read->file->cache->block,
			   .length = block->length,
			   .buffer = block->buffer ? block->buffer->data : NULL,
			   .ahead = ahead,
			   .done = transfer_done,
			   .released = transfer_released },
		.tenant = cache_tenant_retain(read->tenant),
		.block = block,
		.buffer = buffer_retain(block->buffer),
		.size = block->size,
		.wanted_by = ahead ? 0 : read->tenant->serial,
	};
	list_init(&transfer->waiters);
}

static bool link_is_slow(const struct cache *cache)
{
	return cache->fetcher->ops->cost(cache->fetcher).bandwidth < LANE_FILL_RATE;
}

static struct buffer *buffer_for(const struct block *block)
{
	const struct cache_file *file = block->file;
	return file->lane && link_is_slow(file->cache)
		       ? lane_buffer(file->lane, block)
		       : arena_take(file->cache->arena, block->size);
}

int transit_fetch(struct cache_read *read, uint64_t index, bool ahead, struct errands *errands)
{
	struct cache_tenant *tenant = read->tenant;
	struct cache_file *file = read->file;
	struct cache *cache = file->cache;
	double now = cache_now(cache);
	if (ahead ? !may_fetch_ahead(tenant, now) : !may_fetch(tenant))
		return -EAGAIN;

	if (ahead && link_is_slow(cache))
		leases_foresee(file, tenant);
	struct block *block = block_create(file, index);
	if (!block)
		return -ENOMEM;
	/* A hit looks at the buffer only once the block has an owner. */
	block->buffer = cache->simulated ? NULL : buffer_for(block);
	block->transfer =
		block->buffer || cache->simulated ? malloc(sizeof(struct transfer)) : NULL;
	if (!block->transfer) {
		block_drop(block);
		return -ENOMEM;
	}
	transfer_init(block->transfer, read, block, ahead);
	atomic_store_explicit(&block->fetched_for, tenant->serial, memory_order_relaxed);
	block->racy = now < file->racy_until;
	file->has_racy |= block->racy;
	adjust(tenant, &tenant->fetching_bytes, block->size);
	list_append(&errands->transfers, &block->transfer->link);
	return 0;
}

void transit_hasten(struct cache_read *read, struct block *block)
{
	struct transfer *transfer = block->transfer;
	struct fetcher *fetcher = read->tenant->cache->fetcher;
	if (transfer->wanted_by != read->tenant->serial)
		fetcher->ops->promote(fetcher, &transfer->fetch, read->tenant->flow);
	transfer->wanted_by = read->tenant->serial;
}

void transit_await(struct cache_read *read, struct block *block)
{
	transit_hasten(read, block);
	list_append(&block->transfer->waiters, &read->progress.link);
}
