#include "cache/demand.h"

#include <math.h>
#include <stdlib.h>

#include "base/hash.h"

/* A read's weight falls by e in this part of the window. */
#define FADING 0.5

void demand_init(struct demand_log *log)
{
	*log = (struct demand_log){ .overflowed_at = -INFINITY };
	list_init(&log->ages);
	list_init(&log->readers);
}

void demand_finish(struct demand_log *log)
{
	table_finish(&log->items);
	table_finish(&log->interests);
}

void demand_join(struct demand_log *log, struct reader *reader)
{
	*reader = (struct reader){ 0 };
	list_init(&reader->interests);
	list_append(&log->readers, &reader->link);
}

static void drop_item(struct demand_log *log, struct item *item)
{
	table_remove(&log->items, &item->link);
	list_remove(&item->age_link);
	log->footprint -= item->size;
	free(item);
}

static void drop_interest(struct demand_log *log, struct interest *interest)
{
	table_remove(&log->interests, &interest->link);
	list_remove(&interest->item_link);
	list_remove(&interest->reader_link);
	interest->reader->count--;
	free(interest);
}

static void forget(struct demand_log *log, struct interest *interest)
{
	struct item *item = interest->item;
	drop_interest(log, interest);
	if (list_empty(&item->interests))
		drop_item(log, item);
}

static void forget_before(struct demand_log *log, struct reader *reader, double time)
{
	list_for_each(link, &reader->interests) {
		struct interest *interest = container_of(link, struct interest, reader_link);
		if (interest->read_at >= time)
			break;
		forget(log, interest);
	}
}

void demand_leave(struct demand_log *log, struct reader *reader)
{
	forget_before(log, reader, INFINITY);
	list_remove(&reader->link);
	log->largest = NULL;
}

static void forget_early(struct demand_log *log, struct list *reader_link, double now)
{
	forget(log, container_of(reader_link, struct interest, reader_link));
	log->overflowed_at = now;
}

static struct reader *find_largest(const struct demand_log *log)
{
	struct reader *largest = NULL;
	list_for_each(link, &log->readers) {
		struct reader *reader = container_of(link, struct reader, link);
		if (!largest || reader->count > largest->count)
			largest = reader;
	}
	return largest;
}

static void cut_down(struct demand_log *log, struct reader *reader, size_t level, double now)
{
	list_for_each(link, &reader->interests) {
		if (reader->count <= level || log->interests.count <= log->most)
			break;
		forget_early(log, link, now);
	}
}

/* After the bound was lowered. The readers who have the most are cut down level by level. */
static void meet_bound(struct demand_log *log, double now)
{
	size_t level = log->interests.count > log->most ? find_largest(log)->count : 0;
	for (; log->interests.count > log->most; level -= divide_up(level, 64))
		list_for_each(link, &log->readers)
			cut_down(log, container_of(link, struct reader, link), level, now);
}

void demand_expire(struct demand_log *log, double now)
{
	list_for_each(link, &log->readers)
		forget_before(log, container_of(link, struct reader, link), now - log->window);
	meet_bound(log, now);
	log->largest = find_largest(log);
}

struct item *demand_item(const struct demand_log *log, struct block_name block)
{
	struct table_link *link =
		table_find(&log->items, hash_pair(block.file, block.index / ITEM_BLOCKS));
	return link ? container_of(link, struct item, link) : NULL;
}

void demand_set_resident(struct demand_log *log, struct block_name block, bool resident)
{
	struct item *item = log->items.count ? demand_item(log, block) : NULL;
	if (item)
		item->resident = (item->resident & ~item_bit(block.index)) |
				 (resident ? item->read & item_bit(block.index) : 0);
}

static uint64_t interest_key(const struct reader *reader, const struct item *item)
{
	return hash_pair((uintptr_t)reader, item->link.hash);
}

struct interest *demand_interest(const struct demand_log *log, const struct reader *reader,
				 const struct item *item)
{
	struct table_link *link = table_find(&log->interests, interest_key(reader, item));
	return link ? container_of(link, struct interest, link) : NULL;
}

static void forget_item(struct demand_log *log, struct item *item)
{
	list_for_each(link, &item->interests)
		drop_interest(log, container_of(link, struct interest, item_link));
	drop_item(log, item);
}

void demand_forget_file(struct demand_log *log, uint64_t file, uint64_t block_count)
{
	/* What a vast sparse file leaves beyond this goes with the window. */
	block_count = MIN(block_count, log->most * ITEM_BLOCKS);
	for (uint64_t index = 0; index < block_count; index += ITEM_BLOCKS) {
		struct item *item = demand_item(log, (struct block_name){ file, index });
		if (item)
			forget_item(log, item);
	}
}

static struct item *item_create(struct demand_log *log, struct block_name block)
{
	struct item *item = calloc(1, sizeof *item);
	if (!item)
		return NULL;
	item->file = block.file;
	item->segment = block.index / ITEM_BLOCKS;
	list_init(&item->interests);
	list_append(&log->ages, &item->age_link);
	table_insert(&log->items, &item->link, hash_pair(item->file, item->segment));
	return item;
}

static void make_way(struct demand_log *log, struct reader *reader, double now)
{
	if (!log->largest || log->largest->count <= reader->count)
		log->largest = reader;
	if (log->interests.count >= log->most && log->largest->count)
		forget_early(log, log->largest->interests.next, now);
}

static struct interest *interest_create(struct demand_log *log, struct reader *reader,
					struct block_name block, double now)
{
	make_way(log, reader, now);
	struct interest *interest = calloc(1, sizeof *interest);
	struct item *item = demand_item(log, block);
	if (!interest || (!item && !(item = item_create(log, block)))) {
		free(interest);
		return NULL;
	}
	interest->item = item;
	interest->reader = reader;
	interest->faded_at = now;
	list_append(&item->interests, &interest->item_link);
	list_append(&reader->interests, &interest->reader_link);
	table_insert(&log->interests, &interest->link, interest_key(reader, item));
	reader->count++;
	return interest;
}

double demand_weight(const struct demand_log *log, struct interest *interest, double now)
{
	double age = (now - interest->faded_at) / (FADING * log->window);
	if (age > 1e-3) {
		interest->bytes *= exp(-age);
		interest->faded_at = now;
	}
	return interest->bytes;
}

struct interest *demand_note(struct demand_log *log, struct reader *reader, struct block_name block,
			     uint32_t size, double bytes, double now)
{
	struct item *item = demand_item(log, block);
	struct interest *interest = item ? demand_interest(log, reader, item) : NULL;
	if (!interest && !(interest = interest_create(log, reader, block, now)))
		return NULL;
	item = interest->item;
	if (!(item->read & item_bit(block.index))) {
		item->read |= item_bit(block.index);
		item->size += size;
		log->footprint += size;
	}
	interest->bytes = demand_weight(log, interest, now) + bytes;
	interest->read_at = now;
	interest->mark = reader->total += bytes;
	list_move_last(&reader->interests, &interest->reader_link);
	return interest;
}

size_t demand_memory(const struct demand_log *log)
{
	return log->items.count * (sizeof(struct item) + TABLE_MEMBER_OVERHEAD) +
	       log->interests.count * (sizeof(struct interest) + TABLE_MEMBER_OVERHEAD);
}
