#include "fs/handles.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "fs/locks.h"
#include "fs/state.h"

/* Of one user. The others cost calls to the storage instead of memory. */
enum { MOST_BUFFERED_DIRECTORIES = 32 };

void handles_init(struct handles *handles)
{
	pthread_mutex_init(&handles->lock, NULL);
	list_init(&handles->all);
}

void handles_finish(struct handles *handles)
{
	list_for_each(link, &handles->all)
		handle_release(container_of(link, struct handle, link));
	pthread_mutex_destroy(&handles->lock);
}

static struct handle *allocate_handle(struct fs *fs, struct user *user, const struct caller *opener)
{
	size_t groups_size = opener->group_count * sizeof(gid_t);
	struct handle *handle = malloc(sizeof *handle + groups_size);
	if (!handle)
		return NULL;
	*handle = (struct handle){ .fs = fs, .user = user, .opener = *opener, .references = 1 };
	if (groups_size)
		memcpy(handle->groups, opener->groups, groups_size);
	handle->opener.groups = handle->groups;
	pthread_mutex_init(&handle->dir_lock, NULL);
	list_init(&handle->content_link);
	return handle;
}

int handle_create(struct fs *fs, const struct caller *opener, struct handle **created)
{
	struct user *user = user_get(&fs->users, opener->uid);
	if (!user)
		return -ENOMEM;
	struct handle *handle = allocate_handle(fs, user, opener);
	if (!handle || !user_take_descriptor(user)) {
		int result = handle ? -EMFILE : -ENOMEM;
		free(handle);
		user_put(user);
		return result;
	}
	pthread_mutex_lock(&fs->handles.lock);
	list_append(&fs->handles.all, &handle->link);
	pthread_mutex_unlock(&fs->handles.lock);
	*created = handle;
	return 0;
}

void handle_set_file(struct handle *handle, struct backing_file *file)
{
	pthread_mutex_lock(&handle->content->lock);
	handle->file = file;
	list_append(&handle->content->handles, &handle->content_link);
	pthread_mutex_unlock(&handle->content->lock);
}

void handle_set_directory(struct handle *handle, struct backing_dir *dir)
{
	dir->frugal = ++handle->user->open_directories > MOST_BUFFERED_DIRECTORIES;
	handle->dir = dir;
}

struct handle *handles_any(struct content *content)
{
	struct handle *handle = NULL;
	pthread_mutex_lock(&content->lock);
	if (!list_empty(&content->handles))
		handle = handle_retain(
			container_of(content->handles.next, struct handle, content_link));
	pthread_mutex_unlock(&content->lock);
	return handle;
}

struct backing_file *handles_any_file(struct content *content)
{
	struct handle *handle = handles_any(content);
	if (!handle)
		return NULL;
	struct backing_file *file = backing_file_retain(handle->file);
	handle_put(handle);
	return file;
}

int handle_end_check(struct handle *handle, struct check check, struct stat *attributes)
{
	int result = content_end_check(handle->content, check, handle->file, &handle->opener,
				       attributes);
	if (result < 0)
		return result;
	if (result > 0 && handle->node->page_ranges)
		handle->node->stale_pages = true;
	if (handle->node->shown_size != attributes->st_size)
		fs_expire_attributes(handle->fs, handle->node);
	return 0;
}

int handle_check(struct handle *handle)
{
	struct stat attributes;
	struct check check = content_begin_check(handle->content);
	int result = handle->fs->backing->ops->getattr(handle->file->node, handle->file,
						       &handle->opener, &attributes);
	return result ?: handle_end_check(handle, check, &attributes);
}

void handle_put(struct handle *handle)
{
	if (atomic_fetch_sub_explicit(&handle->references, 1, memory_order_acq_rel) > 1)
		return;
	if (handle->dir) {
		handle->fs->backing->ops->closedir(handle->dir);
		handle->user->open_directories--;
	}
	pthread_mutex_destroy(&handle->dir_lock);
	if (handle->file)
		backing_file_put_nowait(handle->file);
	content_put(handle->content);
	if (handle->node)
		node_put(&handle->fs->nodes, handle->node, 1);
	user_return_descriptor(handle->user);
	user_put(handle->user);
	free(handle);
}

static void unlist(pthread_mutex_t *lock, struct list *link)
{
	pthread_mutex_lock(lock);
	list_remove(link);
	pthread_mutex_unlock(lock);
}

void handle_release(struct handle *handle)
{
	unlist(&handle->fs->handles.lock, &handle->link);
	if (handle->content) {
		lanes_leave(handle);
		locks_forget_handle(handle);
		unlist(&handle->content->lock, &handle->content_link);
	}
	/* This thread may wait, so it closes the file itself unless a read still has the handle. */
	if (handle->file && handle->references == 1) {
		backing_file_put(handle->file);
		handle->file = NULL;
	}
	handle_put(handle);
}

bool handle_releases_at_once(struct handle *handle)
{
	const struct backing_ops *storage = handle->fs->backing->ops;
	return storage->closes_at_once && !locks_in_use(handle->content) &&
	       storage->closes_at_once(handle->file);
}
