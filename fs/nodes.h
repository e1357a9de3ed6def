/* The files that the kernel knows. A node's number is its address, and it costs no descriptor. */
#pragma once

#include <pthread.h>

#include "backing/backing.h"
#include "base/table.h"

struct node {
	struct backing_node *backing;

	/* Guarded by the nodes' lock. */
	struct table_link link;
	uint64_t references; /* the kernel's lookups, children, handles and calls */
	struct node *parent; /* where it was last seen; NULL if that name is gone */
	char *name;

	_Atomic off_t shown_size;   /* as the kernel last heard or made it */
	_Atomic uint64_t acl_stamp; /* see acl_memory.h */
	unsigned direct_handles;    /* guarded by the lanes' lock */
	atomic_uint page_ranges;    /* of it in the kernel's page cache, or on their way there */
	atomic_uint page_reads;	    /* those on their way */
	atomic_bool stale_pages;
	atomic_bool retired; /* for good: lookups give its file a new node */
};

struct nodes {
	pthread_mutex_t lock;
	struct table table;
	struct node root;
	uint64_t root_number; /* ROOT_NUMBER, or with an inner root its address like any other */
};

void nodes_init(struct nodes *nodes);
/* Frees the nodes that the kernel never forgot. */
void nodes_finish(struct nodes *nodes);
size_t nodes_count(struct nodes *nodes);

enum { ROOT_NUMBER = 1 };

static inline struct node *node_at(struct nodes *nodes, uint64_t number)
{
	return number == ROOT_NUMBER ? &nodes->root : (struct node *)(uintptr_t)number;
}

static inline uint64_t node_number(const struct nodes *nodes, const struct node *node)
{
	return node == &nodes->root ? nodes->root_number : (uintptr_t)node;
}

/* A reference to the node found under this name; with none, the root. NULL: no memory. */
struct node *node_remember(struct nodes *nodes, struct backing_node *found, struct node *parent,
			   const char *name);
struct node *node_retain(struct nodes *nodes, struct node *node);
void node_put(struct nodes *nodes, struct node *node, uint64_t references);

/* The file has this name now, or has it no more. */
void nodes_note_name(struct nodes *nodes, struct backing_id id, struct node *parent,
		     const char *name);
void nodes_note_unlink(struct nodes *nodes, struct backing_id id, struct node *parent,
		       const char *name);

/* As fs_path_of(). */
char *nodes_path(struct nodes *nodes, struct backing_id id);
/* References to the directories on that path, from the last, in an array for free(); or 0. */
size_t nodes_ancestors(struct nodes *nodes, struct backing_id id, struct node ***ancestors);

uint64_t hash_backing_id(struct backing_id id);
