/*
 * An NFSv3 export behind the operations table: what the files of this folder share.
 *
 * No attributes or data are kept here: each answer is the server's, to the caller's own identity.
 * The state is what the protocol leaves to its clients: writes that are not yet stable
 * (unstable.c), names that keep removed files alive (hidden.c), and who may search where (reach.c).
 *
 * Lock order: a node's name_lock, its unstable writes' lock, the export's lock. The first two are
 * held across calls to the server; the last never is.
 */
#pragma once

#include <pthread.h>

#include "backing/backing.h"
#include "backing/nfs/handshake.h"
#include "backing/nfs/janitor.h"
#include "base/table.h"

/*
 * The connections. Metadata has its own, so that a lookup does not queue behind megabytes of data.
 * Reads take turns on two, since one thread cannot fill new memory as fast as a link brings it.
 */
enum {
	FOR_METADATA,
	FOR_WRITES,
	FOR_READS,
	READ_CONNECTIONS = 2,
	CONNECTION_COUNT = FOR_READS + READ_CONNECTIONS
};

/* That some caller may search some directory. */
struct permit {
	uint64_t key;
	double expires_at;
};

struct export
{
	struct backing backing;
	struct handshake handshake;
	struct connection *connections[CONNECTION_COUNT];
	struct janitor *janitor;
	uint32_t largest_read, largest_write;
	char hidden_prefix[sizeof ".nfs12345678"];

	_Atomic uint64_t connects; /* each may follow a restart of the server */
	_Atomic uint64_t replays;  /* times that unstable writes were sent again */
	_Atomic uint64_t changes;  /* calls that may have altered the export */
	_Atomic uint64_t read_calls;
	atomic_bool
		tells_before; /* its last reply to a change said what the file was like before */
	_Atomic size_t unstable_bytes;

	pthread_mutex_t lock;
	struct table nodes;	     /* by handle */
	struct permit permits[4096]; /* by key; the newest wins a place */
	struct list hidden_names;
	pthread_cond_t hidden_name_gone;
	struct run *open_run; /* the newest, for as long as more reads can join it */
	struct list starved_reads;
	struct chore starved_chore;
};

struct remote_node {
	struct backing_node base;
	struct handle handle;
	mode_t type;
	_Atomic gid_t group; /* as last seen */

	/* Under the export's lock. */
	struct table_link link;
	size_t references;
	struct remote_node *parent; /* where it was last found, which it keeps */

	/* Changed under name_lock, which keeps an open from slipping past an unlink. */
	pthread_mutex_t name_lock;
	size_t opens;
	struct hidden_name *_Atomic hidden_name;
	struct unstable *_Atomic unstable; /* from the first open for writing */
};

struct remote_file {
	struct backing_file base;
	struct identity opener;
	bool writable, synchronous;
	uint64_t losses_at_open; /* see unstable_losses() */
	struct chore late_close;
};

static inline struct remote_node *node_of(struct backing_node *node)
{
	return container_of(node, struct remote_node, base);
}

static inline struct remote_file *file_of(struct backing_file *file)
{
	return container_of(file, struct remote_file, base);
}

static inline struct export *export_of(const struct remote_node *node)
{
	return container_of(node->base.backing, struct export, backing);
}

/* export.c */

int nfs_backing_open(const char *source, const struct backing_options *options,
		     struct backing **backing, struct error *error);
/* Makes the call on the right connection and waits for the result. */
int export_call(struct export *export, struct call *call);
/* The same, for a reply that holds no pointers. `reply` may be NULL. */
int node_call(struct remote_node *node, const struct identity *who,
	      const struct procedure *procedure, void *arguments, void *reply);

/* node.c */

/* The node that has this handle, with a reference. NULL when out of memory. */
struct remote_node *node_get(struct export *export, const struct handle *handle,
			     const fattr3 *wire);
void remote_retain(struct backing_node *base);
void remote_put(struct backing_node *base);
/* With a reference. NULL for the root. */
struct remote_node *node_parent(struct remote_node *node);
void node_set_parent(struct remote_node *node, struct remote_node *parent);
/* The caller, with the groups that matter to this node among those that a request can carry. */
struct identity node_identity(const struct remote_node *node, const struct caller *caller);
/* The attributes that this mount shows for those that the server gave. */
struct stat node_attributes(struct remote_node *node, const fattr3 *wire);

/* A reply that leads to a file. The server may leave out the attributes, and the handle too. */
struct found {
	struct handle handle;
	post_op_attr attributes;
	uint64_t replays; /* the export's, from before the call */
};

/* Needs the handle. */
int entry_from_found(struct remote_node *parent, const struct identity *who,
		     const struct found *found, struct backing_entry *entry);
int node_lookup(struct remote_node *parent, const struct identity *who, const char *name,
		struct backing_entry *entry);
int remote_lookup(struct backing_node *parent, const struct caller *caller, const char *name,
		  struct backing_entry *entry);

/* attributes.c */

/* One GETATTR, which after a restart of the server may not reflect our unstable writes. */
int node_getattr_once(struct remote_node *node, const struct identity *who,
		      struct stat *attributes);
int node_getattr(struct remote_node *node, const struct identity *who, struct stat *attributes);
/* Those of a reply if it has them and they are sound, or else the server's answer now. */
int node_attributes_after(struct remote_node *node, const struct identity *who,
			  const post_op_attr *optional, uint64_t replays, struct stat *attributes);
/*
 * A cache that is not told what a file was like before a change must drop it, so a server that does
 * not tell is asked. Then `change`, which may be NULL, takes whatever the change's reply says.
 */
int node_prepare_change(struct remote_node *node, const struct identity *who,
			struct backing_change *change);
void node_note_change(struct remote_node *node, const wcc_data *wire,
		      struct backing_change *change);
int node_setattr(struct remote_node *node, const struct identity *who, const struct stat *values,
		 unsigned which, struct backing_change *change);
/* The server's verdict on `mask`, as for access(2). `attributes` may be NULL. */
int node_access(struct remote_node *node, const struct identity *who, int mask,
		struct stat *attributes);

int remote_getattr(struct backing_node *node, struct backing_file *file,
		   const struct caller *caller, struct stat *attributes);
int remote_setattr(struct backing_node *base, struct backing_file *file,
		   const struct caller *caller, const struct stat *values, unsigned which,
		   struct backing_change *change);
int remote_access(struct backing_node *node, const struct caller *caller, int mask);
int remote_readlink(struct backing_node *base, const struct caller *caller, char *target,
		    size_t size);
int remote_statfs(struct backing_node *base, const struct caller *caller, struct statvfs *space);

/* acl.c */

bool export_has_acls(struct export *export);
/* Whether the node has an ACL that says more than its mode, or the server would not tell. */
bool acl_may_restrict(struct remote_node *node, const struct identity *who);
/* Cuts a new file's mode down by the parent's default ACL or, if it has none, by the umask. */
int acl_creation_mode(struct remote_node *parent, const struct caller *caller, mode_t *mode);
ssize_t remote_getxattr(struct backing_node *node, const struct caller *caller, const char *name,
			void *value, size_t size);
ssize_t remote_listxattr(struct backing_node *node, const struct caller *caller, char *names,
			 size_t size);
int remote_setxattr(struct backing_node *base, const struct caller *caller, const char *name,
		    const void *value, size_t size, int flags, struct backing_change *change);
int remote_removexattr(struct backing_node *node, const struct caller *caller, const char *name,
		       struct backing_change *change);

/* make.c */

/* A regular file. -EEXIST if the name is taken; only if `exclusive` is that never by this call. */
int node_create(struct remote_node *parent, const struct caller *caller, const char *name,
		mode_t mode, bool exclusive, struct backing_entry *entry);
int remote_mknod(struct backing_node *parent, const struct caller *caller, const char *name,
		 mode_t mode, dev_t device, struct backing_entry *entry);
int remote_mkdir(struct backing_node *parent, const struct caller *caller, const char *name,
		 mode_t mode, struct backing_entry *entry);
int remote_symlink(struct backing_node *parent, const struct caller *caller, const char *name,
		   const char *target, struct backing_entry *entry);

/* names.c */

struct place {
	struct remote_node *parent;
	const char *name;
};

static inline diropargs3 place_to_wire(struct place place)
{
	return (diropargs3){ handle_to_wire(&place.parent->handle), (char *)place.name };
}

/* One call each, whose result is right even if a lost reply made the server see it twice. */
int place_link(struct remote_node *node, const struct identity *who, struct place to);
int place_rename(struct remote_node *node, const struct identity *who, struct place from,
		 struct place to);
int place_remove(const struct identity *who, struct place place);

int remote_link(struct backing_node *base, const struct caller *caller, struct backing_node *parent,
		const char *name, struct backing_change *change);
int remote_unlink(struct backing_node *parent, const struct caller *caller, const char *name,
		  struct backing_change *change);
int remote_rmdir(struct backing_node *parent, const struct caller *caller, const char *name);
int remote_rename(struct backing_node *parent, const struct caller *caller, const char *name,
		  struct backing_node *new_parent, const char *new_name, unsigned flags,
		  struct backing_change *moved, struct backing_change *replaced);

/* directory.c */

int remote_opendir(struct backing_node *base, const struct caller *caller,
		   struct backing_dir **opened);
int remote_readdir(struct backing_dir *base, const struct caller *caller, uint64_t position,
		   bool with_entries, backing_name_taker *take, void *context);
void remote_closedir(struct backing_dir *base);

/* file.c */

int remote_open(struct backing_node *base, const struct caller *caller, int flags,
		struct backing_file **opened, struct stat *attributes);
int remote_create(struct backing_node *parent, const struct caller *caller, const char *name,
		  int flags, mode_t mode, struct backing_entry *entry, struct backing_file **file);
void remote_close(struct backing_file *base, bool may_wait);
off_t remote_lseek(struct backing_file *file, off_t offset, int whence);

/* read.c */

void remote_read(struct backing_read *read);
