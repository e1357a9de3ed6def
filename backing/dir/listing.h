/* The slots of an open directory. */
#pragma once

#include "backing/backing.h"

int dir_opendir(struct backing_node *node, const struct caller *caller, struct backing_dir **dir);
int dir_readdir(struct backing_dir *dir, const struct caller *caller, uint64_t position,
		bool with_entries, backing_name_taker *take, void *context);
int dir_fsyncdir(struct backing_dir *dir, const struct caller *caller, bool data_only);
void dir_closedir(struct backing_dir *dir);
