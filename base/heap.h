/* A pairing heap, least key first, whose nodes live inside its members. A zeroed heap is empty. */
#pragma once

struct heap_node {
	struct heap_node *child, *sibling;
	struct heap_node *prev; /* the sibling before, or the parent of a first child */
	double key;
};

struct heap {
	struct heap_node *least; /* NULL when empty */
};

void heap_insert(struct heap *heap, struct heap_node *node, double key);
void heap_remove(struct heap *heap, struct heap_node *node);
void heap_update(struct heap *heap, struct heap_node *node, double key);
