/* Replays a trace through the cache that a mount uses, with storage that answers at once. */
#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "cli/progress.h"
#include "cli/sim.h"

/* The cache keeps a record of every block, though none of its data. */
enum { MOST_CACHED_BLOCKS = 1 << 25 };
enum { REQUESTS_PER_PROGRESS = 256, ROWS_PER_PRELOAD_STAGE = 2 };
/* Seconds. The clock starts above 0, which the cache may take for "never". */
static const double clock_start = 1, tick_interval = 1;
/* Where the configuration leaves them to be measured. */
static const struct link_cost assumed_cost = { .latency = 2e-3, .bandwidth = 100e6 };

struct instant_storage {
	struct fetcher fetcher;
	struct link_cost cost;
};

struct simulation {
	struct run *run;
	const struct replay *replay;
	struct manual_clock clock;
	struct instant_storage storage;
	struct cache *cache;
	struct cache_tenant **tenants; /* by their index in the trace, from their first read */
	struct cache_file **files;     /* likewise */
	double next_tick, next_plan;
	struct cache_read read;
	struct progress progress;
	uint64_t requests;
};

static void storage_submit(struct fetcher *fetcher, struct fetch *fetch)
{
	fetch->done(fetch, fetch->length);
	fetch->released(fetch);
}

static void storage_promote(struct fetcher *fetcher, struct fetch *fetch, struct flow *flow)
{
}

static struct link_cost storage_cost(struct fetcher *fetcher)
{
	return container_of(fetcher, struct instant_storage, fetcher)->cost;
}

/* Nothing queues, so a flow needs no state: any pointer will do. */
static struct flow *storage_flow_create(struct fetcher *fetcher)
{
	return (struct flow *)fetcher;
}

static void storage_flow_set(struct fetcher *fetcher, struct flow *flow, double weight,
			     double bandwidth)
{
}

static double storage_flow_throttled(struct fetcher *fetcher, struct flow *flow)
{
	return 0;
}

static void storage_flow_destroy(struct fetcher *fetcher, struct flow *flow)
{
}

static const struct fetcher_ops storage_ops = {
	.submit = storage_submit,
	.promote = storage_promote,
	.cost = storage_cost,
	.flow_create = storage_flow_create,
	.flow_set = storage_flow_set,
	.flow_throttled = storage_flow_throttled,
	.flow_destroy = storage_flow_destroy,
};

static void keep_house(struct simulation *sim, double now)
{
	atomic_store_explicit(&sim->clock.time, clock_start + now, memory_order_relaxed);
	if (now >= sim->next_tick) {
		cache_tick(sim->cache);
		sim->next_tick = now + tick_interval;
	}
	if (now >= sim->next_plan) {
		cache_plan(sim->cache); /* as in a mount, a failure keeps the last plan */
		sim->next_plan = now + sim->run->config.interval;
	}
}

/* While nobody reads, one round of housekeeping stands for all: a long pause costs no time. */
static void advance(struct simulation *sim, double now)
{
	if (now >= sim->next_plan)
		keep_house(sim, sim->next_plan);
	keep_house(sim, now);
}

static struct cache_file *file_of(struct simulation *sim, uint32_t index)
{
	if (!sim->files[index]) {
		struct file_version version = {
			.size = sim->replay->trace->files.all[index]->size
		};
		sim->files[index] =
			cache_file_get(sim->cache, (struct file_id){ .inode = index + 1 });
		if (sim->files[index])
			cache_file_validate(sim->files[index], &version);
	}
	return sim->files[index];
}

static struct cache_tenant *tenant_of(struct simulation *sim, uint32_t index)
{
	if (!sim->tenants[index])
		sim->tenants[index] =
			cache_tenant_get(sim->cache, sim->replay->trace->tenants.all[index]->text);
	return sim->tenants[index];
}

/* The storage has answered before cache_read_start() returns, so there is nobody to wake. */
static void read_done(struct cache_read *read)
{
}

static int read_piece(struct simulation *sim, struct trace_piece piece, struct tally *tally)
{
	struct cache_read *read = &sim->read;
	read->offset = piece.offset;
	read->length = piece.length;
	cache_read_start(read);
	int code = read->result < 0 ? (int)read->result : 0;
	tally->requests++;
	tally->misses += read->missed_blocks;
	tally->read_bytes += piece.length;
	tally->hit_bytes += read->hit_bytes;
	tally->blocked_bytes += read->blocked_bytes;
	cache_read_finish(read);

	if (++sim->requests % REQUESTS_PER_PROGRESS == 0)
		progress_update(&sim->progress, sim->requests, sim->replay->trace->requests);
	return code;
}

static void preload_after(const struct simulation *sim, size_t index)
{
	const struct trace *trace = sim->replay->trace;
	for (unsigned stage = CACHE_PRELOAD_STAGES; stage--;) {
		index += ROWS_PER_PRELOAD_STAGE;
		if (index >= trace->row_count)
			return;
		const struct trace_row *row = &trace->rows[index];
		if (sim->files[row->file] && sim->tenants[row->tenant])
			cache_preload(sim->files[row->file], sim->tenants[row->tenant],
				      row->offset / trace->block, stage);
	}
	if (index + ROWS_PER_PRELOAD_STAGE < trace->row_count)
		preload(&sim->files[trace->rows[index + ROWS_PER_PRELOAD_STAGE].file],
			sizeof(void *));
}

static int replay_row(struct simulation *sim, size_t index)
{
	const struct trace *trace = sim->replay->trace;
	const struct trace_row *row = &trace->rows[index];
	preload_after(sim, index);
	advance(sim, row->time);
	sim->read.tenant = tenant_of(sim, row->tenant);
	sim->read.file = file_of(sim, row->file);
	if (!sim->read.tenant || !sim->read.file)
		return -ENOMEM;

	struct tally tally = {};
	int code = 0;
	for (struct trace_piece piece = {}; !code && trace_next_piece(trace, row, &piece);)
		code = read_piece(sim, piece, &tally);
	run_count(sim->run, sim->replay, index, &tally);
	return code;
}

/* Renews the run's report, and copies what each tenant holds into its tally. */
static int take_stock(struct simulation *sim, struct tally *tallies)
{
	struct cache_report report;
	int code = cache_report(sim->cache, &report);
	if (code < 0)
		return code;
	cache_report_finish(&sim->run->report);
	sim->run->report = report;

	const struct trace_names *tenants = &sim->replay->trace->tenants;
	for (size_t i = 0; i < tenants->count; i++) {
		const struct tenant_report *tenant =
			run_tenant_report(sim->run, tenants->all[i]->text);
		tallies[i].charged_bytes = tenant ? tenant->charged_bytes : 0;
		tallies[i].reserve_bytes = tenant ? tenant->reserve_bytes : 0;
	}
	return 0;
}

static int replay_rows(struct simulation *sim)
{
	const struct replay *replay = sim->replay;
	size_t period = 0;
	int code = 0;
	progress_start(&sim->progress, sim->run->config.policy, PROGRESS_COUNT);
	for (size_t i = 0; !code && i < replay->trace->row_count; i++) {
		code = replay_row(sim, i);
		if (!code && replay->every && i + 1 == replay_period_end(replay, period))
			code = take_stock(
				sim, &sim->run->series[period++ * replay->trace->tenants.count]);
	}
	progress_clear(&sim->progress);
	return code ? code : take_stock(sim, sim->run->totals);
}

static int simulation_init(struct simulation *sim)
{
	const struct config *config = &sim->run->config;
	const struct trace *trace = sim->replay->trace;
	manual_clock_init(&sim->clock, clock_start);
	sim->storage.fetcher.ops = &storage_ops;
	sim->storage.cost.latency = config->latency >= 0 ? config->latency : assumed_cost.latency;
	sim->storage.cost.bandwidth =
		config->bandwidth > 0 ? config->bandwidth : assumed_cost.bandwidth;
	sim->next_tick = tick_interval;
	sim->next_plan = config->interval;
	sim->read.done = read_done;
	sim->tenants = calloc(trace->tenants.count + 1, sizeof(struct cache_tenant *));
	sim->files = calloc(trace->files.count + 1, sizeof(struct cache_file *));
	if (!sim->tenants || !sim->files)
		return -ENOMEM;

	struct cache_options options = { .clock = &sim->clock.clock,
					 .fetcher = &sim->storage.fetcher,
					 .simulated = true };
	return cache_create(config, &options, &sim->cache);
}

static void simulation_finish(struct simulation *sim)
{
	const struct trace *trace = sim->replay->trace;
	if (sim->cache) {
		for (size_t i = 0; i < trace->files.count; i++)
			if (sim->files[i])
				cache_file_put(sim->files[i]);
		for (size_t i = 0; i < trace->tenants.count; i++)
			if (sim->tenants[i])
				cache_tenant_put(sim->tenants[i]);
		cache_destroy(sim->cache);
	}
	free(sim->files);
	free(sim->tenants);
}

static uint64_t most_blocks_cached(const struct config *config, const struct trace *trace)
{
	uint64_t in_files = 0;
	for (size_t i = 0; i < trace->files.count; i++)
		in_files += divide_up(trace->files.all[i]->size, config->block);
	return MIN(config->size / config->block, MIN(in_files, trace->requests));
}

int run_live(struct run *run, const struct replay *replay, struct error *error)
{
	if (most_blocks_cached(&run->config, replay->trace) > MOST_CACHED_BLOCKS)
		return error_set(
			error, -E2BIG,
			"the cache would hold more than %d blocks; use a larger --block or "
			"a smaller --size",
			MOST_CACHED_BLOCKS);

	struct simulation sim = { .run = run, .replay = replay };
	int code = simulation_init(&sim);
	if (!code)
		code = replay_rows(&sim);
	simulation_finish(&sim);
	if (code < 0)
		return error_set(error, code, "cannot replay under %s: %s", run->config.policy,
				 strerror(-code));
	if (run->report.failed_plans)
		log_message(LOG_WARNING,
			    "%s: %llu plans failed, and each left the one before in force",
			    run->config.policy, (unsigned long long)run->report.failed_plans);
	return 0;
}
