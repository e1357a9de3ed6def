/* One node for each file handle, and the lookups that lead to them. */
#include <errno.h>
#include <stdlib.h>

#include "backing/nfs/export.h"
#include "backing/nfs/reach.h"
#include "backing/nfs/unstable.h"
#include "base/hash.h"

static struct remote_node *find(struct export *export, const struct handle *handle, uint64_t hash)
{
	for (struct table_link *link = table_find(&export->nodes, hash); link;
	     link = table_find_next(link)) {
		struct remote_node *node = container_of(link, struct remote_node, link);
		if (handle_equal(&node->handle, handle))
			return node;
	}
	return NULL;
}

static struct remote_node *add(struct export *export, const struct handle *handle, uint64_t hash,
			       const fattr3 *wire)
{
	struct remote_node *node = malloc(sizeof *node);
	if (!node)
		return NULL;
	/* A server may use a file number again, but never a handle. */
	*node = (struct remote_node){
		.base = { &export->backing, { wire->fsid, wire->fileid, .generation = hash } },
		.handle = *handle,
		.type = attributes_from_wire(wire).st_mode & S_IFMT,
		.group = wire->gid,
		.name_lock = PTHREAD_MUTEX_INITIALIZER,
	};
	table_insert(&export->nodes, &node->link, hash);
	return node;
}

struct remote_node *node_get(struct export *export, const struct handle *handle, const fattr3 *wire)
{
	uint64_t hash = hash_bytes(handle->bytes, handle->length);
	pthread_mutex_lock(&export->lock);
	struct remote_node *node = find(export, handle, hash);
	if (!node)
		node = add(export, handle, hash, wire);
	if (node)
		node->references++;
	pthread_mutex_unlock(&export->lock);
	return node;
}

void remote_retain(struct backing_node *base)
{
	struct remote_node *node = node_of(base);
	pthread_mutex_lock(&export_of(node)->lock);
	node->references++;
	pthread_mutex_unlock(&export_of(node)->lock);
}

/* False if that was not the last reference. */
static bool drop_reference(struct remote_node *node)
{
	struct export *export = export_of(node);
	pthread_mutex_lock(&export->lock);
	bool last = --node->references == 0;
	if (last)
		table_remove(&export->nodes, &node->link);
	pthread_mutex_unlock(&export->lock);
	return last;
}

void remote_put(struct backing_node *base)
{
	for (struct remote_node *node = node_of(base), *parent; node && drop_reference(node);
	     node = parent) {
		parent = node->parent;
		unstable_destroy(node->unstable);
		pthread_mutex_destroy(&node->name_lock);
		free(node);
	}
}

struct remote_node *node_parent(struct remote_node *node)
{
	pthread_mutex_lock(&export_of(node)->lock);
	struct remote_node *parent = node->parent;
	if (parent)
		parent->references++;
	pthread_mutex_unlock(&export_of(node)->lock);
	return parent;
}

static bool is_at_or_below(const struct remote_node *node, const struct remote_node *ancestor)
{
	while (node && node != ancestor)
		node = node->parent;
	return node;
}

/* Other clients' renames can make our picture of the tree suggest a loop, which is not taken. */
void node_set_parent(struct remote_node *node, struct remote_node *parent)
{
	struct remote_node *former = NULL;
	pthread_mutex_lock(&export_of(node)->lock);
	if (node->parent != parent && !is_at_or_below(parent, node)) {
		former = node->parent;
		node->parent = parent;
		parent->references++;
	}
	pthread_mutex_unlock(&export_of(node)->lock);
	if (former)
		remote_put(&former->base);
}

struct identity node_identity(const struct remote_node *node, const struct caller *caller)
{
	return identity_of(caller, &(gid_t){ node->group }, 1);
}

struct stat node_attributes(struct remote_node *node, const fattr3 *wire)
{
	struct stat attributes = attributes_from_wire(wire);
	node->group = attributes.st_gid;
	if (node->hidden_name && attributes.st_nlink > 0)
		attributes.st_nlink--;
	return attributes;
}

static int fill_in_attributes(struct export *export, const struct identity *who,
			      struct found *found)
{
	GETATTR3args arguments = { handle_to_wire(&found->handle) };
	GETATTR3res reply;
	int result =
		node_call(node_of(export->backing.root), who, &proc_getattr, &arguments, &reply);
	if (result == 0)
		found->attributes =
			(post_op_attr){ true, { reply.GETATTR3res_u.resok.obj_attributes } };
	return result;
}

int entry_from_found(struct remote_node *parent, const struct identity *who,
		     const struct found *found, struct backing_entry *entry)
{
	struct export *export = export_of(parent);
	struct found whole = *found;
	if (whole.handle.length == 0)
		return -EIO;
	int result =
		whole.attributes.attributes_follow ? 0 : fill_in_attributes(export, who, &whole);
	if (result < 0)
		return result;

	struct remote_node *node =
		node_get(export, &whole.handle, &whole.attributes.post_op_attr_u.attributes);
	if (!node)
		return -ENOMEM;
	node_set_parent(node, parent);
	result = node_attributes_after(node, who, &whole.attributes, whole.replays,
				       &entry->attributes);
	if (result < 0)
		remote_put(&node->base);
	else
		entry->node = &node->base;
	return result;
}

static int take_lookup(void *reply, const void *wire)
{
	struct found *found = reply;
	const LOOKUP3resok *lookup = &((const LOOKUP3res *)wire)->LOOKUP3res_u.resok;
	found->handle = handle_from_wire(&lookup->object);
	found->attributes = lookup->obj_attributes;
	return 0;
}

int node_lookup(struct remote_node *parent, const struct identity *who, const char *name,
		struct backing_entry *entry)
{
	struct export *export = export_of(parent);
	LOOKUP3args arguments = { place_to_wire((struct place){ parent, name }) };
	struct found found = { .replays = export->replays };
	struct call call = { .procedure = &proc_lookup,
			     .arguments = &arguments,
			     .identity = *who,
			     .reply = &found,
			     .take = take_lookup };
	int result = export_call(export, &call);
	return result < 0 ? result : entry_from_found(parent, who, &found, entry);
}

int remote_lookup(struct backing_node *parent, const struct caller *caller, const char *name,
		  struct backing_entry *entry)
{
	struct identity who = node_identity(node_of(parent), caller);
	int result = reach_check(node_of(parent), caller)
			     ?: node_lookup(node_of(parent), &who, name, entry);
	if (result == 0)
		reach_note(node_of(parent), caller);
	return result;
}
