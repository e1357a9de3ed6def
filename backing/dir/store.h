/*
 * What the parts of the directory backing share.
 *
 * A node holds no descriptor, only the names that it was seen under. Each call takes on the
 * caller's rights, walks from the source to the node without following links, checks that what it
 * reached is that node, and then acts on the descriptor, so that nothing can be swapped in between.
 */
#pragma once

#include <errno.h>

#include "backing/dir/remains.h"
#include "backing/dir/rights.h"
#include "backing/dir/workers.h"
#include "base/table.h"

/* What a filesystem can be relied on for. The source may have others mounted inside it. */
enum volume {
	VOLUME_LOCAL,  /* this kernel has the last word on attributes and permissions */
	VOLUME_REMOTE, /* a server has, and the kernel's copy may be old */
	VOLUME_FUSE,   /* as remote, and its file handles last only while the kernel caches them */
	VOLUME_AUTOFS, /* its directories stand for filesystems that are not mounted yet */
};

/* One name of a node. It keeps its parent. */
struct place {
	struct place *next;
	struct dir_node *parent;
	char name[];
};

struct dir_node {
	struct backing_node base;
	mode_t type;
	enum volume volume;
	uint64_t birthmark; /* differs between users of an inode number, where the storage tells */
	/* Its settled_stamp() at the last lookup. A later user of its number has a later ctime. */
	_Atomic uint64_t stamp;
	atomic_size_t references;

	/* Guarded by the store's lock. */
	struct table_link link;
	struct place *places; /* the latest first; a directory has at most one */
	struct list files;    /* open ones, which reach it when no name does */
	uint64_t moved_at;    /* the store's `moves` when a name of it was last changed */
	unsigned moving;      /* such changes under way */
	bool removed; /* its last name is gone, so its inode number may come back as another */
};

/* How a file's reads stay out of the page cache. */
enum read_mode { READ_UNDECIDED, READ_DIRECT, READ_AND_DROP };

/* An open file or directory. */
struct dir_file {
	struct backing_file base;
	int descriptor;
	int flags;
	_Atomic enum read_mode read_mode;
	int personality; /* the opener, as io_uring knows them; 0: none */
	pthread_mutex_t position_lock;
	struct list link; /* in its node's `files`, or else among the closer's jobs */
	struct caller opener;
	gid_t groups[];
};

struct store {
	struct backing base;
	struct rights rights;
	int source;	 /* O_PATH */
	int descriptors; /* /proc/self/fd */
	bool has_openat2;
	struct reader *reader;
	struct workers closer;
	struct remains remains;

	pthread_mutex_t lock; /* never held across a call to the storage */
	pthread_cond_t move_ended;
	struct table nodes;
	_Atomic uint64_t moves;
	uint64_t rebirths;
	struct table lockers_by_node, lockers_by_user;
};

static inline struct dir_node *dir_node_of(struct backing_node *node)
{
	return container_of(node, struct dir_node, base);
}

static inline struct dir_file *dir_file_of(struct backing_file *file)
{
	return container_of(file, struct dir_file, base);
}

static inline struct store *store_of(const struct backing_node *node)
{
	return container_of(node->backing, struct store, base);
}

/* On the source's own filesystem, and that one is local. */
static inline bool is_local_to_source(const struct dir_node *node)
{
	return node->volume == VOLUME_LOCAL &&
	       node->base.id.device == node->base.backing->root->id.device;
}

/* Whether a file with the node's number and this stamp must be the node. */
static inline bool has_stamp(const struct dir_node *node, uint64_t stamp)
{
	return stamp && node->volume == VOLUME_LOCAL && node->stamp == stamp;
}

/* A system call's result, with a failure as a negative errno. */
static inline ssize_t or_errno(ssize_t result)
{
	return result < 0 ? -errno : result;
}
