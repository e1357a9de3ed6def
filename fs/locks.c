#include "fs/locks.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

#include "fs/state.h"

/* One who may hold locks on a file. It costs a descriptor, here or in the storage. */
struct owner {
	struct list link;
	uint64_t id;
	bool of_flock;
	struct handle *handle; /* the last that it used */
	struct user *user;
	int stand_in; /* its own open of the memfd; -1 if the storage has locks */
};

static struct owner *find_owner(struct content *content, uint64_t id, bool of_flock)
{
	list_for_each(link, &content->lock_owners) {
		struct owner *owner = container_of(link, struct owner, link);
		if (owner->id == id && owner->of_flock == of_flock)
			return owner;
	}
	return NULL;
}

static int open_stand_in(struct content *content)
{
	if (list_empty(&content->lock_owners))
		return memfd_create("fairfs-locks", MFD_CLOEXEC);
	char path[32];
	snprintf(path, sizeof path, "/proc/self/fd/%d",
		 container_of(content->lock_owners.next, struct owner, link)->stand_in);
	return open(path, O_RDWR | O_CLOEXEC);
}

static struct owner *add_owner(struct handle *handle, uint64_t id, bool of_flock)
{
	if (!user_take_descriptor(handle->user))
		return NULL;
	bool local = !(handle->fs->backing->capabilities & BACKING_LOCKS);
	struct owner *owner = malloc(sizeof *owner);
	int stand_in = owner && local ? open_stand_in(handle->content) : -1;
	if (!owner || (local && stand_in < 0)) {
		free(owner);
		user_return_descriptor(handle->user);
		return NULL;
	}
	*owner = (struct owner){ .id = id,
				 .of_flock = of_flock,
				 .handle = handle,
				 .user = user_retain(handle->user),
				 .stand_in = stand_in };
	list_append(&handle->content->lock_owners, &owner->link);
	handle->content->locked = true;
	return owner;
}

static int apply(const struct owner *owner, int flock_operation, struct flock range)
{
	const struct backing_ops *storage = owner->handle->fs->backing->ops;
	struct backing_file *file = owner->handle->file;
	if (owner->stand_in < 0)
		return owner->of_flock ? storage->flock(file, flock_operation)
				       : storage->setlk(file, owner->id, &range);
	range.l_pid = 0;
	int failed = owner->of_flock ? flock(owner->stand_in, flock_operation | LOCK_NB)
				     : fcntl(owner->stand_in, F_OFD_SETLK, &range);
	return failed ? -errno : 0;
}

static void remove_owner(struct content *content, struct owner *owner)
{
	apply(owner, LOCK_UN, (struct flock){ .l_type = F_UNLCK });
	if (owner->stand_in >= 0)
		close(owner->stand_in);
	list_remove(&owner->link);
	content->locked = !list_empty(&content->lock_owners);
	user_return_descriptor(owner->user);
	user_put(owner->user);
	free(owner);
}

static struct owner *owner_of(const struct lock_request *request)
{
	struct handle *handle = request->handle;
	bool of_flock = request->flock_operation;
	/* An flock belongs to the open file, whichever process uses it. */
	uint64_t id = of_flock ? (uintptr_t)handle : request->owner;
	return find_owner(handle->content, id, of_flock) ?: add_owner(handle, id, of_flock);
}

int locks_try(const struct lock_request *request)
{
	struct content *content = request->handle->content;
	pthread_mutex_lock(&content->owners_lock);
	struct owner *owner = owner_of(request);
	if (owner)
		owner->handle = request->handle;
	int result = owner ? apply(owner, request->flock_operation, request->range) : -ENOLCK;
	pthread_mutex_unlock(&content->owners_lock);
	return result;
}

int locks_test(struct lock_request *request)
{
	struct handle *handle = request->handle;
	pthread_mutex_lock(&handle->content->owners_lock);
	struct owner *owner = owner_of(request);
	int result = -ENOLCK;
	request->range.l_pid = 0;
	if (owner && owner->stand_in < 0)
		result = handle->fs->backing->ops->getlk(handle->file, owner->id, &request->range);
	else if (owner)
		result = fcntl(owner->stand_in, F_OFD_GETLK, &request->range) ? -errno : 0;
	pthread_mutex_unlock(&handle->content->owners_lock);
	return result;
}

void locks_forget_owner(struct content *content, uint64_t owner)
{
	if (!locks_in_use(content))
		return;
	pthread_mutex_lock(&content->owners_lock);
	struct owner *found = find_owner(content, owner, false);
	if (found)
		remove_owner(content, found);
	pthread_mutex_unlock(&content->owners_lock);
}

void locks_forget_handle(struct handle *handle)
{
	struct content *content = handle->content;
	if (!locks_in_use(content))
		return;
	pthread_mutex_lock(&content->owners_lock);
	list_for_each(link, &content->lock_owners) {
		struct owner *owner = container_of(link, struct owner, link);
		if (owner->handle == handle)
			remove_owner(content, owner);
	}
	pthread_mutex_unlock(&content->owners_lock);
}

bool locks_in_use(const struct content *content)
{
	return content->locked;
}
