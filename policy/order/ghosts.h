/* What an order remembers of the blocks it evicted: a value for each, the oldest lost first. */
#pragma once

#include "base/table.h"
#include "policy/order.h"

struct ghosts {
	struct order *order;
	struct table table;
	struct list queue;
	uint64_t bytes; /* the sizes of the remembered blocks */
};

void ghosts_init(struct ghosts *ghosts, struct order *order);
void ghosts_finish(struct ghosts *ghosts);
/* Remembers blocks of `most_bytes` in all. Without memory, it just does not remember this one. */
void ghosts_add(struct ghosts *ghosts, const struct rank *rank, uint64_t value,
		uint64_t most_bytes);
/* Forgets the block. False if it was not remembered. */
bool ghosts_take(struct ghosts *ghosts, const struct rank *rank, uint64_t *value);
