/*
 * Follows a plan without moving any data. Holds on blocks that it has no room for become spare, and
 * so go first; blocks that it has never heard of compete in their tenant's order as usual.
 */
#include <math.h>
#include <sched.h>
#include <string.h>

#include "cache/internal.h"
#include "cache/planning.h"

enum { STEPS_PER_LOCK = 2048 };

static void mark(struct hold *hold, bool spare_if_unknown)
{
	struct cache_tenant *tenant = tenant_of(hold->claim.account);
	const struct demand_log *log = &tenant->cache->demand;
	struct block_name name = { hold->claim.rank.file, hold->claim.rank.index };
	const struct item *item = demand_item(log, name);
	const struct interest *interest = item && tenant->account.reserve
						  ? demand_interest(log, &tenant->reader, item)
						  : NULL;
	uint64_t bit = item_bit(name.index);
	atomic_store_explicit(&hold->reserved, interest && interest->reserved & bit,
			      memory_order_relaxed);
	claim_set_spare(&hold->claim, item ? item->refused & bit : spare_if_unknown);
}

void follow_plan(struct hold *hold)
{
	if (hold->claim.account->standing == STANDING_SHARING)
		mark(hold, false);
}

struct walk {
	struct cache *cache;
	const struct round *round;
	unsigned steps;
};

/* False if the configuration changed meanwhile, which makes the plan worthless. */
static bool step(struct walk *walk)
{
	if (++walk->steps % STEPS_PER_LOCK == 0) {
		cache_unlock(walk->cache);
		sched_yield();
		cache_lock(walk->cache);
	}
	return walk->cache->epoch == walk->round->epoch;
}

/* Adds the lowest bits of `from` until there are `count`. */
static uint64_t fill(uint64_t bits, uint64_t from, int count)
{
	for (from &= ~bits; from && __builtin_popcountll(bits) < count; from &= from - 1)
		bits |= from & -from;
	return bits;
}

/* `carry` passes on the bytes that rounding to whole blocks gained or lost. */
static int whole_blocks(const struct item *item, double fraction, double *carry)
{
	int blocks = __builtin_popcountll(item->read);
	if (fraction < 1e-6 || fraction > 1 - 1e-6)
		return fraction < 0.5 ? 0 : blocks;
	double each = (double)item->size / blocks;
	double wanted = fraction * (double)item->size + *carry;
	int count = (int)fmin(fmax(round(wanted / each), 0), blocks);
	*carry = wanted - count * each;
	return count;
}

/* What is there already comes first, since anything else costs a miss. */
static void keep(struct item *item, int count)
{
	uint64_t kept = fill(0, item->kept & item->resident, count);
	kept = fill(kept, item->resident, count);
	item->kept = fill(kept, item->read, count);
	item->refused = item->read & ~item->kept;
}

static struct item *live_item(const struct walk *walk, size_t number)
{
	return demand_item(&walk->cache->demand, walk->round->items[number]);
}

static bool choose_blocks(struct walk *walk, const double *fractions)
{
	double carry = 0;
	for (size_t number = 0; number < walk->round->demand.item_count; number++) {
		if (!step(walk))
			return false;
		struct item *item = live_item(walk, number);
		if (item)
			keep(item, whole_blocks(item, fractions[number], &carry));
	}
	return true;
}

static void choose_reserved(struct walk *walk, size_t at)
{
	struct cache_tenant *tenant = walk->round->tenants[at];
	const struct demand_tenant *demand = &walk->round->demand.tenants[at];
	const double *reserved = walk->round->plan.tenants[at].reserved;
	if (!tenant->account.reserve || !reserved)
		return;
	list_for_each(link, &tenant->reader.interests)
		container_of(link, struct interest, reader_link)->reserved = 0;
	double carry = 0;
	for (size_t i = 0; i < demand->want_count; i++) {
		struct item *item = reserved[i] > 0 ? live_item(walk, demand->wants[i].item) : NULL;
		struct interest *interest =
			item ? demand_interest(&walk->cache->demand, &tenant->reader, item) : NULL;
		if (interest)
			interest->reserved =
				fill(0, item->kept, whole_blocks(item, reserved[i], &carry));
	}
}

/* Goes round the list, since its members may change whenever the lock is dropped. */
static bool mark_holds(struct walk *walk, struct cache_tenant *tenant)
{
	for (size_t left = tenant->hold_count; left; left--) {
		if (!step(walk))
			return false;
		if (list_empty(&tenant->holds) || tenant->account.standing != STANDING_SHARING)
			break;
		struct list *link = tenant->holds.next;
		list_move_last(&tenant->holds, link);
		mark(container_of(link, struct hold, tenant_link), true);
	}
	return true;
}

static bool shares(const struct round *round, size_t at)
{
	return !round->plan.tenants[at].aside && round->demand.tenants[at].want_count;
}

static void set_standings(const struct round *round)
{
	size_t sharers = 0;
	for (size_t at = 0; at < round->demand.tenant_count; at++)
		sharers += shares(round, at);
	for (size_t at = 0; at < round->demand.tenant_count; at++) {
		struct cache_tenant *tenant = round->tenants[at];
		const struct plan_tenant *planned = &round->plan.tenants[at];
		if (!tenant->account.active)
			continue;
		/* Alone, its own order knows its reads better than a plan does. */
		bool sharing = shares(round, at) && !tenant->stays_aside &&
			       (sharers > 1 || tenant->cache->policy->throttles);
		tenant_set_standing(tenant, sharing ? STANDING_SHARING : STANDING_ASIDE,
				    sharing ? planned->blocking : 0);
		tenant->planned_share = tenant->account.reserve + (uint64_t)planned->share;
		if (tenant->account.limit)
			tenant->planned_share = MIN(tenant->planned_share, tenant->account.limit);
		tenant_set_throttle(tenant, planned->throttle);
	}
}

/* The group keeps what it planned together, on top of what its members' reserves hold. */
static void add_reserves(const struct round *round, double *fractions)
{
	for (size_t at = 0; at < round->demand.tenant_count; at++) {
		const struct demand_tenant *demand = &round->demand.tenants[at];
		const double *reserved = round->plan.tenants[at].reserved;
		for (size_t i = 0; reserved && i < demand->want_count; i++)
			fractions[demand->wants[i].item] =
				fmax(fractions[demand->wants[i].item], reserved[i]);
	}
	for (size_t number = 0; number < round->demand.item_count; number++)
		fractions[number] += round->plan.shared[number];
}

void follow_round(struct cache *cache, struct round *round)
{
	struct walk walk = { .cache = cache, .round = round };
	double *fractions = round->plan.cached;
	memset(fractions, 0, round->demand.item_count * sizeof *fractions);
	add_reserves(round, fractions);
	if (!step(&walk) || !choose_blocks(&walk, fractions))
		return;
	cache->has_plan = true;
	set_standings(round);
	for (size_t at = 0; at < round->demand.tenant_count; at++) {
		choose_reserved(&walk, at);
		if (!mark_holds(&walk, round->tenants[at]))
			return;
	}
}

void follow_nothing(struct cache *cache)
{
	for_each_tenant(tenant, cache) {
		tenant_set_standing(tenant, STANDING_UNPLANNED, 0);
		tenant->planned_share = 0;
		if (tenant->throttle > 0)
			tenant_set_throttle(tenant, 0);
	}
	cache->has_plan = false;
}
