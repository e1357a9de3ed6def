/*
 * The cache's structures, for the files in this folder alone.
 *
 * Locks are taken in the order cache, file, tenant, and never two of a kind. A hit takes only the
 * last two: what it reads is changed under both the cache's lock and the file's, or is atomic, and
 * what it has to tell the cache waits in its tenant's queue of uses.
 *
 * A block is in one of three states. Being fetched, it has a transfer. Staged, it has arrived but
 * has no owner: it was read ahead, or refused while its reader is still going through it. Held, it
 * has owners, whose costs add up to its size. Only held blocks count as used.
 */
#pragma once

#include <pthread.h>

#include "cache/arena.h"
#include "cache/demand.h"
#include "cache/report.h"
#include "cache/shadow.h"
#include "cache/stream.h"

struct lane;
struct transfer;

struct block {
	uint64_t index;
	uint32_t length, size; /* its bytes, and those rounded up to a page */

	/* Changed under both locks. */
	struct table_link link;
	struct cache_file *file;
	struct buffer *buffer;

	/* Changed under the cache's lock. */
	atomic_uint owners;
	_Atomic uint64_t fetched_for; /* the serial of a tenant that has yet to read it, or 0 */

	atomic_bool unfinished; /* a run has stopped inside it */

	/* The cache's lock. */
	struct list holds;
	struct transfer *transfer;
	struct cache_tenant *stager;
	struct list stage_link;
	double staged_at;
	bool ready;
	bool racy;     /* a change could hide behind the times that it was fetched under */
	bool detached; /* no longer in its file, and kept only for its transfer's waiters */
};

/* A claim, as the cache keeps it. */
struct hold {
	struct claim claim;
	struct block *block;
	struct table_link link; /* in the file; changed under both locks */
	struct list block_link, tenant_link;
	double read_at;
	double paid_at;	      /* when the delay for joining ends; never changes */
	atomic_bool reserved; /* the plan puts it in its tenant's reserve */
};

/* A pin or a preference. */
struct wish {
	struct cache_file *file;
	struct cache_tenant *tenant;
	struct list file_link, tenant_link;
	bool pinned;
	uint64_t pinned_bytes;
	double preference;
};

struct cache_file {
	struct cache *cache;
	struct file_id id;
	uint64_t key; /* its name in histories, which outlive it */

	/* Changed under both locks. */
	struct file_version version;
	struct table blocks, holds;

	/* The file's lock. */
	pthread_mutex_t lock;
	struct streams streams;
	uint64_t direct_opens, direct_bytes;

	atomic_bool wished; /* changed under the cache's lock */

	/* The cache's lock. */
	struct table_link link;
	unsigned users;	     /* references from outside the cache */
	unsigned references; /* those, and one for each block, wish and lane */
	bool deleted, has_racy, indexed;
	bool foreseen; /* this version has been considered for a lane */
	double racy_until;
	struct list wishes;
	struct lane *lane;   /* while all its blocks are in one, or on their way there */
	struct list mirrors; /* lanes that it has left, and whose holders still get its writes */
	struct list recent_link;
	double recent_bytes, recent_at;
};

/* One read of one block. */
struct use {
	struct block_name block;
	uint32_t size;
	uint64_t bytes;
	float blocking;
	bool anew; /* not just reading on through it */
	bool hit;
};

enum { QUEUED_USES = 64 };

struct tally {
	uint64_t read_bytes, hit_bytes, lease_opens, lease_bytes;
	double blocked_bytes, delay_seconds;
	struct latency_histogram hit_latency, miss_latency;
};

struct cache_tenant {
	struct cache *cache;
	char *name;
	uint64_t serial; /* above 0, and never reused */
	struct flow *flow;
	atomic_uint references;

	_Atomic int64_t reserve_room; /* changed under the cache's lock; negative beyond it */

	/* The tenant's lock. */
	pthread_mutex_t lock;
	struct tally tally;
	double delay_clock, delay_debt;
	struct use uses[QUEUED_USES];
	atomic_uint use_count; /* may be peeked at without the lock */

	/* The cache's lock. */
	struct table_link link;
	struct account account;
	const struct order_type *eviction;
	bool listed;
	double bandwidth, throttle;
	struct list holds, wishes;
	size_t hold_count, wish_count, preference_count;
	uint64_t lease_cost; /* what its leases were charged when they were granted */
	uint64_t lasting_lease_cost;
	uint64_t scratch; /* for sums by tenant; 0 between them */
	double read_at;

	struct list staged, parked; /* blocks, and reads that wait for room to fetch */
	uint64_t staged_bytes, fetching_bytes, abandoned_bytes;

	struct reader reader;
	double planned_total, planned_weight; /* of its reading, at the last plan */
	uint64_t planned_share;
	struct shadow shadow;
	double balance; /* bytes of the sample that sharing has gained it */
	bool stays_aside;

	/* Smoothed over a few seconds, from the tally as it stood at the last tick. */
	double read_rate, hit_rate, blocked_rate;
	struct {
		uint64_t read_bytes, hit_bytes;
		double blocked_bytes;
	} ticked;
};

struct cache {
	const struct clock *clock;
	struct fetcher *fetcher;
	struct arena *arena;
	uint64_t block;
	bool simulated;
	size_t lane_descriptors;
	struct passthrough passthrough;

	/* Changed under the cache's lock. */
	const struct policy *_Atomic policy;
	atomic_bool contended;
	_Atomic uint64_t longest_window; /* of read-ahead */

	atomic_bool abandon_planning;
	_Atomic uint64_t lane_bytes, lane_count, stream_memory, discarded_bytes;

	/* The cache's lock. */
	pthread_mutex_t lock;
	struct config config;
	struct ledger ledger;
	struct table tenants, files;
	uint64_t serials;
	uint64_t most_metadata; /* the most bytes that its records have taken at once */
	struct list recent_files;
	struct list discarded; /* blocks whose buffers are put once the lock is dropped */
	size_t block_count, hold_count, wish_count, transiting_tenants;
	uint64_t history_memory; /* as of the last tick */
	uint64_t abandoned_bytes;
	bool limit_exceeded;
	double ticked_at, crowded_at; /* when a block in use last had to go */
	uint64_t fetched_bytes, fetch_errors, evicted_bytes;

	struct demand_log demand;
	unsigned sample_shift;
	uint64_t epoch; /* of the configuration */
	bool has_plan, plan_outdated;
	uint64_t plans, failed_plans;
	int plan_error;
	double plan_seconds;

	struct list idle_lanes, leased_lanes, loose_lanes;
	size_t open_lanes;
	uint64_t leased_bytes, overdraft;
};

static inline void cache_lock(struct cache *cache)
{
	pthread_mutex_lock(&cache->lock);
}

/* Also frees the blocks that were dropped under it, which for a large file takes long. */
void cache_unlock(struct cache *cache);

static inline double cache_now(const struct cache *cache)
{
	return clock_now(cache->clock);
}

static inline struct cache_tenant *tenant_of(const struct account *account)
{
	return container_of(account, struct cache_tenant, account);
}

static inline struct hold *hold_of(const struct claim *claim)
{
	return container_of(claim, struct hold, claim);
}

/* The body may not add or remove a tenant. */
#define for_each_tenant(tenant, cache)                                                             \
	for (size_t tenant##_at = 0; tenant##_at < (cache)->ledger.account_count; tenant##_at++)   \
		for (struct cache_tenant * (tenant) =                                              \
			     tenant_of((cache)->ledger.accounts[tenant##_at]);                     \
		     (tenant); (tenant) = NULL)
