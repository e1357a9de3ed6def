/*
 * The read path. A read of blocks that its tenant owns, or may use without owning, is answered
 * under the file's lock alone. Any other goes on under the cache's: it fetches what is missing,
 * waits for one block at a time, and becomes an owner of each.
 */
#include <errno.h>

#include "cache/internal.h"

/* Beyond one round trip's worth, so that the link has work while the reader catches up. */
enum { ROUND_TRIPS_AHEAD = 3, BLOCKS_AHEAD = 4, MOST_FETCHES_AHEAD = 256 };
/* The link also needs work for as long as a loaded machine may not run the reader. */
#define PAUSE_SECONDS 0.02
#define MOST_PAUSE_BYTES (2.0 * MIB)
/* A wide window moves on in steps, so that the storage can join the fetches of each. */
enum { STEP_AHEAD = MIB };

static uint64_t next_index(const struct cache_read *read)
{
	return read->progress.first_index + read->part_count;
}

static void clamp(struct cache_read *read)
{
	struct read_progress *progress = &read->progress;
	uint64_t size = read->file->version.size, block = read->file->cache->block;
	progress->bytes = read->offset < size ? MIN(read->length, size - read->offset) : 0;
	progress->first_index = read->offset / block;
	progress->end_index =
		progress->bytes ? divide_up(read->offset + progress->bytes, block) : 0;
	read->hit_bytes = read->missed_blocks = read->part_count = 0;
	read->blocked_bytes = 0;
}

static uint64_t link_window(const struct cache_read *read)
{
	struct cache *cache = read->file->cache;
	struct link_cost cost = cache->fetcher->ops->cost(cache->fetcher);
	double window = ROUND_TRIPS_AHEAD * cost.bandwidth * cost.latency +
			MIN(PAUSE_SECONDS * cost.bandwidth, MOST_PAUSE_BYTES) +
			(double)(BLOCKS_AHEAD * cache->block + read->length);
	return (uint64_t)MIN(window, (double)cache->longest_window);
}

/* Finds the first block ahead of the run that is not there, if any. */
static void look_ahead(struct cache_read *read, struct stream *stream)
{
	struct cache_file *file = read->file;
	uint64_t block = file->cache->block, window = stream_window(stream, link_window(read));
	uint64_t reach = stream->next + window;
	if (window >= 2 * STEP_AHEAD)
		reach -= reach % STEP_AHEAD;
	uint64_t end = divide_up(MIN(reach, file->version.size), block);
	uint64_t index = MAX(stream->checked, divide_up(stream->next, block));
	while (index < end && block_find(file, index))
		index++;
	stream->checked = read->progress.ahead_index = index;
	read->progress.ahead_end = MIN(end, index + MOST_FETCHES_AHEAD);
}

/* Needs the file's lock. */
static struct stream *follow_stream(struct cache_read *read)
{
	struct cache_file *file = read->file;
	struct cache *cache = file->cache;
	struct read_progress *progress = &read->progress;
	struct stream_read step = { read->tenant->serial, read->offset, progress->bytes,
				    file->version.size, progress->started_at };
	size_t memory = streams_memory(&file->streams);
	enum stride stride;
	struct stream *stream = streams_follow(&file->streams, &step, &stride);
	if (streams_memory(&file->streams) != memory)
		cache->stream_memory += streams_memory(&file->streams) - memory;

	progress->sequential = stride != STRIDE_RANDOM;
	progress->reads_on = stride == STRIDE_EXACT && read->offset % cache->block;
	if (progress->reads_on) {
		progress->fetched = stream->credit.fetched;
		progress->prepaid = stream->credit.prepaid;
	}
	stream->credit = (struct credit){ 0 };
	if (progress->sequential && !cache->simulated)
		look_ahead(read, stream);
	file->direct_bytes += progress->bytes;
	return stream;
}

/* A simulation reads nothing ahead, so a stream only tells it of reading on through a block. */
static bool needs_stream(const struct cache_read *read)
{
	const struct cache_file *file = read->file;
	const struct read_progress *progress = &read->progress;
	uint64_t block = file->cache->block;
	if (!progress->bytes)
		return false;
	return !file->cache->simulated || read->offset > progress->first_index * block ||
	       read->offset + progress->bytes <
		       MIN(progress->end_index * block, file->version.size);
}

static bool is_anew(const struct cache_read *read, uint64_t index)
{
	return !read->progress.reads_on || index != read->progress.first_index;
}

/* For a tenant who is not yet an owner. Needs either lock. */
static bool wants_to_own(const struct cache_read *read, const struct block *block)
{
	return !read->file->cache->policy->one_owner || !block->owners || read->file->wished ||
	       read->tenant->reserve_room >= block->size;
}

/* Adds the block's bytes to the reply, and settles their price. Needs either lock. */
static struct use collect(struct cache_read *read, struct block *block, const struct hold *hold,
			  bool fetched)
{
	struct read_progress *progress = &read->progress;
	struct cache *cache = read->file->cache;
	uint64_t start = block->index * cache->block;
	uint64_t begin = MAX(read->offset, start) - start;
	uint64_t end = MIN(read->offset + progress->bytes - start, block->length);
	struct use use = { .block = { read->file->key, block->index },
			   .size = block->size,
			   .bytes = end - begin,
			   .anew = is_anew(read, block->index) };

	read->buffers[read->part_count++] = buffer_retain(block->buffer);
	read->parts[read->part_count] =
		(struct iovec){ block->buffer ? block->buffer->data + begin : NULL, use.bytes };
	atomic_store_explicit(&block->unfinished,
			      end < block->length && (progress->sequential || !begin),
			      memory_order_relaxed);

	if (use.anew) {
		progress->fetched = false;
		progress->prepaid = 0;
	}
	progress->fetched |= fetched;
	if (!progress->fetched)
		delay_hit(read, block, hold, &use);
	/* In a private cache, another's block would not have been there. */
	bool foreign = !hold && use.anew && cache->policy->private_copies;
	progress->fetched |= foreign;
	read->missed_blocks += fetched || foreign;
	use.hit = !progress->fetched;
	if (use.hit) {
		read->hit_bytes += use.bytes;
		read->blocked_bytes += use.blocking * (double)use.bytes;
	}
	return use;
}

static void leave_credit(const struct cache_read *read, struct stream *stream)
{
	if (stream && stream->next == read->offset + read->progress.bytes)
		stream->credit = (struct credit){ read->progress.fetched, read->progress.prepaid };
}

/* Collects blocks for as long as the cache need not change. Needs the file's lock. */
static size_t collect_hits(struct cache_read *read, struct use *uses)
{
	size_t count = 0;
	for (uint64_t index = next_index(read); index < read->progress.end_index; index++) {
		struct hold *hold = hold_find(read->file, index, read->tenant);
		struct block *block = hold ? hold->block : block_find(read->file, index);
		if (!block || !block->owners || block->fetched_for == read->tenant->serial)
			break;
		if (!hold && is_anew(read, index) && wants_to_own(read, block))
			break;
		uses[count++] = collect(read, block, hold, false);
	}
	return count;
}

/* Collects a block that has arrived, and makes the tenant an owner if it should be one. */
static void admit(struct cache_read *read, struct block *block, bool waited, double now)
{
	struct cache_tenant *tenant = read->tenant;
	struct cache *cache = tenant->cache;
	bool first_look = block->fetched_for == tenant->serial;
	if (first_look)
		atomic_store_explicit(&block->fetched_for, 0, memory_order_relaxed);
	struct hold *hold = block->detached ? NULL : hold_find(read->file, block->index, tenant);
	bool fetched = waited || first_look;
	bool refetched = block->stager == tenant && is_anew(read, block->index);
	struct use use = collect(read, block, hold, fetched || refetched);
	usage_note_at(tenant, read->file, hold, &use, now);
	if (hold || block->detached)
		return;

	if ((use.anew || fetched) && wants_to_own(read, block)) {
		hold = hold_create(block, tenant, read->progress.prepaid > 0 ? read->due : 0);
		if (hold && block->owners > 1)
			room_review_join(cache, hold);
		else if (hold)
			room_make(cache, hold);
	} else if (block->stager == tenant && !block->unfinished) {
		block_drop(block);
	}
}

/* Starts on the blocks after the one that the read waits for, as far as its tenant has room. */
static void request(struct cache_read *read, uint64_t index, uint64_t end, bool ahead,
		    struct errands *errands)
{
	for (; index < end && index < file_block_count(read->file); index++) {
		struct block *block = block_find(read->file, index);
		if (!block && transit_fetch(read, index, ahead, errands) < 0)
			return;
		if (block && !block->ready && !ahead)
			transit_hasten(read, block);
	}
}

static void request_ahead(struct cache_read *read, struct errands *errands)
{
	struct read_progress *progress = &read->progress;
	request(read, progress->ahead_index, progress->ahead_end, true, errands);
	progress->ahead_end = 0;
}

static void succeed(struct cache_read *read)
{
	read->result = (ssize_t)read->progress.bytes;
	usage_tally(read);
}

/* 0 once all is collected, -EINPROGRESS while the read waits, or another errno. */
static int gather(struct cache_read *read, double now, struct errands *errands)
{
	struct cache_file *file = read->file;
	if (next_index(read) < read->progress.end_index &&
	    read->offset + read->progress.bytes > file->version.size) {
		cache_read_finish(read);
		clamp(read);
	}
	for (uint64_t index; (index = next_index(read)) < read->progress.end_index;) {
		struct block *block = block_find(file, index);
		if (block && block->ready) {
			admit(read, block, false, now);
			continue;
		}
		int error = block ? 0 : transit_fetch(read, index, false, errands);
		if (error == -EAGAIN)
			list_append(&read->tenant->parked, &read->progress.link);
		if (error)
			return error == -EAGAIN ? -EINPROGRESS : error;
		transit_await(read, block_find(file, index));
		request(read, index + 1, read->progress.end_index, false, errands);
		return -EINPROGRESS;
	}
	return 0;
}

/* True once the read has its answer. */
static bool advance(struct cache_read *read, double now, struct errands *errands)
{
	struct cache_file *file = read->file;
	int error = gather(read, now, errands);
	read->progress.waiting = error == -EINPROGRESS;
	if (error && error != -EINPROGRESS) {
		read->result = error;
		return true;
	}
	request_ahead(read, errands);
	if (error)
		return false;
	if (needs_stream(read)) {
		pthread_mutex_lock(&file->lock);
		leave_credit(read, streams_find(&file->streams, read->tenant->serial,
						read->offset + read->progress.bytes));
		pthread_mutex_unlock(&file->lock);
	}
	succeed(read);
	return true;
}

void read_resume(struct cache_read *read, struct block *arrived, struct errands *errands)
{
	double now = cache_now(read->file->cache);
	if (arrived)
		admit(read, arrived, true, now);
	if (advance(read, now, errands))
		list_append(&errands->answered, &read->progress.link);
}

void read_fail(struct cache_read *read, int error, struct errands *errands)
{
	read->result = error;
	read->progress.waiting = false;
	list_append(&errands->answered, &read->progress.link);
}

/* True if nothing is left to do. */
static bool try_hit(struct cache_read *read)
{
	struct cache_file *file = read->file;
	struct read_progress *progress = &read->progress;
	struct use uses[CACHE_MOST_PARTS];

	pthread_mutex_lock(&file->lock);
	clamp(read);
	struct stream *stream = needs_stream(read) ? follow_stream(read) : NULL;
	size_t count = collect_hits(read, uses);
	bool done = next_index(read) >= read->progress.end_index &&
		    progress->ahead_index >= progress->ahead_end;
	if (done)
		leave_credit(read, stream);
	pthread_mutex_unlock(&file->lock);

	if (count)
		usage_queue(read, uses, count);
	return done;
}

bool cache_read_start(struct cache_read *read)
{
	struct cache *cache = read->file->cache;
	double now = cache_now(cache);
	read->progress = (struct read_progress){ .started_at = now };
	read->due = 0;
	if (try_hit(read)) {
		succeed(read);
		return true;
	}

	struct errands errands;
	errands_init(&errands);
	cache_lock(cache);
	usage_drain(read->tenant, now);
	bool answered = advance(read, now, &errands);
	errands_run(cache, &errands);
	return answered;
}

bool cache_read_cancel(struct cache_read *read)
{
	cache_lock(read->file->cache);
	bool waiting = read->progress.waiting;
	if (waiting) {
		list_remove(&read->progress.link);
		read->progress.waiting = false;
		read->result = -EINTR;
	}
	cache_unlock(read->file->cache);
	return waiting;
}

void cache_read_finish(struct cache_read *read)
{
	while (read->part_count)
		buffer_put(read->buffers[--read->part_count]);
}
