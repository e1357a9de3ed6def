/*
 * Slots come in powers of two, and in the size of a whole block. Only address space is rounded up:
 * the pages of a slot beyond its buffer are never touched.
 */
#include "cache/arena.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "base/config.h"
#include "base/util.h"

#define CHUNK_SIZE (32 * MIB)
/* Freed blocks that keep their pages, since an eviction is nearly always followed by a fetch. */
#define MOST_WARM_BYTES (4 * MIB)

enum { TAIL_CLASSES = 11, WHOLE = TAIL_CLASSES };
_Static_assert(CONFIG_PAGE << (TAIL_CLASSES - 1) == CONFIG_LARGEST_BLOCK, "a class for each tail");

struct chunk {
	struct chunk *next;
	struct arena *arena;
	char *mapping, *unused, *end;
	atomic_bool huge;
	unsigned size_class;
};

struct slot {
	struct buffer buffer;
	struct chunk *chunk;
	struct slot *next; /* while it is free */
};

struct arena {
	uint64_t block;
	_Atomic uint64_t bytes;
	_Atomic uint64_t stock; /* what may be warm beyond MOST_WARM_BYTES */

	pthread_mutex_t lock;
	struct chunk *chunks;
	struct chunk *filling[WHOLE + 1];
	struct slot *cold[WHOLE + 1];
	struct slot *warm;
	uint64_t warm_bytes;
};

struct arena *arena_create(uint64_t block)
{
	struct arena *arena = calloc(1, sizeof *arena);
	if (!arena)
		return NULL;
	arena->block = block;
	pthread_mutex_init(&arena->lock, NULL);
	return arena;
}

static void push(struct slot **stack, struct slot *slot)
{
	slot->next = *stack;
	*stack = slot;
}

static struct slot *pop(struct slot **stack)
{
	struct slot *slot = *stack;
	if (slot)
		*stack = slot->next;
	return slot;
}

static void free_slots(struct slot **stack)
{
	while (*stack)
		free(pop(stack));
}

void arena_destroy(struct arena *arena)
{
	free_slots(&arena->warm);
	for (size_t i = 0; i < ARRAY_SIZE(arena->cold); i++)
		free_slots(&arena->cold[i]);
	for (struct chunk *chunk = arena->chunks, *next; chunk; chunk = next) {
		next = chunk->next;
		munmap(chunk->mapping, CHUNK_SIZE + HUGE_PAGE);
		free(chunk);
	}
	pthread_mutex_destroy(&arena->lock);
	free(arena);
}

static struct chunk *chunk_create(struct arena *arena, unsigned size_class)
{
	struct chunk *chunk = calloc(1, sizeof *chunk);
	if (!chunk)
		return NULL;
	chunk->mapping = mmap(NULL, CHUNK_SIZE + HUGE_PAGE, PROT_READ | PROT_WRITE,
			      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (chunk->mapping == MAP_FAILED) {
		free(chunk);
		return NULL;
	}
	chunk->arena = arena;
	chunk->size_class = size_class;
	chunk->unused = (char *)round_up((uintptr_t)chunk->mapping, HUGE_PAGE);
	chunk->end = chunk->unused + CHUNK_SIZE;
	chunk->huge = size_class == WHOLE;
	madvise(chunk->mapping, CHUNK_SIZE + HUGE_PAGE,
		chunk->huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
	/* Users' data stays out of core dumps. */
	madvise(chunk->mapping, CHUNK_SIZE + HUGE_PAGE, MADV_DONTDUMP);
	chunk->next = arena->chunks;
	arena->chunks = chunk;
	return chunk;
}

static bool keep_warm(struct arena *arena, struct slot *slot)
{
	pthread_mutex_lock(&arena->lock);
	bool kept = arena->warm_bytes + arena->block <= MOST_WARM_BYTES + arena->stock;
	if (kept) {
		arena->warm_bytes += arena->block;
		push(&arena->warm, slot);
	}
	pthread_mutex_unlock(&arena->lock);
	return kept;
}

static struct slot *pop_warm(struct arena *arena)
{
	struct slot *slot = pop(&arena->warm);
	if (slot)
		arena->warm_bytes -= arena->block;
	return slot;
}

static void free_pages(const struct slot *slot)
{
	struct chunk *chunk = slot->chunk;
	/* Or the kernel would fill the gap again to make a huge page. */
	if (atomic_exchange(&chunk->huge, false))
		madvise(chunk->mapping, CHUNK_SIZE + HUGE_PAGE, MADV_NOHUGEPAGE);
	/* This splits a huge page. A part of a whole one is only unmapped, and stays in memory. */
	if (chunk->size_class == WHOLE)
		madvise(slot->buffer.data, slot->buffer.size, MADV_COLD);
	madvise(slot->buffer.data, slot->buffer.size, MADV_DONTNEED);
}

static void give_back(struct arena *arena, struct slot *slot)
{
	free_pages(slot);
	pthread_mutex_lock(&arena->lock);
	push(&arena->cold[slot->chunk->size_class], slot);
	pthread_mutex_unlock(&arena->lock);
}

static void release(struct buffer *buffer)
{
	struct slot *slot = container_of(buffer, struct slot, buffer);
	struct arena *arena = slot->chunk->arena;
	atomic_fetch_sub_explicit(&arena->bytes, buffer->size, memory_order_relaxed);
	if (slot->chunk->size_class != WHOLE || !keep_warm(arena, slot))
		give_back(arena, slot);
}

static struct slot *carve(struct arena *arena, unsigned size_class)
{
	uint64_t stride = size_class == WHOLE ? arena->block : (uint64_t)CONFIG_PAGE << size_class;
	struct chunk *chunk = arena->filling[size_class];
	if (!chunk || (uint64_t)(chunk->end - chunk->unused) < stride)
		chunk = arena->filling[size_class] = chunk_create(arena, size_class);
	struct slot *slot = chunk ? malloc(sizeof *slot) : NULL;
	if (!slot)
		return NULL;
	*slot = (struct slot){ .buffer = { .data = chunk->unused, .release = release },
			       .chunk = chunk };
	chunk->unused += stride;
	return slot;
}

static struct slot *take_cold(struct arena *arena, unsigned size_class)
{
	return pop(&arena->cold[size_class]) ?: carve(arena, size_class);
}

static unsigned class_of(const struct arena *arena, uint32_t size)
{
	if (size == arena->block)
		return WHOLE;
	unsigned size_class = 0;
	while ((uint32_t)CONFIG_PAGE << size_class < size)
		size_class++;
	return size_class;
}

struct buffer *arena_take(struct arena *arena, uint32_t size)
{
	unsigned size_class = class_of(arena, size);
	pthread_mutex_lock(&arena->lock);
	struct slot *slot = size_class == WHOLE ? pop_warm(arena) : NULL;
	if (!slot)
		slot = take_cold(arena, size_class);
	pthread_mutex_unlock(&arena->lock);
	if (!slot)
		return NULL;
	slot->buffer.size = size;
	atomic_init(&slot->buffer.references, 1);
	atomic_fetch_add_explicit(&arena->bytes, size, memory_order_relaxed);
	return &slot->buffer;
}

void arena_vacate(struct buffer *buffer)
{
	if (buffer && buffer->release == release)
		free_pages(container_of(buffer, struct slot, buffer));
}

uint64_t arena_bytes(const struct arena *arena)
{
	return atomic_load_explicit(&arena->bytes, memory_order_relaxed);
}

uint64_t arena_allow_stock(struct arena *arena, uint64_t bytes)
{
	uint64_t before = arena->stock;
	if (bytes != before)
		arena->stock = bytes;
	return before - MIN(before, bytes);
}

void arena_trim(struct arena *arena, uint64_t most)
{
	for (uint64_t given = 0; given < most; given += arena->block) {
		pthread_mutex_lock(&arena->lock);
		bool too_much = arena->warm_bytes > MOST_WARM_BYTES + arena->stock;
		struct slot *slot = too_much ? pop_warm(arena) : NULL;
		pthread_mutex_unlock(&arena->lock);
		if (!slot)
			return;
		give_back(arena, slot);
	}
}

bool arena_stock(struct arena *arena)
{
	pthread_mutex_lock(&arena->lock);
	bool allowed = arena->warm_bytes + arena->block <= arena->stock;
	struct slot *slot = allowed ? take_cold(arena, WHOLE) : NULL;
	pthread_mutex_unlock(&arena->lock);
	if (!slot)
		return false;
	slot->buffer.size = (uint32_t)arena->block;
	/* Not with zeros, since the kernel takes such pages back when it splits a huge one. */
	for (uint64_t offset = 0; offset < arena->block; offset += CONFIG_PAGE)
		slot->buffer.data[offset] = 1;
	bool kept = keep_warm(arena, slot);
	if (!kept)
		give_back(arena, slot);
	return kept;
}
