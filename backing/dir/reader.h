/*
 * Reads files, many at a time, and leaves no copy in the page cache: through io_uring, or on a pool
 * of threads where that is forbidden.
 */
#pragma once

#include "backing/dir/store.h"

int reader_create(const struct rights *rights, bool no_io_uring, struct reader **created);
/* Every read must be done. */
void reader_destroy(struct reader *reader);
/* For a file that is closing. It may wait for the storage. */
void reader_forget(struct reader *reader, struct dir_file *file);

void dir_read(struct backing_read *read);
