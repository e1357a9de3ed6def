/* A plan, for scripts and for people. */
#pragma once

#include <stdio.h>

#include "cli/plan/workload.h"

struct planned {
	const char *policy;
	const struct workload *workload;
	const struct plan *plan;
	const struct plan *round_robin; /* under lacs; else NULL */
};

/* Both return 0 or -ENOMEM. */
int show_plan_json(const struct planned *planned, FILE *out);
int show_plan_table(const struct planned *planned, bool all_files, FILE *out);

/* The hit ratio and the effective one over all tenants, weighted by rate. */
struct plan_tenant planned_overall(const struct planned *planned);
/* The mean blocking over all of a tenant's hits, those in its reserve included. */
double planned_blocking(const struct plan_tenant *tenant);
const char *planned_phase(const struct planned *planned);
/* False where the bandwidth of the storage is not known. */
bool planned_has_latency(const struct planned *planned);
