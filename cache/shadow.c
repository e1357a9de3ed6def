#include "cache/shadow.h"

#include <stdlib.h>

struct entry {
	struct table_link link;
	struct rank rank;
};

static void evict(struct shadow *shadow, struct entry *entry, bool remembered)
{
	shadow->order->type->remove(shadow->order, &entry->rank, remembered);
	shadow->order->bytes -= entry->rank.size;
	table_remove(&shadow->entries, &entry->link);
	free(entry);
}

void shadow_trim(struct shadow *shadow, uint64_t capacity)
{
	struct order *order = shadow->order;
	while (order && order->bytes > capacity)
		evict(shadow, container_of(order->type->victim(order), struct entry, rank), true);
}

void shadow_clear(struct shadow *shadow)
{
	table_for_each(link, &shadow->entries)
		evict(shadow, container_of(link, struct entry, link), false);
	table_finish(&shadow->entries);
	shadow->entries = (struct table){ 0 };
	if (shadow->order)
		shadow->order->type->destroy(shadow->order);
	shadow->order = NULL;
}

static void admit(struct shadow *shadow, const struct rank *block, uint64_t file_size)
{
	struct entry *entry = calloc(1, sizeof *entry);
	if (!entry)
		return;
	entry->rank =
		(struct rank){ .file = block->file, .index = block->index, .size = block->size };
	table_insert(&shadow->entries, &entry->link, rank_key(block));
	shadow->order->type->insert(shadow->order, &entry->rank, file_size);
	shadow->order->bytes += block->size;
	shadow_trim(shadow, shadow->order->capacity);
}

bool shadow_read(struct shadow *shadow, const struct order_type *type, const struct rank *block,
		 uint64_t file_size, uint64_t capacity)
{
	if (shadow->order && shadow->order->type != type)
		shadow_clear(shadow);
	if (!shadow->order && !(shadow->order = type->create()))
		return false;
	shadow->order->capacity = capacity;
	shadow_trim(shadow, capacity);
	shadow->reads++;
	shadow->read_bytes += block->size;

	struct table_link *link = table_find(&shadow->entries, rank_key(block));
	if (!link) {
		admit(shadow, block, file_size);
		return false;
	}
	type->touch(shadow->order, &container_of(link, struct entry, link)->rank);
	shadow->hit_bytes += block->size;
	return true;
}

size_t shadow_memory(const struct shadow *shadow)
{
	if (!shadow->order)
		return 0;
	return shadow->entries.count * (sizeof(struct entry) + TABLE_MEMBER_OVERHEAD) +
	       shadow->order->history_memory;
}
