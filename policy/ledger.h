/*
 * What a policy decides on: each tenant's account, and its claims on blocks. The cache keeps the
 * figures true and calls everything here under one lock.
 */
#pragma once

#include "base/config.h"
#include "policy/order.h"

enum standing {
	STANDING_UNPLANNED, /* no plan covers it, or the plan found room for everything */
	STANDING_SHARING,   /* it follows the plan, and pays its blocking */
	STANDING_ASIDE,	    /* it has a private share */
};

enum place {
	PLACE_OWN,	/* in its account's order */
	PLACE_COMMON,	/* in the ledger's one queue */
	PLACE_FAVOURED, /* pinned or preferred: given up after all else */
	PLACE_LEASED,	/* in the fast lane: cannot be given up */
};

/* One tenant's ownership of one block. */
struct claim {
	struct rank rank;
	struct account *account;
	/* Linked while the plan has no room for the block, or it is in the common queue. */
	struct list spare_link;
	uint64_t file_size;
	uint32_t cost; /* its part of the block's size */
	enum place place;
};

struct account {
	/* From the configuration. A policy may set `reserve` where `reserve_auto` is true. */
	double weight;
	uint64_t reserve, limit;
	bool reserve_auto;
	double hard_target, soft_target;

	bool active;	 /* it has read within the window */
	uint64_t charge; /* the sum of its claims' costs */
	uint64_t held;	 /* the sum of their blocks' whole sizes */
	uint64_t leased; /* the part of `held` that it cannot give up */
	uint64_t pinned; /* the files that it has pinned, cached or not */
	/* Its reserve, and its weighted part of what the active accounts' reserves leave. */
	uint64_t entitlement;
	uint64_t passed_in; /* the last search for a victim in which it had none to offer */

	struct order *order;
	struct heap favoured;
	struct list spares;

	/* From the plan. The hit path reads these without the lock. */
	_Atomic enum standing standing;
	_Atomic double blocking;

	void *state;	       /* the policy's own */
	uint64_t state_memory; /* what that takes, if it is much */
};

struct ledger {
	const struct policy *policy;
	enum sharing sharing;
	uint64_t size, block, used;
	uint64_t held; /* by all accounts together */
	uint64_t searches;
	struct account **accounts;
	size_t account_count;
	struct order *common; /* under a policy with one queue */
	void *state;	      /* the policy's own */
};

/* What counts against its reserve and share: in a private share, no cost is split. */
static inline uint64_t account_size(const struct account *account)
{
	return account->standing == STANDING_ASIDE ? account->held : account->charge;
}

/* The claim that the account would give up first, or NULL if it has none that it can. */
struct claim *account_lowest(struct account *account);

/*
 * The same, but NULL where giving it up would take the account below its reserve, or cost it a pin
 * within its share. The reader may always trade one of its own blocks for another once it is above
 * its reserve.
 */
struct claim *account_offer(struct account *account, const struct account *reader);

/* What the account's entitlement would be now, if it were active. */
uint64_t ledger_entitlement(const struct ledger *ledger, const struct account *account);
/* Sets every entitlement, after a change of sizes, of weights or of who is active. */
void ledger_rebalance(struct ledger *ledger);

/* Favour ranks a claim above its account's order: 0 is none, and a pin is the most. */
#define FAVOUR_PINNED 1e300
#define FAVOUR_LEASED 2e300

/* These three keep the orders. The account's `charge` and `held` are the caller's to keep. */
void ledger_insert(struct ledger *ledger, struct claim *claim, double favour);
void ledger_touch(struct ledger *ledger, struct claim *claim);
void ledger_remove(struct ledger *ledger, struct claim *claim, bool evicted);
/* Spare claims go before all others of their account. Only a claim in its own order can be. */
void claim_set_spare(struct claim *claim, bool spare);

/* Ways to choose a victim that several policies share. */

/* From an idle account, or else from the one with the most beyond its reserve for its weight. */
struct claim *victim_by_charge(struct ledger *ledger, struct account *reader);
/* The same, where the accounts that follow the plan count as one and give up spare claims first. */
struct claim *victim_by_plan(struct ledger *ledger, struct account *reader);
