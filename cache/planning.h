/* One round of planning: a snapshot of the demand, and the plan that a solver makes of it. */
#pragma once

#include "cache/state.h"

struct round {
	uint64_t epoch;
	struct demand demand;
	struct block_name *items;      /* by number; the live ones may go while the solver runs */
	struct cache_tenant **tenants; /* in the demand's order, each with a reference */
	struct plan plan;
};

/* Each needs the cache's lock. */

int snapshot_take(struct cache *cache, struct round *round, double now);
/* Needs no lock. */
void snapshot_finish(struct round *round);
/* Puts the round's plan in force, letting others have the lock now and then. */
void follow_round(struct cache *cache, struct round *round);
void follow_nothing(struct cache *cache);
