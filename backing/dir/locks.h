/* The slots that lock files on the storage. */
#pragma once

#include "backing/dir/store.h"

/* Gives up the POSIX locks that were last set through a file which is closing. */
void locks_release(struct dir_file *file);

int dir_getlk(struct backing_file *file, uint64_t owner, struct flock *lock);
int dir_setlk(struct backing_file *base, uint64_t owner, const struct flock *lock);
int dir_flock(struct backing_file *file, int operation);
