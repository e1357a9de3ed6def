#include "policy/order/history.h"

#include <stdlib.h>
#include <string.h>

#include "base/util.h"

enum { WAYS = 8, FEWEST_BUCKETS = 4 };

struct memory {
	uint32_t tag;	  /* 0: empty */
	uint32_t read_at; /* the clock's low bits, which are enough to tell an age */
};

struct history_bucket {
	struct memory ways[WAYS];
};

static uint32_t tag_of(uint64_t key)
{
	return MAX((uint32_t)(key >> 32), 1);
}

/* The tag alone picks the bucket, so that a resize needs no keys. */
static struct memory *ways_of(const struct history *history, uint32_t tag)
{
	return history->buckets[(uint64_t)tag * history->bucket_count >> 32].ways;
}

static uint32_t age_of(struct memory memory, uint64_t now)
{
	return (uint32_t)now - memory.read_at;
}

static void store(struct history *history, struct memory memory, uint64_t now)
{
	struct memory *ways = ways_of(history, memory.tag), *oldest = ways;
	for (size_t i = 0; i < WAYS; i++) {
		if (!ways[i].tag) {
			ways[i] = memory;
			history->count++;
			return;
		}
		if (age_of(ways[i], now) > age_of(*oldest, now))
			oldest = &ways[i];
	}
	if (age_of(*oldest, now) >= age_of(memory, now))
		*oldest = memory;
}

static void resize(struct history *history, size_t bucket_count, uint64_t now)
{
	/* Aligned, so that a bucket is one cache line. */
	size_t size = sizeof(struct history_bucket);
	struct history resized = { aligned_alloc(size, bucket_count * size), bucket_count, 0 };
	if (!resized.buckets)
		return;
	memset(resized.buckets, 0, bucket_count * size);
	for (size_t i = 0; i < history->bucket_count; i++)
		for (size_t way = 0; way < WAYS; way++)
			if (history->buckets[i].ways[way].tag)
				store(&resized, history->buckets[i].ways[way], now);
	free(history->buckets);
	*history = resized;
}

/* Grows only as it fills, and by steps large enough that a wavering `most` causes no resizing. */
static void fit(struct history *history, size_t most, uint64_t now)
{
	size_t have = history->bucket_count, wanted = MAX(most / WAYS, FEWEST_BUCKETS);
	if (!have)
		resize(history, FEWEST_BUCKETS, now);
	else if (history->count > have * WAYS / 2 && wanted > have + have / 4)
		resize(history, MIN(2 * have, wanted), now);
	else if (wanted < have / 2)
		resize(history, wanted, now);
}

void history_add(struct history *history, uint64_t key, uint64_t read_at, uint64_t now, size_t most)
{
	fit(history, most, now);
	if (history->buckets)
		store(history, (struct memory){ tag_of(key), (uint32_t)read_at }, now);
}

bool history_take(struct history *history, uint64_t key, uint64_t now, uint64_t *read_at)
{
	if (!history->buckets)
		return false;
	uint32_t tag = tag_of(key);
	struct memory *ways = ways_of(history, tag);
	for (size_t i = 0; i < WAYS; i++) {
		if (ways[i].tag != tag)
			continue;
		*read_at = now - MIN(age_of(ways[i], now), now);
		ways[i].tag = 0;
		history->count--;
		return true;
	}
	return false;
}

void history_preload(const struct history *history, uint64_t key)
{
	if (history->buckets)
		preload(ways_of(history, tag_of(key)), sizeof(struct memory));
}

size_t history_memory(const struct history *history)
{
	return history->bucket_count * sizeof *history->buckets;
}

void history_finish(struct history *history)
{
	free(history->buckets);
	*history = (struct history){};
}
