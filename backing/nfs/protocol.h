/* NFS version 3 (RFC 1813) in our terms. Only protocol.c knows how versions of libnfs differ. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/uio.h>

/* libnfs's headers do not include what they need, so their order matters. */
#include <nfsc/libnfs.h>

#include <nfsc/libnfs-raw.h>

#include <nfsc/libnfs-raw-mount.h>
#include <nfsc/libnfs-raw-nfs.h>
#include <nfsc/libnfs-raw-portmap.h>

#include "backing/backing.h"

struct procedure {
	/* Queues the call in the context. False if it does not fit libnfs's buffer. */
	bool (*send)(struct rpc_context *rpc, rpc_cb replied, void *arguments, void *context);
	size_t reply_size;
	bool has_status; /* the reply starts with an nfsstat3 */
	bool changes;	 /* it may alter the export */
};

/* Each takes the arguments that libnfs names after it, such as GETATTR3args, but as noted. */
extern const struct procedure proc_getattr, proc_setattr, proc_lookup, proc_access, proc_readlink,
	proc_write, proc_create, proc_mkdir, proc_symlink, proc_mknod, proc_remove, proc_rmdir,
	proc_rename, proc_link, proc_readdir, proc_readdirplus, proc_fsstat, proc_fsinfo,
	proc_commit, proc_getacl, proc_setacl;
extern const struct procedure proc_read;	      /* struct read_arguments */
extern const struct procedure proc_mnt, proc_umnt;    /* the path */
extern const struct procedure proc_null, proc_export; /* nothing */
extern const struct procedure proc_getport;	      /* pmap2_mapping */
extern const struct procedure proc_getaddr;	      /* pmap3_mapping */

enum { READ_MOST_BUFFERS = 16 };

struct read_arguments {
	READ3args wire;
	struct iovec buffers[READ_MOST_BUFFERS];
	int buffer_count;
	uint32_t placed; /* bytes that an intake put in the buffers, and left out of the reply */
};

/* Hands libnfs a fragment of a reply, with its marker. NULL with a version that cannot take one. */
extern int (*const protocol_process)(struct rpc_context *rpc, char *fragment, int size);

/* Sees that a READ's data is in the buffers. False if the reply contradicts itself or the call. */
bool read_reply_deliver(const READ3resok *reply, const struct read_arguments *arguments);

/* A file handle that owns its bytes. */
struct handle {
	uint32_t length; /* 0: none */
	char bytes[NFS3_FHSIZE];
};

struct handle handle_from_wire(const nfs_fh3 *wire);
struct handle handle_from_optional(const post_op_fh3 *optional);
/* The result points into the handle. */
nfs_fh3 handle_to_wire(const struct handle *handle);
bool handle_equal(const struct handle *first, const struct handle *second);

enum { IDENTITY_MOST_GROUPS = 16 }; /* the limit of AUTH_SYS */

/* A caller, as far as a request can carry it. */
struct identity {
	uint32_t uid, gid;
	uint32_t group_count, groups[IDENTITY_MOST_GROUPS];
};

/* If not all of the caller's groups fit, those among `wanted` are the ones that surely do. */
struct identity identity_of(const struct caller *caller, const gid_t *wanted, size_t wanted_count);
bool identity_has_group(const struct identity *identity, gid_t group);
/* The user that this process runs as. */
struct identity identity_of_mounter(void);

/* A number that no other client of the server will pick. */
uint64_t unique_token(void);

/* 0 or a negative errno. */
int status_to_errno(nfsstat3 status);
struct stat attributes_from_wire(const fattr3 *wire);
/* The size, mtime and ctime. */
struct stat attributes_from_brief(const wcc_attr *brief);
/* `which` is a set of enum backing_set. */
sattr3 attributes_to_wire(const struct stat *values, unsigned which);

/* NULL if the server left them out. */
static inline const fattr3 *optional_attributes(const post_op_attr *optional)
{
	return optional->attributes_follow ? &optional->post_op_attr_u.attributes : NULL;
}
