/*
 * slowfs: a view of a directory that behaves like a slow and faulty file server.
 *
 *   slowfs SOURCE MOUNTPOINT MB_PER_SECOND LATENCY_MS [root_squash]     (stays in the foreground)
 *
 * Like a server, it acts with each caller's rights, lets the kernel cache nothing, and ignores
 * signals to those whom it keeps waiting. conditions.h describes its controls.
 */
#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/fsuid.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/util.h"
#include "conditions.h"
#include "nodes.h"

enum { NOBODY = 65534, MOST_GROUPS = 256, MOST_CALLS = 1024 };

static bool root_squash;

static void act_as_caller(fuse_req_t req)
{
	const struct fuse_ctx *caller = fuse_req_ctx(req);
	bool squashed = root_squash && caller->uid == 0;
	gid_t groups[MOST_GROUPS];
	int count = caller->uid ? fuse_req_getgroups(req, MOST_GROUPS, groups) : 0;

	/* glibc's setgroups() would change every thread. */
	syscall(SYS_setgroups, MIN(MAX(count, 0), MOST_GROUPS), groups);
	setfsgid(squashed ? NOBODY : caller->gid);
	setfsuid(squashed ? NOBODY : caller->uid);
}

/* False if a fault has answered the request. */
static bool admit_transfer(fuse_req_t req, fuse_ino_t ino, enum call_kind kind, size_t *length)
{
	struct call call = { kind, node_of(ino)->inode, fuse_req_ctx(req)->uid, *length };
	int result = meet_faults(&call);
	if (result) {
		fuse_reply_err(req, -result);
		return false;
	}
	*length = call.length;
	if (kind != CALL_READ)
		act_as_caller(req);
	return true;
}

static bool admit(fuse_req_t req, fuse_ino_t ino, enum call_kind kind)
{
	return admit_transfer(req, ino, kind, &(size_t){ 0 });
}

static int descriptor_of(fuse_ino_t ino)
{
	return node_of(ino)->descriptor;
}

static void reply_status(fuse_req_t req, long result)
{
	fuse_reply_err(req, result < 0 ? errno : 0);
}

static void reply_bytes(fuse_req_t req, const char *data, ssize_t length)
{
	if (length < 0)
		fuse_reply_err(req, errno);
	else
		fuse_reply_buf(req, data, length);
}

static void round_times(struct stat *st)
{
	round_to_tick(&st->st_mtim);
	round_to_tick(&st->st_ctim);
}

static void reply_attributes(fuse_req_t req, fuse_ino_t ino)
{
	struct stat st;
	if (fstat(descriptor_of(ino), &st)) {
		fuse_reply_err(req, errno);
		return;
	}
	round_times(&st);
	fuse_reply_attr(req, &st, 0);
}

/* `made` is the result of the call that made the name; `fi` is set if that opened it too. */
static void reply_entry(fuse_req_t req, fuse_ino_t parent, const char *name, int made,
			struct fuse_file_info *fi)
{
	struct fuse_entry_param entry = { 0 };
	int result = made < 0 ? -errno : node_look_up(node_of(parent), name, &entry);
	round_times(&entry.attr);
	if (result)
		fuse_reply_err(req, -result);
	else if (fi)
		fuse_reply_create(req, &entry, fi);
	else
		fuse_reply_entry(req, &entry);
}

static void slow_init(void *context, struct fuse_conn_info *conn)
{
	conn->max_background = conn->congestion_threshold = MOST_CALLS;
}

static void slow_lookup(fuse_req_t req, fuse_ino_t parent, const char *name)
{
	if (admit(req, parent, CALL_NAMES))
		reply_entry(req, parent, name, 0, NULL);
}

static void slow_forget(fuse_req_t req, fuse_ino_t ino, uint64_t lookups)
{
	node_forget(node_of(ino), lookups);
	fuse_reply_none(req);
}

static void slow_getattr(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *fi)
{
	if (admit(req, ino, CALL_NAMES))
		reply_attributes(req, ino);
}

static struct timespec time_to_set(struct timespec time, bool given, bool now)
{
	if (!given || now)
		time.tv_nsec = now ? UTIME_NOW : UTIME_OMIT;
	return time;
}

static int set_attributes(const struct node *node, const struct stat *st, int which,
			  const struct fuse_file_info *fi)
{
	uid_t uid = which & FUSE_SET_ATTR_UID ? st->st_uid : (uid_t)-1;
	gid_t gid = which & FUSE_SET_ATTR_GID ? st->st_gid : (gid_t)-1;
	struct timespec times[] = {
		time_to_set(st->st_atim, which & FUSE_SET_ATTR_ATIME,
			    which & FUSE_SET_ATTR_ATIME_NOW),
		time_to_set(st->st_mtim, which & FUSE_SET_ATTR_MTIME,
			    which & FUSE_SET_ATTR_MTIME_NOW),
	};

	/* A mode that comes with a size only clears set-ID bits, which truncating does itself. */
	if (which & FUSE_SET_ATTR_SIZE)
		return fi ? ftruncate(fi->fh, st->st_size) : truncate(node->path, st->st_size);
	if (which & (FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID))
		return chown(node->path, uid, gid);
	if (which & FUSE_SET_ATTR_MODE)
		return chmod(node->path, st->st_mode);
	return utimensat(AT_FDCWD, node->path, times, 0);
}

static void slow_setattr(fuse_req_t req, fuse_ino_t ino, struct stat *st, int which,
			 struct fuse_file_info *fi)
{
	if (!admit(req, ino, CALL_NAMES))
		return;
	if (set_attributes(node_of(ino), st, which, fi))
		fuse_reply_err(req, errno);
	else
		reply_attributes(req, ino);
}

static void slow_access(fuse_req_t req, fuse_ino_t ino, int mask)
{
	if (admit(req, ino, CALL_NAMES))
		reply_status(req, faccessat(AT_FDCWD, node_of(ino)->path, mask, AT_EACCESS));
}

static void slow_statfs(fuse_req_t req, fuse_ino_t ino)
{
	struct statvfs space;
	if (fstatvfs(descriptor_of(ino), &space))
		fuse_reply_err(req, errno);
	else
		fuse_reply_statfs(req, &space);
}

static void slow_readlink(fuse_req_t req, fuse_ino_t ino)
{
	char target[PATH_MAX];
	if (admit(req, ino, CALL_NAMES))
		reply_bytes(req, target, readlinkat(descriptor_of(ino), "", target, sizeof target));
}

static void slow_mknod(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode, dev_t dev)
{
	if (admit(req, parent, CALL_NAMES))
		reply_entry(req, parent, name, mknodat(descriptor_of(parent), name, mode, dev),
			    NULL);
}

static void slow_mkdir(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode)
{
	if (admit(req, parent, CALL_NAMES))
		reply_entry(req, parent, name, mkdirat(descriptor_of(parent), name, mode), NULL);
}

static void slow_symlink(fuse_req_t req, const char *target, fuse_ino_t parent, const char *name)
{
	if (admit(req, parent, CALL_NAMES))
		reply_entry(req, parent, name, symlinkat(target, descriptor_of(parent), name),
			    NULL);
}

static void slow_link(fuse_req_t req, fuse_ino_t ino, fuse_ino_t parent, const char *name)
{
	if (!admit(req, parent, CALL_NAMES))
		return;
	int made = linkat(AT_FDCWD, node_of(ino)->path, descriptor_of(parent), name,
			  AT_SYMLINK_FOLLOW);
	reply_entry(req, parent, name, made, NULL);
}

static void slow_unlink(fuse_req_t req, fuse_ino_t parent, const char *name)
{
	if (admit(req, parent, CALL_NAMES))
		reply_status(req, unlinkat(descriptor_of(parent), name, 0));
}

static void slow_rmdir(fuse_req_t req, fuse_ino_t parent, const char *name)
{
	if (admit(req, parent, CALL_NAMES))
		reply_status(req, unlinkat(descriptor_of(parent), name, AT_REMOVEDIR));
}

static void slow_rename(fuse_req_t req, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
			const char *new_name, unsigned flags)
{
	if (admit(req, parent, CALL_NAMES))
		reply_status(req, renameat2(descriptor_of(parent), name, descriptor_of(new_parent),
					    new_name, flags));
}

/* The kernel's buffers are not aligned for O_DIRECT, and it has already followed the name. */
static int open_in(int directory, const char *name, mode_t mode, struct fuse_file_info *fi)
{
	int descriptor = openat(directory, name, fi->flags & ~(O_DIRECT | O_NOFOLLOW), mode);
	fi->fh = descriptor;
	fi->direct_io = 1;
	fi->noflush = (fi->flags & O_ACCMODE) == O_RDONLY;
	return descriptor;
}

static void slow_open(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *fi)
{
	if (!admit(req, ino, CALL_OPEN))
		return;
	if (open_in(AT_FDCWD, node_of(ino)->path, 0, fi) < 0)
		fuse_reply_err(req, errno);
	else
		fuse_reply_open(req, fi);
}

static void slow_create(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode,
			struct fuse_file_info *fi)
{
	if (admit(req, parent, CALL_OPEN))
		reply_entry(req, parent, name, open_in(descriptor_of(parent), name, mode, fi), fi);
}

static void slow_release(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *fi)
{
	reply_status(req, close(fi->fh));
}

static size_t add_names(fuse_req_t req, const char *names, size_t length, char *out, size_t size)
{
	size_t used = 0;
	for (size_t at = 0; at < length;) {
		const struct dirent64 *name = (const struct dirent64 *)(names + at);
		struct stat st = { .st_ino = name->d_ino, .st_mode = DTTOIF(name->d_type) };
		size_t needed = fuse_add_direntry(req, out + used, size - used, name->d_name, &st,
						  name->d_off);
		if (needed > size - used)
			break;
		used += needed;
		at += name->d_reclen;
	}
	return used;
}

static void slow_readdir(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
			 struct fuse_file_info *fi)
{
	_Alignas(struct dirent64) char names[4096], out[4096];
	if (!admit(req, ino, CALL_NAMES))
		return;
	lseek(fi->fh, offset, SEEK_SET);
	ssize_t length = getdents64(fi->fh, names, sizeof names);
	if (length > 0)
		length = add_names(req, names, length, out, MIN(size, sizeof out));
	reply_bytes(req, out, length);
}

/* The bytes are taken before they cross the link, so a write can overtake them, as on a network. */
static void slow_read(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
		      struct fuse_file_info *fi)
{
	if (!admit_transfer(req, ino, CALL_READ, &size))
		return;
	char *data = malloc(size + 1);
	ssize_t length = data ? pread(fi->fh, data, size, offset) : -1;
	if (length >= 0)
		cross_link(CALL_READ, length);
	reply_bytes(req, data, length);
	free(data);
}

static void slow_write(fuse_req_t req, fuse_ino_t ino, const char *data, size_t size, off_t offset,
		       struct fuse_file_info *fi)
{
	if (!admit_transfer(req, ino, CALL_WRITE, &size))
		return;
	cross_link(CALL_WRITE, size);
	ssize_t length = pwrite(fi->fh, data, size, offset);
	if (length < 0)
		fuse_reply_err(req, errno);
	else
		fuse_reply_write(req, length);
}

static void slow_fallocate(fuse_req_t req, fuse_ino_t ino, int mode, off_t offset, off_t length,
			   struct fuse_file_info *fi)
{
	if (admit(req, ino, CALL_WRITE))
		reply_status(req, fallocate(fi->fh, mode, offset, length));
}

static void slow_flush(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *fi)
{
	if (admit(req, ino, CALL_SYNC))
		fuse_reply_err(req, 0);
}

static void slow_fsync(fuse_req_t req, fuse_ino_t ino, int data_only, struct fuse_file_info *fi)
{
	if (admit(req, ino, CALL_SYNC))
		reply_status(req, fsync(fi->fh));
}

static void reply_xattr(fuse_req_t req, const char *value, ssize_t length, size_t size)
{
	if (length >= 0 && size == 0)
		fuse_reply_xattr(req, length);
	else if (length > (ssize_t)size)
		fuse_reply_err(req, ERANGE);
	else
		reply_bytes(req, value, length);
}

static void slow_getxattr(fuse_req_t req, fuse_ino_t ino, const char *name, size_t size)
{
	char value[XATTR_SIZE_MAX];
	unsigned long long count;
	if (ino == FUSE_ROOT_ID && control_get(name, &count) == 0)
		reply_xattr(req, value, snprintf(value, sizeof value, "%llu", count), size);
	else if (admit(req, ino, CALL_NAMES))
		reply_xattr(req, value, getxattr(node_of(ino)->path, name, value, size), size);
}

static void slow_listxattr(fuse_req_t req, fuse_ino_t ino, size_t size)
{
	char names[XATTR_LIST_MAX];
	if (admit(req, ino, CALL_NAMES))
		reply_xattr(req, names, listxattr(node_of(ino)->path, names, size), size);
}

static void slow_setxattr(fuse_req_t req, fuse_ino_t ino, const char *name, const char *value,
			  size_t size, int flags)
{
	char text[8192] = "";
	memcpy(text, value, MIN(size, sizeof text - 1));
	int result = ino == FUSE_ROOT_ID ? control_set(name, text) : -ENODATA;
	if (result != -ENODATA)
		fuse_reply_err(req, -result);
	else if (admit(req, ino, CALL_NAMES))
		reply_status(req, setxattr(node_of(ino)->path, name, value, size, flags));
}

static void slow_removexattr(fuse_req_t req, fuse_ino_t ino, const char *name)
{
	if (admit(req, ino, CALL_NAMES))
		reply_status(req, removexattr(node_of(ino)->path, name));
}

static const struct fuse_lowlevel_ops operations = {
	.init = slow_init,
	.lookup = slow_lookup,
	.forget = slow_forget,
	.getattr = slow_getattr,
	.setattr = slow_setattr,
	.access = slow_access,
	.statfs = slow_statfs,
	.readlink = slow_readlink,
	.mknod = slow_mknod,
	.mkdir = slow_mkdir,
	.symlink = slow_symlink,
	.link = slow_link,
	.unlink = slow_unlink,
	.rmdir = slow_rmdir,
	.rename = slow_rename,
	.opendir = slow_open,
	.readdir = slow_readdir,
	.releasedir = slow_release,
	.open = slow_open,
	.create = slow_create,
	.release = slow_release,
	.read = slow_read,
	.write = slow_write,
	.fallocate = slow_fallocate,
	.flush = slow_flush,
	.fsync = slow_fsync,
	.getxattr = slow_getxattr,
	.listxattr = slow_listxattr,
	.setxattr = slow_setxattr,
	.removexattr = slow_removexattr,
};

static int serve(char *program, const char *mountpoint)
{
	char *options[] = { program, "-oallow_other,subtype=slowfs" };
	struct fuse_args args = FUSE_ARGS_INIT(ARRAY_SIZE(options), options);
	struct fuse_session *session =
		fuse_session_new(&args, &operations, sizeof operations, NULL);
	if (!session || fuse_set_signal_handlers(session) ||
	    fuse_session_mount(session, mountpoint))
		return 1;

	struct fuse_loop_config *loop = fuse_loop_cfg_create();
	fuse_loop_cfg_set_max_threads(loop, 2 * MOST_CALLS);
	fuse_session_loop_mt(session, loop);
	fuse_session_unmount(session);
	return 0;
}

int main(int argc, char **argv)
{
	char link[128];
	root_squash = argc == 6 && strcmp(argv[5], "root_squash") == 0;
	if (argc != 5 + root_squash || nodes_init(argv[1]) ||
	    snprintf(link, sizeof link, "%s %s", argv[3], argv[4]) < 0 ||
	    control_set("user.link", link)) {
		fputs("usage: slowfs SOURCE MOUNTPOINT MB_PER_SECOND LATENCY_MS [root_squash]\n",
		      stderr);
		return 2;
	}

	struct rlimit descriptors;
	getrlimit(RLIMIT_NOFILE, &descriptors);
	descriptors.rlim_cur = descriptors.rlim_max;
	setrlimit(RLIMIT_NOFILE, &descriptors);
	umask(0); /* the kernel has applied the caller's */
	return serve(argv[0], argv[2]);
}
