/* FairRide: max-min sharing, in which reading what others pay for is delayed. */
#include "policy/policy.h"

double blocking_of_free_ride(const struct account *account, struct visit visit)
{
	return visit.owner ? 0 : 1.0 / (visit.owners + 1);
}

const struct policy policy_fairride = {
	.name = "fairride",
	.plan = plan_fairride,
	.victim = victim_by_charge,
	.blocking = blocking_of_free_ride,
};
