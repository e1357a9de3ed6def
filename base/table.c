#include "base/table.h"

#include <stdlib.h>

enum { LONGEST_LONE_CHAIN = 4, FEWEST_BUCKETS = 8 };

static struct table_link **bucket_of(struct table *table, uint64_t hash)
{
	return (struct table_link **)table_bucket(table, hash);
}

static void push(struct table *table, struct table_link *link)
{
	struct table_link **bucket = bucket_of(table, link->hash);
	link->next = *bucket;
	*bucket = link;
}

static void rehash(struct table *table, size_t bucket_count)
{
	struct table resized = { .mask = bucket_count - 1, .count = table->count };
	resized.buckets = calloc(bucket_count, sizeof(struct table_link *));
	if (!resized.buckets)
		return;
	table_for_each(link, table)
		push(&resized, link);
	free(table->buckets);
	*table = resized;
}

void table_insert(struct table *table, struct table_link *link, uint64_t hash)
{
	size_t bucket_count = table->mask + 1;
	if (!table->buckets && table->count >= LONGEST_LONE_CHAIN)
		rehash(table, FEWEST_BUCKETS);
	else if (table->buckets && table->count >= bucket_count)
		rehash(table, bucket_count * 2);
	/* Shrinking waits for an insertion so that removals never disturb a walk. */
	else if (bucket_count > FEWEST_BUCKETS && table->count < bucket_count / 8)
		rehash(table, bucket_count / 2);
	link->hash = hash;
	push(table, link);
	table->count++;
}

void table_remove(struct table *table, struct table_link *link)
{
	struct table_link **place = bucket_of(table, link->hash);
	while (*place != link)
		place = &(*place)->next;
	*place = link->next;
	table->count--;
}

struct table_link *table_walk(const struct table *table, const struct table_link *link)
{
	if (link && link->next)
		return link->next;
	for (size_t bucket = link ? (link->hash & table->mask) + 1 : 0; bucket <= table->mask;
	     bucket++)
		if (*table_bucket(table, bucket))
			return *table_bucket(table, bucket);
	return NULL;
}

void table_finish(struct table *table)
{
	free(table->buckets);
	*table = (struct table){ 0 };
}
