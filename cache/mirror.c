/*
 * When a leased file changes, its lane parts from it. The holders keep the memfd, whose blocks go
 * to a nameless file so that they are still charged. Writes through the mount are repeated there.
 */
#include <errno.h>
#include <unistd.h>

#include "base/log.h"
#include "cache/internal.h"
#include "cache/lane.h"

/* What all mirrors may grow by beyond their charges. It is memory in transit, and has no owner. */
#define MOST_OVERDRAFT (16 * MIB)

static void set_overdraft(struct lane *lane, uint64_t bytes)
{
	lane->cache->overdraft += bytes - lane->overdraft;
	lane->cache->lane_bytes += bytes - lane->overdraft;
	lane->overdraft = bytes;
}

static void stop_mirroring(struct lane *lane)
{
	list_remove(&lane->mirror_link);
	if (lane->original)
		file_release(lane->original);
	lane->original = NULL;
}

void mirror_leave(struct lane *lane, struct cache_tenant *tenant)
{
	struct cache_file *file = lane->file;
	if (!list_empty(&lane->leases)) {
		holds_release(file, tenant);
		return;
	}
	stop_mirroring(lane);
	set_overdraft(lane, 0);
	lane->cache->lane_bytes -= lane->leased_size;
	file->references++;
	lane_disband(file);
	file_drop_blocks(file, 0, UINT64_MAX);
	file_release(file);
}

static void move_blocks(struct cache_file *from, struct cache_file *to)
{
	pthread_mutex_lock(&from->lock);
	to->blocks = from->blocks;
	to->holds = from->holds;
	from->blocks = from->holds = (struct table){ 0 };
	pthread_mutex_unlock(&from->lock);
	table_for_each(link, &to->blocks)
		container_of(link, struct block, link)->file = to;
	to->references += to->blocks.count;
	from->references -= to->blocks.count;
}

static void release_unleased(struct cache_file *file)
{
	table_for_each(link, &file->holds) {
		struct hold *hold = container_of(link, struct hold, link);
		if (hold->claim.place != PLACE_LEASED)
			hold_release(hold, false);
	}
}

void mirror_part(struct lane *lane)
{
	struct cache_file *file = lane->file, *nameless = lane->nameless;
	nameless->version = file->version;
	move_blocks(file, nameless);
	/* The lane's two references change roles with the files. */
	file->lane = NULL;
	nameless->lane = lane;
	lane->file = nameless;
	lane->nameless = NULL;
	lane->original = file;
	lane->parted = true;
	lane->mirrored_size = file->version.size;
	list_append(&file->mirrors, &lane->mirror_link);

	release_unleased(nameless);
	lane_evacuate(lane);
	lane->cache->lane_bytes += lane->leased_size;
}

void mirrors_begin(struct cache_file *file)
{
	leases_end_closed(file);
	lane_disband(file);
	if (file->lane)
		mirror_part(file->lane);
}

void mirrors_abandon(struct cache_file *file)
{
	list_for_each(link, &file->mirrors)
		stop_mirroring(container_of(link, struct lane, mirror_link));
}

/* Growth cannot be refused to the writer, so its charge may pass the cap on leases by half. */
static uint64_t largest_charge(const struct lane *lane)
{
	uint64_t ceiling = leases_cap(lane->cache) * 3 / 2;
	uint64_t others = lane->cache->leased_bytes - lane->leased_size;
	uint64_t left = round_down(excess(ceiling, others), CONFIG_PAGE);
	uint64_t granted = MAX(lane->leased_size, lane->mapped);
	return MAX(left, granted);
}

static int resize(struct lane *lane, uint64_t size)
{
	struct cache *cache = lane->cache;
	struct cache_file *file = lane->file;
	uint64_t rounded = round_up(size, CONFIG_PAGE);
	uint64_t charge = MIN(rounded, largest_charge(lane));
	if (cache->overdraft - lane->overdraft + rounded - charge > MOST_OVERDRAFT)
		return -ENOSPC;
	set_overdraft(lane, rounded - charge);
	cache->leased_bytes += charge - lane->leased_size;
	cache->lane_bytes += charge - lane->leased_size;
	lane->leased_size = charge;
	lane->mirrored_size = size;

	uint64_t charged_size = MIN(size, charge);
	uint64_t first = MIN(charged_size, file->version.size) / cache->block;
	file_resize(file, charged_size);
	bool covered = leases_cover(lane, first);
	room_make(cache, NULL);
	return covered ? 0 : -ENOMEM;
}

struct change {
	uint64_t offset;
	const void *data;
	size_t length;
};

/* The data goes in before the size moves, so that no holder reads a hole. */
static int repeat(struct lane *lane, uint64_t size, const struct change *change)
{
	bool resizes = size != lane->mirrored_size;
	int error = resizes ? resize(lane, size) : 0;
	if (!error && change->length)
		error = lane_write(lane, change->offset, change->data, change->length);
	if (!error && resizes && ftruncate(lane->descriptor, (off_t)size) < 0)
		error = -errno;
	return error;
}

void mirrors_follow(struct cache_file *file, uint64_t offset, const void *data, size_t length)
{
	struct change change = { offset, data, length };
	list_for_each(link, &file->mirrors) {
		struct lane *lane = container_of(link, struct lane, mirror_link);
		if (repeat(lane, file->version.size, &change) < 0) {
			log_message(LOG_WARNING,
				    "inode %ju has outgrown the fast lane; those who hold it open "
				    "there see no further writes until they open it again",
				    (uintmax_t)file->id.inode);
			stop_mirroring(lane);
		}
	}
}
