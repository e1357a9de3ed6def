/* Planning: from what each tenant reads to what is cached and who is delayed. Sizes are bytes. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/config.h"

struct want {
	uint32_t item; /* at most once for a tenant */
	double rate;   /* bytes read per second, 0 or more */
};

struct demand_tenant {
	double weight;
	double reserve;
	double limit;	  /* 0: none */
	bool stays_aside; /* measured to be losing by sharing: treat it as failing the check */
	bool throttled;	  /* by the last plan, so its rates understate what it would read */
	double miss_rate; /* measured, in a mount: rates alone do not show what is read only once */
	struct want *wants;
	size_t want_count;
};

struct demand {
	double size; /* of the whole cache, reserves included */
	double *item_sizes;
	size_t item_count;
	struct demand_tenant *tenants;
	size_t tenant_count;

	enum fallback fallback;
	double miss_latency, miss_bandwidth; /* of the storage */
	size_t servers;			     /* 0 in a mount, where only misses queue */
	double server_bandwidth;

	double time_limit;	     /* seconds; 0: none */
	const _Atomic bool *abandon; /* if given, a solver gives up soon after it turns true */
};

struct plan_tenant {
	double hit, effective, isolated;
	double blocking;  /* under opus, of each hit outside its reserve while it shares; else 0 */
	double share;	  /* of what the reserves leave, after water-filling */
	bool aside;	  /* it has a private share, and runs its eviction order there */
	double throttle;  /* bytes per second, of misses in a mount; 0: none */
	double *reserved; /* for each want, the fraction of the item that its reserve holds */
	/* Under lacs, of a read of the mean item. Infinite behind a queue that only grows. */
	double latency, isolated_latency;
};

enum phase { PHASE_SHARE, PHASE_REVOKE, PHASE_THROTTLE };

struct plan {
	double *cached; /* for each item, the fraction in the cache, reserves included */
	/* For each item, the part of that which the tenants who share have planned together: not
	 * what reserves hold, nor the private shares of those aside. */
	double *shared;
	struct plan_tenant *tenants;
	size_t tenant_count;

	/* Under lacs. */
	enum phase phase;
	uint32_t *servers; /* for each item; NULL in a mount */
	bool improvised;   /* GLPK failed or ran out of time: the plan is fair, but not the best */
};

/*
 * Each gives the steady state under its policy, with weights, reserves and limits. They return a
 * negative errno (-ETIMEDOUT, -ECANCELED, -ENOMEM, -EDOM) and leave *plan alone on failure.
 */
int plan_opus(const struct demand *demand, struct plan *plan);
int plan_fairride(const struct demand *demand, struct plan *plan);
int plan_maxmin(const struct demand *demand, struct plan *plan);
int plan_isolated(const struct demand *demand, struct plan *plan);
int plan_global(const struct demand *demand, struct plan *plan);
int plan_lacs(const struct demand *demand, struct plan *plan);
/* What lacs is measured against: maxmin, with items dealt to the servers in turn, and latencies. */
int plan_round_robin(const struct demand *demand, struct plan *plan);

void plan_finish(struct plan *plan);
