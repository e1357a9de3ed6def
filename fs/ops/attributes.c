/* Attributes, plain and extended. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/acl_memory.h"
#include "fs/control/control.h"
#include "fs/ops/ops.h"

static int ask_attributes(fuse_req_t request, struct node *node, struct content *content,
			  struct stat *attributes)
{
	scoped_credentials who = credentials_recall(request);
	/* fstat(2) does not say which open file it is about, and the name may be gone. */
	struct backing_file *file = content ? handles_any_file(content) : NULL;
	int result;
	do
		result = storage_of(request)->getattr(node->backing, file, &who.caller, attributes);
	while (credentials_retry(&who, result));
	if (file)
		backing_file_put(file);
	if (content && result == 0)
		content_observe(content, attributes);
	return result;
}

static void on_getattr(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *info)
{
	struct node *node = node_of(request, number);
	struct content *content = content_find(fs_of(request), node->backing->id);
	struct stat attributes;
	double asked_at = clock_now(&system_clock);
	int result = 0;
	/* Every read makes the kernel doubt the access time, and so ask again. */
	if (!content || !content_recall(content, &attributes, &asked_at))
		result = ask_attributes(request, node, content, &attributes);
	content_put(content);
	if (result < 0)
		reply_status(request, result);
	else
		reply_attributes(request, node, &attributes, asked_at);
}

/* Returns what the storage is to set, and leaves `values` as it takes them. */
static unsigned translate_settings(int wanted, struct stat *values)
{
	static const struct {
		int fuse;
		unsigned backing;
	} settings[] = {
		{ FUSE_SET_ATTR_MODE, BACKING_SET_MODE },
		{ FUSE_SET_ATTR_UID, BACKING_SET_UID },
		{ FUSE_SET_ATTR_GID, BACKING_SET_GID },
		{ FUSE_SET_ATTR_SIZE, BACKING_SET_SIZE },
		{ FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_ATIME_NOW, BACKING_SET_ATIME },
		{ FUSE_SET_ATTR_MTIME | FUSE_SET_ATTR_MTIME_NOW, BACKING_SET_MTIME },
	};
	unsigned which = 0;
	for (size_t i = 0; i < ARRAY_SIZE(settings); i++)
		if (wanted & settings[i].fuse)
			which |= settings[i].backing;
	if (wanted & FUSE_SET_ATTR_ATIME_NOW)
		values->st_atim.tv_nsec = UTIME_NOW;
	if (wanted & FUSE_SET_ATTR_MTIME_NOW)
		values->st_mtim.tv_nsec = UTIME_NOW;
	return which;
}

/* Any open file will do to reach a node with no name, but a size is set by its opener's right. */
static struct backing_file *file_to_set(struct content *content, unsigned which,
					const struct fuse_file_info *info)
{
	if (which & BACKING_SET_SIZE)
		return info ? backing_file_retain(handle_at(info->fh)->file) : NULL;
	return content ? handles_any_file(content) : NULL;
}

static int set_attributes(fuse_req_t request, struct node *node, const struct stat *values,
			  unsigned which, const struct fuse_file_info *info, struct stat *after)
{
	struct fs *fs = fs_of(request);
	bool resizing = which & BACKING_SET_SIZE;
	struct content *content = resizing ? content_get(fs, node->backing->id)
					   : content_find_cached(fs, node->backing->id);
	if (resizing && !content)
		return -ENOMEM;
	scoped_credentials who = credentials_read(request);
	struct backing_file *file = file_to_set(content, which, info);
	struct content_change change = { 0 };
	content_begin_change(content);
	int result = fs->backing->ops->setattr(node->backing, file, &who.caller, values, which,
					       &change.storage);
	if (resizing)
		change.effect = result == 0 ? EFFECT_RESIZED : effect_of_failure(result);
	content_end_change(content, &change);
	content_put(content);
	if (file)
		backing_file_put(file);
	*after = change.storage.after;
	return result;
}

static void on_setattr(fuse_req_t request, fuse_ino_t number, struct stat *values, int wanted,
		       struct fuse_file_info *info)
{
	struct node *node = node_of(request, number);
	unsigned which = translate_settings(wanted, values);
	double asked_at = clock_now(&system_clock);
	struct stat after;
	int result = set_attributes(request, node, values, which, info, &after);
	if (result < 0)
		reply_status(request, result);
	else
		reply_attributes(request, node, &after, asked_at);
}

static void on_statfs(fuse_req_t request, fuse_ino_t number)
{
	struct backing_node *node = node_of(request, number)->backing;
	scoped_credentials who = credentials_read(request);
	struct statvfs space;
	int result = storage_of(request)->statfs(node, &who.caller, &space);
	if (result < 0)
		reply_status(request, result);
	else
		fuse_reply_statfs(request, &space);
}

/* Extended attributes */

static const char access_acl[] = "system.posix_acl_access";

static void reply_to_command(void *request, const void *data, ssize_t length)
{
	if (length < 0)
		reply_status(request, (int)length);
	else
		fuse_reply_buf(request, data, length);
}

static void serve_command(fuse_req_t request, fuse_ino_t number, const char *name, size_t size)
{
	const struct fuse_ctx *context = fuse_req_ctx(request);
	control_serve(fs_of(request)->control, &(struct control_request){ .node = number,
									  .uid = context->uid,
									  .gid = context->gid,
									  .pid = context->pid,
									  .name = name,
									  .size = size,
									  .reply = reply_to_command,
									  .context = request });
}

/* Reads one value or, for a NULL name, the list of names. */
static ssize_t read_xattr(fuse_req_t request, struct backing_node *node, const char *name,
			  char *buffer, size_t size)
{
	const struct backing_ops *storage = storage_of(request);
	scoped_credentials who = credentials_recall(request);
	ssize_t length;
	do
		length = name ? storage->getxattr(node, &who.caller, name, buffer, size)
			      : storage->listxattr(node, &who.caller, buffer, size);
	while (credentials_retry(&who, (int)length));
	return length;
}

/* The kernel asks for it to check any access, and fails the access if the asking fails. */
static ssize_t read_access_acl(fuse_req_t request, struct node *node, char *buffer, size_t size)
{
	uint64_t stamp;
	if (acl_known_absent(node, &stamp))
		return -ENODATA;
	ssize_t length = read_xattr(request, node->backing, access_acl, buffer, size);
	if (length != -ENODATA && length != -EOPNOTSUPP)
		return length;
	acl_note_absent(node, stamp);
	return -ENODATA;
}

static void reply_xattr(fuse_req_t request, fuse_ino_t number, const char *name, size_t size)
{
	char *buffer = size ? malloc(size) : NULL;
	if (size && !buffer) {
		reply_status(request, -ENOMEM);
		return;
	}
	struct node *node = node_of(request, number);
	ssize_t length = name && strcmp(name, access_acl) == 0
				 ? read_access_acl(request, node, buffer, size)
				 : read_xattr(request, node->backing, name, buffer, size);
	if (length < 0)
		reply_status(request, (int)length);
	else if (size == 0)
		fuse_reply_xattr(request, length);
	else
		fuse_reply_buf(request, buffer, length);
	free(buffer);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t number, const char *name, size_t size)
{
	if (control_owns(name))
		serve_command(request, number, name, size);
	else
		reply_xattr(request, number, name, size);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t number, size_t size)
{
	reply_xattr(request, number, NULL, size);
}

/* Sets a value or, for a NULL one, removes it. Either moves the file's ctime. */
static void change_xattr(fuse_req_t request, fuse_ino_t number, const char *name, const char *value,
			 size_t size, int flags)
{
	const struct backing_ops *storage = storage_of(request);
	struct backing_node *node = node_of(request, number)->backing;
	scoped_credentials who = credentials_read(request);
	struct content *content = content_find_cached(fs_of(request), node->id);
	struct content_change change = { 0 };
	struct backing_change *wanted = content ? &change.storage : NULL;
	content_begin_change(content);
	int result = value ? storage->setxattr(node, &who.caller, name, value, size, flags, wanted)
			   : storage->removexattr(node, &who.caller, name, wanted);
	content_end_change(content, &change);
	content_put(content);
	acl_forget(node_of(request, number));
	reply_status(request, result);
}

static void on_removexattr(fuse_req_t request, fuse_ino_t number, const char *name)
{
	change_xattr(request, number, name, NULL, 0, 0);
}

void add_attribute_ops(struct fuse_lowlevel_ops *ops)
{
	ops->getattr = on_getattr;
	ops->setattr = on_setattr;
	ops->statfs = on_statfs;
	ops->getxattr = on_getxattr;
	ops->listxattr = on_listxattr;
	ops->setxattr = change_xattr;
	ops->removexattr = on_removexattr;
}
