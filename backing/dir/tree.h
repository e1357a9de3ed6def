/* The known nodes and their names, in memory. Only tree_await_moves() can wait for the storage. */
#pragma once

#include "backing/dir/inspect.h"

/* A name in a directory. */
struct where {
	struct dir_node *parent;
	const char *name;
};

void tree_retain(struct backing_node *node);
void tree_put(struct backing_node *base);

/*
 * A reference to the node that was seen at `where` (no parent: the root). `since` is the store's
 * `moves` from before the sighting, so that a slow lookup cannot undo a rename that overtook it.
 */
int tree_enter(struct store *store, struct where where, const struct sighting *sighting,
	       uint64_t since, struct dir_node **entered);
/* Completes a sighting from inspect_name(), if it is of a known node that has not changed. */
bool tree_recognise(struct store *store, struct sighting *sighting);
/* The node has one more name. */
void tree_link(struct dir_node *node, struct where where);

/* Brackets a call that takes a name from the node. */
void tree_move_begin(struct dir_node *node);
/* The name `from` became `to`, or is gone if that has no parent. */
void tree_move(struct dir_node *node, struct where from, struct where to);
/* `removed`: it has no name left on the storage. */
void tree_move_end(struct dir_node *node, bool removed);
/* Waits out moves of the node and those above it. True if any has moved `since`. */
bool tree_await_moves(struct dir_node *node, uint64_t since);

/* The path from the source by the node's nth name, for free(). -ESTALE if it has no such name. */
int tree_path(struct dir_node *node, unsigned nth, char **path);
bool tree_is_removed(struct dir_node *node);
