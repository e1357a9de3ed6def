#include "backing/dir/files.h"

#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "backing/dir/locks.h"
#include "backing/dir/reader.h"
#include "backing/dir/shortcut.h"
#include "backing/dir/tree.h"

/* O_APPEND is asked for write by write, since a mapping writes back through the same file. */
int file_open_flags(int flags)
{
	return flags & (O_ACCMODE | O_TRUNC | O_SYNC | O_DSYNC | O_NOATIME);
}

int file_adopt(struct backing_node *node, const struct caller *opener, int descriptor, int flags,
	       struct backing_file **adopted)
{
	size_t groups_size = opener->group_count * sizeof(gid_t);
	struct dir_file *file = malloc(sizeof *file + groups_size);
	if (!file) {
		close(descriptor);
		return -ENOMEM;
	}
	*file = (struct dir_file){
		.base = { .node = node, .references = 1 },
		.descriptor = descriptor,
		.flags = flags,
		.position_lock = PTHREAD_MUTEX_INITIALIZER,
		.opener = *opener,
	};
	file->opener.groups = file->groups;
	if (groups_size > 0)
		memcpy(file->groups, opener->groups, groups_size);
	tree_retain(node);

	struct store *store = store_of(node);
	pthread_mutex_lock(&store->lock);
	list_append(&dir_node_of(node)->files, &file->link);
	pthread_mutex_unlock(&store->lock);
	*adopted = &file->base;
	return 0;
}

static bool retain_unless_closing(struct dir_file *file)
{
	unsigned count = atomic_load(&file->base.references);
	while (count > 0)
		if (atomic_compare_exchange_weak(&file->base.references, &count, count + 1))
			return true;
	return false;
}

struct dir_file *file_find(struct dir_node *node)
{
	struct store *store = store_of(&node->base);
	struct dir_file *found = NULL;
	pthread_mutex_lock(&store->lock);
	list_for_each(link, &node->files) {
		struct dir_file *file = container_of(link, struct dir_file, link);
		if (retain_unless_closing(file)) {
			found = file;
			break;
		}
	}
	pthread_mutex_unlock(&store->lock);
	return found;
}

/* To run a program takes the right to execute it, and not the right to read it. */
static int open_program(const struct visit *visit, const struct caller *caller)
{
	struct store *store = store_of(&visit->node->base);
	if (faccessat(visit->descriptor, "", X_OK, AT_EACCESS | AT_EMPTY_PATH) < 0)
		return -errno;
	int descriptor = reopen(store, visit->descriptor, O_RDONLY);
	if (descriptor != -EACCES)
		return descriptor;
	rights_return(&store->rights);
	descriptor = reopen(store, visit->descriptor, O_RDONLY);
	int result = rights_borrow(&store->rights, caller);
	if (result < 0 && descriptor >= 0)
		close(descriptor);
	return result < 0 ? result : descriptor;
}

static int open_descriptor(const struct visit *visit, const struct caller *caller, int flags)
{
	struct store *store = store_of(&visit->node->base);
	if (flags & BACKING_OPEN_EXECUTE)
		return open_program(visit, caller);
	int descriptor = reopen(store, visit->descriptor, file_open_flags(flags));
	/* An append-only file opens no other way. */
	if (descriptor == -EPERM && (flags & O_APPEND))
		return reopen(store, visit->descriptor, file_open_flags(flags) | O_APPEND);
	return descriptor;
}

int file_open(const struct visit *visit, const struct caller *caller, int flags,
	      struct backing_file **file, struct stat *attributes)
{
	int descriptor = open_descriptor(visit, caller, flags);
	if (descriptor < 0)
		return descriptor;
	struct stat found;
	int result = inspect_attributes(descriptor, visit->node, &found);
	if (result < 0) {
		close(descriptor);
		return result;
	}
	int append_only = flags & O_APPEND ? fcntl(descriptor, F_GETFL) & O_APPEND : 0;
	result = file_adopt(&visit->node->base, caller, descriptor,
			    file_open_flags(flags) | append_only, file);
	if (result == 0)
		*attributes = found;
	return result;
}

int dir_open(struct backing_node *node, const struct caller *caller, int flags,
	     struct backing_file **file, struct stat *attributes)
{
	mode_t type = dir_node_of(node)->type;
	if (!S_ISREG(type))
		return S_ISDIR(type) ? -EISDIR : -EINVAL;
	bool only_reads =
		file_open_flags(flags) == O_RDONLY && !(flags & (BACKING_OPEN_EXECUTE | O_APPEND));
	int descriptor =
		only_reads ? shortcut_open(dir_node_of(node), caller, attributes) : -EAGAIN;
	if (descriptor >= 0)
		return file_adopt(node, caller, descriptor, O_RDONLY, file);

	struct visit visit;
	int result = visit_begin(&visit, node, caller, BY_NAME);
	if (result < 0)
		return result;
	result = file_open(&visit, caller, flags, file, attributes);
	visit_end(&visit);
	return result;
}

void file_close_job(struct list *job)
{
	struct dir_file *file = container_of(job, struct dir_file, link);
	locks_release(file);
	reader_forget(store_of(file->base.node)->reader, file);
	close(file->descriptor);
	tree_put(file->base.node);
	free(file);
}

/* A close drops the pages of a file that was read, and frees the blocks of one with no name. */
bool dir_closes_at_once(struct backing_file *base)
{
	const struct dir_file *file = dir_file_of(base);
	const struct dir_node *node = dir_node_of(base->node);
	struct stat attributes;
	return is_local_to_source(node) && file->flags == O_RDONLY &&
	       file->read_mode == READ_UNDECIDED && fstat(file->descriptor, &attributes) == 0 &&
	       attributes.st_nlink > 0;
}

void dir_close(struct backing_file *base, bool may_wait)
{
	struct dir_file *file = dir_file_of(base);
	struct store *store = store_of(base->node);
	pthread_mutex_lock(&store->lock);
	list_remove(&file->link);
	pthread_mutex_unlock(&store->lock);
	if (may_wait)
		file_close_job(&file->link);
	else
		workers_add(&store->closer, &file->link);
}

/* As the caller, so that the storage clears set-ID bits and holds them to their quota. */
static int change_begin(struct visit *visit, struct backing_file *file, const struct caller *caller,
			struct backing_change *change)
{
	int result = visit_file(visit, file, caller);
	if (result == 0)
		inspect_before(visit->descriptor, visit->node, change);
	return result;
}

static ssize_t change_end(struct visit *visit, ssize_t result, struct backing_change *change)
{
	if (result >= 0)
		inspect_after(visit->descriptor, visit->node, change);
	visit_end(visit);
	return result;
}

/* Only the descriptor's position tells where the storage put the bytes. */
static ssize_t append(struct dir_file *file, struct backing_write *write)
{
	struct iovec data = { (void *)write->data, write->length };
	pthread_mutex_lock(&file->position_lock);
	ssize_t written = or_errno(pwritev2(file->descriptor, &data, 1, -1, RWF_APPEND));
	off_t end = written > 0 ? lseek(file->descriptor, 0, SEEK_CUR) : -1;
	pthread_mutex_unlock(&file->position_lock);
	if (end >= 0)
		write->offset = end - written;
	return written;
}

ssize_t dir_write(struct backing_file *file, const struct caller *caller,
		  struct backing_write *write, struct backing_change *change)
{
	/* An append-only file would take the bytes at its end, and the cache at the offset. */
	if (!write->append && (dir_file_of(file)->flags & O_APPEND))
		return -EPERM;
	struct visit visit;
	ssize_t result = change_begin(&visit, file, caller, change);
	if (result < 0)
		return result;
	if (write->append)
		result = append(visit.file, write);
	else
		result = or_errno(
			pwrite(visit.descriptor, write->data, write->length, write->offset));
	return change_end(&visit, result, change);
}

/* A network filesystem sends what it has buffered, and reports errors, at every close. */
int dir_flush(struct backing_file *base)
{
	if (dir_node_of(base->node)->volume == VOLUME_LOCAL)
		return 0;
	struct visit visit;
	int result = visit_file(&visit, base, &dir_file_of(base)->opener);
	if (result < 0)
		return result;
	int copy = fcntl(visit.descriptor, F_DUPFD_CLOEXEC, 0);
	result = or_errno(copy < 0 ? fdatasync(visit.descriptor) : close(copy));
	visit_end(&visit);
	return result;
}

int dir_fsync(struct backing_file *file, bool data_only)
{
	struct visit visit;
	int result = visit_file(&visit, file, &dir_file_of(file)->opener);
	if (result < 0)
		return result;
	result = or_errno(data_only ? fdatasync(visit.descriptor) : fsync(visit.descriptor));
	visit_end(&visit);
	return result;
}

int dir_fallocate(struct backing_file *file, const struct caller *caller, int mode, uint64_t offset,
		  uint64_t length, struct backing_change *change)
{
	struct visit visit;
	int result = change_begin(&visit, file, caller, change);
	if (result < 0)
		return result;
	result = or_errno(fallocate(visit.descriptor, mode, offset, length));
	return change_end(&visit, result, change);
}

off_t dir_lseek(struct backing_file *base, off_t offset, int whence)
{
	struct dir_file *file = dir_file_of(base);
	pthread_mutex_lock(&file->position_lock);
	off_t found = lseek(file->descriptor, offset, whence);
	if (found < 0)
		found = -errno;
	pthread_mutex_unlock(&file->position_lock);
	return found;
}

ssize_t dir_copy_range(struct backing_range from, struct backing_range to,
		       const struct caller *caller, size_t length, struct backing_change *change)
{
	struct visit visit;
	ssize_t result = change_begin(&visit, to.file, caller, change);
	if (result < 0)
		return result;
	off_t from_offset = from.offset, to_offset = to.offset;
	result = or_errno(copy_file_range(dir_file_of(from.file)->descriptor, &from_offset,
					  visit.descriptor, &to_offset, length, 0));
	/* A descriptor that reads directly takes no unaligned range. Whoever asked can copy. */
	if (result == -EINVAL && dir_file_of(from.file)->read_mode == READ_DIRECT)
		result = -EOPNOTSUPP;
	return change_end(&visit, result, change);
}
