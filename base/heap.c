#include "base/heap.h"

#include <stddef.h>

/* Joins two roots. The first wins a tie. */
static struct heap_node *meld(struct heap_node *first, struct heap_node *second)
{
	if (!first || !second)
		return first ? first : second;
	struct heap_node *parent = second->key < first->key ? second : first;
	struct heap_node *child = parent == first ? second : first;
	child->prev = parent;
	child->sibling = parent->child;
	if (child->sibling)
		child->sibling->prev = child;
	parent->child = child;
	return parent;
}

static struct heap_node *take_first(struct heap_node **siblings)
{
	struct heap_node *node = *siblings;
	if (node) {
		*siblings = node->sibling;
		node->sibling = node->prev = NULL;
	}
	return node;
}

/* In pairs from the left, then all from the right: this is what keeps the heap shallow. */
static struct heap_node *meld_siblings(struct heap_node *siblings)
{
	struct heap_node *pairs = NULL, *root = NULL;
	while (siblings) {
		struct heap_node *first = take_first(&siblings);
		struct heap_node *pair = meld(first, take_first(&siblings));
		pair->sibling = pairs;
		pairs = pair;
	}
	while (pairs)
		root = meld(root, take_first(&pairs));
	return root;
}

void heap_insert(struct heap *heap, struct heap_node *node, double key)
{
	*node = (struct heap_node){ .key = key };
	heap->least = meld(heap->least, node);
}

void heap_remove(struct heap *heap, struct heap_node *node)
{
	if (node == heap->least) {
		heap->least = meld_siblings(node->child);
		return;
	}
	if (node->prev->child == node)
		node->prev->child = node->sibling;
	else
		node->prev->sibling = node->sibling;
	if (node->sibling)
		node->sibling->prev = node->prev;
	heap->least = meld(heap->least, meld_siblings(node->child));
}

void heap_update(struct heap *heap, struct heap_node *node, double key)
{
	heap_remove(heap, node);
	heap_insert(heap, node, key);
}
