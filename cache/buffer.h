/* A block's bytes. They never change once fetched, and outlive the block if a reply needs them. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#include "base/util.h"

#define HUGE_PAGE (2 * MIB)

struct buffer {
	atomic_uint references;
	uint32_t size; /* a multiple of 4 KiB */
	char *data;
	void (*release)(struct buffer *buffer);
};

/* Both take NULL, which is what a simulated block has. */

static inline struct buffer *buffer_retain(struct buffer *buffer)
{
	if (buffer)
		atomic_fetch_add_explicit(&buffer->references, 1, memory_order_relaxed);
	return buffer;
}

static inline void buffer_put(struct buffer *buffer)
{
	/* Orders every use of the bytes before their release. */
	if (buffer && atomic_fetch_sub_explicit(&buffer->references, 1, memory_order_acq_rel) == 1)
		buffer->release(buffer);
}
