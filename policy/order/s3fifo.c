/*
 * S3-FIFO (Yang et al., SOSP 2023): new blocks wait in a small queue, and only those that are read
 * again reach the main one, where each further read buys another lap.
 *
 * As published, every block that returns from the history enters the main queue, so a loop larger
 * than the cache never hits. Here, as in LIRS (Jiang and Zhang, 2002), it enters only if its last
 * read was later than that of the block it would push out. Otherwise it just passes through, and
 * the loop keeps the part that it has.
 */
#include <stdlib.h>

#include "base/config.h"
#include "policy/order.h"
#include "policy/order/history.h"

enum {
	SMALL_PART = 16,  /* newcomers get at least 1/16 of the room */
	HISTORY_SPAN = 5, /* keys remembered for each block held */
	LAP_BITS = 2,
	MOST_LAPS = (1 << LAP_BITS) - 1,
};

struct queue {
	struct list blocks; /* oldest first */
	uint64_t bytes;
};

struct s3fifo {
	struct order order;
	struct queue small, passing, main;
	struct history history;
	size_t count;
	uint32_t newest_size;
	bool pressed; /* it has lost a block since the last came in */
	/* In pages read. It stands still for rereads of recent blocks, which push nothing out. */
	uint64_t now;
	/* When the latest block to win its way back had last been read. */
	uint64_t stale_before;
};

static struct s3fifo *s3fifo_of(struct order *order)
{
	return container_of(order, struct s3fifo, order);
}

static uint64_t read_at(const struct rank *rank)
{
	return rank->stamp >> LAP_BITS;
}

static unsigned laps(const struct rank *rank)
{
	return rank->stamp & MOST_LAPS;
}

static void stamp(struct rank *rank, uint64_t time, unsigned lap_count)
{
	rank->stamp = time << LAP_BITS | lap_count;
}

static void enqueue(struct queue *queue, struct rank *rank)
{
	list_append(&queue->blocks, &rank->link);
	queue->bytes += rank->size;
	rank->group = queue;
}

static void dequeue(struct rank *rank)
{
	struct queue *queue = rank->group;
	list_remove(&rank->link);
	queue->bytes -= rank->size;
}

static uint64_t held(const struct s3fifo *fifo)
{
	return fifo->small.bytes + fifo->passing.bytes + fifo->main.bytes;
}

static uint64_t newcomers_part(const struct s3fifo *fifo)
{
	return MAX(held(fifo) / SMALL_PART, fifo->newest_size);
}

/* NULL for an empty queue. */
static struct rank *oldest(struct queue *queue)
{
	if (list_empty(&queue->blocks))
		return NULL;
	return container_of(queue->blocks.next, struct rank, link);
}

/* The block whose turn it is, with or without those passing through. NULL if there is none. */
static struct rank *next_in_line(struct s3fifo *fifo, bool with_passing)
{
	uint64_t allowed = newcomers_part(fifo);
	struct rank *small = oldest(&fifo->small), *main = oldest(&fifo->main);
	struct rank *passing = with_passing ? oldest(&fifo->passing) : NULL;

	if (main && fifo->small.bytes + fifo->passing.bytes <= allowed)
		return main;
	if (passing &&
	    (!small || fifo->passing.bytes > allowed || read_at(passing) < read_at(small)))
		return passing;
	return small ? small : main;
}

static struct rank *lowest(struct s3fifo *fifo, bool with_passing)
{
	for (;;) {
		struct rank *rank = next_in_line(fifo, with_passing);
		if (!rank || !laps(rank))
			return rank;
		/* Laps earned long ago would let an old working set outlast the new one. */
		bool in_main = rank->group == &fifo->main;
		if (in_main && read_at(rank) < fifo->stale_before)
			return rank;
		stamp(rank, read_at(rank), in_main ? laps(rank) - 1 : 0);
		dequeue(rank);
		enqueue(&fifo->main, rank);
	}
}

static bool wins_place(struct s3fifo *fifo, const struct rank *rank, uint64_t last_read)
{
	if (!fifo->pressed && held(fifo) + rank->size <= fifo->order.capacity)
		return true;
	/* It would push out only one of too many that are passing through. */
	if (fifo->passing.bytes > newcomers_part(fifo) + rank->size)
		return true;
	struct rank *rival = lowest(fifo, false), *main = oldest(&fifo->main);
	return !rival || last_read > read_at(rival) || (main && last_read > read_at(main));
}

static void s3fifo_insert(struct order *order, struct rank *rank, uint64_t file_size)
{
	struct s3fifo *fifo = s3fifo_of(order);
	fifo->now += divide_up(rank->size, CONFIG_PAGE);
	fifo->count++;
	fifo->newest_size = rank->size;
	stamp(rank, fifo->now, MIN(rank->rereads, MOST_LAPS));

	uint64_t last_read;
	if (!history_take(&fifo->history, rank_key(rank), fifo->now, &last_read)) {
		enqueue(&fifo->small, rank);
	} else if (wins_place(fifo, rank, last_read)) {
		enqueue(&fifo->main, rank);
		fifo->stale_before = last_read;
	} else {
		enqueue(&fifo->passing, rank);
	}
	fifo->pressed = false;
}

static void s3fifo_touch(struct order *order, struct rank *rank)
{
	struct s3fifo *fifo = s3fifo_of(order);
	if ((fifo->now - read_at(rank)) * CONFIG_PAGE > order->capacity / 2)
		fifo->now += divide_up(rank->size, CONFIG_PAGE);
	rank_reread(rank);
	stamp(rank, fifo->now, MIN(laps(rank) + 1, MOST_LAPS));
}

static struct rank *s3fifo_victim(struct order *order)
{
	return lowest(s3fifo_of(order), true);
}

static void s3fifo_preload(struct order *order, uint64_t key)
{
	history_preload(&s3fifo_of(order)->history, key);
}

/* The oldest blocks are those that the processor has longest forgotten. */
static void preload_next_victim(struct s3fifo *fifo, struct queue *queue)
{
	struct rank *next = oldest(queue);
	if (!next)
		return;
	history_preload(&fifo->history, rank_key(next));
	if (next->link.next != &queue->blocks)
		preload(container_of(next->link.next, struct rank, link), sizeof *next);
}

static void s3fifo_remove(struct order *order, struct rank *rank, bool evicted)
{
	struct s3fifo *fifo = s3fifo_of(order);
	dequeue(rank);
	preload_next_victim(fifo, rank->group);
	if (evicted)
		history_add(&fifo->history, rank_key(rank), read_at(rank), fifo->now,
			    HISTORY_SPAN * fifo->count);
	fifo->count--;
	fifo->pressed |= evicted;
	order->history_memory = history_memory(&fifo->history);
}

static struct order *s3fifo_create(void)
{
	struct s3fifo *fifo = calloc(1, sizeof *fifo);
	if (!fifo)
		return NULL;
	fifo->order.type = &order_s3fifo;
	list_init(&fifo->small.blocks);
	list_init(&fifo->passing.blocks);
	list_init(&fifo->main.blocks);
	return &fifo->order;
}

static void s3fifo_destroy(struct order *order)
{
	struct s3fifo *fifo = s3fifo_of(order);
	history_finish(&fifo->history);
	free(fifo);
}

const struct order_type order_s3fifo = {
	.name = "s3fifo",
	.create = s3fifo_create,
	.destroy = s3fifo_destroy,
	.insert = s3fifo_insert,
	.touch = s3fifo_touch,
	.victim = s3fifo_victim,
	.remove = s3fifo_remove,
	.preload = s3fifo_preload,
};
