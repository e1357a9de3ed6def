/* An eviction order: which of one tenant's blocks it would give up first. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/hash.h"
#include "base/heap.h"
#include "base/list.h"

/* A block as an order sees it. */
struct rank {
	/* Set by the caller. Together they name the block, also once it has left the cache. */
	uint64_t file, index;
	uint32_t size;
	/* Reads after the first. The order keeps it up; it survives a move between orders. */
	uint32_t rereads;

	/* The order's own while it has the block. */
	union {
		struct list link;
		struct heap_node node;
	};
	uint64_t stamp;
	void *group;
};

static inline uint64_t rank_key(const struct rank *rank)
{
	return hash_pair(rank->file, rank->index);
}

static inline void rank_reread(struct rank *rank)
{
	rank->rereads += rank->rereads < UINT32_MAX;
}

struct order {
	const struct order_type *type;
	/* Kept by the caller: the bytes in the order, and what it can expect to hold. */
	uint64_t bytes, capacity;
	uint64_t history_memory; /* what remembering evicted blocks takes */
};

/*
 * A new block is inserted before room is made, so an order refuses a block by naming it as the
 * victim. Only `create` may fail. Memory must stay in proportion to the blocks that fit `capacity`.
 */
struct order_type {
	const char *name;
	struct order *(*create)(void);
	/* Called once it is empty. */
	void (*destroy)(struct order *order);
	void (*insert)(struct order *order, struct rank *rank, uint64_t file_size);
	/* The block was read again. Reading on through it does not count. */
	void (*touch)(struct order *order, struct rank *rank);
	/* The lowest-ranked block, which stays in the order. Called only when there is one. */
	struct rank *(*victim)(struct order *order);
	/* `evicted` is false when the block moves elsewhere or its file changed. */
	void (*remove)(struct order *order, struct rank *rank, bool evicted);
	/* Optional, and only for speed: the block with this rank_key() may soon be inserted. */
	void (*preload)(struct order *order, uint64_t key);
};

extern const struct order_type order_s3fifo, order_lru, order_lfu, order_life, order_lfu_f;
