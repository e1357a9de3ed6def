/*
 * To the storage the daemon is one process, whose POSIX locks would never conflict. So each owner
 * gets a descriptor of its own for the file, and takes open-file-description locks on that.
 */
#include "backing/dir/locks.h"

#include <stdlib.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <unistd.h>

#include "backing/dir/visit.h"
#include "base/hash.h"

/* One user's lockers may have this part of the daemon's descriptors, and this many at most. */
enum { DESCRIPTOR_DIVISOR = 16, MOST_LOCKERS_PER_USER = 4096 };

/* One owner on one node. What changes is guarded by the store's lock. */
struct locker {
	const struct backing_node *node;
	uint64_t owner;
	int descriptor;
	pid_t pid;
	const struct dir_file *file; /* the last one that it locked through */
	unsigned references;	     /* calls that are using it */
	bool forgotten;
	struct table_link by_node, by_user; /* the hash of the second is the uid itself */
};

static bool user_has_room(const struct store *store, uid_t uid)
{
	struct rlimit limit = { 0 };
	getrlimit(RLIMIT_NOFILE, &limit);
	size_t count = 0;
	for (const struct table_link *link = table_find(&store->lockers_by_user, uid); link;
	     link = table_find_next(link))
		count++;
	return count < MIN(limit.rlim_cur / DESCRIPTOR_DIVISOR, MOST_LOCKERS_PER_USER);
}

static uint64_t hash_of(const struct backing_node *node)
{
	return hash_pair(0, (uintptr_t)node);
}

/* The node's first locker, or the one after `previous`. Needs the store's lock. */
static struct locker *next_locker(const struct backing_node *node, const struct locker *previous)
{
	struct table_link *link =
		previous ? table_find_next(&previous->by_node)
			 : table_find(&store_of(node)->lockers_by_node, hash_of(node));
	while (link && container_of(link, struct locker, by_node)->node != node)
		link = table_find_next(link);
	return link ? container_of(link, struct locker, by_node) : NULL;
}

static struct locker *retain(struct locker *locker)
{
	if (locker)
		locker->references++;
	return locker;
}

static struct locker *find_locked(const struct backing_node *node, uint64_t owner)
{
	struct locker *locker = next_locker(node, NULL);
	while (locker && locker->owner != owner)
		locker = next_locker(node, locker);
	return retain(locker);
}

static struct locker *find_locker(struct backing_node *node, uint64_t owner)
{
	pthread_mutex_lock(&store_of(node)->lock);
	struct locker *locker = find_locked(node, owner);
	pthread_mutex_unlock(&store_of(node)->lock);
	return locker;
}

/* With `forget`, the locks go as soon as no other call is using the descriptor. */
static void put_locker(struct store *store, struct locker *locker, bool forget)
{
	pthread_mutex_lock(&store->lock);
	if (forget && !locker->forgotten) {
		locker->forgotten = true;
		table_remove(&store->lockers_by_node, &locker->by_node);
		table_remove(&store->lockers_by_user, &locker->by_user);
	}
	bool last = --locker->references == 0 && locker->forgotten;
	pthread_mutex_unlock(&store->lock);
	if (last) {
		close(locker->descriptor);
		free(locker);
	}
}

/* For writing too if the opener may, since the owner may go on to lock through another file. */
static int open_for_locks(const struct dir_file *file)
{
	struct store *store = store_of(file->base.node);
	int result = rights_borrow(&store->rights, &file->opener);
	if (result < 0)
		return result;
	int descriptor = reopen(store, file->descriptor, O_RDWR | O_NONBLOCK);
	if (descriptor < 0)
		descriptor = reopen(store, file->descriptor, file->flags & O_ACCMODE);
	rights_return(&store->rights);
	/* The mode may have changed since the open, which takes nothing from the opener. */
	if (descriptor == -EACCES)
		descriptor = reopen(store, file->descriptor, file->flags & O_ACCMODE);
	return descriptor;
}

/* NULL if there is no room for one. */
static struct locker *add_locker(const struct dir_file *file, uint64_t owner)
{
	struct store *store = store_of(file->base.node);
	const struct backing_node *node = file->base.node;
	struct locker *fresh = malloc(sizeof *fresh);
	if (!fresh)
		return NULL;
	*fresh = (struct locker){
		.node = node, .owner = owner, .descriptor = open_for_locks(file), .references = 1
	};

	pthread_mutex_lock(&store->lock);
	struct locker *locker = find_locked(node, owner);
	if (!locker && fresh->descriptor >= 0 && user_has_room(store, file->opener.uid)) {
		locker = fresh;
		table_insert(&store->lockers_by_node, &locker->by_node, hash_of(node));
		table_insert(&store->lockers_by_user, &locker->by_user, file->opener.uid);
	}
	pthread_mutex_unlock(&store->lock);
	if (locker != fresh) {
		if (fresh->descriptor >= 0)
			close(fresh->descriptor);
		free(fresh);
	}
	return locker;
}

static int lock_call(int descriptor, int command, struct flock *lock)
{
	lock->l_pid = 0;
	if (fcntl(descriptor, command, lock) == 0)
		return 0;
	return errno == EACCES ? -EAGAIN : -errno;
}

int dir_setlk(struct backing_file *base, uint64_t owner, const struct flock *lock)
{
	struct store *store = store_of(base->node);
	struct locker *locker = find_locker(base->node, owner);
	bool unlocking = lock->l_type == F_UNLCK;
	if (!locker && unlocking)
		return 0;
	if (!locker && !(locker = add_locker(dir_file_of(base), owner)))
		return -ENOLCK;
	if (!unlocking) {
		pthread_mutex_lock(&store->lock);
		locker->file = dir_file_of(base);
		locker->pid = lock->l_pid;
		pthread_mutex_unlock(&store->lock);
	}
	struct flock request = *lock;
	int result = lock_call(locker->descriptor, F_OFD_SETLK, &request);
	put_locker(store, locker, unlocking && lock->l_start == 0 && lock->l_len == 0);
	return result;
}

/* A reference to the node's nth locker, and its pid. NULL past the last. */
static struct locker *nth_locker(struct backing_node *node, size_t nth, pid_t *pid)
{
	pthread_mutex_lock(&store_of(node)->lock);
	struct locker *locker = next_locker(node, NULL);
	for (; locker && nth > 0; nth--)
		locker = next_locker(node, locker);
	if (retain(locker))
		*pid = locker->pid;
	pthread_mutex_unlock(&store_of(node)->lock);
	return locker;
}

/* The storage names no process for our kind of lock, but its holder alone is not in its way. */
static pid_t find_holder(struct backing_node *node, const struct flock *held)
{
	pid_t pid = 0;
	struct locker *locker;
	for (size_t nth = 0; (locker = nth_locker(node, nth, &pid)); nth++) {
		struct flock probe = *held;
		probe.l_type = F_WRLCK;
		int result = lock_call(locker->descriptor, F_OFD_GETLK, &probe);
		put_locker(store_of(node), locker, false);
		if (result == 0 && probe.l_type == F_UNLCK)
			return pid;
	}
	return 0;
}

int dir_getlk(struct backing_file *file, uint64_t owner, struct flock *lock)
{
	struct locker *locker = find_locker(file->node, owner);
	struct flock found = *lock;
	int descriptor = locker ? locker->descriptor : dir_file_of(file)->descriptor;
	int result = lock_call(descriptor, F_OFD_GETLK, &found);
	if (locker)
		put_locker(store_of(file->node), locker, false);
	if (result < 0)
		return result;
	if (found.l_type != F_UNLCK && found.l_pid <= 0)
		found.l_pid = find_holder(file->node, &found);
	*lock = found;
	return 0;
}

int dir_flock(struct backing_file *file, int operation)
{
	return or_errno(flock(dir_file_of(file)->descriptor, operation | LOCK_NB));
}

static struct locker *find_locker_through(const struct dir_file *file)
{
	const struct backing_node *node = file->base.node;
	pthread_mutex_lock(&store_of(node)->lock);
	struct locker *locker = next_locker(node, NULL);
	while (locker && locker->file != file)
		locker = next_locker(node, locker);
	retain(locker);
	pthread_mutex_unlock(&store_of(node)->lock);
	return locker;
}

void locks_release(struct dir_file *file)
{
	for (struct locker *locker; (locker = find_locker_through(file));) {
		/* Closing would not tell a FUSE storage. */
		lock_call(locker->descriptor, F_OFD_SETLK, &(struct flock){ .l_type = F_UNLCK });
		put_locker(store_of(file->base.node), locker, true);
	}
}
