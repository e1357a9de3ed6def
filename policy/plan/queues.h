/*
 * The latency model of LACS. Every read is of the mean item, and waits in an M/M/1 queue: in a
 * cluster that of its item's server, and in a mount that of the storage, if it misses.
 */
#pragma once

#include "policy/plan/market.h"

struct traffic {
	double hit;
	double unforeseen; /* the measured miss ratio beyond the planned one */
	double offered;	   /* bytes per second that it would put on the queues */
	double part;	   /* its weighted part of their bandwidth; 0 if it is idle */
	double entitled;   /* its latency with only that, spread evenly, and a private share */
};

struct queues {
	struct market *market;
	size_t count;
	double bandwidth; /* of each; infinite if unknown */
	double unit;	  /* the mean item's size */
	struct traffic *traffic;
	double *item_loads, *loads;
};

/* The arrays belong to the market. In a cluster, also makes the plan's `servers`. */
int queues_init(struct queues *queues, struct market *market);
/* Once the plan has its first contents, works out what each tenant is entitled to. */
void queues_entitle(struct queues *queues);
/* Works out the traffic and the items' loads from what the plan caches and whom it throttles. */
void queues_load(struct queues *queues);
/* Then sets each tenant's latency: with the plan's placement, or with the load spread evenly. */
void queues_time(struct queues *queues);
void queues_time_evenly(struct queues *queues);

/* The latency of reads with this hit ratio, that spend `wait` in their queue. */
double queues_latency(const struct queues *queues, double hit, double wait);
/* The time in a queue that has this much bandwidth to spare. */
double queues_wait(const struct queues *queues, double spare);
