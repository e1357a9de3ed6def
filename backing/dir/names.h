/* The slots that find, make and remove names. */
#pragma once

#include "backing/dir/visit.h"

/* Looks a name up in a directory that is being visited. */
int names_find(const struct visit *parent, const char *name, struct backing_entry *entry);

int dir_lookup(struct backing_node *parent, const struct caller *caller, const char *name,
	       struct backing_entry *entry);
int dir_mknod(struct backing_node *parent, const struct caller *caller, const char *name,
	      mode_t mode, dev_t device, struct backing_entry *entry);
int dir_mkdir(struct backing_node *parent, const struct caller *caller, const char *name,
	      mode_t mode, struct backing_entry *entry);
int dir_symlink(struct backing_node *parent, const struct caller *caller, const char *name,
		const char *target, struct backing_entry *entry);
int dir_create(struct backing_node *parent, const struct caller *caller, const char *name,
	       int flags, mode_t mode, struct backing_entry *entry, struct backing_file **file);
int dir_link(struct backing_node *node, const struct caller *caller, struct backing_node *parent,
	     const char *name, struct backing_change *change);
int dir_unlink(struct backing_node *parent, const struct caller *caller, const char *name,
	       struct backing_change *change);
int dir_rmdir(struct backing_node *parent, const struct caller *caller, const char *name);
int dir_rename(struct backing_node *parent, const struct caller *caller, const char *name,
	       struct backing_node *new_parent, const char *new_name, unsigned flags,
	       struct backing_change *moved, struct backing_change *replaced);
