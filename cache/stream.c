#include "cache/stream.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/util.h"

enum { MOST_STREAMS = 64 };
/* How far a read may stray from its run, in its own lengths. */
enum { SLACK = 2 };
/* A run keeps its slot for this long against reads that belong to none. */
#define PATIENCE 2.0

static struct stream *slot(struct streams *streams, unsigned index)
{
	return index ? &streams->more[index - 1] : &streams->one;
}

struct stream *streams_find(struct streams *streams, uint64_t tenant, uint64_t next)
{
	for (unsigned i = 0; i <= streams->more_count; i++) {
		struct stream *stream = slot(streams, i);
		if (stream->next == next && stream->tenant == tenant)
			return stream;
	}
	return NULL;
}

static bool is_near(const struct stream *stream, const struct stream_read *read)
{
	uint64_t slack = SLACK * read->length;
	if (stream->tenant != read->tenant)
		return false;
	if (read->offset > stream->next)
		return read->offset - stream->next <= slack;
	return read->offset > stream->first && read->offset + read->length <= stream->last &&
	       stream->last - read->offset <= slack;
}

/* The slot that is needed until the soonest time is the one to reuse. */
static double needed_until(const struct stream *stream, uint64_t file_size)
{
	if (!stream->tenant || stream->next >= file_size)
		return -INFINITY;
	return stream->read_at + (stream->last > stream->first ? PATIENCE : 0);
}

static struct stream *grow(struct streams *streams)
{
	unsigned count = streams->more_count, larger = 2 * count + 1;
	struct stream *more =
		larger < MOST_STREAMS ? realloc(streams->more, larger * sizeof *more) : NULL;
	if (!more)
		return NULL;
	memset(more + count, 0, (larger - count) * sizeof *more);
	streams->more = more;
	streams->more_count = larger;
	return more + count;
}

static struct stream *begin(struct streams *streams, struct stream *idlest,
			    const struct stream_read *read)
{
	struct stream *stream = NULL;
	if (needed_until(idlest, read->file_size) > read->now - PATIENCE)
		stream = grow(streams);
	stream = stream ? stream : idlest;
	*stream = (struct stream){ .tenant = read->tenant, .first = read->offset };
	return stream;
}

static struct stream *match(struct streams *streams, const struct stream_read *read,
			    enum stride *stride)
{
	struct stream *near = NULL, *idlest = &streams->one;
	double soonest = INFINITY;
	for (unsigned i = 0; i <= streams->more_count; i++) {
		struct stream *stream = slot(streams, i);
		if (stream->next == read->offset && stream->tenant == read->tenant) {
			*stride = STRIDE_EXACT;
			return stream;
		}
		double until = needed_until(stream, read->file_size);
		if (until < soonest) {
			soonest = until;
			idlest = stream;
		}
		if (until > -INFINITY && is_near(stream, read))
			near = stream;
	}
	/* A read at the very start is a new pass, whatever is near. */
	*stride = near && read->offset ? STRIDE_NEAR : STRIDE_RANDOM;
	return *stride == STRIDE_NEAR ? near : begin(streams, idlest, read);
}

struct stream *streams_follow(struct streams *streams, const struct stream_read *read,
			      enum stride *stride)
{
	struct stream *stream = match(streams, read, stride);
	stream->read_at = read->now;
	if (read->offset >= stream->next) {
		stream->last = read->offset;
		stream->next = read->offset + read->length;
	}
	return stream;
}

/*
 * A run from the start of a file usually goes on to its end. One from the middle is often a column
 * that will stop without warning, so it may waste only a quarter of what it has read.
 */
uint64_t stream_window(const struct stream *stream, uint64_t most)
{
	uint64_t run = stream->next - stream->first;
	if (stream->last == stream->first)
		return 0;
	return MIN(most, stream->first ? run / 4 : 4 * run);
}

size_t streams_memory(const struct streams *streams)
{
	return streams->more_count * sizeof *streams->more;
}

void streams_finish(struct streams *streams)
{
	free(streams->more);
	streams->more = NULL;
	streams->more_count = 0;
}
