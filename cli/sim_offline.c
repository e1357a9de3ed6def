/* Turns a trace into numbered blocks for an offline policy, and counts what it missed. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cli/progress.h"
#include "cli/sim.h"

struct numbered_block {
	struct table_link link;
	uint64_t index;
	uint32_t file, number;
};

struct builder {
	const struct trace *trace;
	struct offline_problem *problem;
	uint32_t *owners; /* by tenant */
	struct table numbers;
};

/* Tenants without a reserve are all alike to an offline policy, so they are one owner: 0. */
static void assign_owners(struct builder *builder, const struct config *config)
{
	struct offline_problem *problem = builder->problem;
	problem->owner_count = 1;
	for (size_t i = 0; i < builder->trace->tenants.count; i++) {
		const struct tenant_config *tenant =
			config_tenant(config, builder->trace->tenants.all[i]->text);
		if (!tenant || tenant->reserve < config->block)
			continue;
		builder->owners[i] = problem->owner_count++;
		problem->reserves[builder->owners[i]] =
			tenant->reserve / config->block * config->block;
	}
}

/* NULL when out of memory. */
static struct numbered_block *number(struct builder *builder, const struct trace_row *row,
				     uint64_t index)
{
	uint64_t hash = hash_pair(row->file, index);
	struct numbered_block *block;
	for (struct table_link *link = table_find(&builder->numbers, hash); link;
	     link = table_find_next(link)) {
		block = container_of(link, struct numbered_block, link);
		if (block->file == row->file && block->index == index)
			return block;
	}
	block = malloc(sizeof *block);
	if (!block)
		return NULL;
	struct offline_problem *problem = builder->problem;
	*block = (struct numbered_block){ .index = index,
					  .file = row->file,
					  .number = problem->block_count++ };
	table_insert(&builder->numbers, &block->link, hash);

	uint64_t left = builder->trace->files.all[row->file]->size - index * problem->block_size;
	problem->blocks[block->number] = (struct offline_block){
		.size = MIN(round_up(left, CONFIG_PAGE), problem->block_size),
		.owner = builder->owners[row->tenant],
	};
	return block;
}

static int list_requests(struct builder *builder, size_t warm_up)
{
	const struct trace *trace = builder->trace;
	struct offline_problem *problem = builder->problem;
	for (size_t i = 0; i < trace->row_count; i++) {
		const struct trace_row *row = &trace->rows[i];
		if (i == warm_up)
			problem->warm_up = problem->request_count;
		for (struct trace_piece piece = {}; trace_next_piece(trace, row, &piece);) {
			struct numbered_block *block =
				number(builder, row, piece.offset / trace->block);
			if (!block)
				return -ENOMEM;
			problem->requests[problem->request_count++] = block->number;
		}
	}
	return 0;
}

static int problem_init(struct offline_problem *problem, const struct config *config,
			const struct replay *replay)
{
	const struct trace *trace = replay->trace;
	*problem = (struct offline_problem){
		.size = round_down(config->size, CONFIG_PAGE),
		.block_size = config->block,
		.reserves = calloc(trace->tenants.count + 1, sizeof *problem->reserves),
		.blocks = calloc(trace->requests + 1, sizeof *problem->blocks),
		.requests = calloc(trace->requests + 1, sizeof *problem->requests),
	};
	struct builder builder = { .trace = trace,
				   .problem = problem,
				   .owners = calloc(trace->tenants.count + 1,
						    sizeof *builder.owners) };
	int code = -ENOMEM;
	if (problem->reserves && problem->blocks && problem->requests && builder.owners) {
		assign_owners(&builder, config);
		code = list_requests(&builder, replay->warm_up);
	}
	table_for_each(link, &builder.numbers)
		free(container_of(link, struct numbered_block, link));
	table_finish(&builder.numbers);
	free(builder.owners);
	return code;
}

static void problem_finish(struct offline_problem *problem)
{
	free(problem->reserves);
	free(problem->blocks);
	free(problem->requests);
}

static void count_misses(struct run *run, const struct replay *replay, const float *missed)
{
	const struct trace *trace = replay->trace;
	for (size_t i = 0; i < trace->row_count; i++) {
		struct tally tally = {};
		for (struct trace_piece piece = {};
		     trace_next_piece(trace, &trace->rows[i], &piece); missed++) {
			tally.requests++;
			tally.misses += *missed;
			tally.read_bytes += piece.length;
			tally.hit_bytes += piece.length * (1.0 - *missed);
		}
		run_count(run, replay, i, &tally);
	}
}

static void show_progress(void *progress, uint64_t done, uint64_t total)
{
	progress_update(progress, done, total);
}

static int run_with_progress(const struct offline_policy *policy, struct offline_problem problem,
			     float *missed)
{
	struct progress progress;
	progress_start(&progress, policy->name, PROGRESS_COUNT);
	problem.progress = show_progress;
	problem.context = &progress;
	int code = policy->run(&problem, missed);
	progress_clear(&progress);
	return code;
}

static int refuse_length(const struct offline_policy *policy, const struct trace *trace, int most,
			 struct error *error)
{
	return error_set(
		error, -E2BIG,
		"%s takes at most %d block requests and this trace has %llu; replay a part "
		"of it or use a larger --block",
		policy->name, most, (unsigned long long)trace->requests);
}

int run_offline(struct run *run, const struct replay *replay, const struct offline_policy *policy,
		struct error *error)
{
	if (replay->trace->requests > OFFLINE_MOST_REQUESTS)
		return refuse_length(policy, replay->trace, OFFLINE_MOST_REQUESTS, error);

	struct offline_problem problem;
	int code = problem_init(&problem, &run->config, replay);
	float *missed = calloc(replay->trace->requests + 1, sizeof *missed);
	if (!code)
		code = missed ? run_with_progress(policy, problem, missed) : -ENOMEM;
	if (!code)
		count_misses(run, replay, missed);
	free(missed);
	problem_finish(&problem);

	if (code == -E2BIG)
		return refuse_length(policy, replay->trace, BOUND_MOST_REQUESTS, error);
	if (code < 0)
		return error_set(error, code, "%s failed: %s; try a shorter trace", policy->name,
				 code == -ETIMEDOUT ? "the solver did not converge"
						    : strerror(-code));
	return 0;
}
