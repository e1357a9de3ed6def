/*
 * What a mount offers besides files: the commands' channel, `record` and the metrics.
 *
 * A command is a getxattr(2) of a reserved name on any file of the mount. So the kernel says who
 * is calling and about which node, whoever serves the mount is who answers, and the channel
 * reaches into every namespace that the mount does. The kernel checks no permission for "system."
 * names, so asking the mount's root needs nothing from the storage. The filesystem must never
 * answer GETXATTR with ENOSYS, after which the kernel would stop sending it.
 */
#pragma once

#include <string.h>
#include <sys/types.h>

#include "base/error.h"
#include "cache/cache.h"
#include "fs/control/protocol.h"

struct control;
struct fs;

/* Starts threads and the metrics listener. Call it after forking, once fs_cache() works. */
int control_start(struct fs *fs, const struct config *config, struct control **started,
		  struct error *error);
/*
 * Answers what is outstanding and waits for running commands. Call it once no request can arrive,
 * while the session, the nodes, the cache and the storage still work. Takes NULL.
 */
void control_stop(struct control *control);
/*
 * Moves the metrics listener, if its address changed. A failure changes nothing. To undo it, call
 * it again with the old settings. Do not hold the lock of fs_config_lock().
 */
int control_configure(struct control *control, const struct config *config, struct error *error);

/* Whether a GETXATTR of this name is for control_serve(). */
static inline bool control_owns(const char *name)
{
	return !strncmp(name, CONTROL_PREFIX, strlen(CONTROL_PREFIX));
}

struct control_request {
	uint64_t node;
	uid_t uid;
	gid_t gid;
	pid_t pid;
	const char *name;
	size_t size; /* of the caller's buffer */
	/*
	 * Called once, on any thread, within a fraction of a second, so interrupts need no
	 * handling. `length` is a negative errno, or the bytes of `data`: at most `size`.
	 */
	void (*reply)(void *context, const void *data, ssize_t length);
	void *context;
};

/* Never waits. The request is copied. */
void control_serve(struct control *control, const struct control_request *request);

/* For each read, with the length cut to the file's end. One load while nobody records. */
void control_note_read(struct control *control, uid_t uid, struct cache_tenant *tenant,
		       struct file_id file, uint64_t offset, size_t length);
/* Whether this user's reads are being recorded. The fast lane would hide them. */
bool control_records(struct control *control, uid_t uid);
