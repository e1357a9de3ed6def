#include "nodes.h"

#include <errno.h>
#include <pthread.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static struct node root;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* guards the tree and `lookups` */
static void *tree;

static int compare(const void *first, const void *second)
{
	const struct node *a = first, *b = second;
	if (a->device != b->device)
		return a->device < b->device ? -1 : 1;
	return (a->inode > b->inode) - (a->inode < b->inode);
}

static int node_open(struct node *node, int parent, const char *name, int flags, struct stat *st)
{
	node->descriptor = openat(parent, name, O_PATH | flags);
	if (node->descriptor < 0)
		return -errno;
	fstat(node->descriptor, st);
	node->device = st->st_dev;
	node->inode = st->st_ino;
	snprintf(node->path, sizeof node->path, "/proc/self/fd/%d", node->descriptor);
	return 0;
}

static void node_destroy(struct node *node)
{
	close(node->descriptor);
	free(node);
}

int nodes_init(const char *source)
{
	struct stat st;
	return node_open(&root, AT_FDCWD, source, O_DIRECTORY, &st);
}

struct node *node_of(fuse_ino_t number)
{
	return number == FUSE_ROOT_ID ? &root : (struct node *)number;
}

int node_look_up(const struct node *parent, const char *name, struct fuse_entry_param *entry)
{
	struct node *fresh = calloc(1, sizeof *fresh);
	if (!fresh)
		return -ENOMEM;
	int result = node_open(fresh, parent->descriptor, name, O_NOFOLLOW, &entry->attr);
	if (result) {
		free(fresh);
		return result;
	}

	pthread_mutex_lock(&lock);
	struct node **slot = tsearch(fresh, &tree, compare);
	struct node *node = slot ? *slot : NULL;
	if (node)
		node->lookups++;
	pthread_mutex_unlock(&lock);

	entry->ino = (fuse_ino_t)node;
	if (node != fresh)
		node_destroy(fresh);
	return node ? 0 : -ENOMEM;
}

void node_forget(struct node *node, uint64_t lookups)
{
	if (node == &root)
		return;
	pthread_mutex_lock(&lock);
	node->lookups -= lookups;
	if (!node->lookups) {
		tdelete(node, &tree, compare);
		node_destroy(node);
	}
	pthread_mutex_unlock(&lock);
}
