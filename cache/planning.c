/* When to plan, and one round from snapshot to publication. */
#include "cache/planning.h"

#include <errno.h>

#include "cache/internal.h"

/* A plan stands until some tenant has read this part of what its history weighs. */
#define NEWS 0.02
/* A solver gets this many intervals, and at least this many seconds. */
enum { INTERVALS_TO_SOLVE = 6, SECONDS_TO_SOLVE = 30 };

static bool needs_plan(const struct cache *cache)
{
	size_t active = 0;
	for_each_tenant(tenant, cache)
		active += tenant->account.active;
	return active > 1 && (cache->contended || cache->policy->throttles);
}

static bool has_news(const struct cache *cache)
{
	if (!cache->has_plan || cache->plan_outdated || cache->plan_error ||
	    cache->policy->throttles)
		return true;
	for_each_tenant(tenant, cache)
		if (tenant->reader.total - tenant->planned_total > NEWS * tenant->planned_weight)
			return true;
	return false;
}

static int solve(struct cache *cache, struct round *round)
{
	const struct policy *policy = cache->policy;
	/* A simulation gives the same result however slow the machine. */
	if (!cache->simulated)
		round->demand.time_limit =
			MAX(INTERVALS_TO_SOLVE * cache->config.interval, SECONDS_TO_SOLVE);
	cache_unlock(cache);
	double started = clock_now(&system_clock);
	int error = policy->plan(&round->demand, &round->plan);
	double seconds = clock_now(&system_clock) - started;
	cache_lock(cache);
	cache->plan_seconds = seconds;
	return error;
}

static int plan_once(struct cache *cache, double now)
{
	struct round round;
	int error = snapshot_take(cache, &round, now);
	cache->plan_outdated = false;
	if (!error)
		error = solve(cache, &round);
	if (!error) {
		follow_round(cache, &round);
		plan_finish(&round.plan);
	}
	snapshot_finish(&round);
	if (error == -ECANCELED)
		return error;
	cache->plan_error = error;
	cache->plans += !error;
	cache->failed_plans += error != 0;
	return error;
}

int cache_plan(struct cache *cache)
{
	int error = 0;
	cache_lock(cache);
	const struct policy *policy = cache->policy;
	double now = cache_now(cache);
	for_each_tenant(tenant, cache)
		usage_drain(tenant, now);
	if (policy->review) {
		policy->review(&cache->ledger);
		for_each_tenant(tenant, cache)
			tenant_publish_reserve(tenant);
	}
	if (policy->follows_plan && !needs_plan(cache))
		follow_nothing(cache);
	else if (policy->follows_plan && has_news(cache))
		error = plan_once(cache, now);
	cache_unlock(cache);
	return error;
}

void cache_stop_planning(struct cache *cache)
{
	cache->abandon_planning = true;
}
