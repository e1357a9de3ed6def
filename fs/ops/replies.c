#include <errno.h>

#include "base/hash.h"
#include "fs/acl_memory.h"
#include "fs/ops/ops.h"

void reply_status(fuse_req_t request, int result)
{
	/* The kernel takes ENOSYS to be about the daemon, and never sends the operation again. */
	fuse_reply_err(request, result == -ENOSYS ? EOPNOTSUPP : -MIN(result, 0));
}

struct handle *handle_or_refusal(fuse_req_t request, const struct caller *opener)
{
	struct handle *handle = NULL;
	int result = handle_create(fs_of(request), opener, &handle);
	if (result < 0)
		reply_status(request, result);
	return handle;
}

static double lifetime(const struct fs *fs, double asked_at)
{
	double left = asked_at + fs->revalidate - clock_now(&system_clock);
	return MAX(left, 0);
}

static double attribute_lifetime(const struct fs *fs, const struct stat *attributes,
				 double asked_at)
{
	return lends_identity(attributes) ? 0 : lifetime(fs, asked_at);
}

uint64_t shown_inode(const struct fs *fs, dev_t device, uint64_t inode)
{
	return device == fs->backing->root->id.device ? inode : hash_pair(device, inode) >> 1;
}

static struct stat shown_attributes(const struct fs *fs, const struct backing_node *node,
				    const struct stat *attributes)
{
	struct stat shown = *attributes;
	shown.st_ino = shown_inode(fs, node->id.device, attributes->st_ino);
	return shown;
}

static void note_shown(struct node *node, const struct stat *attributes)
{
	node->shown_size = attributes->st_size;
	acl_observe(node, attributes);
}

void reply_attributes(fuse_req_t request, struct node *node, const struct stat *attributes,
		      double asked_at)
{
	struct stat shown = shown_attributes(fs_of(request), node->backing, attributes);
	note_shown(node, attributes);
	fuse_reply_attr(request, &shown, attribute_lifetime(fs_of(request), attributes, asked_at));
}

struct node *make_entry(struct fs *fs, struct node *parent, const char *name,
			const struct backing_entry *found, double asked_at,
			struct fuse_entry_param *entry)
{
	struct node *node = node_remember(&fs->nodes, found->node, parent, name);
	if (!node)
		return NULL;
	note_shown(node, &found->attributes);
	struct content *content = content_find(fs, found->node->id);
	if (content)
		content_observe(content, &found->attributes);
	content_put(content);
	*entry = (struct fuse_entry_param){
		.ino = node_number(&fs->nodes, node),
		.attr = shown_attributes(fs, found->node, &found->attributes),
		.attr_timeout = attribute_lifetime(fs, &found->attributes, asked_at),
		.entry_timeout = lifetime(fs, asked_at),
	};
	return node;
}

void reply_entry(fuse_req_t request, int result, struct node *parent, const char *name,
		 const struct backing_entry *found, double asked_at)
{
	if (result < 0) {
		reply_status(request, result);
		return;
	}
	struct fs *fs = fs_of(request);
	struct fuse_entry_param entry;
	struct node *node = make_entry(fs, parent, name, found, asked_at, &entry);
	fs->backing->ops->put(found->node);
	if (!node)
		reply_status(request, -ENOMEM);
	else if (fuse_reply_entry(request, &entry) < 0)
		node_put(&fs->nodes, node, 1);
}

void reply_no_entry(fuse_req_t request, double asked_at)
{
	struct fuse_entry_param none = { .entry_timeout = lifetime(fs_of(request), asked_at) };
	fuse_reply_entry(request, &none);
}
