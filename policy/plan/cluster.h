/* LACS on several servers, each with an equal part of the cache. No item is split among them. */
#pragma once

#include "policy/plan/allot.h"
#include "policy/plan/queues.h"

struct cluster {
	struct market *market;
	struct queues *queues;
	const struct allotment *allotment;
	const double *allotted; /* the fractions to cache, if they could be split */
	struct parcel *parcels;
	double *spare;	/* for each server */
	double *favour; /* for each item, load that is made up to keep others off its server */
};

/* The arrays belong to the market. */
int cluster_init(struct cluster *cluster, struct queues *queues, const struct allotment *allotment,
		 const double *allotted);
/* Places the items, fits what is cached to each server's memory, and sets the latencies. */
int cluster_place(struct cluster *cluster);
/* The same, with the items on the servers that the plan names. */
void cluster_settle(struct cluster *cluster);
