/*
 * Opening and closing. The protocol has neither, so an open is an ACCESS call: the server decides
 * for this caller, and its reply has the fresh attributes that close-to-open consistency needs.
 */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "backing/nfs/export.h"
#include "backing/nfs/hidden.h"
#include "backing/nfs/reach.h"
#include "backing/nfs/unstable.h"

/* Times that a name may be found both taken and free, as other clients make and remove it. */
enum { MOST_CREATE_RACES = 8 };

static void release(struct remote_file *file)
{
	remote_put(file->base.node);
	free(file);
}

static void close_now(struct remote_file *file)
{
	struct remote_node *node = node_of(file->base.node);
	if (file->writable)
		remote_flush(&file->base);

	pthread_mutex_lock(&node->name_lock);
	if (--node->opens == 0 && node->hidden_name)
		hidden_remove(node);
	pthread_mutex_unlock(&node->name_lock);
	release(file);
}

static void close_late(struct chore *chore)
{
	close_now(container_of(chore, struct remote_file, late_close));
}

static bool close_without_waiting(struct remote_file *file)
{
	struct remote_node *node = node_of(file->base.node);
	if (file->writable || pthread_mutex_trylock(&node->name_lock) != 0)
		return false;
	bool closed = !node->hidden_name;
	node->opens -= closed;
	pthread_mutex_unlock(&node->name_lock);
	if (closed)
		release(file);
	return closed;
}

void remote_close(struct backing_file *base, bool may_wait)
{
	struct remote_file *file = file_of(base);
	if (may_wait)
		close_now(file);
	else if (!close_without_waiting(file))
		janitor_add(export_of(node_of(base->node))->janitor, &file->late_close, 0);
}

/* NULL when out of memory. */
static struct remote_file *file_create(struct remote_node *node, const struct caller *caller,
				       int flags)
{
	struct remote_file *file = malloc(sizeof *file);
	if (!file)
		return NULL;
	*file = (struct remote_file){
		.base = { &node->base, 1 },
		.opener = node_identity(node, caller),
		.writable = (flags & O_ACCMODE) != O_RDONLY,
		.synchronous = flags & O_DSYNC, /* which O_SYNC includes */
		.losses_at_open = unstable_losses(node),
		.late_close.run = close_late,
	};
	remote_retain(&node->base);

	pthread_mutex_lock(&node->name_lock);
	bool ready = !file->writable || unstable_prepare(node) == 0;
	node->opens += ready;
	pthread_mutex_unlock(&node->name_lock);
	if (ready)
		return file;
	release(file);
	return NULL;
}

static int rights_needed(int flags)
{
	if (flags & BACKING_OPEN_EXECUTE)
		return X_OK;
	int mask = (flags & O_ACCMODE) != O_WRONLY ? R_OK : 0;
	return (flags & O_ACCMODE) != O_RDONLY || flags & O_TRUNC ? mask | W_OK : mask;
}

static int authorise(struct remote_file *file, const struct caller *caller, int flags,
		     struct stat *attributes)
{
	struct remote_node *node = node_of(file->base.node);
	struct backing_change change;
	int result = node_access(node, &file->opener, rights_needed(flags), &change.after);
	if (result < 0)
		return result;
	result = reach_check_named(node, caller);
	if (result == 0 && flags & O_TRUNC)
		result = node_setattr(node, &file->opener,
				      &(struct stat){ .st_mtim.tv_nsec = UTIME_NOW },
				      BACKING_SET_SIZE | BACKING_SET_MTIME, &change);
	if (result == 0)
		*attributes = change.after;
	return result;
}

int remote_open(struct backing_node *base, const struct caller *caller, int flags,
		struct backing_file **opened, struct stat *attributes)
{
	struct remote_node *node = node_of(base);
	if (!S_ISREG(node->type))
		return S_ISDIR(node->type) ? -EISDIR : -ESTALE;
	struct remote_file *file = file_create(node, caller, flags);
	if (!file)
		return -ENOMEM;

	int result = authorise(file, caller, flags, attributes);
	if (result < 0) {
		file->writable = false; /* so that a refused open commits nobody's writes */
		close_now(file);
		return result;
	}
	*opened = &file->base;
	return 0;
}

/* Its maker may use a new file whatever its mode, and servers let an owner do so. */
static int open_made(struct backing_entry *made, const struct caller *caller, int flags,
		     struct backing_file **opened)
{
	struct remote_file *file = file_create(node_of(made->node), caller, flags);
	if (!file)
		return -ENOMEM;
	*opened = &file->base;
	return 0;
}

static int create_or_open(struct remote_node *parent, const struct caller *caller, const char *name,
			  int flags, mode_t mode, struct backing_entry *entry,
			  struct backing_file **file)
{
	int result = node_create(parent, caller, name, mode, flags & O_EXCL, entry);
	if (result == 0)
		return open_made(entry, caller, flags, file);
	if (result != -EEXIST || flags & O_EXCL)
		return result;
	result = remote_lookup(&parent->base, caller, name, entry);
	if (result < 0)
		return result;
	return remote_open(entry->node, caller, flags, file, &entry->attributes);
}

int remote_create(struct backing_node *parent, const struct caller *caller, const char *name,
		  int flags, mode_t mode, struct backing_entry *entry, struct backing_file **file)
{
	int result = -ENOENT;
	for (int race = 0; result == -ENOENT && race < MOST_CREATE_RACES; race++) {
		struct backing_entry found = { 0 };
		result = create_or_open(node_of(parent), caller, name, flags, mode, &found, file);
		if (result == 0)
			*entry = found;
		else if (found.node)
			remote_put(found.node);
	}
	return result;
}

/* The protocol cannot tell where the holes are, and a file with none is a valid answer. */
off_t remote_lseek(struct backing_file *file, off_t offset, int whence)
{
	struct stat attributes;
	int result = node_getattr(node_of(file->node), &file_of(file)->opener, &attributes);
	if (result < 0)
		return result;
	if (offset < 0 || offset >= attributes.st_size)
		return -ENXIO;
	return whence == SEEK_DATA ? offset : attributes.st_size;
}
