/*
 * Recognises sequential runs in one file. They are kept by tenant and not by handle, since Hadoop
 * opens a file again for each positioned read.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* What a reader has already settled for the rest of the block that it is in. */
struct credit {
	bool fetched;	/* it was fetched for this reader, so these bytes are misses too */
	double prepaid; /* the blocking that it paid on the whole block; 0: none */
};

struct stream {
	uint64_t tenant; /* its serial; 0 in a free slot */
	uint64_t first, last,
		next;	  /* where the run and its latest read began, and where that ended */
	uint64_t checked; /* the blocks ahead of it are known to be there up to this index */
	double read_at;
	struct credit credit;
};

/* Zeroed, it is empty. */
struct streams {
	struct stream *more;
	unsigned more_count;
	struct stream one;
};

enum stride {
	STRIDE_RANDOM,
	STRIDE_NEAR,  /* part of a run, a little out of order */
	STRIDE_EXACT, /* it begins where the last read ended */
};

struct stream_read {
	uint64_t tenant, offset, length, file_size;
	double now;
};

/* The stream that the read continues or begins, moved on past it. Valid until the next call. */
struct stream *streams_follow(struct streams *streams, const struct stream_read *read,
			      enum stride *stride);
/* The tenant's stream that stands at this offset, or NULL. */
struct stream *streams_find(struct streams *streams, uint64_t tenant, uint64_t next);
/* How many bytes beyond `next` are worth fetching, where `most` would keep the link busy. */
uint64_t stream_window(const struct stream *stream, uint64_t most);
size_t streams_memory(const struct streams *streams);
void streams_finish(struct streams *streams);
