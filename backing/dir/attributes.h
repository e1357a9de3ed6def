/* The slots that read and change what a file has besides contents and names. */
#pragma once

#include "backing/backing.h"

int dir_statfs(struct backing_node *node, const struct caller *caller, struct statvfs *space);
int dir_getattr(struct backing_node *node, struct backing_file *file, const struct caller *caller,
		struct stat *attributes);
int dir_setattr(struct backing_node *node, struct backing_file *file, const struct caller *caller,
		const struct stat *values, unsigned which, struct backing_change *change);
int dir_access(struct backing_node *node, const struct caller *caller, int mask);
int dir_readlink(struct backing_node *node, const struct caller *caller, char *target, size_t size);

ssize_t dir_getxattr(struct backing_node *node, const struct caller *caller, const char *name,
		     void *value, size_t size);
ssize_t dir_listxattr(struct backing_node *node, const struct caller *caller, char *names,
		      size_t size);
int dir_setxattr(struct backing_node *node, const struct caller *caller, const char *name,
		 const void *value, size_t size, int flags, struct backing_change *change);
int dir_removexattr(struct backing_node *node, const struct caller *caller, const char *name,
		    struct backing_change *change);
