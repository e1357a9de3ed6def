#include "cache/lane.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "cache/internal.h"

/* Each is a mapping, of which a process may have about 65,000. */
enum { MOST_LANES = 16384 };

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* Linux 6.1 */
#endif

struct placed_buffer {
	struct buffer buffer;
	struct lane *lane;
};

static void lane_put(struct lane *lane)
{
	if (atomic_fetch_sub_explicit(&lane->references, 1, memory_order_acq_rel) != 1)
		return;
	munmap(lane->mapping, lane->mapped);
	lane->cache->lane_count--;
	free(lane);
}

static void release_buffer(struct buffer *buffer)
{
	struct placed_buffer *outer = container_of(buffer, struct placed_buffer, buffer);
	if (!outer->lane->parted)
		madvise(buffer->data, buffer->size, MADV_REMOVE);
	outer->lane->cache->lane_bytes -= buffer->size;
	lane_put(outer->lane);
	free(outer);
}

/* A write lease is granted only to a file's sole user. */
static bool has_other_users(int descriptor)
{
	if (fcntl(descriptor, F_SETLEASE, F_WRLCK) < 0)
		return true;
	fcntl(descriptor, F_SETLEASE, F_UNLCK);
	return false;
}

bool lane_in_use(const struct lane *lane)
{
	return has_other_users(lane->descriptor);
}

/* Opened a second time, since the kernel does not count a memfd's first descriptor as a user. */
static int open_memfd(uint64_t size)
{
	int first = memfd_create("fairfs", MFD_CLOEXEC);
	if (first < 0)
		return -1;
	char path[64];
	snprintf(path, sizeof path, "/proc/self/fd/%d", first);
	int descriptor = open(path, O_RDWR | O_CLOEXEC);
	close(first);
	/* An open during a probe would otherwise send SIGIO, which kills. */
	if (descriptor >= 0 &&
	    (fcntl(descriptor, F_SETSIG, SIGURG) < 0 || has_other_users(descriptor) ||
	     ftruncate(descriptor, (off_t)size) < 0)) {
		close(descriptor);
		return -1;
	}
	return descriptor;
}

/* At a multiple of a huge page, or it could have none. */
static char *map_aligned(int descriptor, size_t size)
{
	char *room = mmap(NULL, size + HUGE_PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (room == MAP_FAILED)
		return MAP_FAILED;
	char *start = (char *)round_up((uintptr_t)room, HUGE_PAGE);
	if (mmap(start, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, descriptor, 0) ==
	    MAP_FAILED) {
		munmap(room, size + HUGE_PAGE);
		return MAP_FAILED;
	}
	if (start > room)
		munmap(room, start - room);
	munmap(start + size, room + HUGE_PAGE - start);
	return start;
}

static bool find_room(struct cache *cache)
{
	if (cache->open_lanes >= cache->lane_descriptors && !list_empty(&cache->idle_lanes))
		lane_disband(container_of(cache->idle_lanes.next, struct lane, link)->file);
	return cache->open_lanes < cache->lane_descriptors && cache->lane_count < MOST_LANES;
}

static struct lane *lane_open(struct cache_file *file)
{
	struct cache *cache = file->cache;
	size_t mapped = round_up(file->version.size, CONFIG_PAGE);
	int descriptor = find_room(cache) ? open_memfd(file->version.size) : -1;
	if (descriptor < 0)
		return NULL;
	char *mapping = map_aligned(descriptor, mapped);
	struct lane *lane = malloc(sizeof *lane);
	struct cache_file *nameless = file_create(cache, file->id);
	if (mapping == MAP_FAILED || !lane || !nameless) {
		if (nameless)
			file_release(nameless);
		free(lane);
		if (mapping != MAP_FAILED)
			munmap(mapping, mapped);
		close(descriptor);
		return NULL;
	}
	madvise(mapping, mapped, MADV_DONTDUMP);
	*lane = (struct lane){ .cache = cache,
			       .mapping = mapping,
			       .mapped = mapped,
			       .references = 1,
			       .descriptor = descriptor,
			       .file = file,
			       .nameless = nameless };
	list_init(&lane->link);
	list_init(&lane->leases);
	list_init(&lane->mirror_link);
	list_append(&cache->loose_lanes, &lane->loose_link);
	cache->open_lanes++;
	cache->lane_count++;
	file->lane = lane;
	file->references++;
	return lane;
}

void lane_begin(struct cache_file *file)
{
	/* Half of the mappings are kept for files that are known to be wanted whole. */
	struct lane *lane = file->cache->lane_count < MOST_LANES / 2 ? lane_open(file) : NULL;
	if (lane)
		list_append(&file->cache->idle_lanes, &lane->link);
}

bool lane_pass_through(struct lane *lane)
{
	const struct passthrough *kernel = &lane->cache->passthrough;
	if (lane->passthrough_id)
		return true;
	int id = kernel->open(kernel->context, lane->descriptor);
	lane->passthrough_id = MAX(id, 0);
	return id > 0;
}

static void lane_close(struct lane *lane)
{
	const struct passthrough *kernel = &lane->cache->passthrough;
	if (lane->passthrough_id)
		kernel->close(kernel->context, lane->passthrough_id);
	if (lane->nameless)
		file_release(lane->nameless);
	close(lane->descriptor);
	lane->cache->open_lanes--;
	lane_put(lane);
}

void lane_disband(struct cache_file *file)
{
	struct lane *lane = file->lane;
	if (!lane || !list_empty(&lane->leases))
		return;
	file->lane = NULL;
	lane->file = NULL;
	list_remove(&lane->link);
	list_remove(&lane->loose_link);
	if (!lane->filling)
		lane_close(lane);
	file_release(file);
}

int lane_write(const struct lane *lane, uint64_t offset, const void *data, size_t length)
{
	if (!data) {
		int mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
		return fallocate(lane->descriptor, mode, (off_t)offset, (off_t)length) ? -errno : 0;
	}
	for (size_t done = 0; done < length;) {
		ssize_t written = pwrite(lane->descriptor, (const char *)data + done, length - done,
					 (off_t)(offset + done));
		if (written < 0 && errno != EINTR)
			return -errno;
		done += MAX(written, 0);
	}
	return 0;
}

struct buffer *lane_buffer(struct lane *lane, const struct block *block)
{
	struct placed_buffer *outer = malloc(sizeof *outer);
	if (!outer)
		return NULL;
	*outer = (struct placed_buffer){
		.buffer = { .references = 1,
			    .size = block->size,
			    .data = lane->mapping + block->index * lane->cache->block,
			    .release = release_buffer },
		.lane = lane,
	};
	lane->references++;
	lane->cache->lane_bytes += block->size;
	return &outer->buffer;
}

/* Returns the buffer that the block had. */
static struct buffer *swap_buffer(struct block *block, struct buffer *buffer)
{
	pthread_mutex_lock(&block->file->lock);
	struct buffer *old = block->buffer;
	block->buffer = buffer;
	pthread_mutex_unlock(&block->file->lock);
	return old;
}

static bool is_placed(const struct lane *lane, const struct block *block)
{
	return block && block->ready &&
	       block->buffer->data == lane->mapping + block->index * lane->cache->block;
}

/* One block at a time, so that the file is never in memory twice. */
static bool move_block(struct lane *lane, struct block *block)
{
	struct cache *cache = lane->cache;
	if (is_placed(lane, block))
		return true;
	struct buffer *moved = lane_buffer(lane, block);
	if (!moved)
		return false;
	struct buffer *source = buffer_retain(block->buffer);
	uint32_t length = block->length;

	cache_unlock(cache);
	int error = lane_write(lane, moved->data - lane->mapping, source->data, length);
	cache_lock(cache);

	/* While the lane lasts, so does each of its file's blocks. */
	bool worked = !error && lane->file;
	buffer_put(worked ? swap_buffer(block, moved) : moved);
	cache_unlock(cache);
	buffer_put(source);
	cache_lock(cache);
	return worked && lane->file;
}

bool lane_complete(struct cache_file *file)
{
	struct lane *lane = file->lane ? file->lane : lane_open(file);
	if (!lane || lane->whole)
		return lane != NULL;
	list_remove(&lane->link);
	/* The storage may have filled the last page, and growing would show that. */
	if (file->version.size < lane->mapped)
		lane_write(lane, file->version.size, NULL, lane->mapped - file->version.size);
	bool whole = lane->filling = true;
	for (uint64_t index = 0; whole && index < file_block_count(file); index++)
		whole = move_block(lane, block_find(file, index));
	lane->filling = false;
	lane->whole = whole;
	if (whole)
		list_append(&file->cache->idle_lanes, &lane->link);
	else if (lane->file)
		lane_disband(file);
	else
		lane_close(lane);
	return whole;
}

/* Only a full stretch is collapsed, since a huge page would give its gaps memory too. */
static bool next_stretch_is_full(const struct lane *lane)
{
	uint64_t block = lane->cache->block, end = divide_up(lane->collapsed + HUGE_PAGE, block);
	for (uint64_t index = lane->collapsed / block; index < end; index++)
		if (!is_placed(lane, block_find(lane->file, index)))
			return false;
	return true;
}

static void collapse_first(struct cache *cache, double deadline)
{
	struct lane *lane = container_of(cache->loose_lanes.next, struct lane, loose_link);
	list_move_last(&cache->loose_lanes, &lane->loose_link);
	lane->references++;
	while (!list_empty(&lane->loose_link) && clock_now(&system_clock) < deadline) {
		if (lane->collapsed + HUGE_PAGE > lane->mapped)
			list_remove(&lane->loose_link);
		if (list_empty(&lane->loose_link) || !next_stretch_is_full(lane))
			break;
		char *stretch = lane->mapping + lane->collapsed;
		lane->collapsed += HUGE_PAGE;
		cache_unlock(lane->cache);
		/* A reader may be in the way for a moment. */
		for (int tries = 3;
		     tries && madvise(stretch, HUGE_PAGE, MADV_COLLAPSE) && errno == EAGAIN;)
			tries--;
		cache_lock(lane->cache);
	}
	lane_put(lane);
}

/* The kernel copies from huge pages twice as fast, as from the page cache's large folios. */
void lanes_collapse(struct cache *cache, double deadline)
{
	for (size_t left = cache->open_lanes; left && !list_empty(&cache->loose_lanes); left--)
		collapse_first(cache, deadline);
}

/* Puts a private copy at the same address, in one step, since a reply may be reading it now. */
static void make_private(const struct buffer *buffer)
{
	void *copy = mmap(NULL, buffer->size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
			  -1, 0);
	if (copy == MAP_FAILED)
		return;
	memcpy(copy, buffer->data, buffer->size);
	if (mremap(copy, buffer->size, buffer->size, MREMAP_MAYMOVE | MREMAP_FIXED, buffer->data) ==
	    MAP_FAILED)
		munmap(copy, buffer->size);
}

void lane_evacuate(struct lane *lane)
{
	list_remove(&lane->loose_link);
	table_for_each(link, &lane->file->blocks) {
		struct buffer *buffer = swap_buffer(container_of(link, struct block, link), NULL);
		if (buffer->references > 1)
			make_private(buffer);
		buffer_put(buffer);
	}
}
