/* Open files, and the slots that change their contents. */
#pragma once

#include "backing/dir/visit.h"

/* Those of a caller's open flags that go to the storage. */
int file_open_flags(int flags);
/* Opens the regular file that is being visited. */
int file_open(const struct visit *visit, const struct caller *caller, int flags,
	      struct backing_file **file, struct stat *attributes);
/* Makes a file of a descriptor, which a failure closes. */
int file_adopt(struct backing_node *node, const struct caller *opener, int descriptor, int flags,
	       struct backing_file **adopted);
/* A reference to any open file of the node, or NULL. */
struct dir_file *file_find(struct dir_node *node);
/* The job of the store's closer. */
void file_close_job(struct list *job);

int dir_open(struct backing_node *node, const struct caller *caller, int flags,
	     struct backing_file **file, struct stat *attributes);
bool dir_closes_at_once(struct backing_file *base);
void dir_close(struct backing_file *base, bool may_wait);
ssize_t dir_write(struct backing_file *file, const struct caller *caller,
		  struct backing_write *write, struct backing_change *change);
int dir_flush(struct backing_file *base);
int dir_fsync(struct backing_file *file, bool data_only);
int dir_fallocate(struct backing_file *file, const struct caller *caller, int mode, uint64_t offset,
		  uint64_t length, struct backing_change *change);
off_t dir_lseek(struct backing_file *base, off_t offset, int whence);
ssize_t dir_copy_range(struct backing_range from, struct backing_range to,
		       const struct caller *caller, size_t length, struct backing_change *change);
