#include "backing/nfs/hidden.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "backing/thread.h"
#include "base/clock.h"
#include "base/log.h"

/* Seconds. The kernel reports a close after the program has gone on, perhaps to an rmdir. */
static const double close_lag = 1;

/* It keeps its parent, and its node is kept by being open. */
struct hidden_name {
	struct list link;
	struct remote_node *node, *parent;
	struct identity remover;
	char name[32];
};

void hidden_init(struct export *export)
{
	snprintf(export->hidden_prefix, sizeof export->hidden_prefix, ".nfs%08" PRIx32,
		 (uint32_t)unique_token());
	list_init(&export->hidden_names);
	pthread_cond_init(&export->hidden_name_gone, NULL);
}

bool hidden_any(struct export *export)
{
	pthread_mutex_lock(&export->lock);
	bool any = !list_empty(&export->hidden_names);
	pthread_mutex_unlock(&export->lock);
	return any;
}

bool hidden_is_ours(const struct export *export, const char *name)
{
	return strncmp(name, export->hidden_prefix, sizeof export->hidden_prefix - 1) == 0;
}

static struct place place_of(const struct hidden_name *hidden)
{
	return (struct place){ hidden->parent, hidden->name };
}

static void forget(struct hidden_name *hidden)
{
	struct export *export = export_of(hidden->node);
	pthread_mutex_lock(&export->lock);
	list_remove(&hidden->link);
	pthread_cond_broadcast(&export->hidden_name_gone);
	pthread_mutex_unlock(&export->lock);
	remote_put(&hidden->parent->base);
	free(hidden);
}

/* Gives the node a hidden name in `parent`: in place of `from`, or as a further one if NULL. */
static int hide(struct remote_node *node, const struct identity *who, const struct place *from,
		struct remote_node *parent)
{
	struct export *export = export_of(node);
	struct hidden_name *hidden = malloc(sizeof *hidden);
	if (!hidden)
		return -ENOMEM;
	*hidden = (struct hidden_name){ .node = node, .parent = parent, .remover = *who };
	snprintf(hidden->name, sizeof hidden->name, "%s%016" PRIx64, export->hidden_prefix,
		 unique_token());

	int result = from ? place_rename(node, who, *from, place_of(hidden))
			  : place_link(node, who, place_of(hidden));
	if (result < 0) {
		free(hidden);
		return result;
	}
	remote_retain(&parent->base);
	pthread_mutex_lock(&export->lock);
	list_append(&export->hidden_names, &hidden->link);
	pthread_mutex_unlock(&export->lock);

	struct hidden_name *former = atomic_exchange(&node->hidden_name, hidden);
	if (former)
		forget(former);
	return 0;
}

int hide_by_rename(struct remote_node *node, const struct identity *who, struct place from)
{
	return hide(node, who, &from, from.parent);
}

int hide_by_link(struct remote_node *node, const struct identity *who, struct remote_node *parent)
{
	return hide(node, who, NULL, parent);
}

static void let_go(struct remote_node *node, int result)
{
	struct hidden_name *hidden = atomic_exchange(&node->hidden_name, NULL);
	if (result < 0 && result != -ENOENT && result != -ESTALE)
		log_message(LOG_WARNING, "%s is left behind on the NFS server: %s", hidden->name,
			    strerror(-result));
	forget(hidden);
}

void hidden_remove(struct remote_node *node)
{
	struct hidden_name *hidden = node->hidden_name;
	let_go(node, place_remove(&hidden->remover, place_of(hidden)));
}

void hidden_restore(struct remote_node *node, struct place to)
{
	struct hidden_name *hidden = node->hidden_name;
	let_go(node, place_rename(node, &hidden->remover, place_of(hidden), to));
}

/* With the export's lock held. */
static struct remote_node *first_hidden_in(const struct remote_node *directory)
{
	list_for_each(link, &export_of(directory)->hidden_names) {
		struct hidden_name *hidden = container_of(link, struct hidden_name, link);
		if (hidden->parent == directory)
			return hidden->node;
	}
	return NULL;
}

/* False when none is left, or one would not move. */
static bool move_one_out(struct remote_node *directory, const struct identity *who,
			 struct remote_node *parent)
{
	struct export *export = export_of(directory);
	pthread_mutex_lock(&export->lock);
	struct remote_node *node = first_hidden_in(directory);
	if (node)
		node->references++;
	pthread_mutex_unlock(&export->lock);
	if (!node)
		return false;

	int result = 0;
	pthread_mutex_lock(&node->name_lock);
	struct hidden_name *hidden = node->hidden_name;
	if (hidden && hidden->parent == directory) {
		struct place from = place_of(hidden);
		result = hide(node, who, &from, parent);
	}
	pthread_mutex_unlock(&node->name_lock);
	remote_put(&node->base);
	return result == 0;
}

static void await_closes(struct remote_node *directory)
{
	struct export *export = export_of(directory);
	double deadline = clock_now(&system_clock) + close_lag;
	pthread_mutex_lock(&export->lock);
	while (first_hidden_in(directory) &&
	       thread_wait_until(&export->hidden_name_gone, &export->lock, deadline))
		continue;
	pthread_mutex_unlock(&export->lock);
}

/* Whether a file that is moved out of the directory comes within nobody's reach who lacked it. */
static bool is_open_to_all(const struct backing_entry *directory, const struct identity *who)
{
	const mode_t list_and_search = 0555;
	return (directory->attributes.st_mode & list_and_search) == list_and_search &&
	       !acl_may_restrict(node_of(directory->node), who);
}

void hidden_vacate(const struct identity *who, struct place directory)
{
	struct backing_entry entry;
	if (node_lookup(directory.parent, who, directory.name, &entry) < 0)
		return;
	if (is_open_to_all(&entry, who))
		while (move_one_out(node_of(entry.node), who, directory.parent))
			continue;
	await_closes(node_of(entry.node));
	remote_put(entry.node);
}
