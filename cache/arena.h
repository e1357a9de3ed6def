/* Memory for blocks. What is not in use goes back to the kernel, so that the size is a limit. */
#pragma once

#include "cache/buffer.h"

struct arena;

/* `block` is the largest size that will be asked for. NULL: no memory. */
struct arena *arena_create(uint64_t block);
/* Every buffer must have been put. */
void arena_destroy(struct arena *arena);
/* A page-aligned buffer with one reference, or NULL. */
struct buffer *arena_take(struct arena *arena, uint32_t size);
/* The sizes of the buffers in use. */
uint64_t arena_bytes(const struct arena *arena);
