/* The direct path: READ requests, from the device to the cache and back. */
#pragma once

#include <linux/fuse.h>

struct fs;
struct reading;

/*
 * Never waits for the storage. `spare` is the calling thread's, NULL at first: a hit uses it and
 * leaves it there for the next, and a read that has to wait takes it along.
 */
void read_serve(struct fs *fs, const struct fuse_in_header *header, const struct fuse_read_in *body,
		struct reading **spare);
void read_free_spare(struct reading *spare);
