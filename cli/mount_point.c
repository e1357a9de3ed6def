#include "cli/mount_point.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <mntent.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "backing/backing.h"
#include "base/log.h"
#include "fs/control/protocol.h"

enum { ANSWER_SECONDS = 5, MOST_DYING_THREADS = 16 };

struct mount_type {
	char name[64]; /* empty if nothing is mounted */
};

static int resolve_directory(const char *given, char **resolved)
{
	int directory = open(given, O_PATH | O_DIRECTORY | O_CLOEXEC);
	if (directory < 0)
		return -errno;
	char link[32], path[PATH_MAX];
	snprintf(link, sizeof link, "/proc/self/fd/%d", directory);
	ssize_t length = readlink(link, path, sizeof path);
	close(directory);
	*resolved = length > 0 ? strndup(path, length) : realpath(given, NULL);
	return *resolved ? 0 : -errno;
}

int mount_resolve_source(const char *given, char **source, struct error *error)
{
	if (!backing_source_is_path(given))
		return (*source = strdup(given)) ? 0 : error_set(error, -ENOMEM, "out of memory");
	int result = resolve_directory(given, source);
	if (result < 0)
		return error_set(
			error, result,
			"source %s: %s; give a directory that exists, or nfs://host/export", given,
			strerror(-result));
	return 0;
}

int mount_resolve_point(const char *given, char **mountpoint, struct error *error)
{
	int result = resolve_directory(given, mountpoint);
	if (result < 0)
		return error_set(error, result, "mount point %s: %s; %s", given, strerror(-result),
				 result == -ENOENT ? "make it with mkdir"
						   : "give a directory that you can reach");
	return 0;
}

/* The uppermost of the mounts at a path. */
static struct mount_type mounted_at(const char *path)
{
	struct mount_type type = { "" };
	FILE *mounts = setmntent("/proc/self/mounts", "re");
	if (!mounts)
		return type;
	struct mntent entry;
	char line[4 * PATH_MAX];
	while (getmntent_r(mounts, &entry, line, sizeof line))
		if (strcmp(entry.mnt_dir, path) == 0)
			snprintf(type.name, sizeof type.name, "%s", entry.mnt_type);
	endmntent(mounts);
	return type;
}

static bool succeeds(pid_t child)
{
	int status;
	return waitpid(child, &status, 0) == child && status == 0;
}

/*
 * A living daemon answers this at once, whatever its storage does. One that was killed while the
 * storage held a thread of it neither answers nor lets go, so a child asks, with an alarm set.
 */
static bool is_alive(const char *mountpoint)
{
	pid_t child = fork();
	if (child == 0) {
		alarm(ANSWER_SECONDS);
		ssize_t length = 0;
		/* A thread that dies taking a request fails it with EIO, and takes no more. */
		for (int tries = MOST_DYING_THREADS; tries > 0; tries--)
			if ((length = getxattr(mountpoint, CONTROL_PREFIX, NULL, 0)) >= 0 ||
			    errno != EIO)
				break;
		_exit(length < 0 && (errno == ENOTCONN || errno == ECONNABORTED));
	}
	return child < 0 || succeeds(child);
}

static bool unmount(const char *mountpoint)
{
	if (umount2(mountpoint, MNT_FORCE | MNT_DETACH | UMOUNT_NOFOLLOW) == 0)
		return true;
	char *words[] = { "fusermount3", "-u", "-z", "-q", "--", (char *)mountpoint, NULL };
	pid_t child;
	return posix_spawnp(&child, words[0], NULL, NULL, words, environ) == 0 && succeeds(child);
}

int mount_clear_dead(const char *mountpoint, struct error *error)
{
	while (strcmp(mounted_at(mountpoint).name, "fuse.fairfs") == 0) {
		if (is_alive(mountpoint) || !unmount(mountpoint))
			return error_set(error, -EBUSY,
					 "mount point %s is busy: fairfs is already mounted there; "
					 "unmount it, or choose another directory",
					 mountpoint);
		log_message(LOG_NOTICE, "took away a mount at %s whose daemon had died",
			    mountpoint);
	}
	return 0;
}

static bool is_inside(const char *path, const char *directory)
{
	size_t length = strcmp(directory, "/") == 0 ? 0 : strlen(directory);
	return strncmp(path, directory, length) == 0 && path[length] == '/';
}

int mount_check_point(const char *source, const char *mountpoint, bool cover, struct error *error)
{
	if (is_inside(mountpoint, source))
		return error_set(error, -EINVAL,
				 "mount point %s is inside the source, so the mount would contain "
				 "itself; choose a directory outside %s",
				 mountpoint, source);
	struct mount_type type = mounted_at(mountpoint);
	/* An automounter waits there for this very mount, and a cache may cover its source. */
	bool expected = strcmp(type.name, "autofs") == 0 || strcmp(source, mountpoint) == 0;
	if (*type.name && !expected && !cover)
		return error_set(error, -EBUSY,
				 "mount point %s is busy: %s is mounted there; unmount it, choose "
				 "another directory, or add -o cover",
				 mountpoint, type.name);
	if (geteuid() != 0 && access(mountpoint, W_OK) != 0)
		return error_set(
			error, -errno,
			"mount point %s: %s; choose a directory of your own, or mount as root",
			mountpoint, strerror(errno));
	return 0;
}

int mount_check_fuse(struct error *error)
{
	int device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
	if (device >= 0) {
		close(device);
		return 0;
	}
	bool missing = errno == ENOENT || errno == ENODEV || errno == ENXIO;
	return error_set(
		error, -ENODEV, "cannot open /dev/fuse: %s; %s", strerror(errno),
		missing ? "run `modprobe fuse`, or start the container with --device /dev/fuse"
			: "mount as root, or have its mode set to 0666");
}
