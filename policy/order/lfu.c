/*
 * Least frequently used. Counts outlive eviction, or a new block could never overtake an old one.
 * They fade as the order is used, so that what was once hot does not stay for ever. A newcomer must
 * beat the others without the read that brought it, which lets a loop keep the part that it has.
 */
#include <math.h>
#include <stdlib.h>

#include "policy/order/ghosts.h"

/* In capacities: the reads that halve every count, and the evicted blocks that are remembered. */
enum { HALF_LIFE = 16, HISTORY = 4 };
/* So that a small cache still tells apart rates that are close. */
enum { SHORTEST_HALF_LIFE_BLOCKS = 1024 };

/* A key is the logarithm of a count in which later reads weigh more, so keys need no ageing. */
struct lfu {
	struct order order;
	struct heap heap;
	struct ghosts ghosts;
	double age;	       /* the logarithm of a read's weight now */
	struct rank *newcomer; /* keyed without its latest read, until the next read of any block */
};

union remembered {
	double key;
	uint64_t bits;
};

static struct lfu *lfu_of(struct order *order)
{
	return container_of(order, struct lfu, order);
}

static struct order *lfu_create(void)
{
	struct lfu *lfu = calloc(1, sizeof *lfu);
	if (!lfu)
		return NULL;
	lfu->order.type = &order_lfu;
	ghosts_init(&lfu->ghosts, &lfu->order);
	return &lfu->order;
}

static void lfu_destroy(struct order *order)
{
	ghosts_finish(&lfu_of(order)->ghosts);
	free(lfu_of(order));
}

static double add_read(struct lfu *lfu, const struct rank *rank, double key)
{
	double half_life = fmax((double)lfu->order.capacity * HALF_LIFE / rank->size,
				SHORTEST_HALF_LIFE_BLOCKS);
	lfu->age += 1 / half_life;
	return lfu->age + log2(1 + exp2(key - lfu->age));
}

static void settle_newcomer(struct lfu *lfu)
{
	struct rank *rank = lfu->newcomer;
	if (rank)
		heap_update(&lfu->heap, &rank->node, add_read(lfu, rank, rank->node.key));
	lfu->newcomer = NULL;
}

static void lfu_insert(struct order *order, struct rank *rank, uint64_t file_size)
{
	struct lfu *lfu = lfu_of(order);
	settle_newcomer(lfu);
	union remembered past = { .key = lfu->age + log2(rank->rereads) };
	ghosts_take(&lfu->ghosts, rank, &past.bits);
	heap_insert(&lfu->heap, &rank->node, past.key);
	lfu->newcomer = rank;
}

static void lfu_touch(struct order *order, struct rank *rank)
{
	struct lfu *lfu = lfu_of(order);
	settle_newcomer(lfu);
	rank_reread(rank);
	heap_update(&lfu->heap, &rank->node, add_read(lfu, rank, rank->node.key));
}

static struct rank *lfu_victim(struct order *order)
{
	return container_of(lfu_of(order)->heap.least, struct rank, node);
}

static void lfu_remove(struct order *order, struct rank *rank, bool evicted)
{
	struct lfu *lfu = lfu_of(order);
	if (rank == lfu->newcomer)
		settle_newcomer(lfu);
	union remembered past = { .key = rank->node.key };
	heap_remove(&lfu->heap, &rank->node);
	if (evicted)
		ghosts_add(&lfu->ghosts, rank, past.bits, HISTORY * order->capacity);
}

const struct order_type order_lfu = {
	.name = "lfu",
	.create = lfu_create,
	.destroy = lfu_destroy,
	.insert = lfu_insert,
	.touch = lfu_touch,
	.victim = lfu_victim,
	.remove = lfu_remove,
};
