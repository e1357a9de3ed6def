#include "policy/plan/allot.h"

#include <stdlib.h>
#include <string.h>

#include "base/util.h"
#include "policy/plan/program.h"

struct ranked_item {
	double claimed, heat; /* reads per byte: by claimants, and by all */
	uint32_t item;
};

int allotment_init(struct allotment *allotment, struct market *market)
{
	allotment->market = market;
	scratch_array(&market->scratch, allotment->ranking, market->item_count);
	scratch_array(&market->scratch, allotment->fractions, market->item_count);
	scratch_array(&market->scratch, allotment->floors, market->bidder_count);
	scratch_array(&market->scratch, allotment->shares, market->bidder_count);
	return lots_init(&allotment->lots, market);
}

static int compare_items(const void *left, const void *right)
{
	const struct ranked_item *a = left, *b = right;

	if (a->claimed != b->claimed)
		return a->claimed > b->claimed ? -1 : 1;
	if (a->heat != b->heat)
		return a->heat > b->heat ? -1 : 1;
	return (a->item > b->item) - (a->item < b->item);
}

static void rank_items(struct allotment *allotment)
{
	const struct market *market = allotment->market;

	for (size_t j = 0; j < market->item_count; j++) {
		struct ranked_item ranked = { .item = j };

		for (uint32_t k = market->first_reader[j]; k < market->first_reader[j + 1]; k++) {
			uint32_t tenant = market->reader_tenant[k];

			ranked.claimed +=
				market->reader_density[k] * allotment->lots.table.weights[tenant];
			ranked.heat += market->reader_density[k] * market->bidders[tenant].rate;
		}
		allotment->ranking[j] = ranked;
	}
	qsort(allotment->ranking, market->item_count, sizeof *allotment->ranking, compare_items);
}

/* Divides the shares as if the revoked tenants were absent. */
static void set_claims(struct allotment *allotment, const bool *revoked)
{
	const struct market *market = allotment->market;
	struct welfare *table = &allotment->lots.table;
	double room = market->demand->size, level;

	for (size_t i = 0; i < market->bidder_count; i++) {
		const struct bidder *bidder = &market->bidders[i];

		allotment->shares[i] = revoked[i] ? 0 : bidder_appetite(bidder);
		room -= bidder->reserve;
	}
	level = market_level(market, allotment->shares, room);
	for (size_t i = 0; i < market->bidder_count; i++) {
		const struct bidder *bidder = &market->bidders[i];

		allotment->shares[i] = MIN(allotment->shares[i], bidder->weight * level);
		allotment->floors[i] =
			market_fill(market, bidder, bidder->reserve + allotment->shares[i], NULL);
		table->weights[i] = revoked[i] ? 0 : bidder->rate;
		table->base[i] = market_hit(market, bidder, market->reserved);
	}
}

void allot_spare(const struct allotment *allotment, const uint32_t *servers, double *spare)
{
	const struct market *market = allotment->market;
	const double *ceilings = allotment->lots.ceilings;
	double *cached = market->plan.cached, dust = 1e-13 * market->demand->size;

	for (size_t k = 0; k < market->item_count; k++) {
		uint32_t j = allotment->ranking[k].item;
		double *left = &spare[servers ? servers[j] : 0], before = cached[j];

		if (*left <= dust)
			continue;
		cached[j] = MAX(before, MIN(before + *left / market->sizes[j], ceilings[j]));
		*left -= (cached[j] - before) * market->sizes[j];
	}
}

static void start_from_reserves(struct market *market)
{
	memcpy(market->plan.cached, market->reserved, market->item_count * sizeof(double));
}

/* Fills the cache with the best of the rest, and tells whether the result is a fair one. */
static bool complete(const struct allotment *allotment)
{
	const struct market *market = allotment->market;
	const double tolerance = 1e-7;
	double spare = market->demand->size;

	for (size_t j = 0; j < market->item_count; j++)
		spare -= market->plan.cached[j] * market->sizes[j];
	allot_spare(allotment, NULL, &spare);
	for (size_t i = 0; i < market->bidder_count; i++)
		if (market_hit(market, &market->bidders[i], market->plan.cached) <
		    allotment->floors[i] - tolerance)
			return false;
	return spare >= -tolerance * market->demand->size;
}

static int optimise(struct allotment *allotment)
{
	struct market *market = allotment->market;
	struct deadline deadline = market->deadline;
	int result;

	if (isfinite(deadline.time))
		deadline.time -= deadline_left(&deadline) / 2;
	lots_merge(&allotment->lots, market->room);
	result = program_solve(&allotment->lots.table, allotment->floors, &deadline,
			       allotment->fractions);
	if (result < 0)
		return result;
	start_from_reserves(market);
	lots_cache(&allotment->lots, allotment->fractions, &market->plan);
	return complete(allotment) ? 0 : -EDOM;
}

/* Private shares are always a solution of the program, though seldom its best. */
static void improvise(struct allotment *allotment)
{
	struct market *market = allotment->market;

	start_from_reserves(market);
	for (size_t i = 0; i < market->bidder_count; i++)
		market_fill(market, &market->bidders[i],
			    market->bidders[i].reserve + allotment->shares[i], market->plan.cached);
	complete(allotment);
	market->plan.improvised = true;
}

int allot(struct allotment *allotment, const bool *revoked)
{
	set_claims(allotment, revoked);
	rank_items(allotment);
	start_from_reserves(allotment->market);
	if (complete(allotment))
		return 0; /* the hottest items happen to satisfy everyone */

	int result = optimise(allotment);

	if (result == -ECANCELED)
		return result;
	if (result < 0)
		improvise(allotment);
	return 0;
}
