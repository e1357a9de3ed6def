/* One queue for all, as in a cache that knows no tenants. Only reserves and pins are kept apart. */
#include "policy/policy.h"

static struct claim *global_victim(struct ledger *ledger, struct account *reader)
{
	struct order *common = ledger->common;
	while (common->bytes) {
		struct claim *claim =
			container_of(common->type->victim(common), struct claim, rank);
		struct account *account = claim->account;
		if (account->order->bytes + claim->rank.size > account->reserve)
			return account->charge - claim->cost >= account->reserve
				       ? claim
				       : victim_by_charge(ledger, reader);
		/* Room has opened in the reserve since this block overflowed it. */
		ledger_remove(ledger, claim, false);
		ledger_insert(ledger, claim, 0);
	}
	return victim_by_charge(ledger, reader);
}

const struct policy policy_global = {
	.name = "global",
	.plan = plan_global,
	.one_owner = true,
	.one_queue = true,
	.victim = global_victim,
};
