/*
 * Which blocks left the cache, and when each was last read, in 8 bytes a block. It is a hint: it
 * forgets the least recently read when it is full or short of memory, and very rarely takes one
 * block for another. A zeroed history is empty.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct history {
	struct history_bucket *buckets;
	size_t bucket_count, count;
};

/* Remembers about `most` blocks. Times are on the caller's clock, and at most `now`. */
void history_add(struct history *history, uint64_t key, uint64_t read_at, uint64_t now,
		 size_t most);
/* Forgets the block, and tells when it was last read. False if it is not known. */
bool history_take(struct history *history, uint64_t key, uint64_t now, uint64_t *read_at);
/* The block will soon be added or asked for. */
void history_preload(const struct history *history, uint64_t key);
size_t history_memory(const struct history *history);
void history_finish(struct history *history);
