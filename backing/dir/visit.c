#include "backing/dir/visit.h"

#include <limits.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "backing/dir/files.h"
#include "backing/dir/tree.h"

/* A walk is tried again when a rename through the mount got in its way. */
enum { MOST_WALKS = 64 };

int open_name(int directory, const char *name, int flags)
{
	return or_errno(openat(directory, name, flags | O_PATH | O_NOFOLLOW | O_CLOEXEC));
}

int open_beneath(int directory, const char *path, int flags, uint64_t resolve)
{
	struct open_how how = {
		.flags = flags | O_NOFOLLOW | O_CLOEXEC,
		.resolve = resolve | RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS,
	};
	return or_errno(syscall(SYS_openat2, directory, path, &how, sizeof how));
}

bool openat2_works(int directory)
{
	int descriptor = open_beneath(directory, ".", O_PATH, 0);
	if (descriptor >= 0)
		close(descriptor);
	return descriptor != -ENOSYS && descriptor != -EPERM;
}

/* The slash that ends what one call can safely resolve, or NULL if that is all of the path. */
static char *end_of_stride(const struct store *store, char *path)
{
	if (!store->has_openat2)
		return strchr(path, '/');
	return strnlen(path, PATH_MAX) < PATH_MAX ? NULL : memrchr(path, '/', PATH_MAX);
}

/* Cuts up `path` as it goes. */
static int walk(const struct store *store, char *path)
{
	for (int directory = store->source;;) {
		char *end = end_of_stride(store, path);
		if (end)
			*end = '\0';
		int next = store->has_openat2 ? open_beneath(directory, path, O_PATH, 0)
					      : open_name(directory, path, 0);
		if (directory != store->source)
			close(directory);
		if (next == -ENOENT || next == -ENOTDIR || next == -ELOOP || next == -EXDEV)
			return -ESTALE;
		if (next < 0 || !end)
			return next;
		directory = next;
		path = end + 1;
	}
}

static int open_path(struct dir_node *node, char *path)
{
	int descriptor = walk(store_of(&node->base), path);
	if (descriptor < 0)
		return descriptor;
	struct stat attributes;
	int result = inspect_identity(descriptor, node, &attributes);
	if (result == 0)
		return descriptor;
	close(descriptor);
	return result;
}

static int open_by_any_name(struct dir_node *node)
{
	int result = -ESTALE;
	for (unsigned nth = 0;; nth++) {
		char *path;
		int named = tree_path(node, nth, &path);
		if (named < 0)
			return named == -ESTALE ? result : named;
		int descriptor = open_path(node, path);
		free(path);
		if (descriptor == -EACCES)
			result = descriptor;
		else if (descriptor != -ESTALE)
			return descriptor;
	}
}

static int open_node(struct dir_node *node)
{
	for (int walks = 1;; walks++) {
		uint64_t since = store_of(&node->base)->moves;
		int descriptor = open_by_any_name(node);
		if (descriptor != -ESTALE || walks == MOST_WALKS || !tree_await_moves(node, since))
			return descriptor;
	}
}

/*
 * A working directory is usable even if one above it is closed to the caller. The kernel has
 * checked the way that they really came, but only by modes and ACLs: a server may know better.
 */
static int open_node_for(struct dir_node *node, const struct caller *caller)
{
	int descriptor = open_node(node);
	if (descriptor != -EACCES || node->volume != VOLUME_LOCAL)
		return descriptor;
	const struct rights *own = &store_of(&node->base)->rights;
	rights_return(own);
	descriptor = open_node(node);
	int result = rights_borrow(own, caller);
	if (result < 0 && descriptor >= 0)
		close(descriptor);
	return result < 0 ? result : descriptor;
}

static bool reach_by_file(struct visit *visit)
{
	visit->file = file_find(visit->node);
	if (visit->file)
		visit->descriptor = visit->file->descriptor;
	return visit->file != NULL;
}

static int reach(struct visit *visit, struct backing_node *base, const struct caller *caller,
		 enum route route)
{
	struct dir_node *node = dir_node_of(base);
	*visit = (struct visit){ .node = node, .descriptor = store_of(base)->source };
	if (base == base->backing->root || (route == BY_ANY_WAY && reach_by_file(visit)))
		return 0;
	visit->descriptor = open_node_for(node, caller);
	if (visit->descriptor != -ESTALE || !tree_is_removed(node))
		return MIN(visit->descriptor, 0);
	/* Whoever still asks has it open, or as their working directory. */
	if (reach_by_file(visit))
		return 0;
	return S_ISDIR(node->type) ? -ENOENT : -ESTALE;
}

int visit_begin(struct visit *visit, struct backing_node *node, const struct caller *caller,
		enum route route)
{
	const struct rights *own = &store_of(node)->rights;
	int result = rights_borrow(own, caller);
	if (result < 0)
		return result;
	result = reach(visit, node, caller, route);
	if (result < 0)
		rights_return(own);
	return result;
}

int visit_file(struct visit *visit, struct backing_file *file, const struct caller *caller)
{
	int result = rights_borrow(&store_of(file->node)->rights, caller);
	if (result < 0)
		return result;
	visit->node = dir_node_of(file->node);
	visit->file = dir_file_of(backing_file_retain(file));
	visit->descriptor = visit->file->descriptor;
	return 0;
}

int visit_also(struct visit *visit, struct backing_node *node, const struct caller *caller)
{
	return reach(visit, node, caller, BY_NAME);
}

void visit_end(struct visit *visit)
{
	struct store *store = store_of(&visit->node->base);
	rights_return(&store->rights);
	if (visit->file)
		backing_file_put(&visit->file->base);
	else if (visit->descriptor != store->source)
		close(visit->descriptor);
}

struct magic_link magic_link_to(int descriptor)
{
	struct magic_link link;
	snprintf(link.path, sizeof link.path, "/proc/self/fd/%d", descriptor);
	return link;
}

int reopen(const struct store *store, int descriptor, int flags)
{
	char name[16];
	snprintf(name, sizeof name, "%d", descriptor);
	return or_errno(openat(store->descriptors, name, flags | O_CLOEXEC));
}
