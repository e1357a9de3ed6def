#include "backing/dir/attributes.h"

#include <sys/xattr.h>
#include <unistd.h>

#include "backing/dir/inspect.h"
#include "backing/dir/shortcut.h"
#include "backing/dir/visit.h"

int dir_statfs(struct backing_node *node, const struct caller *caller, struct statvfs *space)
{
	struct visit visit;
	int result = visit_begin(&visit, node, caller, BY_ANY_WAY);
	if (result < 0)
		return result;
	result = or_errno(fstatvfs(visit.descriptor, space));
	visit_end(&visit);
	return result;
}

int dir_getattr(struct backing_node *node, struct backing_file *file, const struct caller *caller,
		struct stat *attributes)
{
	/* Here the answer is the same whoever asks. */
	if (file && dir_node_of(node)->volume == VOLUME_LOCAL)
		return inspect_attributes(dir_file_of(file)->descriptor, dir_node_of(node),
					  attributes);
	if (node != node->backing->root &&
	    shortcut_getattr(dir_node_of(node), caller, attributes) == 0)
		return 0;
	struct visit visit;
	int result = file ? visit_file(&visit, file, caller)
			  : visit_begin(&visit, node, caller, BY_ANY_WAY);
	if (result < 0)
		return result;
	result = inspect_attributes(visit.descriptor, visit.node, attributes);
	visit_end(&visit);
	return result;
}

static int set_owner(const struct visit *visit, const struct stat *values, unsigned which)
{
	uid_t uid = which & BACKING_SET_UID ? values->st_uid : (uid_t)-1;
	gid_t gid = which & BACKING_SET_GID ? values->st_gid : (gid_t)-1;
	return or_errno(fchownat(visit->descriptor, "", uid, gid, AT_EMPTY_PATH));
}

static int set_size(const struct visit *visit, bool by_opener, off_t size)
{
	if (by_opener)
		return or_errno(ftruncate(visit->descriptor, size));
	return or_errno(truncate(magic_link_to(visit->descriptor).path, size));
}

static int set_mode(const struct visit *visit, mode_t mode, unsigned which)
{
	/*
	 * With a new size or owner, the kernel asks for the set-ID bits to be cleared. The storage
	 * has just done that, and would refuse the same from a caller who is not the owner.
	 */
	struct stat now;
	if ((which & (BACKING_SET_SIZE | BACKING_SET_UID | BACKING_SET_GID)) &&
	    inspect_attributes(visit->descriptor, visit->node, &now) == 0 &&
	    (now.st_mode & ALLPERMS) == mode)
		return 0;
	return or_errno(chmod(magic_link_to(visit->descriptor).path, mode));
}

static int set_times(const struct visit *visit, const struct stat *values, unsigned which)
{
	const struct timespec unchanged = { .tv_nsec = UTIME_OMIT };
	struct timespec times[] = {
		which & BACKING_SET_ATIME ? values->st_atim : unchanged,
		which & BACKING_SET_MTIME ? values->st_mtim : unchanged,
	};
	/* Truncating has set it, and to set it alone is the owner's right. */
	if ((which & BACKING_SET_SIZE) && times[1].tv_nsec == UTIME_NOW &&
	    times[0].tv_nsec == UTIME_OMIT)
		return 0;
	return or_errno(utimensat(visit->descriptor, "", times, AT_EMPTY_PATH));
}

/* In this order, since the first two clear mode bits and the second sets the times. */
static int set_each(const struct visit *visit, bool by_opener, const struct stat *values,
		    unsigned which)
{
	int result = 0;
	if (which & (BACKING_SET_UID | BACKING_SET_GID))
		result = set_owner(visit, values, which);
	if (result == 0 && (which & BACKING_SET_SIZE))
		result = set_size(visit, by_opener, values->st_size);
	if (result == 0 && (which & BACKING_SET_MODE))
		result = set_mode(visit, values->st_mode & ALLPERMS, which);
	if (result == 0 && (which & (BACKING_SET_ATIME | BACKING_SET_MTIME)))
		result = set_times(visit, values, which);
	return result;
}

int dir_setattr(struct backing_node *node, struct backing_file *file, const struct caller *caller,
		const struct stat *values, unsigned which, struct backing_change *change)
{
	/* fchmod() and its kin come with no file, but a size with none came by name. */
	enum route route = which & BACKING_SET_SIZE ? BY_NAME : BY_ANY_WAY;
	struct visit visit;
	int result =
		file ? visit_file(&visit, file, caller) : visit_begin(&visit, node, caller, route);
	if (result < 0)
		return result;
	inspect_before(visit.descriptor, visit.node, change);
	result = set_each(&visit, file != NULL, values, which);
	if (result == 0)
		result = inspect_after(visit.descriptor, visit.node, change);
	visit_end(&visit);
	return result;
}

int dir_access(struct backing_node *node, const struct caller *caller, int mask)
{
	struct visit visit;
	int result = visit_begin(&visit, node, caller, BY_NAME);
	if (result < 0)
		return result;
	result = or_errno(faccessat(visit.descriptor, "", mask, AT_EACCESS | AT_EMPTY_PATH));
	visit_end(&visit);
	return result;
}

int dir_readlink(struct backing_node *node, const struct caller *caller, char *target, size_t size)
{
	if (!S_ISLNK(dir_node_of(node)->type))
		return -EINVAL;
	struct visit visit;
	ssize_t length = visit_begin(&visit, node, caller, BY_NAME);
	if (length < 0)
		return length;
	length = or_errno(readlinkat(visit.descriptor, "", target, size));
	visit_end(&visit);
	if (length < 0)
		return length;
	if ((size_t)length == size)
		return -ENAMETOOLONG;
	target[length] = '\0';
	return 0;
}

ssize_t dir_getxattr(struct backing_node *node, const struct caller *caller, const char *name,
		     void *value, size_t size)
{
	struct visit visit;
	ssize_t result = visit_begin(&visit, node, caller, BY_ANY_WAY);
	if (result < 0)
		return result;
	result = or_errno(getxattr(magic_link_to(visit.descriptor).path, name, value, size));
	visit_end(&visit);
	return result;
}

ssize_t dir_listxattr(struct backing_node *node, const struct caller *caller, char *names,
		      size_t size)
{
	struct visit visit;
	ssize_t result = visit_begin(&visit, node, caller, BY_ANY_WAY);
	if (result < 0)
		return result;
	result = or_errno(listxattr(magic_link_to(visit.descriptor).path, names, size));
	visit_end(&visit);
	return result;
}

int dir_setxattr(struct backing_node *node, const struct caller *caller, const char *name,
		 const void *value, size_t size, int flags, struct backing_change *change)
{
	struct visit visit;
	int result = visit_begin(&visit, node, caller, BY_ANY_WAY);
	if (result < 0)
		return result;
	inspect_before(visit.descriptor, visit.node, change);
	result = or_errno(setxattr(magic_link_to(visit.descriptor).path, name, value, size, flags));
	if (result == 0)
		inspect_after(visit.descriptor, visit.node, change);
	visit_end(&visit);
	return result;
}

int dir_removexattr(struct backing_node *node, const struct caller *caller, const char *name,
		    struct backing_change *change)
{
	struct visit visit;
	int result = visit_begin(&visit, node, caller, BY_ANY_WAY);
	if (result < 0)
		return result;
	inspect_before(visit.descriptor, visit.node, change);
	result = or_errno(removexattr(magic_link_to(visit.descriptor).path, name));
	if (result == 0)
		inspect_after(visit.descriptor, visit.node, change);
	visit_end(&visit);
	return result;
}
