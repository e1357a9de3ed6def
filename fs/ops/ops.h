/* The FUSE operations but READ: each file here fills in its part of the table. */
#pragma once

#include "fs/credentials.h"
#include "fs/state.h"

void add_name_ops(struct fuse_lowlevel_ops *ops);
void add_attribute_ops(struct fuse_lowlevel_ops *ops);
void add_directory_ops(struct fuse_lowlevel_ops *ops);
void add_open_ops(struct fuse_lowlevel_ops *ops);
void add_write_ops(struct fuse_lowlevel_ops *ops);
void add_lock_ops(struct fuse_lowlevel_ops *ops);

static inline struct fs *fs_of(fuse_req_t request)
{
	return fuse_req_userdata(request);
}

static inline const struct backing_ops *storage_of(fuse_req_t request)
{
	return fs_of(request)->backing->ops;
}

static inline struct node *node_of(fuse_req_t request, fuse_ino_t number)
{
	return node_at(&fs_of(request)->nodes, number);
}

/* Answers with a negative errno, or with success and no data. */
void reply_status(fuse_req_t request, int result);

/* A new handle; or NULL, and the request has been answered with the reason. */
struct handle *handle_or_refusal(fuse_req_t request, const struct caller *opener);

/* `asked_at` is from before the storage was asked, so that a slow answer is not kept for longer. */
void reply_attributes(fuse_req_t request, struct node *node, const struct stat *attributes,
		      double asked_at);

/* An inode number that no other file in the mount has, though the source may span filesystems. */
uint64_t shown_inode(const struct fs *fs, dev_t device, uint64_t inode);

/*
 * Describes what was found under a name, and counts it as one of the kernel's references to the
 * node that it returns. NULL: no memory.
 */
struct node *make_entry(struct fs *fs, struct node *parent, const char *name,
			const struct backing_entry *found, double asked_at,
			struct fuse_entry_param *entry);
/* Answers with what a call found, or else with its `result`. Puts the backing node. */
void reply_entry(fuse_req_t request, int result, struct node *parent, const char *name,
		 const struct backing_entry *found, double asked_at);
/* The kernel may remember that there is no such name. */
void reply_no_entry(fuse_req_t request, double asked_at);
