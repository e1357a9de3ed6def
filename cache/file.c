/* Files by identity, and keeping their blocks true to the storage. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "cache/internal.h"

/* Seconds for which a second change may leave a file's times as they are. */
#define TICK 0.015
#define COARSE_TICK 2.0

/* No storage shows this time, so the next validation finds a change. */
static const struct timespec unknown_time = { .tv_nsec = -1 };

uint64_t file_key(struct file_id id)
{
	return hash_bytes(&id, sizeof id);
}

struct cache_file *file_create(struct cache *cache, struct file_id id)
{
	struct cache_file *file = malloc(sizeof *file);
	if (!file)
		return NULL;
	*file = (struct cache_file){ .cache = cache,
				     .id = id,
				     .key = file_key(id),
				     .version.ctime = unknown_time,
				     .references = 1,
				     .racy_until = -INFINITY };
	pthread_mutex_init(&file->lock, NULL);
	list_init(&file->wishes);
	list_init(&file->mirrors);
	list_init(&file->recent_link);
	return file;
}

static void forget_streams(struct cache_file *file)
{
	if (!streams_memory(&file->streams))
		return;
	file->cache->stream_memory -= streams_memory(&file->streams);
	streams_finish(&file->streams);
}

void file_release(struct cache_file *file)
{
	if (--file->references)
		return;
	if (file->indexed)
		table_remove(&file->cache->files, &file->link);
	list_remove(&file->recent_link);
	forget_streams(file);
	table_finish(&file->blocks);
	table_finish(&file->holds);
	pthread_mutex_destroy(&file->lock);
	free(file);
}

struct cache_file *file_by_key(const struct cache *cache, uint64_t key)
{
	struct table_link *link = table_find(&cache->files, key);
	return link ? container_of(link, struct cache_file, link) : NULL;
}

uint64_t file_block_count(const struct cache_file *file)
{
	return divide_up(file->version.size, file->cache->block);
}

static struct cache_file *find_and_retain(struct cache *cache, struct file_id id)
{
	struct table_link *link = table_find(&cache->files, file_key(id));
	for (; link; link = table_find_next(link)) {
		struct cache_file *file = container_of(link, struct cache_file, link);
		if (!memcmp(&file->id, &id, sizeof id)) {
			file->users++;
			file->references++;
			return file;
		}
	}
	return NULL;
}

struct cache_file *cache_file_find(struct cache *cache, struct file_id id)
{
	cache_lock(cache);
	struct cache_file *file = find_and_retain(cache, id);
	cache_unlock(cache);
	return file;
}

struct cache_file *cache_file_get(struct cache *cache, struct file_id id)
{
	cache_lock(cache);
	struct cache_file *file = find_and_retain(cache, id);
	if (!file && (file = file_create(cache, id))) {
		file->users = 1;
		file->indexed = true;
		table_insert(&cache->files, &file->link, file->key);
	}
	cache_unlock(cache);
	return file;
}

void file_drop_blocks(struct cache_file *file, uint64_t first, uint64_t end)
{
	if (end - first < file->blocks.count) {
		for (struct block *block; first < end; first++)
			if ((block = block_find(file, first)))
				block_drop(block);
		return;
	}
	table_for_each(link, &file->blocks) {
		struct block *block = container_of(link, struct block, link);
		if (block->index >= first && block->index < end)
			block_drop(block);
	}
}

static void drop_unleased(struct cache_file *file)
{
	mirrors_begin(file);
	file_drop_blocks(file, 0, UINT64_MAX);
	file->has_racy = file->foreseen = false;
}

static void drop_all(struct cache_file *file)
{
	drop_unleased(file);
	mirrors_abandon(file);
}

void file_purge(struct cache_file *file)
{
	drop_all(file);
	list_for_each(link, &file->wishes)
		wish_destroy(container_of(link, struct wish, file_link));
	demand_forget_file(&file->cache->demand, file->key, file_block_count(file));
	file->deleted = false;
}

void cache_file_put(struct cache_file *file)
{
	struct cache *cache = file->cache;
	cache_lock(cache);
	if (!--file->users && file->deleted)
		file_purge(file);
	file_release(file);
	cache_unlock(cache);
}

void cache_file_deleted(struct cache_file *file)
{
	cache_lock(file->cache);
	file->deleted = true;
	cache_unlock(file->cache);
}

static bool same_time(struct timespec first, struct timespec second)
{
	return first.tv_sec == second.tv_sec && first.tv_nsec == second.tv_nsec;
}

static bool same_times(const struct file_version *first, const struct file_version *second)
{
	return same_time(first->mtime, second->mtime) && same_time(first->ctime, second->ctime);
}

/* However far ahead the storage's clock is, one tick from now is enough. */
static double racy_seconds(const struct file_version *version)
{
	double tick = version->ctime.tv_nsec ? TICK : COARSE_TICK;
	struct timespec now;
	clock_gettime(CLOCK_REALTIME, &now);
	return fmin(tick, tick + timespec_to_seconds(version->ctime) - timespec_to_seconds(now));
}

static void set_version(struct cache_file *file, const struct file_version *version)
{
	if (!file->cache->simulated && !same_times(&file->version, version))
		file->racy_until = cache_now(file->cache) + racy_seconds(version);
	pthread_mutex_lock(&file->lock);
	file->version = *version;
	pthread_mutex_unlock(&file->lock);
}

static bool drop_racy(struct cache_file *file)
{
	if (!file->has_racy)
		return false;
	table_for_each(link, &file->blocks)
		if (container_of(link, struct block, link)->racy)
			block_drop(container_of(link, struct block, link));
	file->has_racy = false;
	return true;
}

bool cache_file_validate(struct cache_file *file, const struct file_version *version)
{
	cache_lock(file->cache);
	bool rewritten = !same_time(file->version.mtime, version->mtime) ||
			 file->version.size != version->size;
	bool changed = rewritten || !same_time(file->version.ctime, version->ctime);
	if (changed) {
		/* In this order, so that no hit sees a block that the size does not match. */
		drop_unleased(file);
		/* A rename or a chmod moves the ctime too, and must not cut holders off. */
		if (rewritten)
			mirrors_abandon(file);
		set_version(file, version);
	} else {
		changed = drop_racy(file);
	}
	cache_unlock(file->cache);
	return changed;
}

void cache_file_restamp(struct cache_file *file, const struct file_version *before,
			const struct file_version *after)
{
	cache_lock(file->cache);
	/* The size has been told already. If it differs, someone else had a hand in the change. */
	if (same_times(&file->version, before) && file->version.size == after->size)
		set_version(file, after);
	cache_unlock(file->cache);
}

void cache_file_invalidate(struct cache_file *file)
{
	cache_lock(file->cache);
	drop_all(file);
	struct file_version unknown = { .size = file->version.size, .ctime = unknown_time };
	set_version(file, &unknown);
	cache_unlock(file->cache);
}

void cache_file_distrust(struct cache_file *file)
{
	cache_lock(file->cache);
	drop_unleased(file);
	cache_unlock(file->cache);
}

void file_resize(struct cache_file *file, uint64_t size)
{
	struct file_version version = file->version;
	if (size == version.size)
		return;
	file_drop_blocks(file, MIN(size, version.size) / file->cache->block,
			 file_block_count(file));
	version.size = size;
	set_version(file, &version);
}

void cache_file_written(struct cache_file *file, uint64_t offset, const void *data, size_t length)
{
	struct cache *cache = file->cache;
	if (!length)
		return;
	cache_lock(cache);
	mirrors_begin(file);
	file_drop_blocks(file, offset / cache->block, divide_up(offset + length, cache->block));
	file_resize(file, MAX(file->version.size, offset + length));
	mirrors_follow(file, offset, data, length);
	cache_unlock(cache);
}

void cache_file_truncated(struct cache_file *file, uint64_t size)
{
	cache_lock(file->cache);
	if (size != file->version.size) {
		mirrors_begin(file);
		file_resize(file, size);
		mirrors_follow(file, 0, NULL, 0);
	}
	cache_unlock(file->cache);
}

bool cache_file_in_use(struct cache_file *file)
{
	cache_lock(file->cache);
	bool in_use = file->blocks.count || !list_empty(&file->mirrors);
	cache_unlock(file->cache);
	return in_use;
}

void cache_file_opened(struct cache_file *file)
{
	pthread_mutex_lock(&file->lock);
	file->direct_opens++;
	pthread_mutex_unlock(&file->lock);
}
