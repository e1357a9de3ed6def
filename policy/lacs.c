/* LACS on a live cache: all follow the plan, nobody is delayed, and elephants are throttled. */
#include "policy/policy.h"

const struct policy policy_lacs = {
	.name = "lacs",
	.plan = plan_lacs,
	.follows_plan = true,
	.throttles = true,
	.victim = victim_by_plan,
};
