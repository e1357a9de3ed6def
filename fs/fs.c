/* What the control channel asks of a mount. */
#include "fs/fs.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "fs/state.h"

struct cache *fs_cache(struct fs *fs)
{
	return fs->cache;
}

struct backing *fs_backing(struct fs *fs)
{
	return fs->backing;
}

struct tenants *fs_tenants(struct fs *fs)
{
	return fs->tenants;
}

const char *fs_source(const struct fs *fs)
{
	return fs->options->source;
}

const char *fs_mountpoint(const struct fs *fs)
{
	return fs->options->mountpoint;
}

uid_t fs_mounter(const struct fs *fs)
{
	return fs->mounter;
}

int fs_end_descriptor(const struct fs *fs)
{
	return fs->end_event;
}

const char *fs_fast_lane_obstacle(struct fs *fs)
{
	return fs->fast_lane ? fs->lanes.obstacle : "cache.fast_lane is off";
}

void fs_node_retain(struct fs *fs, uint64_t node)
{
	node_retain(&fs->nodes, node_at(&fs->nodes, node));
}

void fs_node_put(struct fs *fs, uint64_t node)
{
	node_put(&fs->nodes, node_at(&fs->nodes, node), 1);
}

/* Opening a FIFO or a device would wait, or do something. */
static int check_regular(struct backing_node *node, const struct caller *caller)
{
	struct stat attributes;
	int result = node->backing->ops->getattr(node, NULL, caller, &attributes);
	if (result < 0 || S_ISREG(attributes.st_mode))
		return result;
	return S_ISDIR(attributes.st_mode) ? -EISDIR : -EINVAL;
}

static int open_checked(struct backing_node *node, const struct caller *caller,
			struct fs_file *file)
{
	struct check check = content_begin_check(file->content);
	struct stat attributes;
	int result = node->backing->ops->open(node, caller, O_RDONLY, &file->source, &attributes);
	if (result < 0)
		return result;
	result = content_end_check(file->content, check, file->source, caller, &attributes);
	file->cached = file->content->cached;
	file->size = attributes.st_size;
	return MIN(result, 0);
}

int fs_file_open(struct fs *fs, uint64_t node, const struct caller *caller, struct fs_file *file)
{
	struct backing_node *backing = node_at(&fs->nodes, node)->backing;
	int result = check_regular(backing, caller);
	if (result < 0)
		return result;
	struct fs_file opened = { .id = file_id_of(backing->id),
				  .content = content_get(fs, backing->id) };
	result = opened.content ? open_checked(backing, caller, &opened) : -ENOMEM;
	if (result < 0)
		fs_file_close(fs, &opened);
	else
		*file = opened;
	return result;
}

void fs_file_close(struct fs *fs, struct fs_file *file)
{
	if (file->source)
		backing_file_put(file->source);
	content_put(file->content);
}

static struct backing_id backing_id_of(struct file_id id)
{
	return (struct backing_id){ id.device, id.inode, id.generation };
}

char *fs_path_of(struct fs *fs, struct file_id id)
{
	return nodes_path(&fs->nodes, backing_id_of(id));
}

bool fs_may_list(struct fs *fs, uint64_t top, struct file_id id, const struct caller *caller)
{
	struct node **directories;
	size_t count = nodes_ancestors(&fs->nodes, backing_id_of(id), &directories);
	bool may = false;
	for (size_t i = 0; i < count; i++)
		may |= directories[i] == node_at(&fs->nodes, top);
	for (size_t i = 0; i < count; i++) {
		may = may &&
		      fs->backing->ops->access(directories[i]->backing, caller, R_OK | X_OK) == 0;
		node_put(&fs->nodes, directories[i], 1);
	}
	free(directories);
	return may;
}
