/* A real cache over storage that answers when the test says, on a clock that the test moves. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "backing/backing.h"
#include "cache/report.h"

#define RIG_BLOCK (16 * KIB)
#define RIG_LATENCY 5e-3
#define RIG_BANDWIDTH 1e6

enum { RIG_MOST_FILES = 256, RIG_MOST_TENANTS = 8 };

struct rig_file {
	struct backing_file source, other_source; /* two opens of it */
	struct cache_file *cached;
	struct file_version version;
	char *bytes;
};

struct rig {
	struct cache *cache;
	struct manual_clock clock;
	double next_tick, next_plan, interval;

	struct fetcher fetcher;
	struct list pending; /* fetches, the oldest first */
	size_t fetches, pending_bytes;
	uint64_t fetched_bytes;

	/* A memfd's passthrough id is its descriptor. */
	size_t passthrough_opens, passthrough_closes;
	bool refuses_passthrough;

	struct rig_file files[RIG_MOST_FILES];
	size_t file_count;
	struct cache_tenant *tenants[RIG_MOST_TENANTS]; /* named "a", "b", ... */
};

/* The settings are a configuration file's text, made by printf. Blocks are RIG_BLOCK. */
__attribute__((format(printf, 1, 2))) struct rig *rig_create(const char *settings, ...);
__attribute__((format(printf, 2, 3))) void rig_configure(struct rig *rig, const char *settings,
							 ...);
/* Audits the cache first. */
void rig_destroy(struct rig *rig);
void rig_audit(struct rig *rig);

struct rig_file *rig_file(struct rig *rig, uint64_t size);
/* Changes the file as a mount does, with bytes of this value. */
void rig_write(struct rig_file *file, uint64_t offset, size_t length, char value);
void rig_truncate(struct rig_file *file, uint64_t size);

double rig_now(struct rig *rig);
/* Moves the clock, with the ticks and plans that fall due. */
void rig_wait(struct rig *rig, double seconds);

/* Takes the oldest fetch off the queue, for the test to answer. NULL if there is none. */
struct fetch *rig_take(struct rig *rig);
/* Answers with the file's bytes, or with `error`, and releases the fetch. */
void rig_answer(struct fetch *fetch, int error);
void rig_answer_all(struct rig *rig);

struct rig_read {
	struct cache_read read;
	bool answered;
};

/* Starts a read. Its source is the file's first, unless the caller has set another. */
void rig_start(struct rig *rig, struct rig_read *read, int tenant, struct rig_file *file,
	       uint64_t offset, size_t length);
/* Checks an answered read against the file, and gives it back. */
void rig_check(struct rig_read *read, const struct rig_file *file);

struct outcome {
	uint64_t bytes, hit_bytes;
	double blocked_bytes, delay;
};

/* A whole read: its fetches are answered at once, and the clock moves by its delay. */
struct outcome rig_read(struct rig *rig, int tenant, struct rig_file *file, uint64_t offset,
			size_t length);
/* Reads the file from start to end, in reads of a quarter of a block. */
struct outcome rig_pass(struct rig *rig, int tenant, struct rig_file *file);
void outcome_add(struct outcome *sum, struct outcome more);
double outcome_effective(struct outcome outcome);

/* With no name. */
struct tenant_report rig_tenant(struct rig *rig, int tenant);
/* With no tenants. */
struct cache_report rig_report(struct rig *rig);
/* With no payers. */
struct file_report rig_file_report(struct rig *rig, int tenant, struct rig_file *file);

#define assert_at_least(value, least)                                                              \
	do {                                                                                       \
		double seen = (double)(value), bound = (double)(least);                            \
		if (!(seen >= bound))                                                              \
			fail_msg("%s is %g, below %s, which is %g", #value, seen, #least, bound);  \
	} while (0)
#define assert_at_most(value, most) assert_at_least(most, value)
