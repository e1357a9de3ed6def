/*
 * Writing. A write is acknowledged once the server has it, which is before it is on the server's
 * disk. Until a COMMIT says that it is, we keep a copy. Each reply carries a verifier that changes
 * when the server has lost its memory; then all of the file's copies are sent again, in order.
 */
#pragma once

#include "backing/nfs/export.h"

/* Readies the node for writing. Needs its name_lock. */
int unstable_prepare(struct remote_node *node);
/* Takes NULL too. */
void unstable_destroy(struct unstable *unstable);

/* How often acknowledged writes to the node were given up. Every file then open is told. */
uint64_t unstable_losses(const struct remote_node *node);
/*
 * Whether a reply about the node, which has just come, may be from a server that lacked some of our
 * writes. `replays` is the export's from before the call. If so, settle and ask again. Never waits.
 */
bool unstable_may_be_missing(const struct remote_node *node, uint64_t replays);
/* Leaves no write unstable, or fails with -ETIMEDOUT and keeps them. */
int unstable_settle(struct remote_node *node);

ssize_t remote_write(struct backing_file *base, const struct caller *caller,
		     struct backing_write *write, struct backing_change *change);
int remote_flush(struct backing_file *base);
int remote_fsync(struct backing_file *file, bool data_only);
