/* The figures that both forms of output derive from a plan. */
#include "cli/plan/show.h"

struct plan_tenant planned_overall(const struct planned *planned)
{
	struct plan_tenant sum = { 0 };
	double total = 0;

	for (size_t i = 0; i < planned->plan->tenant_count; i++) {
		double rate = workload_rate(planned->workload, i);

		sum.hit += rate * planned->plan->tenants[i].hit;
		sum.effective += rate * planned->plan->tenants[i].effective;
		total += rate;
	}
	if (total > 0) {
		sum.hit /= total;
		sum.effective /= total;
	}
	return sum;
}

double planned_blocking(const struct plan_tenant *tenant)
{
	return tenant->hit > 0 ? 1 - tenant->effective / tenant->hit : 0;
}

const char *planned_phase(const struct planned *planned)
{
	static const char *const names[] = {
		[PHASE_SHARE] = "share",
		[PHASE_REVOKE] = "revoke",
		[PHASE_THROTTLE] = "throttle",
	};

	return names[planned->plan->phase];
}

bool planned_has_latency(const struct planned *planned)
{
	return planned->workload->demand.miss_bandwidth > 0;
}
