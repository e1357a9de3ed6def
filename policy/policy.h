/* A way to share the cache. To add one, write a file that defines it and list it in registry.c. */
#pragma once

#include "policy/ledger.h"
#include "policy/plan.h"

/* A hit under contention, outside the reader's reserve. */
struct visit {
	bool owner;	 /* the reader already owns the block */
	unsigned owners; /* how many do */
};

/* How a tenant stands against its hit-ratio targets. */
struct target_report {
	double hit; /* smoothed */
	bool hard_met, soft_met;
	/* The cache that each target would take; 0 if unknown or beyond any size. */
	uint64_t hard_needs, soft_needs;
};

/* Slots other than `name` and `victim` may be left out. */
struct policy {
	const char *name;

	/* The steady state, for `fairfs plan`. */
	int (*plan)(const struct demand *demand, struct plan *plan);
	/* A live cache runs `plan` at every interval and follows it. */
	bool follows_plan;
	/* Its plans depend on rates and may throttle, so it plans even while all fits. */
	bool throttles;
	/* Tenants that measurably do worse than alone are made to step aside. */
	bool guards_isolation;
	/* A block counts for whoever brought it in, and for readers with room in a reserve. */
	bool one_owner;
	/* What the reserves do not hold is in `ledger->common`. */
	bool one_queue;
	/* Every owner pays for the whole block, and finding another's counts as a miss. */
	bool private_copies;
	/* Takes the place of the configured eviction orders. */
	const struct order_type *order;

	/*
	 * The claim to give up, now that `reader` (or NULL: the cache shrank) has overfilled the
	 * cache. Must come from account_offer(). NULL refuses the reader's new block.
	 */
	struct claim *(*victim)(struct ledger *ledger, struct account *reader);
	/* From 0 to 1. Called without the lock, so it may read only the account's atomic fields. */
	double (*blocking)(const struct account *account, struct visit visit);

	/* Set up and free `state`, when an account or the policy comes and goes. */
	int (*account_init)(struct ledger *ledger, struct account *account);
	void (*account_finish)(struct ledger *ledger, struct account *account);
	/* Told of each read of a block, not counting reading on through it. */
	void (*observe)(struct ledger *ledger, struct account *account, uint64_t key, uint32_t size,
			bool hit);
	/* Called at every planning interval. */
	void (*review)(struct ledger *ledger);
	/* False if the account has no target. */
	bool (*report)(const struct ledger *ledger, const struct account *account,
		       struct target_report *report);
};

extern const struct policy policy_opus, policy_fairride, policy_maxmin, policy_isolated,
	policy_global, policy_targets, policy_reserves, policy_lacs;

/* FairRide's rule: a non-owner waits for the part of a miss that it would pay as an owner. */
double blocking_of_free_ride(const struct account *account, struct visit visit);

/* NULL for an unknown name. */
const struct policy *policy_find(const char *name);
const struct order_type *order_find(const char *name);
extern const struct config_choices policy_choices;
