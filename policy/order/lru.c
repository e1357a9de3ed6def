/* Least recently used. */
#include <stdlib.h>

#include "policy/order.h"

struct lru {
	struct order order;
	struct list queue; /* the coldest first */
};

static struct list *queue_of(struct order *order)
{
	return &container_of(order, struct lru, order)->queue;
}

static struct order *lru_create(void)
{
	struct lru *lru = calloc(1, sizeof *lru);
	if (!lru)
		return NULL;
	lru->order.type = &order_lru;
	list_init(&lru->queue);
	return &lru->order;
}

static void lru_destroy(struct order *order)
{
	free(container_of(order, struct lru, order));
}

static void lru_insert(struct order *order, struct rank *rank, uint64_t file_size)
{
	list_append(queue_of(order), &rank->link);
}

static void lru_touch(struct order *order, struct rank *rank)
{
	rank_reread(rank);
	list_move_last(queue_of(order), &rank->link);
}

static struct rank *lru_victim(struct order *order)
{
	return container_of(queue_of(order)->next, struct rank, link);
}

static void lru_remove(struct order *order, struct rank *rank, bool evicted)
{
	list_remove(&rank->link);
}

const struct order_type order_lru = {
	.name = "lru",
	.create = lru_create,
	.destroy = lru_destroy,
	.insert = lru_insert,
	.touch = lru_touch,
	.victim = lru_victim,
	.remove = lru_remove,
};
