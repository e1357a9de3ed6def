/* The files that the kernel knows. Each holds a descriptor, so links and renames need no care. */
#pragma once

#include <fuse_lowlevel.h>

struct node {
	int descriptor; /* O_PATH */
	char path[32];	/* reaches the file itself, for the calls that take no descriptor */
	dev_t device;
	ino_t inode;
	uint64_t lookups;
};

int nodes_init(const char *source);
struct node *node_of(fuse_ino_t number);
/* Counts one lookup of what `name` leads to, and fills in the entry's number and attributes. */
int node_look_up(const struct node *parent, const char *name, struct fuse_entry_param *entry);
void node_forget(struct node *node, uint64_t lookups);
