#include "backing/nfs/export.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "backing/nfs/hidden.h"
#include "backing/nfs/unstable.h"
#include "base/log.h"

/* Seconds to wait for a server while mounting and unmounting, when a person is waiting too. */
static const double patience = 5;

int export_call(struct export *export, struct call *call)
{
	int index = call->procedure == &proc_write ? FOR_WRITES : FOR_METADATA;
	int result = connection_call(export->connections[index], call);
	if (call->procedure->changes)
		export->changes++;
	return result == -EPROTONOSUPPORT ? -EOPNOTSUPP : result;
}

int node_call(struct remote_node *node, const struct identity *who,
	      const struct procedure *procedure, void *arguments, void *reply)
{
	struct call call = {
		.procedure = procedure, .arguments = arguments, .identity = *who, .reply = reply
	};
	return export_call(export_of(node), &call);
}

/* The server makes each change to a directory stable before it answers. */
static int fsyncdir(struct backing_dir *dir, const struct caller *caller, bool data_only)
{
	return 0;
}

static int no_fallocate(struct backing_file *file, const struct caller *caller, int mode,
			uint64_t offset, uint64_t length, struct backing_change *change)
{
	return -EOPNOTSUPP;
}

static ssize_t no_copy_range(struct backing_range from, struct backing_range to,
			     const struct caller *caller, size_t length,
			     struct backing_change *change)
{
	return -EOPNOTSUPP;
}

static int no_getlk(struct backing_file *file, uint64_t owner, struct flock *lock)
{
	return -EOPNOTSUPP;
}

static int no_setlk(struct backing_file *file, uint64_t owner, const struct flock *lock)
{
	return -EOPNOTSUPP;
}

static int no_flock(struct backing_file *file, int operation)
{
	return -EOPNOTSUPP;
}

/* Takes an export that is only partly made, too. */
static void destroy(struct backing *backing)
{
	struct export *export = container_of(backing, struct export, backing);
	backing->timeout = MIN(backing->timeout, patience);
	janitor_destroy(export->janitor);
	for (size_t i = 0; i < CONNECTION_COUNT; i++)
		connection_destroy(export->connections[i]);
	handshake_end(&export->handshake);
	if (backing->root)
		remote_put(backing->root);
	table_finish(&export->nodes);
	free(export);
}

static const struct backing_ops operations = {
	.destroy = destroy,
	.statfs = remote_statfs,
	.retain = remote_retain,
	.put = remote_put,
	.lookup = remote_lookup,
	.getattr = remote_getattr,
	.setattr = remote_setattr,
	.access = remote_access,
	.readlink = remote_readlink,
	.mknod = remote_mknod,
	.mkdir = remote_mkdir,
	.symlink = remote_symlink,
	.link = remote_link,
	.unlink = remote_unlink,
	.rmdir = remote_rmdir,
	.rename = remote_rename,
	.opendir = remote_opendir,
	.readdir = remote_readdir,
	.fsyncdir = fsyncdir,
	.closedir = remote_closedir,
	.open = remote_open,
	.create = remote_create,
	.close = remote_close,
	.read = remote_read,
	.write = remote_write,
	.flush = remote_flush,
	.fsync = remote_fsync,
	.fallocate = no_fallocate,
	.lseek = remote_lseek,
	.copy_range = no_copy_range,
	.getxattr = remote_getxattr,
	.listxattr = remote_listxattr,
	.setxattr = remote_setxattr,
	.removexattr = remote_removexattr,
	.getlk = no_getlk,
	.setlk = no_setlk,
	.flock = no_flock,
};

static int connect_all(struct export *export, bool no_io_uring)
{
	struct connection_options options = {
		.endpoint = export->handshake.nfs,
		.timeout = &export->backing.timeout,
		.no_io_uring = no_io_uring,
		.persistent = true,
		.connects = &export->connects,
	};
	for (size_t i = 0; i < CONNECTION_COUNT; i++) {
		/* libnfs 4 copies each write that it sends, so few of those may be under way. */
		options.most_in_flight = i == FOR_WRITES ? 8 : 256;
		options.carries_reads = i >= FOR_READS;
		int result = connection_create(&options, &export->connections[i]);
		/* Connected now, so that a later connection is a sign of a restart. */
		struct call greeting = { .procedure = &proc_null,
					 .identity = identity_of_mounter() };
		if (result == 0)
			result = connection_call(export->connections[i], &greeting);
		if (result < 0)
			return result;
	}
	if (!connection_uses_io_uring(export->connections[FOR_READS]))
		log_message(LOG_INFO, "io_uring is not available: NFS sockets are served by poll");
	return 0;
}

/* libnfs 4 takes no reply of more than 1 MiB. */
static uint32_t transfer_size(uint32_t offered)
{
	return offered > 0 ? MIN(offered, MIB) : 8 * KIB;
}

static int start(struct export *export, const struct backing_options *options)
{
	const struct handshake *handshake = &export->handshake;
	export->largest_read = transfer_size(handshake->limits.rtmax);
	export->largest_write = transfer_size(handshake->limits.wtmax);
	list_init(&export->starved_reads);
	hidden_init(export);

	struct remote_node *root = node_get(export, &handshake->root, &handshake->root_attributes);
	if (!root)
		return -ENOMEM;
	export->backing.root = &root->base;

	int result = connect_all(export, options->no_io_uring);
	if (result < 0)
		return result;
	if (export_has_acls(export))
		export->backing.capabilities = BACKING_ACLS | BACKING_XATTRS;
	export->backing.timeout = options->timeout;
	return janitor_create(&export->janitor);
}

int nfs_backing_open(const char *source, const struct backing_options *options,
		     struct backing **backing, struct error *error)
{
	struct handshake handshake = { .timeout = MIN(options->timeout, patience) };
	int result = url_parse(source, &handshake.url, error);
	if (result == 0)
		result = handshake_begin(&handshake, error);
	if (result < 0)
		return result;

	struct export *export = malloc(sizeof *export);
	if (!export)
		return error_set(error, -ENOMEM, "%s: %s", source, strerror(ENOMEM));
	*export = (struct export){
		.backing = { .ops = &operations, .timeout = handshake.timeout },
		.handshake = handshake,
		.lock = PTHREAD_MUTEX_INITIALIZER,
	};
	result = start(export, options);
	if (result < 0) {
		destroy(&export->backing);
		return error_set(error, result, "%s: %s", source, strerror(-result));
	}
	*backing = &export->backing;
	return 0;
}
