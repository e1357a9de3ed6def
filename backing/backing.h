/*
 * The storage: one table of operations, whatever kind of source is behind it.
 *
 * Every slot is thread-safe and filled in; what the storage lacks fails with -EOPNOTSUPP. Failures
 * are the storage's own negative errnos, and leave outputs untouched. Every slot but `read` may
 * wait for the storage, and holds up no other thread meanwhile. A name is one component, never "."
 * or "..". No slot follows a symbolic link. -ESTALE: the node is no longer where it was found, and
 * looking its name up again gives what is there now.
 */
#pragma once

#include <fcntl.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include "base/error.h"
#include "base/list.h"

/* Whose rights a call has. It is copied if it is needed after the call returns. */
struct caller {
	uid_t uid;
	gid_t gid;
	const gid_t *groups; /* the supplementary ones */
	size_t group_count;
	mode_t umask; /* applied by the storage to new files, unless a default ACL overrides it */
};

/* Stays the same through renames. `generation` tells apart the users of one inode number. */
struct backing_id {
	uint64_t device, inode, generation;
};

/* A file of any type. While it has references, every way of reaching it gives the same node. */
struct backing_node {
	struct backing *backing;
	struct backing_id id;
};

/* An open file, with its opener's rights. It keeps its node, and works after an unlink. */
struct backing_file {
	struct backing_node *node;
	atomic_uint references;
};

/* An open directory. It keeps its node. One thread at a time uses it. */
struct backing_dir {
	struct backing_node *node;
	bool frugal; /* the opener's to set: keep no names read ahead between calls */
};

/* What a name leads to. Whoever is given one as an output puts the node. */
struct backing_entry {
	struct backing_node *node;
	struct stat attributes;
};

/*
 * What a call did to a file. Pass NULL when it is of no use, since it may cost calls to the
 * storage; otherwise pass it zeroed. Of `before`, only the size, mtime and ctime count.
 */
struct backing_change {
	bool has_before, has_after; /* `id` is set if either is */
	struct backing_id id;
	struct stat before, after; /* after.st_nlink is 0 once the last name is gone */
};

enum backing_set {
	BACKING_SET_MODE = 1 << 0,
	BACKING_SET_UID = 1 << 1,
	BACKING_SET_GID = 1 << 2,
	BACKING_SET_SIZE = 1 << 3,
	BACKING_SET_ATIME = 1 << 4, /* a tv_nsec of UTIME_NOW means the storage's time */
	BACKING_SET_MTIME = 1 << 5,
};

/* An open flag, the kernel's own: the file is read in order to run it, which is what is checked. */
enum { BACKING_OPEN_EXECUTE = 040 };

struct backing_name {
	const char *name;
	uint64_t inode;
	mode_t type;   /* S_IFMT bits, or 0 if not known */
	uint64_t next; /* the position after this name; never 0 */
	/* Lent for the call: retain the node to keep it. NULL if not asked for or not to be had. */
	const struct backing_entry *entry;
};

/* False if there was no room for the name, which ends the listing. */
typedef bool backing_name_taker(void *context, const struct backing_name *name);

struct backing_read {
	struct backing_file *file; /* the submitter keeps it open until `done` */
	uint64_t offset;	   /* a multiple of 4 KiB */
	size_t length;
	void *buffer; /* aligned to 4 KiB, with room for `length` rounded up to it */
	/*
	 * `result` is a negative errno, or the bytes read, at most `length`: fewer only if the
	 * storage says that the file ends there. It does not block, and may start other reads.
	 */
	void (*done)(struct backing_read *read, ssize_t result);

	/* The implementation's own, zeroed by the submitter. */
	struct list link;
	size_t progress;
	void *state;
};

struct backing_write {
	const void *data;
	size_t length;
	uint64_t offset;
	bool append; /* write at the storage's end of file, and set `offset` to there */
};

struct backing_range {
	struct backing_file *file;
	uint64_t offset;
};

struct backing_ops {
	/* Every node must have been put and every read done. */
	void (*destroy)(struct backing *backing);
	int (*statfs)(struct backing_node *node, const struct caller *caller,
		      struct statvfs *space);

	/* Nodes. These two never wait for the storage, and a node costs no descriptor. */

	void (*retain)(struct backing_node *node);
	void (*put)(struct backing_node *node);

	/* Asks the storage each time. The caller needs the right to search `parent`. */
	int (*lookup)(struct backing_node *parent, const struct caller *caller, const char *name,
		      struct backing_entry *entry);
	/* Asks the storage each time. `file` is NULL, or the node opened, which is cheaper. */
	int (*getattr)(struct backing_node *node, struct backing_file *file,
		       const struct caller *caller, struct stat *attributes);
	/*
	 * Sets those `values` that `which` names. With a `file`, the size is set by its opener's
	 * right. `change` may not be NULL, and success sets its `after`.
	 */
	int (*setattr)(struct backing_node *node, struct backing_file *file,
		       const struct caller *caller, const struct stat *values, unsigned which,
		       struct backing_change *change);
	/* `mask` is as for access(2). */
	int (*access)(struct backing_node *node, const struct caller *caller, int mask);
	/* Ends the target with a NUL, or fails with -ENAMETOOLONG. */
	int (*readlink)(struct backing_node *node, const struct caller *caller, char *target,
			size_t size);

	/* Names. What is made belongs to the caller. */

	/* The type in `mode` is any but a directory or a symbolic link. */
	int (*mknod)(struct backing_node *parent, const struct caller *caller, const char *name,
		     mode_t mode, dev_t device, struct backing_entry *entry);
	int (*mkdir)(struct backing_node *parent, const struct caller *caller, const char *name,
		     mode_t mode, struct backing_entry *entry);
	int (*symlink)(struct backing_node *parent, const struct caller *caller, const char *name,
		       const char *target, struct backing_entry *entry);
	/* Gives `node` one more name. `change` may not be NULL, and success sets its `after`. */
	int (*link)(struct backing_node *node, const struct caller *caller,
		    struct backing_node *parent, const char *name, struct backing_change *change);
	/* `change` is of the file that had the name. */
	int (*unlink)(struct backing_node *parent, const struct caller *caller, const char *name,
		      struct backing_change *change);
	int (*rmdir)(struct backing_node *parent, const struct caller *caller, const char *name);
	/*
	 * `flags` are those of renameat2(2); one that the storage lacks is -EINVAL. `replaced` is
	 * of the file that had the new name, and stays zeroed if none had.
	 */
	int (*rename)(struct backing_node *parent, const struct caller *caller, const char *name,
		      struct backing_node *new_parent, const char *new_name, unsigned flags,
		      struct backing_change *moved, struct backing_change *replaced);

	/* Directories */

	int (*opendir)(struct backing_node *node, const struct caller *caller,
		       struct backing_dir **dir);
	/*
	 * Offers names, "." and ".." among them, from `position` (0, or some name's `next`) until
	 * one is refused or none is left. "." and ".." never come with an entry.
	 */
	int (*readdir)(struct backing_dir *dir, const struct caller *caller, uint64_t position,
		       bool with_entries, backing_name_taker *take, void *context);
	int (*fsyncdir)(struct backing_dir *dir, const struct caller *caller, bool data_only);
	void (*closedir)(struct backing_dir *dir);

	/* Regular files. A slot that takes no caller acts with the opener's rights. */

	/*
	 * The storage authorises every open. Of `flags`, the access mode, O_TRUNC, O_APPEND,
	 * O_SYNC, O_DSYNC, O_NOATIME and BACKING_OPEN_EXECUTE count. `attributes` are fresh, and
	 * from after any truncation. The file has one reference.
	 */
	int (*open)(struct backing_node *node, const struct caller *caller, int flags,
		    struct backing_file **file, struct stat *attributes);
	/* As `open`, with O_EXCL too. Without it, a file that is already there is opened. */
	int (*create)(struct backing_node *parent, const struct caller *caller, const char *name,
		      int flags, mode_t mode, struct backing_entry *entry,
		      struct backing_file **file);
	/* For backing_file_put() alone. Unless `may_wait`, what could block is left to a thread. */
	void (*close)(struct backing_file *file, bool may_wait);
	/* Whether closing it now would not block even with `may_wait`. NULL: never sure. */
	bool (*closes_at_once)(struct backing_file *file);

	/*
	 * Starts a read and never blocks. `done` is called once, with no lock held, on a thread of
	 * the implementation's and never from within this call. A stalled read holds up no other.
	 * A read sees every write that returned before it started.
	 */
	void (*read)(struct backing_read *read);
	/* The bytes that the storage took, which may be fewer than given. Clears set-ID bits. */
	ssize_t (*write)(struct backing_file *file, const struct caller *caller,
			 struct backing_write *write, struct backing_change *change);
	/* A descriptor of a writable file is being closed: reports what close(2) would. */
	int (*flush)(struct backing_file *file);
	int (*fsync)(struct backing_file *file, bool data_only);
	/* `mode` is as for fallocate(2). */
	int (*fallocate)(struct backing_file *file, const struct caller *caller, int mode,
			 uint64_t offset, uint64_t length, struct backing_change *change);
	/* `whence` is SEEK_DATA or SEEK_HOLE. Returns the offset found. */
	off_t (*lseek)(struct backing_file *file, off_t offset, int whence);
	/* The bytes copied within the storage. `change` is of `to`. */
	ssize_t (*copy_range)(struct backing_range from, struct backing_range to,
			      const struct caller *caller, size_t length,
			      struct backing_change *change);

	/* Extended attributes, POSIX ACLs among them. A `size` of 0 asks for the length. */

	ssize_t (*getxattr)(struct backing_node *node, const struct caller *caller,
			    const char *name, void *value, size_t size);
	ssize_t (*listxattr)(struct backing_node *node, const struct caller *caller, char *names,
			     size_t size);
	int (*setxattr)(struct backing_node *node, const struct caller *caller, const char *name,
			const void *value, size_t size, int flags, struct backing_change *change);
	int (*removexattr)(struct backing_node *node, const struct caller *caller, const char *name,
			   struct backing_change *change);

	/*
	 * Locks, which the storage's other users see. None waits for a lock: a conflict is -EAGAIN,
	 * and whoever wants to wait tries again. A POSIX lock belongs to the node and an `owner`.
	 */

	/* Replaces `lock` by one that is in its way, or sets its type to F_UNLCK. */
	int (*getlk)(struct backing_file *file, uint64_t owner, struct flock *lock);
	/* Unlocking the whole file forgets the owner, and is cheap if it held nothing. */
	int (*setlk)(struct backing_file *file, uint64_t owner, const struct flock *lock);
	/* LOCK_SH, LOCK_EX or LOCK_UN. Unlock on release: read-ahead may keep the file open. */
	int (*flock)(struct backing_file *file, int operation);
};

enum backing_capability {
	BACKING_ACLS = 1 << 0,	 /* POSIX ACLs can be read and set as extended attributes */
	BACKING_LOCKS = 1 << 1,	 /* without it, locks are left to the kernel, on this machine */
	BACKING_XATTRS = 1 << 2, /* without it, there is no point in asking for any */
};

struct backing {
	const struct backing_ops *ops;
	struct backing_node *root; /* lent, for as long as the backing lives */
	unsigned capabilities;
	unsigned long mount_flags; /* as f_flag of statvfs(3), if the source is mounted here */
	/* Seconds to wait for a server that does not answer. The opener may always change it. */
	_Atomic double timeout;
};

struct backing_options {
	double timeout;
	bool read_only;	  /* a hint: the caller makes no changes */
	bool no_io_uring; /* behave as where it is forbidden */
};

/*
 * Opens a directory or a URL. It starts threads, so a daemon calls it after it forks, and before
 * it mounts, since the mount may cover the source. -EINVAL: the source is malformed.
 */
int backing_open(const char *source, const struct backing_options *options,
		 struct backing **backing, struct error *error);
/* Whether the source is a path on this machine, which a daemon would make absolute. */
bool backing_source_is_path(const char *source);

static inline bool backing_id_equal(struct backing_id first, struct backing_id second)
{
	return first.device == second.device && first.inode == second.inode &&
	       first.generation == second.generation;
}

static inline struct backing_file *backing_file_retain(struct backing_file *file)
{
	atomic_fetch_add_explicit(&file->references, 1, memory_order_relaxed);
	return file;
}

/* The last reference closes the file, which may wait for the storage. */
void backing_file_put(struct backing_file *file);
/* The same, for a thread that serves other tenants too. */
void backing_file_put_nowait(struct backing_file *file);
