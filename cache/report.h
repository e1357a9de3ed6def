/* Snapshots of the cache, for `status`, `top`, `why`, the metrics and the simulator. */
#pragma once

#include "cache/cache.h"
#include "policy/policy.h"

/* Bucket i counts reads of at most 4^i microseconds, delay included; the last has the rest. */
enum { LATENCY_BUCKETS = 14 };

struct latency_histogram {
	uint64_t counts[LATENCY_BUCKETS];
	double seconds;
};

struct tenant_report {
	char *name;
	double weight;
	bool active;
	enum standing standing;
	uint64_t charged_bytes, reserve_bytes, share_bytes, limit_bytes, pinned_bytes, leased_bytes;

	/* Since it first read. Bytes read ahead for it are misses. Leases count by estimate. */
	uint64_t read_bytes, hit_bytes, miss_bytes;
	uint64_t lease_opens, lease_estimated_bytes;
	double blocked_bytes, delay_seconds, throttled_seconds;
	double hit, effective;
	double alone; /* the hit ratio of a simulated private cache of its reserve and share */
	struct latency_histogram hit_latency, miss_latency;

	double blocking;  /* now: the plan's if it follows one, else the mean of recent hits */
	double read_rate; /* bytes per second, over the last few seconds */
	double throttle;  /* bytes per second in force; 0: none */

	double hard_target, soft_target;
	bool has_target_report;
	struct target_report target;
};

struct cache_report {
	const char *policy;
	uint64_t size, block, used;
	uint64_t transit_bytes, metadata_bytes, leased_bytes, lease_cap;
	uint64_t files, blocks, fetched_bytes, fetch_errors, evicted_bytes;
	bool contended; /* what was read within the window does not all fit */
	struct link_cost cost;
	uint64_t plans, failed_plans;
	int plan_error; /* of the last attempt; 0 if it worked */
	double plan_seconds;
	struct tenant_report *tenants; /* sorted by name: the listed ones, and those that read */
	size_t tenant_count;
};

int cache_report(struct cache *cache, struct cache_report *report);
void cache_report_finish(struct cache_report *report);

struct hot_file {
	struct file_id id;
	uint64_t size, cached_bytes;
	double read_rate;
};

/* Fills in at most `most`, the most read first, and returns how many. */
size_t cache_hot_files(struct cache *cache, struct hot_file *files, size_t most);

enum delay_reason {
	DELAY_NONE_UNCONTENDED, /* everything fits */
	DELAY_NONE_POLICY,	/* this policy never delays */
	DELAY_NONE_UNCACHED,	/* there is nothing to hit */
	DELAY_NONE_RESERVE,	/* its reserve holds the blocks */
	DELAY_NONE_OWNER,	/* it pays for the blocks */
	DELAY_TAX,		/* its demand costs the others, by the plan */
	DELAY_FREE_RIDE,	/* others pay for the blocks */
	DELAY_PRIVATE_SHARE,	/* the blocks are outside its private share */
};

struct file_payer {
	char *name;
	uint64_t charged_bytes;
};

/* One file, as one tenant meets it. */
struct file_report {
	uint64_t size, cached_bytes, owned_bytes;
	bool pinned, leased;
	double preference;
	double blocking; /* the mean over the cached bytes */
	enum delay_reason reason;
	struct file_payer *payers; /* the largest first */
	size_t payer_count;
};

int cache_file_report(struct cache_file *file, struct cache_tenant *tenant,
		      struct file_report *report);
void cache_file_report_finish(struct file_report *report);

/* Recounts everything and returns the first invariant that is broken, or NULL. For tests. */
const char *cache_audit(struct cache *cache);
