/* Private shares. One copy of a block is kept, but nobody gains by another's having read it. */
#include "policy/policy.h"

static int isolated_account_init(struct ledger *ledger, struct account *account)
{
	account->standing = STANDING_ASIDE;
	return 0;
}

static double isolated_blocking(const struct account *account, struct visit visit)
{
	return visit.owner ? 0 : 1;
}

const struct policy policy_isolated = {
	.name = "isolated",
	.plan = plan_isolated,
	.private_copies = true,
	.account_init = isolated_account_init,
	.victim = victim_by_charge,
	.blocking = isolated_blocking,
};
