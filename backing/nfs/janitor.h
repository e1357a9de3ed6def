/* A thread for work that waits for the server and that no request's thread is there to do. */
#pragma once

#include "base/heap.h"

struct janitor;

struct chore {
	void (*run)(struct chore *chore); /* may free the chore, or add it again */
	struct heap_node due;
};

int janitor_create(struct janitor **created);
/* First runs every chore, due or not. Takes NULL too. */
void janitor_destroy(struct janitor *janitor);
void janitor_add(struct janitor *janitor, struct chore *chore, double delay);
