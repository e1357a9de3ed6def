/* Opening and closing. The storage authorises every open, whatever is cached. */
#include <errno.h>

#include "fs/control/control.h"
#include "fs/locks.h"
#include "fs/ops/ops.h"
#include "fs/serve/dispatch.h"
#include "fs/tenants.h"

static bool only_reads(int flags)
{
	return (flags & O_ACCMODE) == O_RDONLY && !(flags & O_TRUNC);
}

/* A running program stays direct: the kernel refuses writers only on the node that it runs from. */
static bool may_lease(const struct handle *handle)
{
	struct fs *fs = handle->fs;
	return only_reads(handle->flags) && !(handle->flags & BACKING_OPEN_EXECUTE) &&
	       !fs_fast_lane_obstacle(fs) && !control_records(fs->control, handle->opener.uid);
}

static int open_and_check(struct handle *handle, struct credentials *who)
{
	const struct backing_ops *storage = handle->fs->backing->ops;
	struct check check = content_begin_check(handle->content);
	struct backing_file *file;
	struct stat attributes;
	int result;
	do
		result = storage->open(handle->node->backing, &who->caller, handle->flags, &file,
				       &attributes);
	while (credentials_retry(who, result));
	if (result < 0)
		return result;
	handle_set_file(handle, file);
	result = handle_end_check(handle, check, &attributes);
	/*
	 * Running, mapping and sending a file stop at the size that the kernel last heard of. Only
	 * an answer to a lookup or a stat can raise it, so have the name looked up again.
	 */
	if (result == 0 && only_reads(handle->flags) &&
	    attributes.st_size > handle->node->shown_size && !lanes_is_retry(handle, who->pid))
		return -ESTALE;
	return result;
}

static int open_and_truncate(struct handle *handle, const struct caller *caller)
{
	const struct backing_ops *storage = handle->fs->backing->ops;
	struct content_change change = { 0 };
	struct backing_file *file;
	content_begin_change(handle->content);
	int result = storage->open(handle->node->backing, caller, handle->flags, &file,
				   &change.storage.after);
	change.effect = result == 0 ? EFFECT_RESIZED : effect_of_failure(result);
	change.storage.has_after = result == 0;
	content_end_change(handle->content, &change);
	if (result == 0) {
		handle_set_file(handle, file);
		handle->node->shown_size = 0;
	}
	return result;
}

static int open_on_storage(struct handle *handle, struct credentials *who)
{
	int result = handle->flags & O_TRUNC ? open_and_truncate(handle, &who->caller)
					     : open_and_check(handle, who);
	if (result == -ESTALE)
		lanes_await_retry(handle, who->pid);
	return result;
}

static int open_for_reading(struct handle *handle, struct credentials *who, struct open_mode *mode)
{
	int result = open_on_storage(handle, who);
	if (result < 0)
		return result;
	/* The storage has answered, and moving a large file into its lane may take a while. */
	dispatch_current_call()->deadline = 0;
	struct cache_file *cached = handle->content->cached;
	struct cache_tenant *tenant =
		tenants_get(handle->fs->tenants, who->caller.uid, who->caller.gid, who->pid);
	if (!tenant)
		return -ENOMEM;
	bool leasing = may_lease(handle) && lanes_may_grant(handle);
	result = lanes_enter(handle, leasing ? cache_lease_get(cached, tenant) : NULL, who->pid,
			     mode);
	if (result == 0 && mode->direct)
		cache_file_opened(cached);
	cache_tenant_put(tenant);
	return result;
}

/* The lane comes first, so that an open that has to be tried again has not truncated anything. */
static int open_for_writing(struct handle *handle, struct credentials *who, struct open_mode *mode)
{
	return lanes_enter(handle, NULL, who->pid, mode) ?: open_on_storage(handle, who);
}

/* Dropping pages at an open would wait behind another user's read of them. Then pages.c does it. */
static bool offers_free_ride(const struct handle *handle)
{
	const struct node *node = handle->node;
	return node->page_ranges && !node->page_reads && cache_delays_hits(handle->fs->cache);
}

static void complete_mode(struct handle *handle, struct open_mode *mode)
{
	mode->keep_pages = !mode->passthrough_id &&
			   !atomic_exchange(&handle->node->stale_pages, false) &&
			   !offers_free_ride(handle);
	mode->no_flush = only_reads(handle->flags) && !locks_in_use(handle->content);
}

static int open_handle(struct handle *handle, struct credentials *who, struct open_mode *mode)
{
	handle->content = content_get(handle->fs, handle->node->backing->id);
	if (!handle->content)
		return -ENOMEM;
	int result = only_reads(handle->flags) ? open_for_reading(handle, who, mode)
					       : open_for_writing(handle, who, mode);
	if (result == 0)
		complete_mode(handle, mode);
	return result;
}

static void on_open(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *info)
{
	struct fs *fs = fs_of(request);
	scoped_credentials who =
		only_reads(info->flags) ? credentials_recall(request) : credentials_read(request);
	struct handle *handle = handle_or_refusal(request, &who.caller);
	if (!handle)
		return;
	handle->node = node_retain(&fs->nodes, node_of(request, number));
	handle->flags = info->flags;
	struct open_mode mode = { 0 };
	int result = open_handle(handle, &who, &mode);
	struct fuse_open_out answer = device_open_answer((uintptr_t)handle, mode);
	if (result < 0)
		reply_status(request, result);
	if (result < 0 || fuse_reply_buf(request, (char *)&answer, sizeof answer) < 0)
		handle_release(handle);
}

/* The file may have been there, and leased: then its node is retired and the next is new. */
static int enter_created(struct handle *handle, struct node *parent, const char *name,
			 const struct backing_entry *made, double asked_at,
			 struct fuse_entry_param *entry)
{
	struct fs *fs = handle->fs;
	for (;;) {
		handle->node = make_entry(fs, parent, name, made, asked_at, entry);
		if (!handle->node)
			return -ENOMEM;
		if (lanes_enter_created(handle))
			return 0;
		node_put(&fs->nodes, handle->node, 1);
	}
}

static int create_handle(struct handle *handle, struct node *parent, const char *name, mode_t mode,
			 struct fuse_entry_param *entry)
{
	const struct backing_ops *storage = handle->fs->backing->ops;
	struct check check = content_begin_check(NULL);
	struct backing_entry made;
	struct backing_file *file;
	int result = storage->create(parent->backing, &handle->opener, name, handle->flags, mode,
				     &made, &file);
	if (result < 0)
		return result;
	handle->content = content_get(handle->fs, made.node->id);
	if (handle->content) {
		handle_set_file(handle, file);
		result = content_end_check(handle->content, check, file, &handle->opener,
					   &made.attributes);
	} else {
		backing_file_put(file);
		result = -ENOMEM;
	}
	if (result >= 0)
		result = enter_created(handle, parent, name, &made, check.started_at, entry);
	storage->put(made.node);
	return result;
}

static void on_create(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
		      struct fuse_file_info *info)
{
	struct fs *fs = fs_of(request);
	scoped_credentials who = credentials_read(request);
	struct handle *handle = handle_or_refusal(request, &who.caller);
	if (!handle)
		return;
	handle->flags = info->flags;
	struct fuse_entry_param entry;
	int result = create_handle(handle, node_of(request, directory), name, mode, &entry);
	if (result < 0) {
		reply_status(request, result);
		handle_release(handle);
		return;
	}
	struct node *node = node_retain(&fs->nodes, handle->node); /* the kernel's */
	info->fh = (uintptr_t)handle;
	info->direct_io = true;
	if (fuse_reply_create(request, &entry, info) < 0) {
		node_put(&fs->nodes, node, 1);
		handle_release(handle);
	}
}

static void on_flush(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *info)
{
	struct handle *handle = handle_at(info->fh);
	bool writable = (handle->flags & O_ACCMODE) != O_RDONLY;
	int result = writable ? storage_of(request)->flush(handle->file) : 0;
	locks_forget_owner(handle->content, info->lock_owner);
	reply_status(request, result);
}

static void on_release(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *info)
{
	handle_release(handle_at(info->fh));
	reply_status(request, 0);
}

void add_open_ops(struct fuse_lowlevel_ops *ops)
{
	ops->open = on_open;
	ops->create = on_create;
	ops->flush = on_flush;
	ops->release = on_release;
	ops->releasedir = on_release;
}
