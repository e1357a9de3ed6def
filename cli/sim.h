/* `fairfs sim`: one run replays a trace under one policy. */
#pragma once

#include "cache/report.h"
#include "cli/sim_trace.h"
#include "policy/offline/offline.h"

struct tally {
	uint64_t requests; /* blocks */
	double misses;	   /* not whole where a policy caches fractions of blocks */
	double read_bytes, hit_bytes, blocked_bytes;
	uint64_t charged_bytes, reserve_bytes; /* at the end; 0 under an offline policy */
};

struct replay {
	const struct trace *trace;
	size_t warm_up; /* rows that are replayed and not counted */
	size_t every;	/* counted rows in each period of the series; 0: no series */
};

struct run {
	struct config config;
	struct tally *totals; /* by tenant */
	struct tally *series; /* by period, then by tenant */
	size_t period_count;
	struct cache_report report; /* at the end; empty under an offline policy */
};

int run_live(struct run *run, const struct replay *replay, struct error *error);
int run_offline(struct run *run, const struct replay *replay, const struct offline_policy *policy,
		struct error *error);

/* Adds what a row read to its tenant's totals, and to the series. */
void run_count(struct run *run, const struct replay *replay, size_t row, const struct tally *read);
void tally_add(struct tally *sum, const struct tally *part);
/* The row after the last of this period. */
size_t replay_period_end(const struct replay *replay, size_t period);
/* NULL if the run's report lacks the tenant. */
const struct tenant_report *run_tenant_report(const struct run *run, const char *name);

int runs_print_json(const struct run *runs, size_t count, const struct replay *replay);
int runs_print_table(const struct run *runs, size_t count, const struct replay *replay);
