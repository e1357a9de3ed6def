/*
 * What each tenant has read within the window, in bounded memory. An item is a segment of 64 blocks
 * of one file, so that a set of its blocks fits one word.
 */
#pragma once

#include "base/list.h"
#include "base/table.h"

enum { ITEM_BLOCKS = 64 };

struct item {
	struct table_link link;
	struct list age_link;
	uint64_t file, segment;
	uint64_t size;	   /* of the blocks that were read */
	uint64_t read;	   /* those blocks */
	uint64_t resident; /* those of them that are held, as far as is known */
	uint64_t kept;	   /* the blocks that the plan has room for */
	uint64_t refused;  /* and those that it knew of, and has none for */
	struct list interests;
	uint32_t number; /* in the latest snapshot */
};

/* One tenant's reading of one item. */
struct interest {
	struct table_link link;
	struct list item_link, reader_link;
	struct item *item;
	struct reader *reader;
	double bytes, faded_at, read_at;
	double stated;	   /* by `fairfs prefer`; set for each snapshot */
	double mark;	   /* its reader's `total` at its latest read */
	uint64_t reserved; /* the blocks that the plan puts in this tenant's reserve */
};

struct reader {
	struct list link;
	struct list interests; /* the least recently read first */
	size_t count;
	double total; /* bytes ever read */
};

struct demand_log {
	double window;
	size_t most; /* interests; beyond it, whoever has the most loses its oldest */
	struct table items, interests;
	struct list ages; /* items, the oldest first */
	struct list readers;
	struct reader *largest; /* a hint */
	uint64_t footprint;	/* the items' sizes together */
	double overflowed_at;
};

void demand_init(struct demand_log *log);
/* Every reader must have left. */
void demand_finish(struct demand_log *log);
void demand_join(struct demand_log *log, struct reader *reader);
void demand_leave(struct demand_log *log, struct reader *reader);

struct block_name {
	uint64_t file, index;
};

/* `size` is the block's. Returns NULL when out of memory. */
struct interest *demand_note(struct demand_log *log, struct reader *reader, struct block_name block,
			     uint32_t size, double bytes, double now);
/* Forgets what was last read before the window, and what `most` has no room for. */
void demand_expire(struct demand_log *log, double now);
void demand_forget_file(struct demand_log *log, uint64_t file, uint64_t block_count);

void demand_set_resident(struct demand_log *log, struct block_name block, bool resident);

struct item *demand_item(const struct demand_log *log, struct block_name block);
struct interest *demand_interest(const struct demand_log *log, const struct reader *reader,
				 const struct item *item);
/* Its bytes, the older ones weighing less. */
double demand_weight(const struct demand_log *log, struct interest *interest, double now);
size_t demand_memory(const struct demand_log *log);

static inline uint64_t item_bit(uint64_t block_index)
{
	return (uint64_t)1 << block_index % ITEM_BLOCKS;
}
