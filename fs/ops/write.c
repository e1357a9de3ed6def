/* Changes to a file's data. Each is on the storage, then in the cache, before it is answered. */
#include <errno.h>
#include <linux/falloc.h>

#include "fs/ops/ops.h"
#include "fs/pages.h"

/* The file's other users wait for a change, so a long copy goes in steps. */
enum { LONGEST_COPY = 16 * MIB };

/* A descriptor may have been handed to another user, and the writer's rights decide set-ID bits. */
static struct credentials writer_of(fuse_req_t request, const struct handle *handle,
				    const struct fuse_file_info *info)
{
	if (info->writepage || fuse_req_ctx(request)->uid == handle->opener.uid)
		return (struct credentials){ .caller = handle->opener };
	return credentials_read(request);
}

/* What the storage is to fill in. While nothing is cached, it is spared the asking. */
static struct backing_change *begin_change(struct handle *handle, struct content_change *change)
{
	*change = (struct content_change){ 0 };
	content_begin_change(handle->content);
	return cache_file_in_use(handle->content->cached) ? &change->storage : NULL;
}

static void reply_written(fuse_req_t request, ssize_t length)
{
	if (length < 0)
		reply_status(request, (int)length);
	else
		fuse_reply_write(request, length);
}

static ssize_t write_once(struct handle *handle, const struct caller *caller,
			  struct backing_write *write)
{
	struct content_change change;
	struct backing_change *wanted = begin_change(handle, &change);
	ssize_t length = handle->fs->backing->ops->write(handle->file, caller, write, wanted);
	change.effect = length < 0 ? effect_of_failure((int)length) : EFFECT_WRITTEN;
	change.offset = write->offset;
	change.length = MAX(length, 0);
	change.data = write->data;
	content_end_change(handle->content, &change);
	return length;
}

/* The kernel takes a short write of mapped pages for a whole one. */
static ssize_t write_pages(struct handle *handle, const char *data, size_t size, uint64_t offset)
{
	for (size_t done = 0; done < size;) {
		struct backing_write rest = { data + done, size - done, offset + done, false };
		ssize_t length = write_once(handle, &handle->opener, &rest);
		if (length <= 0)
			return length ?: -EIO;
		done += length;
	}
	return size;
}

static void on_write(fuse_req_t request, fuse_ino_t number, const char *data, size_t size,
		     off_t offset, struct fuse_file_info *info)
{
	struct handle *handle = handle_at(info->fh);
	scoped_credentials who = writer_of(request, handle, info);
	struct backing_write write = { data, size, offset, .append = info->flags & O_APPEND };
	if (info->writepage) {
		reply_written(request, write_pages(handle, data, size, offset));
		return;
	}
	ssize_t length = write_once(handle, &who.caller, &write);
	if (length > 0 && offset + length > handle->node->shown_size)
		handle->node->shown_size = offset + length;
	pages_drop_written(handle, write.offset, size);
	reply_written(request, length);
}

static void describe_allocation(struct content_change *change, int mode, uint64_t offset,
				uint64_t length)
{
	uint64_t size = change->storage.after.st_size;
	bool zeroing = mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE);
	change->effect = EFFECT_RESIZED;
	if (zeroing && change->storage.has_after && offset < size) {
		change->effect = EFFECT_WRITTEN;
		change->offset = offset;
		change->length = MIN(length, size - offset);
	}
}

static void on_fallocate(fuse_req_t request, fuse_ino_t number, int mode, off_t offset,
			 off_t length, struct fuse_file_info *info)
{
	struct handle *handle = handle_at(info->fh);
	scoped_credentials who = writer_of(request, handle, info);
	struct content_change change;
	struct backing_change *wanted = begin_change(handle, &change);
	int result = storage_of(request)->fallocate(handle->file, &who.caller, mode, offset, length,
						    wanted);
	if (result < 0)
		change.effect = effect_of_failure(result);
	else
		describe_allocation(&change, mode, offset, length);
	content_end_change(handle->content, &change);
	reply_status(request, result);
}

static void on_copy(fuse_req_t request, fuse_ino_t from_number, off_t from_offset,
		    struct fuse_file_info *from_info, fuse_ino_t to_number, off_t to_offset,
		    struct fuse_file_info *to_info, size_t length, int flags)
{
	struct handle *from = handle_at(from_info->fh), *to = handle_at(to_info->fh);
	/* The data has to pass here to reach a lease's holder. The kernel then reads and writes. */
	if (to->content->leased) {
		reply_status(request, -EOPNOTSUPP);
		return;
	}
	scoped_credentials who = writer_of(request, to, to_info);
	struct content_change change = { 0 };
	content_begin_change(to->content);
	ssize_t copied =
		storage_of(request)->copy_range((struct backing_range){ from->file, from_offset },
						(struct backing_range){ to->file, to_offset },
						&who.caller, MIN(length, LONGEST_COPY), NULL);
	if (copied != 0)
		change.effect = copied < 0 ? effect_of_failure((int)copied) : EFFECT_UNDESCRIBED;
	content_end_change(to->content, &change);
	reply_written(request, copied);
}

static void on_fsync(fuse_req_t request, fuse_ino_t number, int data_only,
		     struct fuse_file_info *info)
{
	struct handle *handle = handle_at(info->fh);
	int result = storage_of(request)->fsync(handle->file, data_only);
	/* The cache may hold writes that the storage took and has now lost. */
	if (result < 0) {
		content_begin_change(handle->content);
		content_end_change(handle->content,
				   &(struct content_change){ .effect = effect_of_failure(result) });
	}
	reply_status(request, result);
}

static void on_lseek(fuse_req_t request, fuse_ino_t number, off_t offset, int whence,
		     struct fuse_file_info *info)
{
	off_t found = storage_of(request)->lseek(handle_at(info->fh)->file, offset, whence);
	if (found < 0)
		reply_status(request, (int)found);
	else
		fuse_reply_lseek(request, found);
}

void add_write_ops(struct fuse_lowlevel_ops *ops)
{
	ops->write = on_write;
	ops->fallocate = on_fallocate;
	ops->copy_file_range = on_copy;
	ops->fsync = on_fsync;
	ops->lseek = on_lseek;
}
