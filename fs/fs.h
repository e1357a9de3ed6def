/* A mounted fairfs: what the command that runs it and the control channel may ask of it. */
#pragma once

#include <sys/stat.h>

#include "base/error.h"
#include "cache/cache.h"

struct fs;
struct backing;
struct credentials;
struct tenants;

/* Where the settings come from, at the start and at every reload. */
struct config_source {
	char *path;	     /* absolute; NULL: no file */
	char *size, *policy; /* mount options, which override the file; NULL: not given */
};

/* Reads the file, applies the overrides and checks the whole. A failure leaves nothing to free. */
int config_source_load(const struct config_source *source, struct config *config,
		       struct error *error);

/* These never change while the mount lasts. */
struct cache *fs_cache(struct fs *fs);
struct backing *fs_backing(struct fs *fs);
struct tenants *fs_tenants(struct fs *fs);
const char *fs_source(const struct fs *fs);
const char *fs_mountpoint(const struct fs *fs); /* absolute, with no symbolic links */
dev_t fs_device(const struct fs *fs);		/* st_dev of every file in the mount */
uid_t fs_mounter(const struct fs *fs);

/* The settings in force, which a reload leaves alone until they are unlocked. Be brief. */
const struct config *fs_config_lock(struct fs *fs);
void fs_config_unlock(struct fs *fs);
/* Reads the settings again and applies all of them or, with a reason, none. Any thread may. */
int fs_reload(struct fs *fs, struct error *error);

/* Why no file takes the fast lane, as a phrase that lasts for ever; NULL while it is on. */
const char *fs_fast_lane_obstacle(struct fs *fs);

/* The node behind a descriptor, which may be O_PATH. -EXDEV if it is not in this mount. */
int fs_node_of(struct fs *fs, int descriptor, uint64_t *node);

/* A regular file, validated just now, with all that cache_read_start() needs. */
struct fs_file {
	struct cache_file *cached;
	struct backing_file *source;
	struct file_id id;
	uint64_t size;
};

/*
 * Opens a node for reading with the caller's rights, so -EACCES means that they may not read it.
 * -EISDIR or -EINVAL if it is not a regular file. Waits for the storage.
 */
int fs_file_open(struct fs *fs, uint64_t node, const struct credentials *caller,
		 struct fs_file *file);
void fs_file_close(struct fs *fs, struct fs_file *file);

/*
 * The name that a file was last seen under, from the mount's root ("dir/file"), for free().
 * NULL if it has been deleted, or the kernel has forgotten it. Never waits for the storage.
 */
char *fs_path_of(struct fs *fs, struct file_id id);
/* Whether `caller` may list every directory on the way to that name. Waits for the storage. */
bool fs_may_list(struct fs *fs, struct file_id id, const struct credentials *caller);
