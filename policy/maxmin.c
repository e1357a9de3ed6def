/* Max-min sharing with no delay: efficient, and open to free riding. */
#include "policy/policy.h"

const struct policy policy_maxmin = {
	.name = "maxmin",
	.plan = plan_maxmin,
	.victim = victim_by_charge,
};
