/*
 * OpuS on a live cache. Tenants who share follow the plan and pay its tax on every hit. The paper
 * has no time between plans: here a tenant that no plan covers yet is treated as FairRide would.
 */
#include <stdatomic.h>

#include "policy/policy.h"

static double opus_blocking(const struct account *account, struct visit visit)
{
	switch (atomic_load(&account->standing)) {
	case STANDING_SHARING:
		return account->blocking;
	case STANDING_ASIDE:
		return visit.owner ? 0 : 1;
	default:
		return blocking_of_free_ride(account, visit);
	}
}

const struct policy policy_opus = {
	.name = "opus",
	.plan = plan_opus,
	.follows_plan = true,
	.guards_isolation = true,
	.victim = victim_by_plan,
	.blocking = opus_blocking,
};
