/* Gets from a node to a descriptor of it, with a caller's rights, and never outside the source. */
#pragma once

#include "backing/dir/store.h"

enum route {
	/* Fails if the name now leads elsewhere, so that the caller looks it up again. */
	BY_NAME,
	/* An open file will do: it is cheaper, and works when the name is gone. */
	BY_ANY_WAY,
};

struct visit {
	struct dir_node *node;
	int descriptor;	       /* perhaps O_PATH */
	struct dir_file *file; /* whose descriptor it is, if it is an open file's */
};

/* On success the thread has the caller's rights, until visit_end(). */
int visit_begin(struct visit *visit, struct backing_node *node, const struct caller *caller,
		enum route route);
/* Visits the node of a file that is at hand. */
int visit_file(struct visit *visit, struct backing_file *file, const struct caller *caller);
/* A second node during a visit. End the two together. */
int visit_also(struct visit *visit, struct backing_node *node, const struct caller *caller);
void visit_end(struct visit *visit);

/* A path to the descriptor's own file, even a symbolic link, for calls that refuse O_PATH. */
struct magic_link {
	char path[32];
};

struct magic_link magic_link_to(int descriptor);
/* An O_PATH descriptor of one name, which is not followed. */
int open_name(int directory, const char *name, int flags);
/* Follows no link, and never leaves the directory. Needs openat2(2), whose `resolve` this is. */
int open_beneath(int directory, const char *path, int flags, uint64_t resolve);
/* Opens the descriptor's file anew, with this thread's rights. */
int reopen(const struct store *store, int descriptor, int flags);
bool openat2_works(int directory);
