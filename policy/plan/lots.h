/*
 * The items that a group of tenants may still cache, merged into lots: items that every member
 * values alike, byte for byte, are one lot. The segments of a file that is read evenly thus cost a
 * solver no more than one item, and since a lot is filled in the order of its items, equal demand
 * always gets the same plan.
 */
#pragma once

#include "policy/plan/market.h"
#include "policy/plan/welfare.h"

struct lots {
	const struct market *market;
	double *ceilings;
	struct welfare table; /* the lots' sizes and readers; a weight above 0 makes a member */
	uint32_t *lot_of;     /* for each item */
	uint32_t *slots;      /* a hash table of lots, by their readers */
	size_t slot_count;
};

/* The arrays belong to the market. */
int lots_init(struct lots *lots, struct market *market);
/* Makes the lots for `room` bytes, once the caller has set the table's weights. */
void lots_merge(struct lots *lots, double room);
/* Caches these fractions of the lots in the plan, beyond the reserves. Uses the fractions up. */
void lots_cache(const struct lots *lots, double *fractions, struct plan *plan);
