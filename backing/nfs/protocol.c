#include "backing/nfs/protocol.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/hash.h"
#include "base/util.h"

#ifdef LIBNFS_API_V2
#define QUEUE(name, ...) (rpc_##name##_task(__VA_ARGS__) != NULL)
#define QUEUE_ACL(name, ...) QUEUE(nfsacl3_##name, __VA_ARGS__)
#else
#define QUEUE(name, ...) (rpc_##name##_async(__VA_ARGS__) == 0)
#define QUEUE_ACL(name, ...) QUEUE(nfsacl_##name, __VA_ARGS__)
#endif

/* Defines proc_NAME, which `queue` sends; the rest are its other fields. */
#define PROCEDURE(name, queue, ...)                                                                \
	static bool send_##name(struct rpc_context *rpc, rpc_cb replied, void *arguments,          \
				void *context)                                                     \
	{                                                                                          \
		return queue;                                                                      \
	}                                                                                          \
	const struct procedure proc_##name = { .send = send_##name, __VA_ARGS__ }

#define NFS_PROCEDURE(name, reply, alters)                                                         \
	PROCEDURE(name, QUEUE(nfs3_##name, rpc, replied, arguments, context),                      \
		  .reply_size = sizeof(reply), .has_status = true, .changes = (alters))

NFS_PROCEDURE(getattr, GETATTR3res, false);
NFS_PROCEDURE(lookup, LOOKUP3res, false);
NFS_PROCEDURE(access, ACCESS3res, false);
NFS_PROCEDURE(readlink, READLINK3res, false);
NFS_PROCEDURE(readdir, READDIR3res, false);
NFS_PROCEDURE(readdirplus, READDIRPLUS3res, false);
NFS_PROCEDURE(fsstat, FSSTAT3res, false);
NFS_PROCEDURE(fsinfo, FSINFO3res, false);
NFS_PROCEDURE(commit, COMMIT3res, false);
NFS_PROCEDURE(setattr, SETATTR3res, true);
NFS_PROCEDURE(write, WRITE3res, true);
NFS_PROCEDURE(create, CREATE3res, true);
NFS_PROCEDURE(mkdir, MKDIR3res, true);
NFS_PROCEDURE(symlink, SYMLINK3res, true);
NFS_PROCEDURE(mknod, MKNOD3res, true);
NFS_PROCEDURE(remove, REMOVE3res, true);
NFS_PROCEDURE(rmdir, RMDIR3res, true);
NFS_PROCEDURE(rename, RENAME3res, true);
NFS_PROCEDURE(link, LINK3res, true);

PROCEDURE(getacl, QUEUE_ACL(getacl, rpc, replied, arguments, context), .has_status = true);
PROCEDURE(setacl, QUEUE_ACL(setacl, rpc, replied, arguments, context),
	  .reply_size = sizeof(SETACL3res), .has_status = true, .changes = true);

PROCEDURE(null, QUEUE(nfs3_null, rpc, replied, context));
PROCEDURE(mnt, QUEUE(mount3_mnt, rpc, replied, arguments, context));
PROCEDURE(umnt, QUEUE(mount3_umnt, rpc, replied, arguments, context));
PROCEDURE(export, QUEUE(mount3_export, rpc, replied, context));
PROCEDURE(getaddr, QUEUE(pmap3_getaddr, rpc, arguments, replied, context));

static bool send_getport(struct rpc_context *rpc, rpc_cb replied, void *arguments, void *context)
{
	const pmap2_mapping *service = arguments;
	return QUEUE(pmap2_getport, rpc, service->prog, service->vers, service->prot, replied,
		     context);
}

const struct procedure proc_getport = { .send = send_getport, .reply_size = sizeof(uint32_t) };

static bool send_read(struct rpc_context *rpc, rpc_cb replied, void *arguments, void *context)
{
	struct read_arguments *read = arguments;
	read->placed = 0;
	/* Only a hint: new memory comes cheaper all at once, and while the server is at work. */
	for (int i = 0; i < read->buffer_count; i++)
		madvise(read->buffers[i].iov_base, read->buffers[i].iov_len, MADV_POPULATE_WRITE);
#ifdef LIBNFS_API_V2
	return QUEUE(nfs3_readv, rpc, replied, read->buffers, read->buffer_count, &read->wire,
		     context);
#else
	return QUEUE(nfs3_read, rpc, replied, &read->wire, context);
#endif
}

const struct procedure proc_read = { .send = send_read, .has_status = true };

#ifdef HAVE_LIBNFS_4
/* Exported, though in no header. It takes something else from version 5 on. */
int rpc_process_pdu(struct rpc_context *rpc, char *fragment, int size);
int (*const protocol_process)(struct rpc_context *, char *, int) = rpc_process_pdu;
#else
int (*const protocol_process)(struct rpc_context *, char *, int) = NULL;
#endif

bool read_reply_deliver(const READ3resok *reply, const struct read_arguments *arguments)
{
	if (reply->count > arguments->wire.count)
		return false;
#ifndef LIBNFS_API_V2 /* which receives straight into the buffers */
	if (reply->count == arguments->placed && reply->data.data_len == 0)
		return true;
	if (reply->count != reply->data.data_len)
		return false;
	const char *data = reply->data.data_val, *end = data + reply->count;
	for (const struct iovec *buffer = arguments->buffers; data < end; buffer++) {
		size_t length = MIN(buffer->iov_len, (size_t)(end - data));
		memcpy(buffer->iov_base, data, length);
		data += length;
	}
#endif
	return true;
}

struct handle handle_from_wire(const nfs_fh3 *wire)
{
	struct handle handle = { 0 };
	if (wire->data.data_len > 0 && wire->data.data_len <= sizeof handle.bytes) {
		handle.length = wire->data.data_len;
		memcpy(handle.bytes, wire->data.data_val, handle.length);
	}
	return handle;
}

struct handle handle_from_optional(const post_op_fh3 *optional)
{
	return optional->handle_follows ? handle_from_wire(&optional->post_op_fh3_u.handle)
					: (struct handle){ 0 };
}

nfs_fh3 handle_to_wire(const struct handle *handle)
{
	return (nfs_fh3){ .data = { handle->length, (char *)handle->bytes } };
}

bool handle_equal(const struct handle *first, const struct handle *second)
{
	return first->length == second->length &&
	       memcmp(first->bytes, second->bytes, first->length) == 0;
}

static bool is_among(gid_t group, const gid_t *groups, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (groups[i] == group)
			return true;
	return false;
}

static void add_group(struct identity *identity, gid_t group)
{
	if (identity->group_count < IDENTITY_MOST_GROUPS &&
	    !is_among(group, identity->groups, identity->group_count))
		identity->groups[identity->group_count++] = group;
}

struct identity identity_of(const struct caller *caller, const gid_t *wanted, size_t wanted_count)
{
	struct identity identity = { .uid = caller->uid, .gid = caller->gid };
	for (size_t i = 0; i < wanted_count; i++)
		if (is_among(wanted[i], caller->groups, caller->group_count))
			add_group(&identity, wanted[i]);
	for (size_t i = 0; i < caller->group_count; i++)
		add_group(&identity, caller->groups[i]);
	return identity;
}

bool identity_has_group(const struct identity *identity, gid_t group)
{
	return identity->gid == group || is_among(group, identity->groups, identity->group_count);
}

struct identity identity_of_mounter(void)
{
	return (struct identity){ .uid = geteuid(), .gid = getegid() };
}

uint64_t unique_token(void)
{
	uint64_t token;
	if (getrandom(&token, sizeof token, GRND_NONBLOCK) < 0)
		token = hash_pair(getpid(), clock_now(&system_clock) * 1e9);
	return token;
}

int status_to_errno(nfsstat3 status)
{
	static const struct {
		nfsstat3 status;
		int code;
	} codes[] = {
		{ NFS3_OK, 0 },
		{ NFS3ERR_PERM, EPERM },
		{ NFS3ERR_NOENT, ENOENT },
		{ NFS3ERR_NXIO, ENXIO },
		{ NFS3ERR_ACCES, EACCES },
		{ NFS3ERR_EXIST, EEXIST },
		{ NFS3ERR_XDEV, EXDEV },
		{ NFS3ERR_NODEV, ENODEV },
		{ NFS3ERR_NOTDIR, ENOTDIR },
		{ NFS3ERR_ISDIR, EISDIR },
		{ NFS3ERR_INVAL, EINVAL },
		{ NFS3ERR_FBIG, EFBIG },
		{ NFS3ERR_NOSPC, ENOSPC },
		{ NFS3ERR_ROFS, EROFS },
		{ NFS3ERR_MLINK, EMLINK },
		{ NFS3ERR_NAMETOOLONG, ENAMETOOLONG },
		{ NFS3ERR_NOTEMPTY, ENOTEMPTY },
		{ NFS3ERR_DQUOT, EDQUOT },
		{ NFS3ERR_STALE, ESTALE },
		{ NFS3ERR_BADHANDLE, ESTALE },
		{ NFS3ERR_REMOTE, EREMOTE },
		{ NFS3ERR_BAD_COOKIE, EILSEQ },
		{ NFS3ERR_NOTSUPP, EOPNOTSUPP },
		{ NFS3ERR_BADTYPE, EOPNOTSUPP },
	};
	for (size_t i = 0; i < ARRAY_SIZE(codes); i++)
		if (codes[i].status == status)
			return -codes[i].code;
	return -EIO;
}

static struct timespec time_from_wire(nfstime3 time)
{
	return (struct timespec){ time.seconds, MIN(time.nseconds, 999999999) };
}

struct stat attributes_from_wire(const fattr3 *wire)
{
	static const mode_t types[] = {
		[NF3REG] = S_IFREG, [NF3DIR] = S_IFDIR,	  [NF3BLK] = S_IFBLK,  [NF3CHR] = S_IFCHR,
		[NF3LNK] = S_IFLNK, [NF3SOCK] = S_IFSOCK, [NF3FIFO] = S_IFIFO,
	};
	mode_t type = (size_t)wire->type < ARRAY_SIZE(types) ? types[wire->type] : 0;
	return (struct stat){
		.st_dev = wire->fsid,
		.st_ino = wire->fileid,
		.st_mode = type | (wire->mode & ALLPERMS),
		.st_nlink = wire->nlink,
		.st_uid = wire->uid,
		.st_gid = wire->gid,
		.st_rdev = makedev(wire->rdev.specdata1, wire->rdev.specdata2),
		.st_size = MIN(wire->size, INT64_MAX),
		.st_blksize = 64 * KIB, /* stdio writes this much at a time, each a round trip */
		.st_blocks = divide_up(wire->used, 512),
		.st_atim = time_from_wire(wire->atime),
		.st_mtim = time_from_wire(wire->mtime),
		.st_ctim = time_from_wire(wire->ctime),
	};
}

struct stat attributes_from_brief(const wcc_attr *brief)
{
	return (struct stat){
		.st_size = MIN(brief->size, INT64_MAX),
		.st_mtim = time_from_wire(brief->mtime),
		.st_ctim = time_from_wire(brief->ctime),
	};
}

/* The protocol's times run from 1970 to 2106. */
static time_how time_to_wire(struct timespec time, nfstime3 *wire)
{
	if (time.tv_nsec == UTIME_NOW)
		return SET_TO_SERVER_TIME;
	*wire = (nfstime3){ MIN(MAX((int64_t)time.tv_sec, 0), UINT32_MAX), time.tv_nsec };
	return SET_TO_CLIENT_TIME;
}

sattr3 attributes_to_wire(const struct stat *values, unsigned which)
{
	sattr3 wire = {
		.mode = { (which & BACKING_SET_MODE) != 0, { values->st_mode & ALLPERMS } },
		.uid = { (which & BACKING_SET_UID) != 0, { values->st_uid } },
		.gid = { (which & BACKING_SET_GID) != 0, { values->st_gid } },
		.size = { (which & BACKING_SET_SIZE) != 0, { values->st_size } },
	};
	if (which & BACKING_SET_ATIME)
		wire.atime.set_it = time_to_wire(values->st_atim, &wire.atime.set_atime_u.atime);
	if (which & BACKING_SET_MTIME)
		wire.mtime.set_it = time_to_wire(values->st_mtim, &wire.mtime.set_mtime_u.mtime);
	return wire;
}
