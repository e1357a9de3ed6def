/* Open files and directories. A handle's number is its address. */
#pragma once

#include "backing/backing.h"
#include "fs/content.h"
#include "fs/serve/workers.h"

struct fs;
struct node;

struct handle {
	struct fs *fs;
	struct node *node;
	struct user *user; /* the opener, whose bounds it counts against */
	struct caller opener;
	atomic_uint references;
	struct list link; /* guarded by the handles' lock */

	/* For a directory. A listing that timed out may still be running when the next comes. */
	struct backing_dir *dir;
	pthread_mutex_t dir_lock;

	/* For a regular file. */
	int flags;
	struct content *content;
	struct backing_file *file;
	struct list content_link; /* guarded by the content's lock */
	struct job refresh;	  /* belongs to whoever set the content's `refreshing` */

	/* Guarded by the lanes' lock: how the kernel has it open. */
	bool direct;
	struct lane *lane;
	struct cache_lease *lease;

	gid_t groups[];
};

struct handles {
	pthread_mutex_t lock;
	struct list all;
};

void handles_init(struct handles *handles);
/* Releases those that the kernel never did. */
void handles_finish(struct handles *handles);

static inline struct handle *handle_at(uint64_t number)
{
	return (struct handle *)(uintptr_t)number;
}

/* Sets a descriptor aside for it: -EMFILE if the opener has too many. */
int handle_create(struct fs *fs, const struct caller *opener, struct handle **created);
/* Takes the reference to an open file over, once the handle has its content. */
void handle_set_file(struct handle *handle, struct backing_file *file);
/* Takes an open directory over. */
void handle_set_directory(struct handle *handle, struct backing_dir *dir);
/* As content_end_check(), and brings the kernel's idea of the file up to date too. */
int handle_end_check(struct handle *handle, struct check check, struct stat *attributes);
/* The same, with the asking. */
int handle_check(struct handle *handle);
/* Gives up the kernel's reference, and all that goes with being open. May wait for the storage. */
void handle_release(struct handle *handle);
/* Whether handle_release() would not wait. */
bool handle_releases_at_once(struct handle *handle);

/* For work that outlasts its request. Neither waits, unless it is a directory's. */
static inline struct handle *handle_retain(struct handle *handle)
{
	atomic_fetch_add_explicit(&handle->references, 1, memory_order_relaxed);
	return handle;
}

void handle_put(struct handle *handle);

/* A reference to any of the content's handles, or NULL. */
struct handle *handles_any(struct content *content);
/* A reference to the file of any of the content's handles, or NULL. It works after an unlink. */
struct backing_file *handles_any_file(struct content *content);
