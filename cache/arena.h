/*
 * Memory for blocks. What is neither in use nor allowed as stock goes back to the kernel, so that
 * the size is a limit.
 */
#pragma once

#include <stdbool.h>

#include "cache/buffer.h"

struct arena;

/* `block` is the largest size that will be asked for. NULL: no memory. */
struct arena *arena_create(uint64_t block);
/* Every buffer must have been put. */
void arena_destroy(struct arena *arena);
/* A page-aligned buffer with one reference, or NULL. */
struct buffer *arena_take(struct arena *arena, uint32_t size);
/* Frees the pages of a buffer whose contents nobody needs. Ignores NULL, and a lane's buffer. */
void arena_vacate(struct buffer *buffer);
/* The sizes of the buffers in use. */
uint64_t arena_bytes(const struct arena *arena);

/*
 * Sets how many bytes of free blocks may keep their pages. Returns by how much that fell, which the
 * caller passes to arena_trim() once it holds no lock. One thread at a time.
 */
uint64_t arena_allow_stock(struct arena *arena, uint64_t bytes);
/* Gives back stock that is not allowed, but little more than `most`: the rest is another's job. */
void arena_trim(struct arena *arena, uint64_t most);
/* Adds a block to the stock. False if no more is allowed. */
bool arena_stock(struct arena *arena);
