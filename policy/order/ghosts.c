#include "policy/order/ghosts.h"

#include <stdlib.h>

struct ghost {
	struct table_link link;
	struct list queue_link;
	uint64_t value;
	uint32_t size;
};

enum { GHOST_MEMORY = sizeof(struct ghost) + TABLE_MEMBER_OVERHEAD };

void ghosts_init(struct ghosts *ghosts, struct order *order)
{
	*ghosts = (struct ghosts){ .order = order };
	list_init(&ghosts->queue);
}

static void forget(struct ghosts *ghosts, struct ghost *ghost)
{
	table_remove(&ghosts->table, &ghost->link);
	list_remove(&ghost->queue_link);
	ghosts->bytes -= ghost->size;
	ghosts->order->history_memory -= GHOST_MEMORY;
	free(ghost);
}

static void trim(struct ghosts *ghosts, uint64_t most_bytes)
{
	list_for_each(link, &ghosts->queue) {
		if (ghosts->bytes <= most_bytes)
			break;
		forget(ghosts, container_of(link, struct ghost, queue_link));
	}
}

void ghosts_finish(struct ghosts *ghosts)
{
	trim(ghosts, 0);
	table_finish(&ghosts->table);
}

void ghosts_add(struct ghosts *ghosts, const struct rank *rank, uint64_t value, uint64_t most_bytes)
{
	struct ghost *ghost = malloc(sizeof *ghost);
	if (!ghost)
		return;
	ghost->value = value;
	ghost->size = rank->size;
	table_insert(&ghosts->table, &ghost->link, rank_key(rank));
	list_append(&ghosts->queue, &ghost->queue_link);
	ghosts->bytes += ghost->size;
	ghosts->order->history_memory += GHOST_MEMORY;
	trim(ghosts, most_bytes);
}

bool ghosts_take(struct ghosts *ghosts, const struct rank *rank, uint64_t *value)
{
	struct table_link *link = table_find(&ghosts->table, rank_key(rank));
	if (!link)
		return false;
	struct ghost *ghost = container_of(link, struct ghost, link);
	*value = ghost->value;
	forget(ghosts, ghost);
	return true;
}
