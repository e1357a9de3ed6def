/*
 * The inside of a mount.
 *
 * A `node` is a file as the kernel knows it, a `content` is what the cache knows of a regular
 * file, and a `handle` is one open of either kind of thing. serve/ brings requests to read.c and
 * to ops/.
 *
 * Lock order: a content's change_lock or owners_lock, or a handle's dir_lock; the lanes' lock or a
 * user's; the workers'; then any one of the others. Only the first three are held while the storage
 * is waited for.
 */
#pragma once

#include <fuse_lowlevel.h>

#include "backing/backing.h"
#include "fs/content.h"
#include "fs/fs.h"
#include "fs/handles.h"
#include "fs/lanes.h"
#include "fs/nodes.h"
#include "fs/serve/calls.h"
#include "fs/serve/spill.h"
#include "fs/serve/timers.h"
#include "fs/serve/workers.h"

struct fs {
	/* Fixed once the mount serves. */
	const struct fs_options *options;
	uid_t mounter;
	struct backing *backing;
	struct queue *queue;
	struct cache *cache;
	struct tenants *tenants;
	struct control *control;
	struct chores *chores;
	struct fuse_session *session;
	int device, end_event;
	dev_t mount_device; /* st_dev of every file in the mount */
	struct workers *workers;
	struct timers *timers;
	struct calls *calls;
	const struct fuse_in_header *init_request; /* only while it is being answered */

	/* Each has a lock of its own. */
	struct users users;
	struct spill spill;
	struct nodes nodes;
	struct contents contents;
	struct handles handles;
	struct lanes lanes;

	pthread_mutex_t reload_lock, config_lock;
	struct config config;
	/* Copies of settings that requests need without a lock. */
	_Atomic double revalidate, timeout;
	atomic_bool fast_lane;

	atomic_bool ending;
	atomic_uint warm_buffers;
};

/* Makes the kernel ask again for a node's attributes. Never waits. */
static inline void fs_expire_attributes(struct fs *fs, const struct node *node)
{
	fuse_lowlevel_notify_inval_inode(fs->session, node_number(&fs->nodes, node), -1, 0);
}
