/* Listing directories. */
#include <errno.h>
#include <stdlib.h>

#include "fs/ops/ops.h"

/* An entry takes more room than this, so a listing has only so many. */
enum { SMALLEST_ENTRY = sizeof(struct fuse_direntplus) };

struct listing {
	fuse_req_t request;
	struct node *directory;
	bool with_entries;
	double asked_at;
	char *buffer;
	size_t size, used;
	struct node **nodes; /* those that the kernel is given a reference to */
	size_t node_count;
};

static void on_opendir(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *info)
{
	struct fs *fs = fs_of(request);
	struct node *node = node_of(request, number);
	scoped_credentials who = credentials_read(request);
	struct handle *handle = handle_or_refusal(request, &who.caller);
	if (!handle)
		return;
	struct backing_dir *dir;
	int result = fs->backing->ops->opendir(node->backing, &who.caller, &dir);
	if (result == 0)
		handle_set_directory(handle, dir);
	info->fh = (uintptr_t)handle;
	if (result < 0)
		reply_status(request, result);
	if (result < 0 || fuse_reply_open(request, info) < 0)
		handle_release(handle);
}

static bool take_name(void *context, const struct backing_name *name)
{
	struct listing *listing = context;
	fuse_req_t request = listing->request;
	struct fs *fs = fs_of(request);
	char *end = listing->buffer + listing->used;
	size_t room = listing->size - listing->used, size;
	struct fuse_entry_param entry = {
		.attr.st_ino = shown_inode(fs, listing->directory->backing->id.device, name->inode),
		.attr.st_mode = name->type,
	};
	if (listing->with_entries) {
		/* An entry counts as a lookup, so it is made only if it will reach the kernel. */
		if (name->entry &&
		    fuse_add_direntry_plus(request, NULL, 0, name->name, NULL, 0) <= room)
			listing->nodes[listing->node_count++] =
				make_entry(fs, listing->directory, name->name, name->entry,
					   listing->asked_at, &entry);
		size = fuse_add_direntry_plus(request, end, room, name->name, &entry, name->next);
	} else {
		size = fuse_add_direntry(request, end, room, name->name, &entry.attr, name->next);
	}
	if (size <= room)
		listing->used += size;
	return size <= room;
}

static int fill(struct listing *listing, struct handle *handle, off_t position)
{
	if (!listing->buffer || !listing->nodes)
		return -ENOMEM;
	pthread_mutex_lock(&handle->dir_lock);
	int result = handle->fs->backing->ops->readdir(handle->dir, &handle->opener, position,
						       listing->with_entries, take_name, listing);
	pthread_mutex_unlock(&handle->dir_lock);
	/* After some names, a failure is left for the next request to meet. */
	return listing->used ? 0 : result;
}

static void list(fuse_req_t request, fuse_ino_t number, size_t size, off_t position,
		 struct handle *handle, bool with_entries)
{
	struct listing listing = {
		.request = request,
		.directory = node_of(request, number),
		.with_entries = with_entries,
		.asked_at = clock_now(&system_clock),
		.buffer = malloc(size),
		.size = size,
		.nodes = calloc(size / SMALLEST_ENTRY + 1, sizeof(struct node *)),
	};
	int result = fill(&listing, handle, position);
	if (result < 0)
		reply_status(request, result);
	else if (fuse_reply_buf(request, listing.buffer, listing.used) < 0)
		for (size_t i = 0; i < listing.node_count; i++)
			node_put(&handle->fs->nodes, listing.nodes[i], 1);
	free(listing.nodes);
	free(listing.buffer);
}

static void on_readdir(fuse_req_t request, fuse_ino_t number, size_t size, off_t position,
		       struct fuse_file_info *info)
{
	list(request, number, size, position, handle_at(info->fh), false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t number, size_t size, off_t position,
			   struct fuse_file_info *info)
{
	list(request, number, size, position, handle_at(info->fh), true);
}

static void on_fsyncdir(fuse_req_t request, fuse_ino_t number, int data_only,
			struct fuse_file_info *info)
{
	struct handle *handle = handle_at(info->fh);
	pthread_mutex_lock(&handle->dir_lock);
	int result = storage_of(request)->fsyncdir(handle->dir, &handle->opener, data_only);
	pthread_mutex_unlock(&handle->dir_lock);
	reply_status(request, result);
}

void add_directory_ops(struct fuse_lowlevel_ops *ops)
{
	ops->opendir = on_opendir;
	ops->readdir = on_readdir;
	ops->readdirplus = on_readdirplus;
	ops->fsyncdir = on_fsyncdir;
}
