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
	struct list spare_link; /* linked while the plan has no room for the block */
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

	struct order *order;
	struct heap favoured;
	struct list spares;

	/* From the plan. The hit path reads these without the lock. */
	_Atomic enum standing standing;
	_Atomic double blocking;

	void *state; /* the policy's own */
};

struct ledger {
	const struct policy *policy;
	enum sharing sharing;
	uint64_t size, block, used;
	struct account **accounts;
	size_t account_count;
	struct order *common; /* under a policy with one queue */
	void *state;	      /* the policy's own */
};

/* The claim that the account would give up first, or NULL if it has none that it can. */
struct claim *account_lowest(struct account *account);

/*
 * The same, but NULL where giving it up would take the account below its reserve. The reader may
 * always trade one of its own blocks for another once it is above its reserve.
 */
struct claim *account_offer(struct account *account, const struct account *reader);

/* Its reserve, and its weighted part among the active accounts of what their reserves leave. */
uint64_t ledger_entitlement(const struct ledger *ledger, const struct account *account);
