/*
 * What every solver starts from: the demand ranked and indexed, the reserves filled, and each
 * tenant's share and isolated hit ratio.
 *
 * A fraction of an item always means the same blocks, its first ones. So of two fractions the
 * larger contains the smaller, and the cache holds the largest that anyone asks for.
 */
#pragma once

#include "policy/plan.h"
#include "policy/plan/deadline.h"
#include "policy/plan/scratch.h"

/* A want whose rate is above 0. */
struct bid {
	double density; /* the tenant's preference for the item, per byte */
	uint32_t item;
	uint32_t want;	 /* its index among the tenant's wants */
	uint32_t reader; /* its index among the market's readers */
};

struct bidder {
	struct bid *bids; /* best first, and equal ones by item; none if the tenant is idle */
	size_t bid_count;
	double weight, rate;
	double limit;		/* infinite if there is none */
	double footprint;	/* the size of all that it reads */
	double reserve;		/* the part of its reserve that it has demand for */
	double reserve_hit;	/* the hit ratio that this gives */
	double share, isolated; /* as in the plan */
};

/* The most that a tenant can use beyond its reserve. */
static inline double bidder_appetite(const struct bidder *bidder)
{
	return fmin(bidder->footprint, bidder->limit) - bidder->reserve;
}

struct market {
	const struct demand *demand;
	struct deadline deadline;
	struct scratch scratch;

	struct bidder *bidders;
	size_t bidder_count, item_count, bid_count;
	double *sizes;

	/* The bids by item, then tenant: item j has those from first_reader[j] to the next's. */
	uint32_t *first_reader;
	uint32_t *reader_tenant;
	double *reader_density;

	double *reserved; /* for each item, the fraction that reserves hold */
	double room;	  /* what they leave, with one copy of each block */

	struct plan plan; /* starts with the reserves cached, and is the solver's to complete */
};

/* Sets up a market, lets `solve` complete its plan, and works out the hit ratios. */
int market_plan(const struct demand *demand, struct plan *plan,
		int (*solve)(struct market *market));

/* The hit ratio that a tenant's best `bytes` give it. Raises `cached`, if given, to hold them. */
double market_fill(const struct market *market, const struct bidder *bidder, double bytes,
		   double *cached);
/* A tenant's hit ratio when these fractions of the items are cached. */
double market_hit(const struct market *market, const struct bidder *bidder, const double *cached);
/* Gives a tenant its private share, and nothing else. */
void market_set_aside(struct market *market, size_t tenant);

/*
 * Water-filling: the level at which the tenants take `room` in all, when each takes its weight
 * times the level, or its cap if that is less. Infinite if all the caps fit.
 */
double market_level(const struct market *market, const double *caps, double room);
