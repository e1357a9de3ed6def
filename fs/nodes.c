#include "fs/nodes.h"

#include <stdlib.h>
#include <string.h>

#include "base/hash.h"

uint64_t hash_backing_id(struct backing_id id)
{
	return hash_bytes(&id, sizeof id);
}

void nodes_init(struct nodes *nodes)
{
	*nodes = (struct nodes){ .root_number = ROOT_NUMBER };
	pthread_mutex_init(&nodes->lock, NULL);
}

static void free_node(struct node *node)
{
	node->backing->backing->ops->put(node->backing);
	free(node->name);
	free(node);
}

void nodes_finish(struct nodes *nodes)
{
	table_for_each(link, &nodes->table)
		free_node(container_of(link, struct node, link));
	table_finish(&nodes->table);
	pthread_mutex_destroy(&nodes->lock);
}

size_t nodes_count(struct nodes *nodes)
{
	pthread_mutex_lock(&nodes->lock);
	size_t count = nodes->table.count;
	pthread_mutex_unlock(&nodes->lock);
	return count;
}

static void drop_references(struct nodes *nodes, struct node *node, uint64_t references)
{
	while (node && node != &nodes->root && (node->references -= references) == 0) {
		struct node *parent = node->parent;
		table_remove(&nodes->table, &node->link);
		free_node(node);
		node = parent;
		references = 1;
	}
}

static bool has_name(const struct node *node, const struct node *parent, const char *name)
{
	return node->parent == parent && strcmp(node->name, name) == 0;
}

static bool is_within(const struct node *node, const struct node *ancestor)
{
	while (node && node != ancestor)
		node = node->parent;
	return node;
}

/* A NULL parent takes the name away. */
static void set_name(struct nodes *nodes, struct node *node, struct node *parent, const char *name)
{
	/* Renames behind the mount can show a directory inside what was its own child. */
	if (parent && (has_name(node, parent, name) || is_within(parent, node)))
		return;
	struct node *old_parent = node->parent;
	free(node->name);
	node->name = parent ? strdup(name) : NULL;
	node->parent = node->name ? parent : NULL;
	if (node->parent)
		parent->references++;
	drop_references(nodes, old_parent, 1);
}

/* The file's node. One that is retired will do if there is no other. */
static struct node *find_by_id(struct nodes *nodes, struct backing_id id)
{
	struct node *found = NULL;
	struct table_link *link = table_find(&nodes->table, hash_backing_id(id));
	for (; link && (!found || found->retired); link = table_find_next(link)) {
		struct node *node = container_of(link, struct node, link);
		if (backing_id_equal(node->backing->id, id))
			found = node;
	}
	return found;
}

static struct node *find_current(struct nodes *nodes, const struct backing_node *backing)
{
	struct table_link *link = table_find(&nodes->table, hash_backing_id(backing->id));
	for (; link; link = table_find_next(link)) {
		struct node *node = container_of(link, struct node, link);
		if (node->backing == backing && !node->retired)
			return node;
	}
	return NULL;
}

static struct node *add_node(struct nodes *nodes, struct backing_node *backing)
{
	struct node *node = calloc(1, sizeof *node);
	if (!node)
		return NULL;
	node->backing = backing;
	backing->backing->ops->retain(backing);
	table_insert(&nodes->table, &node->link, hash_backing_id(backing->id));
	return node;
}

struct node *node_remember(struct nodes *nodes, struct backing_node *found, struct node *parent,
			   const char *name)
{
	pthread_mutex_lock(&nodes->lock);
	struct node *node = name ? find_current(nodes, found) : &nodes->root;
	if (!node)
		node = add_node(nodes, found);
	if (node) {
		node->references++;
		if (name)
			set_name(nodes, node, parent, name);
	}
	pthread_mutex_unlock(&nodes->lock);
	return node;
}

struct node *node_retain(struct nodes *nodes, struct node *node)
{
	pthread_mutex_lock(&nodes->lock);
	node->references++;
	pthread_mutex_unlock(&nodes->lock);
	return node;
}

void node_put(struct nodes *nodes, struct node *node, uint64_t references)
{
	pthread_mutex_lock(&nodes->lock);
	drop_references(nodes, node, references);
	pthread_mutex_unlock(&nodes->lock);
}

void nodes_note_name(struct nodes *nodes, struct backing_id id, struct node *parent,
		     const char *name)
{
	pthread_mutex_lock(&nodes->lock);
	struct node *node = find_by_id(nodes, id);
	if (node)
		set_name(nodes, node, parent, name);
	pthread_mutex_unlock(&nodes->lock);
}

void nodes_note_unlink(struct nodes *nodes, struct backing_id id, struct node *parent,
		       const char *name)
{
	pthread_mutex_lock(&nodes->lock);
	struct node *node = find_by_id(nodes, id);
	if (node && has_name(node, parent, name))
		set_name(nodes, node, NULL, NULL);
	pthread_mutex_unlock(&nodes->lock);
}

static struct node *find_reachable(struct nodes *nodes, struct backing_id id)
{
	struct node *node = find_by_id(nodes, id);
	return is_within(node, &nodes->root) ? node : NULL;
}

static char *join_names(const struct node *last)
{
	size_t size = 0;
	for (const struct node *node = last; node->parent; node = node->parent)
		size += strlen(node->name) + 1;
	char *path = size ? malloc(size) : NULL;
	for (const struct node *node = last; path && node->parent; node = node->parent) {
		size_t length = strlen(node->name);
		path[--size] = node == last ? '\0' : '/';
		size -= length;
		memcpy(path + size, node->name, length);
	}
	return path;
}

char *nodes_path(struct nodes *nodes, struct backing_id id)
{
	pthread_mutex_lock(&nodes->lock);
	struct node *node = find_reachable(nodes, id);
	char *path = node ? join_names(node) : NULL;
	pthread_mutex_unlock(&nodes->lock);
	return path;
}

size_t nodes_ancestors(struct nodes *nodes, struct backing_id id, struct node ***ancestors)
{
	pthread_mutex_lock(&nodes->lock);
	struct node *last = find_reachable(nodes, id);
	size_t depth = 0, count = 0;
	for (struct node *node = last; node && node->parent; node = node->parent)
		depth++;
	*ancestors = depth ? calloc(depth, sizeof(struct node *)) : NULL;
	for (struct node *node = last; *ancestors && count < depth; node = node->parent) {
		node->parent->references++;
		(*ancestors)[count++] = node->parent;
	}
	pthread_mutex_unlock(&nodes->lock);
	return count;
}
