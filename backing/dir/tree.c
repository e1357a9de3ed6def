#include "backing/dir/tree.h"

#include <stdlib.h>
#include <string.h>

#include "base/hash.h"

/* Of a file's hard links. If these all go, looking up another finds the node again. */
enum { MOST_PLACES = 8 };

static struct dir_node *parent_of(const struct dir_node *node)
{
	return node->places ? node->places->parent : NULL;
}

void tree_retain(struct backing_node *node)
{
	atomic_fetch_add_explicit(&dir_node_of(node)->references, 1, memory_order_relaxed);
}

/* If that was the last reference, frees the node and moves its places onto `orphans`. */
static void unreference(struct store *store, struct dir_node *node, struct place **orphans)
{
	if (atomic_fetch_sub_explicit(&node->references, 1, memory_order_acq_rel) > 1)
		return;
	for (struct place *place; (place = node->places);) {
		node->places = place->next;
		place->next = *orphans;
		*orphans = place;
	}
	table_remove(&store->nodes, &node->link);
	free(node);
}

/* A loop, since a user decides how deep the tree is. */
static void free_places(struct store *store, struct place *places)
{
	while (places) {
		struct place *place = places;
		places = place->next;
		unreference(store, place->parent, &places);
		free(place);
	}
}

void tree_put(struct backing_node *base)
{
	struct dir_node *node = dir_node_of(base);
	size_t count = atomic_load_explicit(&node->references, memory_order_relaxed);
	while (count > 1)
		if (atomic_compare_exchange_weak(&node->references, &count, count - 1))
			return;
	/* The last reference goes under the lock, where nobody can be finding the node. */
	struct store *store = store_of(base);
	struct place *orphans = NULL;
	pthread_mutex_lock(&store->lock);
	unreference(store, node, &orphans);
	free_places(store, orphans);
	pthread_mutex_unlock(&store->lock);
}

/* Takes the place out of the node's list. NULL if it is not there. */
static struct place *take_place(struct dir_node *node, struct where where)
{
	for (struct place **slot = &node->places, *place; (place = *slot); slot = &place->next) {
		if (place->parent == where.parent && strcmp(place->name, where.name) == 0) {
			*slot = place->next;
			place->next = NULL;
			return place;
		}
	}
	return NULL;
}

static struct place *new_place(struct where where)
{
	size_t size = strlen(where.name) + 1;
	struct place *place = malloc(sizeof *place + size);
	if (!place)
		return NULL;
	place->parent = where.parent;
	memcpy(place->name, where.name, size);
	tree_retain(&where.parent->base);
	return place;
}

static bool is_within(const struct dir_node *node, const struct dir_node *directory)
{
	while (node && node != directory)
		node = parent_of(node);
	return node != NULL;
}

/* Makes `where` the first of the node's places, and keeps `most` of them. */
static int settle(struct dir_node *node, struct where where, size_t most)
{
	struct place *place = take_place(node, where);
	if (!place && S_ISDIR(node->type) && is_within(where.parent, node))
		return -ELOOP;
	if (!place && !(place = new_place(where)))
		return -ENOMEM;
	place->next = node->places;
	node->places = place;
	for (size_t kept = S_ISDIR(node->type) ? most : 1; kept < most && place->next; kept++)
		place = place->next;
	struct place *surplus = place->next;
	place->next = NULL;
	free_places(store_of(&node->base), surplus);
	return 0;
}

static uint64_t hash_of(const struct sighting *sighting)
{
	return hash_pair(sighting->attributes.st_dev, sighting->attributes.st_ino);
}

static bool has_number(const struct dir_node *node, const struct sighting *sighting)
{
	return node->base.id.device == sighting->attributes.st_dev &&
	       node->base.id.inode == sighting->attributes.st_ino;
}

bool tree_recognise(struct store *store, struct sighting *sighting)
{
	pthread_mutex_lock(&store->lock);
	struct table_link *link = table_find(&store->nodes, hash_of(sighting));
	for (; link; link = table_find_next(link)) {
		const struct dir_node *node = container_of(link, struct dir_node, link);
		if (has_number(node, sighting) && has_stamp(node, sighting->stamp)) {
			sighting->volume = node->volume;
			sighting->birthmark = node->birthmark;
			break;
		}
	}
	pthread_mutex_unlock(&store->lock);
	return link != NULL;
}

/* `*reborn` is set if a removed node looks the same: the storage has no generations to tell by. */
static struct dir_node *find(struct store *store, const struct sighting *sighting, bool *reborn)
{
	for (struct table_link *link = table_find(&store->nodes, hash_of(sighting)); link;
	     link = table_find_next(link)) {
		struct dir_node *node = container_of(link, struct dir_node, link);
		if (!has_number(node, sighting) || node->birthmark != sighting->birthmark)
			continue;
		if (!node->removed || node->birthmark != node->type)
			return node;
		*reborn = true;
	}
	return NULL;
}

static struct dir_node *new_node(struct store *store, const struct sighting *sighting, bool reborn)
{
	struct dir_node *node = calloc(1, sizeof *node);
	if (!node)
		return NULL;
	node->base.backing = &store->base;
	node->base.id = (struct backing_id){
		.device = sighting->attributes.st_dev,
		.inode = sighting->attributes.st_ino,
		.generation = reborn ? random_next(&store->rebirths) : sighting->birthmark,
	};
	node->type = sighting->attributes.st_mode & S_IFMT;
	node->volume = sighting->volume;
	node->birthmark = sighting->birthmark;
	list_init(&node->files);
	table_insert(&store->nodes, &node->link, hash_of(sighting));
	return node;
}

int tree_enter(struct store *store, struct where where, const struct sighting *sighting,
	       uint64_t since, struct dir_node **entered)
{
	bool reborn = false;
	int result = -ENOMEM;
	pthread_mutex_lock(&store->lock);
	struct dir_node *node = find(store, sighting, &reborn);
	if (node || (node = new_node(store, sighting, reborn))) {
		tree_retain(&node->base);
		atomic_store_explicit(&node->stamp, sighting->stamp, memory_order_relaxed);
		bool overtaken = node->moving > 0 || node->moved_at > since;
		size_t names = MIN(sighting->attributes.st_nlink, MOST_PLACES);
		result = where.parent && !overtaken ? settle(node, where, names) : 0;
	}
	pthread_mutex_unlock(&store->lock);
	if (result == 0)
		*entered = node;
	else if (node)
		tree_put(&node->base);
	return result;
}

/* Here and in a move, a name that cannot be recorded is found by the next lookup. */
void tree_link(struct dir_node *node, struct where where)
{
	struct store *store = store_of(&node->base);
	pthread_mutex_lock(&store->lock);
	settle(node, where, MOST_PLACES);
	pthread_mutex_unlock(&store->lock);
}

void tree_move_begin(struct dir_node *node)
{
	struct store *store = store_of(&node->base);
	pthread_mutex_lock(&store->lock);
	node->moving++;
	pthread_mutex_unlock(&store->lock);
}

void tree_move(struct dir_node *node, struct where from, struct where to)
{
	struct store *store = store_of(&node->base);
	pthread_mutex_lock(&store->lock);
	free_places(store, take_place(node, from));
	if (to.parent)
		settle(node, to, MOST_PLACES);
	pthread_mutex_unlock(&store->lock);
}

void tree_move_end(struct dir_node *node, bool removed)
{
	struct store *store = store_of(&node->base);
	pthread_mutex_lock(&store->lock);
	node->moving--;
	node->moved_at = ++store->moves;
	node->removed |= removed;
	pthread_cond_broadcast(&store->move_ended);
	pthread_mutex_unlock(&store->lock);
}

bool tree_await_moves(struct dir_node *node, uint64_t since)
{
	struct store *store = store_of(&node->base);
	pthread_mutex_lock(&store->lock);
	const struct dir_node *above = node;
	while (above && above->moved_at <= since) {
		if (above->moving == 0) {
			above = parent_of(above);
			continue;
		}
		pthread_cond_wait(&store->move_ended, &store->lock);
		above = node;
	}
	pthread_mutex_unlock(&store->lock);
	return above != NULL;
}

/* With its NUL. 0 if the way does not lead to the root. */
static size_t path_size(const struct store *store, const struct place *place)
{
	for (size_t size = 0; place; place = place->parent->places) {
		size += strlen(place->name) + 1;
		if (&place->parent->base == store->base.root)
			return size;
	}
	return 0;
}

static void write_path(const struct place *place, char *path, size_t size)
{
	for (char end = '\0'; size > 0; place = place->parent->places, end = '/') {
		size_t length = strlen(place->name);
		path[--size] = end;
		size -= length;
		memcpy(path + size, place->name, length);
	}
}

int tree_path(struct dir_node *node, unsigned nth, char **path)
{
	struct store *store = store_of(&node->base);
	pthread_mutex_lock(&store->lock);
	const struct place *place = node->places;
	for (; place && nth > 0; nth--)
		place = place->next;
	size_t size = path_size(store, place);
	char *written = size ? malloc(size) : NULL;
	if (written)
		write_path(place, written, size);
	pthread_mutex_unlock(&store->lock);
	if (!written)
		return size ? -ENOMEM : -ESTALE;
	*path = written;
	return 0;
}

bool tree_is_removed(struct dir_node *node)
{
	struct store *store = store_of(&node->base);
	pthread_mutex_lock(&store->lock);
	bool removed = node->removed;
	pthread_mutex_unlock(&store->lock);
	return removed;
}
