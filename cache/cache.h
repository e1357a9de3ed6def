/*
 * The block cache, as a mount and the simulator use it. Every call is thread-safe and, unless it
 * says otherwise, never waits for the storage. Failures are negative errnos.
 */
#pragma once

#include <sys/uio.h>
#include <time.h>

#include "backing/fetch.h"
#include "base/clock.h"
#include "base/config.h"

struct cache;
struct cache_file;
struct cache_tenant;
struct cache_lease;

/* Lets the kernel read memfds. Called under the cache's lock, at most once each for a memfd. */
struct passthrough {
	/* Returns an id above 0, or else a negative errno, which refuses the lease. */
	int (*open)(void *context, int descriptor);
	void (*close)(void *context, int id);
	void *context;
};

struct cache_options {
	const struct clock *clock;
	struct fetcher *fetcher;
	/* Blocks hold no data, nothing is read ahead, and one thread makes all the calls. */
	bool simulated;
	/* How many descriptors the fast lane may keep open. */
	size_t lane_descriptors;
	struct passthrough passthrough;
};

/* The configuration is copied. */
int cache_create(const struct config *config, const struct cache_options *options,
		 struct cache **created);
/* Every read, lease, file and tenant must have been given back, and every fetch released. */
void cache_destroy(struct cache *cache);
/* Applies all but `block` and keeps what fits. A failure changes nothing. */
int cache_configure(struct cache *cache, const struct config *config);

/* Housekeeping, due about once a second. It may take half of that. */
void cache_tick(struct cache *cache);
/*
 * Takes the memory that `cache.preallocate` asks for, as ticks also do. True if it had to stop at
 * the deadline, which is on the system's clock.
 */
bool cache_preallocate(struct cache *cache, double deadline);
/*
 * Due every `policy.interval`, on one thread: solves with no lock held, which may take seconds.
 * A failure keeps the last plan and shows in the report.
 */
int cache_plan(struct cache *cache);
/* Makes a running cache_plan(), and every later one, give up. */
void cache_stop_planning(struct cache *cache);

/* Whether hits may be delayed now, so that an unseen read is a free ride. Takes no lock. */
bool cache_delays_hits(const struct cache *cache);

/* Tenants */

/*
 * A reference to the tenant of this name, with its settings if the configuration lists it. When
 * there are too many, idle ones make way, and failing that newcomers share one. NULL: no memory.
 */
struct cache_tenant *cache_tenant_get(struct cache *cache, const char *name);
/* Another reference for one who has one already. Takes no lock. */
struct cache_tenant *cache_tenant_retain(struct cache_tenant *tenant);
void cache_tenant_put(struct cache_tenant *tenant);
const char *cache_tenant_name(const struct cache_tenant *tenant);

/* Files. The caller runs one validation or change of a file at a time, storage call included. */

struct file_id {
	uint64_t device, inode, generation;
};

struct file_version {
	uint64_t size;
	struct timespec mtime, ctime;
};

/* A reference; the blocks outlive it. Validate the file before reading it. NULL: no memory. */
struct cache_file *cache_file_get(struct cache *cache, struct file_id id);
/* The same, but NULL if the cache knows nothing of the file. */
struct cache_file *cache_file_find(struct cache *cache, struct file_id id);
void cache_file_put(struct cache_file *file);

/*
 * The storage now shows this version. Drops what is of another, or was fetched so soon after a
 * change that a second change could hide behind the same times. True if it may have changed.
 */
bool cache_file_validate(struct cache_file *file, const struct file_version *version);
/* Our own rename, link, chmod or write took the file from one version to the other. */
void cache_file_restamp(struct cache_file *file, const struct file_version *before,
			const struct file_version *after);
/* These bytes are now on the storage. `data` is NULL for zeros. Extends the file if need be. */
void cache_file_written(struct cache_file *file, uint64_t offset, const void *data, size_t length);
void cache_file_truncated(struct cache_file *file, uint64_t size);
/* The contents changed in a way that the caller cannot describe. Validate it again. */
void cache_file_invalidate(struct cache_file *file);
/* A change failed, perhaps halfway. Drops the blocks, but later writes still reach the leases. */
void cache_file_distrust(struct cache_file *file);
/* Its last name is gone: blocks, pins and demand go with the last reference. */
void cache_file_deleted(struct cache_file *file);
/* Whether any block or lease depends on it. If not, a change needs no restamp. */
bool cache_file_in_use(struct cache_file *file);

/* Reads */

enum { CACHE_LONGEST_READ = 1 << 20, CACHE_MOST_PARTS = CACHE_LONGEST_READ / CONFIG_PAGE + 1 };

struct cache_read {
	/* The request. All three stay valid until cache_read_finish(). */
	struct cache_file *file;
	struct cache_tenant *tenant;
	struct backing_file *source;
	uint64_t offset;
	size_t length; /* at most CACHE_LONGEST_READ, or one block if that is more */
	/* Called, with no lock held, when a read that had to wait has its answer. */
	void (*done)(struct cache_read *read);

	/*
	 * The answer. `result` is the byte count, short only at the end of the file, or an errno.
	 * -ESTALE: the storage had fewer bytes than the file's version says.
	 */
	ssize_t result;
	double due; /* by the cache's clock: the reply may not go sooner. 0: at once */
	size_t hit_bytes;
	double blocked_bytes; /* the hit bytes, each weighted by its blocking */
	unsigned missed_blocks;
	unsigned part_count;
	/* From parts[1] on, the cache's own memory; parts[0] is free for the reply's header. */
	struct iovec parts[1 + CACHE_MOST_PARTS];

	/* The cache's own. */
	struct read_progress {
		struct list link;
		double started_at, latency, prepaid;
		size_t bytes;
		uint64_t first_index, end_index, ahead_index, ahead_end;
		bool sequential, reads_on, fetched, waiting;
	} progress;
	struct buffer *buffers[CACHE_MOST_PARTS];
};

/*
 * True if the answer is ready, and then `done` is not called. Otherwise `done` is called once, on
 * any thread and perhaps before this returns. An owner's hit allocates nothing.
 */
bool cache_read_start(struct cache_read *read);
/*
 * True if the read was still waiting for the storage: its result is then -EINTR, and `done` is not
 * called. False if `done` has been or will be. What the tenant owes in delay stands.
 */
bool cache_read_cancel(struct cache_read *read);
/* Gives the memory back, once for every started read, whatever its result. */
void cache_read_finish(struct cache_read *read);

/*
 * For a simulation, which knows its reads in advance: has the processor load the records that a
 * read will need. Each stage follows the pointers that the one before loaded, so call them in
 * order, a few reads apart.
 */
enum { CACHE_PRELOAD_STAGES = 4 };
void cache_preload(const struct cache_file *file, const struct cache_tenant *tenant, uint64_t index,
		   unsigned stage);

/* The fast lane */

/*
 * A lease on a wholly cached, just validated file, or NULL if the tenant may not have one. The
 * first lease moves the file into a memfd, which takes as long as copying it.
 */
struct cache_lease *cache_lease_get(struct cache_file *file, struct cache_tenant *tenant);
/* Its memfd's id, valid until it is put. That has no holes, and follows cache_file_written(). */
int cache_lease_passthrough_id(const struct cache_lease *lease);
/* Mappings of the memfd that outlive the lease are noticed, and stay whole and counted. */
void cache_lease_put(struct cache_lease *lease);
/* The file was opened on the direct path: what such opens read sizes a lease's demand. */
void cache_file_opened(struct cache_file *file);
