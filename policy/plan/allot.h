/* What LACS caches: as many hits as can be had with every claimant at its isolated hit ratio. */
#pragma once

#include "policy/plan/lots.h"

struct allotment {
	struct market *market;
	struct lots lots;
	struct ranked_item *ranking;
	double *floors, *shares, *fractions;
};

/* The arrays belong to the market. */
int allotment_init(struct allotment *allotment, struct market *market);

/*
 * Sets the plan's `cached`. A `revoked` tenant keeps its reserve, and gets only the memory that the
 * others have no use for. If GLPK fails, or takes half the time that is left, the plan is
 * improvised.
 */
int allot(struct allotment *allotment, const bool *revoked);

/* Gives each server's spare bytes to its best items, as the last allot() ranked them. */
void allot_spare(const struct allotment *allotment, const uint32_t *servers, double *spare);
