/* A mounted fairfs: what the command that runs it and the control channel may ask of it. */
#pragma once

#include <sys/stat.h>

#include "base/error.h"
#include "cache/cache.h"

struct fs;
struct backing;
struct caller;
struct tenants;

/* Where the settings come from, at the start and at every reload. */
struct config_source {
	char *path;	     /* absolute; NULL: no file */
	char *size, *policy; /* mount options, which override the file; NULL: not given */
};

/* Reads the file, applies the overrides and checks the whole. A failure leaves nothing to free. */
int config_source_load(const struct config_source *source, struct config *config,
		       struct error *error);

struct fs_options {
	const char *source;
	const char *mountpoint; /* absolute, with no symbolic links */
	struct config_source settings;
	const char *kernel_options; /* such as "noexec,noatime"; may be NULL */
	bool read_only, no_io_uring;
};

/*
 * Mounts, and returns once requests are served. It starts threads, which inherit the signal mask.
 * The options must outlast the mount. A failure leaves nothing mounted.
 */
int fs_mount(const struct fs_options *options, const struct config *config, struct fs **mounted,
	     struct error *error);
/* Becomes readable when the mount has been unmounted or aborted from outside. */
int fs_end_descriptor(const struct fs *fs);
/*
 * Unmounts if need be, and frees everything. False if the storage holds threads or buffers that it
 * will not give back: then the process must end by _exit().
 */
bool fs_unmount(struct fs *fs);

/* These never change while the mount lasts. */
struct cache *fs_cache(struct fs *fs);
struct backing *fs_backing(struct fs *fs);
struct tenants *fs_tenants(struct fs *fs);
const char *fs_source(const struct fs *fs);
const char *fs_mountpoint(const struct fs *fs); /* absolute, with no symbolic links */
uid_t fs_mounter(const struct fs *fs);

/* The settings in force, which a reload leaves alone until they are unlocked. Be brief. */
const struct config *fs_config_lock(struct fs *fs);
void fs_config_unlock(struct fs *fs);
/* Reads the settings again and applies all of them or, with a reason, none. Any thread may. */
int fs_reload(struct fs *fs, struct error *error);

/* Why no file takes the fast lane, as a phrase that lasts for ever; NULL while it is on. */
const char *fs_fast_lane_obstacle(struct fs *fs);

/* Keeps a node after the request that named it is answered. Neither waits for the storage. */
void fs_node_retain(struct fs *fs, uint64_t node);
void fs_node_put(struct fs *fs, uint64_t node);

/* A regular file, validated just now, with all that cache_read_start() needs. */
struct fs_file {
	struct cache_file *cached;
	struct backing_file *source;
	struct file_id id;
	uint64_t size;
	struct content *content; /* the mount's own */
};

/*
 * Opens a node for reading with the caller's rights, so -EACCES means that they may not read it.
 * -EISDIR or -EINVAL if it is not a regular file. Waits for the storage.
 */
int fs_file_open(struct fs *fs, uint64_t node, const struct caller *caller, struct fs_file *file);
void fs_file_close(struct fs *fs, struct fs_file *file);

/*
 * The name that a file was last seen under, from the mount's root ("dir/file"), for free().
 * NULL if it has been deleted, or the kernel has forgotten it. Never waits for the storage.
 */
char *fs_path_of(struct fs *fs, struct file_id id);
/*
 * Whether that name is below the node `top`, and `caller` may list and enter every directory on
 * the way to it. Waits for the storage.
 */
bool fs_may_list(struct fs *fs, uint64_t top, struct file_id id, const struct caller *caller);
