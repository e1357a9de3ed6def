/* Finding, making, moving and removing names. */
#include <errno.h>
#include <limits.h>
#include <stdio.h>

#include "fs/ops/ops.h"

static void look_up_inner_root(fuse_req_t request)
{
	struct backing_entry root = { .node = fs_of(request)->backing->root };
	scoped_credentials who = credentials_read(request);
	double asked_at = clock_now(&system_clock);
	int result = storage_of(request)->getattr(root.node, NULL, &who.caller, &root.attributes);
	if (result == 0)
		storage_of(request)->retain(root.node);
	reply_entry(request, result, NULL, NULL, &root, asked_at);
}

static void on_lookup(fuse_req_t request, fuse_ino_t directory, const char *name)
{
	if (directory == ROOT_NUMBER && fs_of(request)->nodes.root_number != ROOT_NUMBER) {
		look_up_inner_root(request);
		return;
	}
	struct node *parent = node_of(request, directory);
	scoped_credentials who = credentials_recall(request);
	double asked_at = clock_now(&system_clock);
	struct backing_entry found;
	int result;
	do
		result = storage_of(request)->lookup(parent->backing, &who.caller, name, &found);
	while (credentials_retry(&who, result));
	if (result == -ENOENT)
		reply_no_entry(request, asked_at);
	else
		reply_entry(request, result, parent, name, &found, asked_at);
}

static void on_forget(fuse_req_t request, fuse_ino_t number, uint64_t lookups)
{
	node_put(&fs_of(request)->nodes, node_of(request, number), lookups);
	fuse_reply_none(request);
}

static void on_forget_many(fuse_req_t request, size_t count, struct fuse_forget_data *forgets)
{
	for (size_t i = 0; i < count; i++)
		node_put(&fs_of(request)->nodes, node_of(request, forgets[i].ino),
			 forgets[i].nlookup);
	fuse_reply_none(request);
}

static void on_mknod(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
		     dev_t device)
{
	struct node *parent = node_of(request, directory);
	scoped_credentials who = credentials_read(request);
	double asked_at = clock_now(&system_clock);
	struct backing_entry made;
	int result =
		storage_of(request)->mknod(parent->backing, &who.caller, name, mode, device, &made);
	reply_entry(request, result, parent, name, &made, asked_at);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode)
{
	struct node *parent = node_of(request, directory);
	scoped_credentials who = credentials_read(request);
	double asked_at = clock_now(&system_clock);
	struct backing_entry made;
	int result = storage_of(request)->mkdir(parent->backing, &who.caller, name, mode, &made);
	reply_entry(request, result, parent, name, &made, asked_at);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t directory,
		       const char *name)
{
	struct node *parent = node_of(request, directory);
	scoped_credentials who = credentials_read(request);
	double asked_at = clock_now(&system_clock);
	struct backing_entry made;
	int result =
		storage_of(request)->symlink(parent->backing, &who.caller, name, target, &made);
	reply_entry(request, result, parent, name, &made, asked_at);
}

static void on_readlink(fuse_req_t request, fuse_ino_t number)
{
	struct backing_node *link = node_of(request, number)->backing;
	scoped_credentials who = credentials_recall(request);
	char target[PATH_MAX];
	int result;
	do
		result = storage_of(request)->readlink(link, &who.caller, target, sizeof target);
	while (credentials_retry(&who, result));
	if (result < 0)
		reply_status(request, result);
	else
		fuse_reply_readlink(request, target);
}

static void on_link(fuse_req_t request, fuse_ino_t number, fuse_ino_t directory, const char *name)
{
	struct backing_node *file = node_of(request, number)->backing;
	struct node *parent = node_of(request, directory);
	scoped_credentials who = credentials_read(request);
	double asked_at = clock_now(&system_clock);
	struct backing_change change = { 0 };
	int result = storage_of(request)->link(file, &who.caller, parent->backing, name, &change);
	if (result == 0) {
		content_note_renaming(fs_of(request), &change);
		storage_of(request)->retain(file);
	}
	reply_entry(request, result, parent, name, &(struct backing_entry){ file, change.after },
		    asked_at);
}

static void note_unlinked(struct fs *fs, const struct backing_change *change, struct node *parent,
			  const char *name)
{
	if (change->has_before || change->has_after)
		nodes_note_unlink(&fs->nodes, change->id, parent, name);
	content_note_renaming(fs, change);
}

static void note_moved(struct fs *fs, const struct backing_change *change, struct node *parent,
		       const char *name)
{
	if (change->has_before || change->has_after)
		nodes_note_name(&fs->nodes, change->id, parent, name);
	content_note_renaming(fs, change);
}

static void on_unlink(fuse_req_t request, fuse_ino_t directory, const char *name)
{
	struct node *parent = node_of(request, directory);
	scoped_credentials who = credentials_read(request);
	struct backing_change change = { 0 };
	int result = storage_of(request)->unlink(parent->backing, &who.caller, name, &change);
	if (result == 0)
		note_unlinked(fs_of(request), &change, parent, name);
	reply_status(request, result);
}

static void on_rmdir(fuse_req_t request, fuse_ino_t directory, const char *name)
{
	struct node *parent = node_of(request, directory);
	scoped_credentials who = credentials_read(request);
	reply_status(request, storage_of(request)->rmdir(parent->backing, &who.caller, name));
}

static void on_rename(fuse_req_t request, fuse_ino_t directory, const char *name,
		      fuse_ino_t new_directory, const char *new_name, unsigned flags)
{
	struct fs *fs = fs_of(request);
	struct node *parent = node_of(request, directory);
	struct node *new_parent = node_of(request, new_directory);
	scoped_credentials who = credentials_read(request);
	struct backing_change moved = { 0 }, replaced = { 0 };
	int result =
		fs->backing->ops->rename(parent->backing, &who.caller, name, new_parent->backing,
					 new_name, flags, &moved, &replaced);
	if (result == 0) {
		if (flags & RENAME_EXCHANGE)
			note_moved(fs, &replaced, parent, name);
		else
			note_unlinked(fs, &replaced, new_parent, new_name);
		note_moved(fs, &moved, new_parent, new_name);
	}
	reply_status(request, result);
}

void add_name_ops(struct fuse_lowlevel_ops *ops)
{
	ops->lookup = on_lookup;
	ops->forget = on_forget;
	ops->forget_multi = on_forget_many;
	ops->mknod = on_mknod;
	ops->mkdir = on_mkdir;
	ops->symlink = on_symlink;
	ops->readlink = on_readlink;
	ops->link = on_link;
	ops->unlink = on_unlink;
	ops->rmdir = on_rmdir;
	ops->rename = on_rename;
}
