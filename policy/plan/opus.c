/*
 * OpuS: the proportionally fair cache, with each tenant taxed by what its presence costs the
 * others.
 *
 * With V the optimum and V_-i the optimum without tenant i, the tax is log U_i - (V - V_-i) / w_i.
 * So what is left after tax, exp((V - V_-i) / w_i), depends on the two values alone, and the
 * solver's gaps bound its error. U_i counts the hits outside the tenant's own reserve.
 *
 * The paper isolates everyone as soon as one tenant would lose. Stepping aside is our addition.
 */
#include "base/util.h"
#include "policy/plan/lots.h"

/* A tenant may fall this far below its isolated hit ratio and still share. */
static const double check_tolerance = 1e-7;
/* The relative error allowed in an effective hit ratio, and in one that is close to failing. */
static const double tax_error = 1e-6, check_error = 1e-9;

struct group {
	struct market *market;
	struct lots lots;
	struct welfare_solver *solver;
	struct welfare_point best, without;
	double noise; /* the gap that rounding leaves */
};

static bool is_member(const struct market *market, size_t tenant)
{
	const struct bidder *bidder = &market->bidders[tenant];

	return !market->plan.tenants[tenant].aside && bidder->reserve < bidder->footprint;
}

/* What a tenant finds in the others' reserves, and whether the group's plan can add to it. */
static double find_base(const struct group *group, size_t tenant, bool *can_gain)
{
	const struct market *market = group->market;
	const struct bidder *bidder = &market->bidders[tenant];
	const double *own = market->plan.tenants[tenant].reserved;
	double base = 0;

	*can_gain = false;
	for (size_t k = 0; k < bidder->bid_count; k++) {
		const struct bid *bid = &bidder->bids[k];
		double reserved = market->reserved[bid->item];

		base += bid->density * market->sizes[bid->item] * (reserved - own[bid->want]);
		*can_gain |= group->lots.ceilings[bid->item] > reserved;
	}
	return base;
}

static double group_room(const struct market *market)
{
	double room = market->room;

	for (size_t i = 0; i < market->bidder_count; i++)
		if (market->plan.tenants[i].aside)
			room -= market->bidders[i].share;
	return room > 1e-14 * market->demand->size ? room : 0;
}

static int solve_together(struct group *group)
{
	struct market *market = group->market;
	struct welfare *welfare = &group->lots.table;
	double room = group_room(market), lightest = INFINITY, total = 0;

	for (size_t i = 0; i < market->bidder_count; i++) {
		bool can_gain = false;

		welfare->base[i] = is_member(market, i) ? find_base(group, i, &can_gain) : 0;
		welfare->weights[i] = can_gain && room > 0 ? market->bidders[i].weight : 0;
		if (welfare->weights[i] > 0)
			lightest = MIN(lightest, welfare->weights[i]);
		total += welfare->weights[i];
	}
	lots_merge(&group->lots, room);
	group->noise = 1e-14 * total;

	double gap = MAX(check_error * lightest, group->noise);

	/* A hit ratio's error is the root of the gap, so this one aims lower than it must. */
	return welfare_solve(
		group->solver, welfare,
		(struct welfare_goal){ MAX(gap / 100, group->noise), INFINITY, gap / 100 },
		&group->best);
}

/*
 * Sets a member's blocking and effective hit ratio, and returns 1 if it would lose by sharing.
 * Unless `exactly`, only that verdict is to be trusted.
 */
static int levy(struct group *group, size_t tenant, bool exactly)
{
	const struct bidder *bidder = &group->market->bidders[tenant];
	struct plan_tenant *outcome = &group->market->plan.tenants[tenant];
	double weight = group->lots.table.weights[tenant];
	double utility = group->best.utilities[tenant], kept = utility;
	double needed = bidder->isolated - bidder->reserve_hit - check_tolerance;

	if (weight > 0 && utility >= needed) {
		struct welfare_goal goal = {
			.gap = exactly ? MAX(tax_error * weight, group->noise) : INFINITY,
			.bar = needed > 0 ? group->best.value - weight * log(needed) : INFINITY,
			.least_gap = MAX(check_error * weight, group->noise),
		};
		int result = welfare_solve_without(group->solver, &group->lots.table, tenant,
						   &group->best, goal, &group->without);

		if (result < 0)
			return result;
		kept = fmin(exp((group->best.value - group->without.value) / weight), utility);
	}
	/* A tax within the error is none: nobody should be delayed by rounding. */
	if (kept >= utility * (1 - check_error))
		kept = utility;
	outcome->blocking = kept < utility ? 1 - kept / utility : 0;
	outcome->effective = bidder->reserve_hit + kept;
	return kept < needed;
}

static void isolate_all(struct market *market)
{
	for (size_t i = 0; i < market->bidder_count; i++)
		market_set_aside(market, i);
}

/* Taxes the members and sets the losers aside. Returns 1 if there were any. */
static int check_members(struct group *group)
{
	struct market *market = group->market;
	bool some_lose = false;

	for (size_t i = 0; i < market->bidder_count; i++) {
		int loses = is_member(market, i) ? levy(group, i, !some_lose) : 0;

		if (loses < 0)
			return loses;
		if (loses && market->demand->fallback == FALLBACK_ISOLATE) {
			isolate_all(market);
			return 1;
		}
		if (loses)
			market_set_aside(market, i);
		some_lose |= loses;
	}
	return some_lose;
}

/* True if there is nobody left to share with, in which case a last member is set aside. */
static bool disband(struct market *market)
{
	size_t members = 0, last = 0;

	for (size_t i = 0; i < market->bidder_count; i++) {
		if (is_member(market, i)) {
			members++;
			last = i;
		}
	}
	if (members != 1)
		return members == 0;
	/* It may yet gain from another's reserve. */
	for (size_t i = 0; i < market->bidder_count; i++)
		if (i != last && market->bidders[i].reserve > 0)
			return false;
	market_set_aside(market, last);
	return true;
}

static int group_init(struct group *group, struct market *market)
{
	struct welfare most = { .tenant_count = market->bidder_count,
				.lot_count = market->item_count };

	*group = (struct group){ .market = market };
	welfare_point_init(&group->best, &most, &market->scratch);
	welfare_point_init(&group->without, &most, &market->scratch);
	group->solver = welfare_solver_create(&most, market->bid_count, &market->deadline,
					      &market->scratch);
	return group->solver ? lots_init(&group->lots, market) : -ENOMEM;
}

static int share_or_leave(struct market *market)
{
	struct group group;
	int result = group_init(&group, market);

	while (result >= 0 && !disband(market)) {
		result = solve_together(&group);
		if (result == 0)
			result = check_members(&group);
		if (result == 0) {
			lots_cache(&group.lots, group.best.fractions, &market->plan);
			break;
		}
	}
	return MIN(result, 0);
}

static int solve(struct market *market)
{
	for (size_t i = 0; i < market->bidder_count; i++)
		market->plan.tenants[i].effective = market->bidders[i].reserve_hit;
	for (size_t i = 0; i < market->bidder_count; i++) {
		if (!market->demand->tenants[i].stays_aside || market->bidders[i].bid_count == 0)
			continue;
		if (market->demand->fallback == FALLBACK_ISOLATE) {
			isolate_all(market);
			break;
		}
		market_set_aside(market, i);
	}
	return disband(market) ? 0 : share_or_leave(market);
}

int plan_opus(const struct demand *demand, struct plan *plan)
{
	return market_plan(demand, plan, solve);
}
