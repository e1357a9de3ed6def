/*
 * Online caching with reserves (Ibrahimpur et al., 2022), in whole blocks.
 *
 * The paper evicts a growing fraction x = (exp(age) - 1) / k of every block, where k is the size of
 * the cache and ages run on a clock for each tenant that stands still while it is at its reserve.
 * Its rounding to whole blocks is not polynomial. Here each read draws u from (0, 1), the block is
 * due when x would reach u, and the block due first goes. This has no proof.
 */
#include <math.h>
#include <stdlib.h>

#include "policy/policy.h"

struct lottery {
	struct order order;
	struct heap blocks; /* by when they are due */
	struct rank *newest;
	double clock;
	uint64_t cache_size, random;
	bool running; /* its clock, in the present search for a victim */
};

static const struct order_type order_lottery;

static struct lottery *lottery_of(struct order *order)
{
	return container_of(order, struct lottery, order);
}

static double draw_due(struct lottery *lottery, const struct rank *rank)
{
	double k = (double)MAX(lottery->cache_size, lottery->order.capacity) / rank->size;
	return lottery->clock + log1p(k * random_unit(&lottery->random));
}

static void lottery_insert(struct order *order, struct rank *rank, uint64_t file_size)
{
	struct lottery *lottery = lottery_of(order);
	lottery->newest = rank;
	heap_insert(&lottery->blocks, &rank->node, draw_due(lottery, rank));
}

static void lottery_touch(struct order *order, struct rank *rank)
{
	struct lottery *lottery = lottery_of(order);
	rank_reread(rank);
	heap_update(&lottery->blocks, &rank->node, draw_due(lottery, rank));
}

static struct rank *lottery_victim(struct order *order)
{
	return container_of(lottery_of(order)->blocks.least, struct rank, node);
}

static void lottery_remove(struct order *order, struct rank *rank, bool evicted)
{
	struct lottery *lottery = lottery_of(order);
	/* So that blocks age also where it is a tenant's limit that evicts them. */
	if (evicted && lottery->blocks.least == &rank->node)
		lottery->clock = fmax(lottery->clock, rank->node.key);
	if (lottery->newest == rank)
		lottery->newest = NULL;
	heap_remove(&lottery->blocks, &rank->node);
}

static struct order *lottery_create(void)
{
	struct lottery *lottery = calloc(1, sizeof *lottery);
	if (!lottery)
		return NULL;
	lottery->order.type = &order_lottery;
	return &lottery->order;
}

static void lottery_destroy(struct order *order)
{
	free(lottery_of(order));
}

static const struct order_type order_lottery = {
	.name = "reserves",
	.create = lottery_create,
	.destroy = lottery_destroy,
	.insert = lottery_insert,
	.touch = lottery_touch,
	.victim = lottery_victim,
	.remove = lottery_remove,
};

/* NULL if no account has a block to offer that will ever be due. */
static struct claim *due_first(struct ledger *ledger, struct account *reader, double *wait)
{
	struct claim *first = NULL;
	*wait = INFINITY;
	for (size_t i = 0; i < ledger->account_count; i++) {
		struct lottery *lottery = lottery_of(ledger->accounts[i]->order);
		struct claim *claim = account_offer(ledger->accounts[i], reader);
		lottery->running = claim && claim->place == PLACE_OWN;
		if (lottery->running && claim->rank.node.key - lottery->clock < *wait) {
			*wait = claim->rank.node.key - lottery->clock;
			first = claim;
		}
	}
	return first;
}

static void run_clocks(struct ledger *ledger, double wait)
{
	for (size_t i = 0; i < ledger->account_count; i++) {
		struct lottery *lottery = lottery_of(ledger->accounts[i]->order);
		if (lottery->running)
			lottery->clock += wait;
	}
}

static struct claim *reserves_victim(struct ledger *ledger, struct account *reader)
{
	/* The block being read does not age while room is made for it. */
	struct lottery *own = reader ? lottery_of(reader->order) : NULL;
	struct rank *newest = own ? own->newest : NULL;
	if (newest)
		heap_update(&own->blocks, &newest->node, INFINITY);

	double wait;
	struct claim *claim = due_first(ledger, reader, &wait);
	if (claim)
		run_clocks(ledger, fmax(wait, 0));
	if (newest)
		heap_update(&own->blocks, &newest->node, draw_due(own, newest));
	return claim ? claim : victim_by_charge(ledger, reader);
}

static void reserves_observe(struct ledger *ledger, struct account *account, uint64_t key,
			     uint32_t size, bool hit)
{
	struct lottery *lottery = lottery_of(account->order);
	lottery->cache_size = ledger->size;
	/* Tenants that read different blocks get different draws, and a replay gets the same. */
	lottery->random += key;
}

const struct policy policy_reserves = {
	.name = "reserves",
	.one_owner = true,
	.order = &order_lottery,
	.victim = reserves_victim,
	.observe = reserves_observe,
};
