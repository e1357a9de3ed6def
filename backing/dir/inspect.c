#include "backing/dir/inspect.h"

#include <linux/magic.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>

#include "base/clock.h"
#include "base/hash.h"

enum { ZFS_MAGIC = 0x2fc12fc1 };

static struct timespec to_timespec(struct statx_timestamp time)
{
	return (struct timespec){ time.tv_sec, time.tv_nsec };
}

static int get_attributes(int descriptor, const char *name, int flags, struct sighting *sighting)
{
	struct statx found;
	if (statx(descriptor, name, AT_EMPTY_PATH | flags, STATX_BASIC_STATS, &found) < 0)
		return -errno;
	sighting->mounts_on_entry = found.stx_attributes & STATX_ATTR_AUTOMOUNT;
	sighting->attributes = (struct stat){
		.st_dev = makedev(found.stx_dev_major, found.stx_dev_minor),
		.st_ino = found.stx_ino,
		.st_mode = found.stx_mode,
		.st_nlink = found.stx_nlink,
		.st_uid = found.stx_uid,
		.st_gid = found.stx_gid,
		.st_rdev = makedev(found.stx_rdev_major, found.stx_rdev_minor),
		.st_size = found.stx_size,
		.st_blksize = found.stx_blksize,
		.st_blocks = found.stx_blocks,
		.st_atim = to_timespec(found.stx_atime),
		.st_mtim = to_timespec(found.stx_mtime),
		.st_ctim = to_timespec(found.stx_ctime),
	};
	sighting->stamp = settled_stamp(sighting->attributes.st_ctim);
	return 0;
}

static int get_volume(int descriptor, enum volume *volume)
{
	struct statfs about;
	if (fstatfs(descriptor, &about) < 0)
		return -errno;
	switch ((uint32_t)about.f_type) {
	case PROC_SUPER_MAGIC:
		/* It would show any caller the daemon's insides, taking them for the daemon. */
		return -EACCES;
	case AUTOFS_SUPER_MAGIC:
		*volume = VOLUME_AUTOFS;
		return 0;
	case FUSE_SUPER_MAGIC:
		*volume = VOLUME_FUSE;
		return 0;
	case BTRFS_SUPER_MAGIC:
	case EXT4_SUPER_MAGIC:
	case F2FS_SUPER_MAGIC:
	case OVERLAYFS_SUPER_MAGIC:
	case TMPFS_MAGIC:
	case XFS_SUPER_MAGIC:
	case ZFS_MAGIC:
		*volume = VOLUME_LOCAL;
		return 0;
	default:
		*volume = VOLUME_REMOTE;
		return 0;
	}
}

/* A file handle holds the inode's generation. Without handles, only the type is left to go by. */
static int get_birthmark(int descriptor, enum volume volume, mode_t type, uint64_t *birthmark)
{
	union {
		struct file_handle handle;
		char room[sizeof(struct file_handle) + MAX_HANDLE_SZ];
	} found = { .handle.handle_bytes = MAX_HANDLE_SZ };
	int mount;
	*birthmark = type;
	if (volume == VOLUME_FUSE)
		return 0;
	if (name_to_handle_at(descriptor, "", &found.handle, &mount, AT_EMPTY_PATH) < 0)
		return errno == ENOMEM ? -ENOMEM : 0;
	*birthmark ^= hash_bytes(found.handle.f_handle, found.handle.handle_bytes);
	return 0;
}

int inspect(int descriptor, const struct dir_node *near, struct sighting *sighting)
{
	int result = get_attributes(descriptor, "", AT_STATX_FORCE_SYNC, sighting);
	if (result < 0)
		return result;
	if (near && near->base.id.device == sighting->attributes.st_dev)
		sighting->volume = near->volume;
	else
		result = get_volume(descriptor, &sighting->volume);
	if (result < 0)
		return result;
	sighting->mounts_on_entry |=
		sighting->volume == VOLUME_AUTOFS && S_ISDIR(sighting->attributes.st_mode);
	return get_birthmark(descriptor, sighting->volume, sighting->attributes.st_mode & S_IFMT,
			     &sighting->birthmark);
}

int inspect_name(int directory, const char *name, struct sighting *sighting)
{
	/* The name may be a mount point, whose server is not to be asked yet. */
	return get_attributes(directory, name,
			      AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_STATX_DONT_SYNC, sighting);
}

static int get_attributes_of(int descriptor, const struct dir_node *node, int freshness,
			     struct stat *attributes)
{
	struct sighting sighting = { 0 };
	const struct stat *found = &sighting.attributes;
	int result = get_attributes(descriptor, "", freshness, &sighting);
	if (result < 0)
		return result;
	/* A FUSE storage that goes by paths answers for whatever has the name now. */
	if (found->st_dev != node->base.id.device || found->st_ino != node->base.id.inode ||
	    (found->st_mode & S_IFMT) != node->type)
		return -ESTALE;
	*attributes = *found;
	return 0;
}

int inspect_identity(int descriptor, const struct dir_node *node, struct stat *attributes)
{
	uint64_t birthmark;
	int result = get_attributes_of(descriptor, node, AT_STATX_DONT_SYNC, attributes);
	if (result < 0 || has_stamp(node, settled_stamp(attributes->st_ctim)))
		return result;
	result = get_birthmark(descriptor, node->volume, node->type, &birthmark);
	if (result < 0)
		return result;
	return birthmark == node->birthmark ? 0 : -ESTALE;
}

int inspect_attributes(int descriptor, const struct dir_node *node, struct stat *attributes)
{
	return get_attributes_of(descriptor, node, AT_STATX_FORCE_SYNC, attributes);
}

void inspect_before(int descriptor, const struct dir_node *node, struct backing_change *change)
{
	if (!change)
		return;
	change->id = node->base.id;
	change->has_before = inspect_attributes(descriptor, node, &change->before) == 0;
}

int inspect_after(int descriptor, const struct dir_node *node, struct backing_change *change)
{
	if (!change)
		return 0;
	int result = inspect_attributes(descriptor, node, &change->after);
	change->id = node->base.id;
	change->has_after = result == 0;
	return result;
}
