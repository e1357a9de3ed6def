/* What the files of this folder offer each other. Unless it says otherwise, a call needs the
 * cache's lock. */
#pragma once

#include "cache/state.h"

static inline uint64_t excess(uint64_t amount, uint64_t allowance)
{
	return amount > allowance ? amount - allowance : 0;
}

/* tenant.c */

/* Finds or makes the tenant, with no reference. NULL: no memory. */
struct cache_tenant *tenant_obtain(struct cache *cache, const char *name);
void tenant_destroy(struct cache_tenant *tenant);
/* The order that the configuration gives the tenant, whatever its policy would rather have. */
const struct order_type *tenant_eviction(const struct config *config, const char *name);
/* Takes all but its order from the configuration. */
void tenant_apply_settings(struct cache_tenant *tenant);
void tenant_set_throttle(struct cache_tenant *tenant, double throttle);
/* The rate of its token bucket, from its settings and the plan; 0: none. */
double tenant_bucket(const struct cache_tenant *tenant);
void tenant_publish_reserve(struct cache_tenant *tenant);
void tenant_set_standing(struct cache_tenant *tenant, enum standing standing, double blocking);
/* What it would have alone: its entitlement, and what others leave it by the last plan. */
uint64_t tenant_due(const struct cache_tenant *tenant);

/* file.c */

/* Unlisted, with one reference. */
struct cache_file *file_create(struct cache *cache, struct file_id id);
void file_release(struct cache_file *file);
uint64_t file_key(struct file_id id);
struct cache_file *file_by_key(const struct cache *cache, uint64_t key);
uint64_t file_block_count(const struct cache_file *file);
/* Drops the blocks from `first` up to `end`, none of which may be leased. */
void file_drop_blocks(struct cache_file *file, uint64_t first, uint64_t end);
/* Also drops the blocks whose length that changes. */
void file_resize(struct cache_file *file, uint64_t size);
/* Drops its blocks, pins and demand. The caller has a reference. */
void file_purge(struct cache_file *file);

/* block.c */

/* A file's table needs no more than this: the multiplier is odd, so indices never collide. */
static inline uint64_t block_key(uint64_t index)
{
	uint64_t key = index * 0x9e3779b97f4a7c15U;
	return key ^ key >> 32;
}

static inline uint64_t hold_key(uint64_t index, const struct cache_tenant *tenant)
{
	return block_key(index + (tenant->serial << 40) + tenant->serial * 0x632be5abU);
}

/* These two need either lock. */
struct block *block_find(const struct cache_file *file, uint64_t index);
struct hold *hold_find(const struct cache_file *file, uint64_t index,
		       const struct cache_tenant *tenant);

/* As long as the file's version says, with no buffer yet. */
struct block *block_create(struct cache_file *file, uint64_t index);
/* Takes it from its file and its owners, and frees it unless its transfer still needs it. */
void block_drop(struct block *block);
void block_free(struct block *block);
/* Makes the tenant an owner, and leaves making room to the caller. NULL: no memory. */
struct hold *hold_create(struct block *block, struct cache_tenant *tenant, double paid_at);
/* Puts a hold that is in no order where it belongs. */
void hold_rank(struct hold *hold);
/* The block goes with its last owner. */
void hold_release(struct hold *hold, bool evicted);
void holds_release(struct cache_file *file, struct cache_tenant *tenant);
/* Ranks the tenant's holds on the file again, after a pin, a preference or a lease changed. */
void holds_refavour(struct cache_file *file, struct cache_tenant *tenant);

/* room.c */

/* Evicts until all fits. `newcomer`, if given, is the reader's new hold, and may itself go. */
void room_make(struct cache *cache, struct hold *newcomer);
/* The same for a hold on a block that was there already, which its tenant may think better of. */
void room_review_join(struct cache *cache, struct hold *newcomer);
void room_review_contention(struct cache *cache, double now);
/* What memory beyond `cache.size` may go to blocks that are not held. */
uint64_t room_transit_allowance(const struct cache *cache);
uint64_t room_transit_bytes(const struct cache *cache);
uint64_t room_metadata_bytes(const struct cache *cache);
/* The unused part of the size, if `cache.preallocate` asks that it be kept ready. */
uint64_t room_for_stock(struct cache *cache);

/* transit.c */

/* What must wait until the lock is dropped. */
struct errands {
	struct list transfers, answered;
};

void errands_init(struct errands *errands);
/* Drops the cache's lock, submits the transfers and answers the reads. */
void errands_run(struct cache *cache, struct errands *errands);

/* Starts fetching a block for the read. -EAGAIN: its tenant has enough under way. */
int transit_fetch(struct cache_read *read, uint64_t index, bool ahead, struct errands *errands);
/* The read's tenant needs this block, which is on its way. */
void transit_hasten(struct cache_read *read, struct block *block);
void transit_await(struct cache_read *read, struct block *block);
void transit_stage(struct block *block, struct cache_tenant *tenant);
void transit_unstage(struct block *block);
void transit_tick(struct cache_tenant *tenant, double now, struct errands *errands);

/* read.c */

/* Takes the block that the read waited for, if any, and goes on as far as it can. */
void read_resume(struct cache_read *read, struct block *arrived, struct errands *errands);
void read_fail(struct cache_read *read, int error, struct errands *errands);

/* delay.c: these need either lock, and take the tenant's */

/* The blocking of a hit on a held or staged block. `hold` is the reader's, or NULL. */
double delay_blocking(const struct cache_tenant *tenant, const struct block *block,
		      const struct hold *hold, enum delay_reason *reason);
/* Settles what a hit on `use->bytes` of the block costs, and makes the read's reply wait for it. */
void delay_hit(struct cache_read *read, const struct block *block, const struct hold *hold,
	       struct use *use);

/* usage.c */

/* Needs no lock. When the queue is full and the cache is busy, the uses are lost. */
void usage_queue(const struct cache_read *read, const struct use *uses, size_t count);
/* Needs no lock. */
void usage_tally(const struct cache_read *read);
/* The tenant has just read. */
void usage_activate(struct cache_tenant *tenant, double now);
void usage_note(struct cache_tenant *tenant, const struct use *use, double now);
/* The same, for one who has looked up the file and the tenant's hold. Either may be NULL. */
void usage_note_at(struct cache_tenant *tenant, struct cache_file *file, struct hold *hold,
		   const struct use *use, double now);
void usage_drain(struct cache_tenant *tenant, double now);
void usage_tick(struct cache *cache, double now);
double usage_file_rate(const struct cache_file *file, double now);

/* steer.c */

struct wish *wish_find(const struct cache_file *file, const struct cache_tenant *tenant);
void wish_destroy(struct wish *wish);

/* follow.c */

/* Marks the hold as spare or reserved, as the plan has it. */
void follow_plan(struct hold *hold);

/* lease.c */

bool lease_held(const struct cache_file *file, const struct cache_tenant *tenant);
/* Whether it has been held so long that plans must work around it. */
bool lease_lasts(const struct cache_file *file, const struct cache_tenant *tenant);
/* The tenant has begun a run. If that may end in a lease, the file is fetched into a lane. */
void leases_foresee(struct cache_file *file, const struct cache_tenant *tenant);
/* Makes each holder an owner of the lane's blocks from this one on. False: no memory. */
bool leases_cover(struct lane *lane, uint64_t first_index);
/* Ends now the file's leases that would have ended at the next tick. */
void leases_end_closed(struct cache_file *file);
uint64_t leases_cap(const struct cache *cache);
void leases_tick(struct cache *cache, double now);
void leases_finish(struct cache *cache);

/* mirror.c */

/* The file's contents are about to change, so its holders are left with a copy of their own. */
void mirrors_begin(struct cache_file *file);
/* Gives those copies the file's size, and these bytes. `data` is NULL for zeros. */
void mirrors_follow(struct cache_file *file, uint64_t offset, const void *data, size_t length);
/* The change cannot be passed on: the holders keep what they have. */
void mirrors_abandon(struct cache_file *file);
void mirror_part(struct lane *lane);
/* The tenant's lease on a parted lane has ended. The lane goes with the last. */
void mirror_leave(struct lane *lane, struct cache_tenant *tenant);
