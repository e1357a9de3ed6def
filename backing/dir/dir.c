#include "backing/dir/dir.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "backing/dir/attributes.h"
#include "backing/dir/files.h"
#include "backing/dir/listing.h"
#include "backing/dir/locks.h"
#include "backing/dir/names.h"
#include "backing/dir/reader.h"
#include "backing/dir/tree.h"

/* Also takes a store that was only partly set up. */
static void dir_destroy(struct backing *backing)
{
	struct store *store = container_of(backing, struct store, base);
	if (store->remains.running)
		remains_finish(&store->remains);
	if (store->closer.run)
		workers_finish(&store->closer);
	if (store->reader)
		reader_destroy(store->reader);
	if (backing->root)
		tree_put(backing->root);
	table_finish(&store->nodes);
	table_finish(&store->lockers_by_node);
	table_finish(&store->lockers_by_user);
	if (store->source >= 0)
		close(store->source);
	if (store->descriptors >= 0)
		close(store->descriptors);
	rights_finish(&store->rights);
	free(store);
}

static const struct backing_ops dir_ops = {
	.destroy = dir_destroy,
	.statfs = dir_statfs,
	.retain = tree_retain,
	.put = tree_put,
	.lookup = dir_lookup,
	.getattr = dir_getattr,
	.setattr = dir_setattr,
	.access = dir_access,
	.readlink = dir_readlink,
	.mknod = dir_mknod,
	.mkdir = dir_mkdir,
	.symlink = dir_symlink,
	.link = dir_link,
	.unlink = dir_unlink,
	.rmdir = dir_rmdir,
	.rename = dir_rename,
	.opendir = dir_opendir,
	.readdir = dir_readdir,
	.fsyncdir = dir_fsyncdir,
	.closedir = dir_closedir,
	.open = dir_open,
	.create = dir_create,
	.close = dir_close,
	.closes_at_once = dir_closes_at_once,
	.read = dir_read,
	.write = dir_write,
	.flush = dir_flush,
	.fsync = dir_fsync,
	.fallocate = dir_fallocate,
	.lseek = dir_lseek,
	.copy_range = dir_copy_range,
	.getxattr = dir_getxattr,
	.listxattr = dir_listxattr,
	.setxattr = dir_setxattr,
	.removexattr = dir_removexattr,
	.getlk = dir_getlk,
	.setlk = dir_setlk,
	.flock = dir_flock,
};

static int open_root(struct store *store, const char *source)
{
	struct sighting sighting;
	struct dir_node *root;
	struct statvfs volume;
	store->source = open(source, O_PATH | O_DIRECTORY | O_CLOEXEC);
	if (store->source < 0 || fstatvfs(store->source, &volume) < 0)
		return -errno;
	store->base.mount_flags = volume.f_flag;
	int result = inspect(store->source, NULL, &sighting);
	if (result < 0)
		return result;
	result = tree_enter(store, (struct where){ 0 }, &sighting, 0, &root);
	if (result < 0)
		return result;
	store->base.root = &root->base;
	store->has_openat2 = openat2_works(store->source);
	return 0;
}

static const char *remedy_for(int code)
{
	switch (code) {
	case -ENOENT:
	case -ENOTDIR:
		return "give an existing directory or nfs://host/export as the source";
	case -EACCES:
		return "mount as a user who may enter it";
	default:
		return "check that the storage is mounted and answers";
	}
}

static int set_up(struct store *store, const char *source, const struct backing_options *options,
		  struct error *error)
{
	int result = open_root(store, source);
	if (result < 0)
		return error_set(error, result, "cannot open the source %s: %s; %s", source,
				 strerror(-result), remedy_for(result));
	store->descriptors = or_errno(open("/proc/self/fd", O_PATH | O_DIRECTORY | O_CLOEXEC));
	if (store->descriptors < 0)
		return error_set(error, store->descriptors,
				 "cannot open /proc/self/fd: %s; mount /proc",
				 strerror(-store->descriptors));
	result = rights_init(&store->rights);
	if (result == 0)
		result = workers_init(&store->closer, &store->rights, file_close_job);
	if (result == 0)
		result = remains_init(&store->remains);
	if (result == 0)
		result = reader_create(&store->rights, options->no_io_uring, &store->reader);
	if (result < 0)
		return error_set(
			error, result,
			"cannot start serving %s: %s; raise the limits on memory and tasks", source,
			strerror(-result));
	return 0;
}

int dir_backing_open(const char *source, const struct backing_options *options,
		     struct backing **backing, struct error *error)
{
	struct store *store = malloc(sizeof *store);
	if (!store)
		return error_set(error, -ENOMEM, "out of memory");
	*store = (struct store){
		.base.ops = &dir_ops,
		.base.capabilities = BACKING_ACLS | BACKING_LOCKS | BACKING_XATTRS,
		.base.timeout = options->timeout,
		.source = -1,
		.descriptors = -1,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.move_ended = PTHREAD_COND_INITIALIZER,
	};
	int result = set_up(store, source, options, error);
	if (result < 0)
		dir_destroy(&store->base);
	else
		*backing = &store->base;
	return result;
}
