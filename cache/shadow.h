/*
 * The private cache that a tenant would have had alone, run on a sample of the blocks and without
 * their data. It is the yardstick for the promise that sharing never hurts.
 */
#pragma once

#include "base/table.h"
#include "policy/order.h"

/* Zeroed, it is empty. */
struct shadow {
	struct order *order;
	struct table entries;
	double read_bytes, hit_bytes, reads; /* of the sample */
};

/* Whether the block would have hit. Of `block`, only `file`, `index` and `size` count. */
bool shadow_read(struct shadow *shadow, const struct order_type *type, const struct rank *block,
		 uint64_t file_size, uint64_t capacity);
void shadow_trim(struct shadow *shadow, uint64_t capacity);
/* Frees it and keeps the counts. It may be used again. */
void shadow_clear(struct shadow *shadow);
size_t shadow_memory(const struct shadow *shadow);
