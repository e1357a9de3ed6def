/* Bounded queues of reads, for `fairfs record`. A reader never waits: a full queue loses reads. */
#pragma once

#include <stdatomic.h>

#include "cache/cache.h"

enum { RECORDER_EVENTS = 32768, RECORDER_IDLE_SECONDS = 30 };
/* Ordinary users may have one each, and leave the last two to root and the mounter. */
enum { MOST_RECORDERS = 8, ORDINARY_RECORDERS = 6 };

struct recorders;

struct read_event {
	double time; /* since the recording began */
	struct cache_tenant *tenant;
	struct file_id file;
	uint64_t offset;
	size_t length;
};

struct recorder_key {
	uid_t owner;
	uint64_t secret;
};

struct recorders *recorders_create(const struct clock *clock);
void recorders_destroy(struct recorders *recorders);

bool recorders_active(const struct recorders *recorders);
/* Whether any recorder wants this user's reads. */
bool recorders_watch(struct recorders *recorders, uid_t uid);
/* Fills in the time and retains the tenant. */
void recorders_note(struct recorders *recorders, uid_t uid, const struct read_event *event);

/* Records the owner's reads or everyone's, until stopped or left idle. -EUSERS: none is free. */
int recorder_start(struct recorders *recorders, struct recorder_key key, bool everyone);
/*
 * Moves out the oldest events, whose tenants the caller puts, and returns how many. `passed` counts
 * the reads that were taken or lost so far. -ETIME: there is no such recorder any more.
 */
ssize_t recorder_take(struct recorders *recorders, struct recorder_key key,
		      struct read_event *events, size_t most, uint64_t *passed);
/* True the first time for a file, and now and then again, since few are remembered. */
bool recorder_introduce(struct recorders *recorders, struct recorder_key key, uint64_t file);
void recorder_stop(struct recorders *recorders, struct recorder_key key);
