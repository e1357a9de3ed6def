/*
 * The paper's Algorithm 1. Every block passes through its owner's private part of the cache, which
 * hands the block needed last to the public part, which evicts the block needed last. With blocks
 * of one size it misses at most twice as often as the optimum; with no reserves it is the optimum.
 */
#include <errno.h>
#include <stdlib.h>

#include "base/heap.h"
#include "base/util.h"
#include "policy/offline/offline.h"

struct part {
	struct heap blocks; /* the one needed last comes first */
	uint64_t bytes;
};

struct slot {
	struct heap_node node;
	struct part *part; /* NULL while the block is not cached */
};

struct belady {
	const struct offline_problem *problem;
	struct slot *slots; /* by block */
	struct part *private_parts, public_part;
	double *held; /* by owner */
	uint64_t used;
};

static struct slot *needed_last(struct part *part)
{
	return container_of(part->blocks.least, struct slot, node);
}

/* To NULL is out of the cache. */
static void move(struct belady *belady, struct slot *slot, struct part *to, double key)
{
	struct offline_block block = belady->problem->blocks[slot - belady->slots];
	if (slot->part) {
		heap_remove(&slot->part->blocks, &slot->node);
		slot->part->bytes -= block.size;
		belady->held[block.owner] -= block.size;
		belady->used -= block.size;
	}
	slot->part = to;
	if (to) {
		heap_insert(&to->blocks, &slot->node, key);
		to->bytes += block.size;
		belady->held[block.owner] += block.size;
		belady->used += block.size;
	}
}

/* True for a miss. */
static bool serve(struct belady *belady, size_t now, size_t next)
{
	const struct offline_problem *problem = belady->problem;
	struct slot *slot = &belady->slots[problem->requests[now]];
	uint32_t owner = problem->blocks[problem->requests[now]].owner;
	struct part *own = &belady->private_parts[owner];
	bool missed = !slot->part;

	move(belady, slot, own, -(double)now);
	while (own->bytes > problem->reserves[owner]) {
		struct slot *last = needed_last(own);
		move(belady, last, &belady->public_part, last->node.key);
	}
	while (belady->used > problem->size)
		move(belady, needed_last(&belady->public_part), NULL, 0);
	if (slot->part)
		heap_update(&slot->part->blocks, &slot->node, -(double)next);
	return missed;
}

static int belady_run(const struct offline_problem *problem, float *missed)
{
	uint32_t *next = offline_next_requests(problem);
	struct belady belady = {
		.problem = problem,
		.slots = calloc(problem->block_count + 1, sizeof *belady.slots),
		.private_parts = calloc(problem->owner_count, sizeof *belady.private_parts),
		.held = calloc(problem->owner_count, sizeof *belady.held),
	};
	bool ready = next && belady.slots && belady.private_parts && belady.held;

	for (size_t i = 0; ready && i < problem->request_count; i++) {
		missed[i] = serve(&belady, i, next[i]);
		offline_served(problem, i, belady.held);
	}
	free(next);
	free(belady.slots);
	free(belady.private_parts);
	free(belady.held);
	return ready ? 0 : -ENOMEM;
}

const struct offline_policy offline_belady = { "belady", belady_run };
