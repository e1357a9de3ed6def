/*
 * A lane is a memfd that holds all the blocks of one file, each at its own offset, so that the
 * kernel can read the cache's only copy. It ends as soon as the file loses a block; the other
 * blocks stay where they are. Unless it says otherwise, a call needs the cache's lock.
 */
#pragma once

#include "cache/state.h"

struct lane {
	struct cache *cache;
	char *mapping;
	size_t mapped;
	atomic_uint references; /* one while it is open, and one for each buffer in it */
	atomic_bool parted;	/* its bytes belong to its holders, and no longer to the blocks */

	/* The cache's lock. */
	int descriptor;
	int passthrough_id;	 /* 0 until the first lease, and fixed from then on */
	struct cache_file *file; /* NULL once it has ended */
	struct list link;	 /* among the idle or the leased lanes */
	struct list leases;
	uint64_t leased_size;
	struct cache_file *nameless; /* made beforehand, so that parting cannot fail */
	struct cache_file *original; /* once parted, while it still gets that file's writes */
	uint64_t mirrored_size;
	uint64_t overdraft; /* the end of the mirror that is charged to nobody */
	struct list mirror_link;
	bool filling; /* blocks are being moved into it, with the lock dropped */
	bool whole;
	struct list loose_link; /* while some of it could yet be in huge pages */
	uint64_t collapsed;	/* the bytes from its start that have had their turn */
};

/* Gives the file an empty lane, if there is room for one. */
void lane_begin(struct cache_file *file);
/* Where a block of the lane's file belongs. NULL: no memory. */
struct buffer *lane_buffer(struct lane *lane, const struct block *block);
/* Moves the rest of a wholly held file into its lane, dropping the lock meanwhile. */
bool lane_complete(struct cache_file *file);
/* Gives the lane its passthrough id, unless it has one. Keeping it makes later opens cheaper. */
bool lane_pass_through(struct lane *lane);
/* Ends the file's lane, if it has one with no lease. */
void lane_disband(struct cache_file *file);
/* Whether another process still has the memfd open or mapped. */
bool lane_in_use(const struct lane *lane);
/* Takes the blocks' buffers out of a parted lane, so that changing it disturbs no reply. */
void lane_evacuate(struct lane *lane);
/* Moves lanes into huge pages, dropping the lock meanwhile, until a time on the system's clock. */
void lanes_collapse(struct cache *cache, double deadline);
/* `data` is NULL for zeros. */
int lane_write(const struct lane *lane, uint64_t offset, const void *data, size_t length);
