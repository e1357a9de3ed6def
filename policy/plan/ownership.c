/*
 * Tenants take turns to spend up to their budgets. One who joins the owners of a block refunds
 * them, so they have more to spend in the next round. Ownership only grows, and no budget is above
 * its final value, so this climbs to the steady state from below.
 */
#include "policy/plan/ownership.h"

#include <string.h>

#include "base/util.h"

struct ownership {
	const struct market *market;
	double *owned;
	double unused; /* bytes of the cache */
	bool full;     /* a tenant found no room for a block that it could afford */

	/* For each tenant. `next` is its best bid that it does not own whole. */
	double *charges, *caps;
	size_t *next;
};

/* Buys on up to where the number of owners changes. Returns the cost. */
static double buy(struct ownership *state, size_t tenant, const struct bid *bid, double money)
{
	const struct market *market = state->market;
	uint32_t first = market->first_reader[bid->item],
		 last = market->first_reader[bid->item + 1];
	double size = market->sizes[bid->item], from = state->owned[bid->reader], to = 1;
	unsigned owners = 0;

	for (uint32_t k = first; k < last; k++) {
		if (state->owned[k] > from) {
			owners++;
			to = MIN(to, state->owned[k]);
		}
	}
	if (owners == 0 && money >= state->unused && (to - from) * size >= state->unused) {
		money = MAX(state->unused, 0);
		state->full = true;
	}
	to = MIN(to, from + money * (owners + 1) / size);

	double cost = (to - from) * size / (owners + 1);

	for (uint32_t k = first; k < last && owners > 0; k++)
		if (state->owned[k] > from)
			state->charges[market->reader_tenant[k]] -= cost / owners;
	if (owners == 0)
		state->unused -= cost;
	state->charges[tenant] += cost;
	state->owned[bid->reader] = to;
	return cost;
}

static double spend(struct ownership *state, size_t tenant, double budget)
{
	const struct bidder *bidder = &state->market->bidders[tenant];
	double spent = 0;

	while (state->next[tenant] < bidder->bid_count && state->charges[tenant] < budget) {
		const struct bid *bid = &bidder->bids[state->next[tenant]];
		double cost = buy(state, tenant, bid, budget - state->charges[tenant]);

		if (cost == 0)
			break;
		state->next[tenant] += state->owned[bid->reader] == 1;
		spent += cost;
	}
	return spent;
}

/* The charge per weight that fills the cache, if those who own all they read get no refunds. */
static double safe_level(struct ownership *state, double size)
{
	const struct market *market = state->market;

	for (size_t i = 0; i < market->bidder_count; i++) {
		const struct bidder *bidder = &market->bidders[i];
		bool sated = state->next[i] == bidder->bid_count;

		state->caps[i] =
			(sated ? state->charges[i] : MIN(bidder->limit, bidder->footprint)) -
			bidder->reserve;
		size -= bidder->reserve;
	}
	return market_level(market, state->caps, size);
}

static int climb(struct ownership *state, double size)
{
	/*
	 * While tenants only join each other's blocks, a round spends no more than the unused
	 * memory, which may be next to nothing. Slightly larger budgets get them across such a
	 * stretch.
	 */
	enum { EXACT_ROUNDS = 200 };
	const double overshoot = 1e-5, precision = 1e-12, precision_at_limits = 1e-7;
	const struct market *market = state->market;

	for (unsigned round = 0;; round++) {
		double level = safe_level(state, size), spent = 0, used = 0;

		if (round >= EXACT_ROUNDS)
			level *= 1 + overshoot;
		for (size_t i = 0; i < market->bidder_count; i++) {
			const struct bidder *bidder = &market->bidders[i];
			int result = deadline_check(&market->deadline);

			if (result < 0)
				return result;
			spent +=
				spend(state, i,
				      MIN(bidder->reserve + bidder->weight * level, bidder->limit));
			used += state->charges[i];
		}
		if (state->full ||
		    spent <= used * (round < EXACT_ROUNDS ? precision : precision_at_limits))
			return 0;
	}
}

int ownership_settle(const struct market *market, double size, double *owned)
{
	struct ownership state = { .market = market, .owned = owned, .unused = size };
	struct scratch scratch = { 0 };
	int result;

	scratch_array(&scratch, state.charges, market->bidder_count);
	scratch_array(&scratch, state.caps, market->bidder_count);
	scratch_array(&scratch, state.next, market->bidder_count);
	memset(owned, 0, market->bid_count * sizeof *owned);
	result = scratch.failed ? -ENOMEM : climb(&state, size);
	scratch_finish(&scratch);
	return result;
}

static bool some_limit_binds(const struct market *market)
{
	for (size_t i = 0; i < market->bidder_count; i++)
		if (market->bidders[i].limit < market->bidders[i].footprint)
			return true;
	return false;
}

int ownership_ceilings(struct market *market, double **ceilings)
{
	double *most, *owned = NULL;

	if (!scratch_array(&market->scratch, most, market->item_count))
		return -ENOMEM;
	if (some_limit_binds(market)) {
		if (!scratch_array(&market->scratch, owned, market->bid_count))
			return -ENOMEM;

		int result = ownership_settle(market, INFINITY, owned);

		if (result < 0)
			return result;
	}
	for (size_t j = 0; j < market->item_count; j++) {
		most[j] = market->reserved[j];
		for (uint32_t k = market->first_reader[j]; k < market->first_reader[j + 1]; k++)
			most[j] = owned ? MAX(most[j], owned[k]) : 1;
	}
	*ceilings = most;
	return 0;
}
