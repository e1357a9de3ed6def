/*
 * What slowfs does to the calls that pass through it: a link, faults, and counts.
 *
 * Extended attributes of the mount point are the controls.
 *   get user.bytes, user.reads   bytes read so far, and in how many calls
 *   get user.written             bytes written so far
 *   get user.stalled             calls that are held right now
 *   get user.faults              calls that have met a fault
 *   set user.link                "MB_PER_SECOND LATENCY_MS"; a speed of 0 has no limit
 *   set user.tick                timestamps are shown rounded down to this many milliseconds
 *   set user.fault               rules, separated by ";". They replace the last; none heals
 *
 * A rule is a kind of fault and, if it is not for every read, which calls it strikes:
 *   eio | enospc | estale | stall | short | eof
 *   on=read,write,sync,open,names   inode=N   uid=N   chance=0.1   times=N
 * `short` moves half of the bytes, and `eof` none.
 */
#pragma once

#include <stdbool.h>
#include <sys/types.h>
#include <time.h>

enum call_kind { CALL_READ, CALL_WRITE, CALL_SYNC, CALL_OPEN, CALL_NAMES };

struct call {
	enum call_kind kind;
	ino_t inode;
	uid_t uid;
	size_t length; /* of a read or a write; a fault may lower it */
};

/* Returns when the call may go on, with 0, or with the negative errno that it must fail with. */
int meet_faults(struct call *call);
/* Counts the bytes, and returns once they have crossed. Latencies overlap; transfers do not. */
void cross_link(enum call_kind kind, size_t bytes);
void round_to_tick(struct timespec *time);

/* -ENODATA if there is no such control, -EINVAL if the value is malformed. */
int control_get(const char *name, unsigned long long *value);
int control_set(const char *name, char *value);
