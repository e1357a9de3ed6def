/*
 * The commonest calls in few system calls, where the source is a local filesystem and nothing has
 * changed. They too act as the caller. -EAGAIN: the shortcut cannot tell, so make a visit.
 */
#pragma once

#include "backing/dir/inspect.h"

/* A read-only descriptor of a regular file. It has O_NONBLOCK until its flags are set. */
int shortcut_open(struct dir_node *node, const struct caller *caller, struct stat *attributes);
int shortcut_getattr(struct dir_node *node, const struct caller *caller, struct stat *attributes);
/* Sights a known node, or gives -ENOENT. `name` is one component. */
int shortcut_lookup(struct dir_node *parent, const struct caller *caller, const char *name,
		    struct sighting *sighting);
