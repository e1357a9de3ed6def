/*
 * A chained hash table whose links live inside its members, so that inserting cannot fail: a table
 * that cannot grow only gets slower. A zeroed table is empty. Callers compare their own keys.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct table_link {
	struct table_link *next;
	uint64_t hash;
};

/* What a member from malloc() takes beyond its own size: its bucket, and the allocator's header. */
enum { TABLE_MEMBER_OVERHEAD = 4 * sizeof(void *) };

struct table {
	struct table_link **buckets; /* NULL while the one chain below is enough */
	struct table_link *chain;
	size_t mask, count;
};

/* Visits every member. The body may remove and free the current one, and may not insert. */
#define table_for_each(link, table)                                                                \
	for (struct table_link * (link) = table_walk(table, NULL), *link##_next;                   \
	     (link) && (link##_next = table_walk(table, link), 1); (link) = link##_next)

void table_insert(struct table *table, struct table_link *link, uint64_t hash);
void table_remove(struct table *table, struct table_link *link);
/* The member after this one, in no useful order; NULL gives the first. */
struct table_link *table_walk(const struct table *table, const struct table_link *link);
/* Frees the buckets, not the members. */
void table_finish(struct table *table);

/* Where the chain that would have this hash begins. */
static inline struct table_link *const *table_bucket(const struct table *table, uint64_t hash)
{
	return table->buckets ? &table->buckets[hash & table->mask] : &table->chain;
}

static inline struct table_link *table_find_from(struct table_link *link, uint64_t hash)
{
	while (link && link->hash != hash)
		link = link->next;
	return link;
}

/* The first member with this hash, then the next with the same one; NULL at the end. */

static inline struct table_link *table_find(const struct table *table, uint64_t hash)
{
	return table_find_from(*table_bucket(table, hash), hash);
}

static inline struct table_link *table_find_next(const struct table_link *link)
{
	return table_find_from(link->next, link->hash);
}
