#include "fs/session.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/log.h"
#include "fs/ops/ops.h"
#include "fs/serve/dispatch.h"

/* Far above what one user may have waiting, so that nobody can take all of them. */
enum { BACKGROUND_REQUESTS = 32768 };

/* While this thread mounts, what libfuse has to say goes here, to become part of our one line. */
static _Thread_local struct error *complaint;

__attribute__((format(printf, 2, 0))) static void
log_for_libfuse(enum fuse_log_level level, const char *format, va_list arguments)
{
	struct error line;
	vsnprintf(line.text, sizeof line.text, format, arguments);
	line.text[strcspn(line.text, "\n")] = '\0';
	if (complaint)
		*complaint = line;
	else
		log_message((int)level, "%s", line.text);
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
	const struct fs *fs = context;
	unsigned wanted = FUSE_CAP_ASYNC_READ | FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_DONT_MASK |
			  FUSE_CAP_POSIX_LOCKS | FUSE_CAP_FLOCK_LOCKS | FUSE_CAP_READDIRPLUS |
			  FUSE_CAP_READDIRPLUS_AUTO | FUSE_CAP_EXPLICIT_INVAL_DATA;
	if (fs->backing->capabilities & BACKING_ACLS)
		wanted |= FUSE_CAP_POSIX_ACL;
	connection->want = wanted & connection->capable;
	connection->max_write = LONGEST_WRITE;
	connection->max_background = BACKGROUND_REQUESTS;
}

static void amend_init(struct fs *fs, struct fuse_init_out *answer)
{
	const struct fuse_init_in *offer = (const void *)(fs->init_request + 1);
	if (fs->mounter != 0)
		fs->lanes.obstacle = "only a mount by root can pass reads through";
	if (!device_amend_init(offer, answer, fs->mounter == 0) && fs->mounter == 0)
		fs->lanes.obstacle = "the kernel lacks FUSE passthrough, which came with Linux 6.9";
}

static ssize_t write_for_libfuse(int device, struct iovec *parts, int count, void *context)
{
	struct fs *fs = context;
	if (fs->init_request && count == 2 && parts[1].iov_len >= sizeof(struct fuse_init_out))
		amend_init(fs, parts[1].iov_base);
	ssize_t length = writev(device, parts, count);
	/* libfuse prints every other error, though an answer after the unmount is no news. */
	if (length < 0 && errno == ENODEV)
		errno = ENOENT;
	return length;
}

static ssize_t read_for_libfuse(int device, void *buffer, size_t size, void *context)
{
	return read(device, buffer, size);
}

/* The kernel enforces these itself, so the storage never gets to refuse. The last word counts. */
static int add_restrictions(const struct backing *backing, char **list)
{
	return ((backing->mount_flags & ST_NOSUID) && fuse_opt_add_opt(list, "nosuid")) ||
	       ((backing->mount_flags & ST_NODEV) && fuse_opt_add_opt(list, "nodev")) ||
	       ((backing->mount_flags & ST_NOEXEC) && fuse_opt_add_opt(list, "noexec"));
}

static int add_options(const struct fs *fs, char **list)
{
	const struct fs_options *options = fs->options;
	char *source;
	if (asprintf(&source, "fsname=%s", options->source) < 0)
		return -1;
	/* The kernel shares names among users, so it has to check who may pass through them. */
	int failed = fuse_opt_add_opt(list, "subtype=fairfs,default_permissions") ||
		     fuse_opt_add_opt_escaped(list, source) ||
		     (fs->mounter == 0 && fuse_opt_add_opt(list, "allow_other")) ||
		     (options->read_only && fuse_opt_add_opt(list, "ro")) ||
		     (options->kernel_options && fuse_opt_add_opt(list, options->kernel_options)) ||
		     add_restrictions(fs->backing, list);
	free(source);
	return failed;
}

static struct fuse_session *create_session(struct fs *fs)
{
	struct fuse_lowlevel_ops ops = { .init = on_init };
	add_name_ops(&ops);
	add_attribute_ops(&ops);
	add_directory_ops(&ops);
	add_open_ops(&ops);
	add_write_ops(&ops);
	add_lock_ops(&ops);

	char *words[] = { "fairfs", "-o", NULL, NULL };
	struct fuse_args arguments = FUSE_ARGS_INIT(3, words);
	struct fuse_session *session = NULL;
	if (add_options(fs, &words[2]) == 0)
		session = fuse_session_new(&arguments, &ops, sizeof ops, fs);
	fuse_opt_free_args(&arguments);
	free(words[2]);
	return session;
}

static int answer_init(struct fs *fs)
{
	static const struct fuse_custom_io io = { .writev = write_for_libfuse,
						  .read = read_for_libfuse };
	int result = fuse_session_custom_io(fs->session, &io, fs->device);
	if (result < 0)
		return result;
	_Alignas(struct fuse_in_header) char request[FUSE_MIN_READ_BUFFER] = { 0 };
	ssize_t size = read(fs->device, request, sizeof request);
	if (size < 0)
		return -errno;
	fs->init_request = (const void *)request;
	fuse_session_process_buf(fs->session, &(struct fuse_buf){ .mem = request, .size = size });
	fs->init_request = NULL;
	return fuse_session_exited(fs->session) ? -EPROTO : 0;
}

/* Asks the daemon nothing. 0 if it cannot be told. */
static dev_t device_at(int directory, const char *path)
{
	struct statx found;
	if (statx(directory, path, AT_STATX_DONT_SYNC | AT_EMPTY_PATH, 0, &found) < 0)
		return 0;
	return makedev(found.stx_dev_major, found.stx_dev_minor);
}

int session_start(struct fs *fs, struct error *error)
{
	const char *mountpoint = fs->options->mountpoint;
	struct error cause = { "fusermount3 failed; check that the fuse3 package is installed and "
			       "that you may write to the mount point" };
	fuse_set_log_func(log_for_libfuse);
	complaint = &cause;
	fs->session = create_session(fs);
	bool mounted = fs->session && fuse_session_mount(fs->session, mountpoint) == 0;
	complaint = NULL;
	if (!mounted)
		return error_set(error, -EIO, "cannot mount on %s: %s", mountpoint, cause.text);

	fs->device = fuse_session_fd(fs->session);
	fs->mount_device = device_at(AT_FDCWD, mountpoint);
	int result = answer_init(fs);
	if (result < 0)
		return error_set(error, result, "cannot agree with the kernel on FUSE: %s",
				 strerror(-result));
	return 0;
}

/* After `umount -l` the mount lives on, and something else may be at its path. */
static bool is_at_mountpoint(const struct fs *fs)
{
	return device_at(AT_FDCWD, fs->options->mountpoint) == fs->mount_device;
}

static bool is_connected(const struct fs *fs)
{
	struct pollfd device = { .fd = fs->device };
	return poll(&device, 1, 0) == 0;
}

void session_abort(struct fs *fs)
{
	/* Once the connection is gone, a new mount at the path may have the same device number. */
	if (fs->device >= 0 && is_connected(fs) && is_at_mountpoint(fs))
		umount2(fs->options->mountpoint, MNT_FORCE | MNT_DETACH | UMOUNT_NOFOLLOW);
}

void session_close(struct fs *fs)
{
	if (fs->device >= 0 && (!is_connected(fs) || is_at_mountpoint(fs)))
		fuse_session_unmount(fs->session);
}

void session_forget_unused(struct fs *fs)
{
	int root = open(fs->options->mountpoint, O_PATH | O_CLOEXEC);
	if (root < 0)
		return;
	/* A remount that changes nothing still empties the mount's cache of unused names. */
	int picked = device_at(root, "") == fs->mount_device
			     ? fspick(root, "", FSPICK_CLOEXEC | FSPICK_EMPTY_PATH)
			     : -1;
	close(root); /* or it would keep the mount busy */
	if (picked >= 0) {
		fsconfig(picked, FSCONFIG_CMD_RECONFIGURE, NULL, NULL, 0);
		close(picked);
	}
}
