#include "cli/sim.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/units.h"
#include "cli/commands.h"
#include "cli/options.h"

enum { MOST_RUNS = 16, MOST_SERIES_POINTS = 100000 };

struct warm_up {
	enum { WARM_UP_ROWS, WARM_UP_PART, WARM_UP_TIME } unit;
	double amount;
};

struct request {
	bool json;
	const char *policies; /* NULL: the configured one */
	struct warm_up warm_up;
	size_t every;
	struct run runs[MOST_RUNS];
	size_t run_count;
};

static bool parse_rows(const char *text, double *rows)
{
	return !parse_number(text, rows) && *rows == floor(*rows) && *rows <= TRACE_MOST_ROWS;
}

static int take_warm_up(void *context, const char *text, struct error *error)
{
	struct warm_up *warm_up = context;
	double number;
	if (parse_rows(text, &warm_up->amount))
		warm_up->unit = WARM_UP_ROWS;
	else if (strchr(text, '%') && !parse_ratio(text, &warm_up->amount))
		warm_up->unit = WARM_UP_PART;
	else if (parse_number(text, &number) && !parse_time(text, &warm_up->amount))
		warm_up->unit = WARM_UP_TIME;
	else
		return error_set(
			error, -EINVAL,
			"\"%s\" is no warm-up; give rows (20000), a part (50%%) or a time (10min)",
			text);
	return 0;
}

static int take_every(void *context, const char *text, struct error *error)
{
	double rows;
	if (!parse_rows(text, &rows) || rows < 1)
		return error_set(error, -EINVAL,
				 "\"%s\" is no count of rows; give one such as 1000", text);
	*(size_t *)context = (size_t)rows;
	return 0;
}

/* A mount's policies, and then the offline ones. */
static const char *policy_name(size_t index)
{
	size_t live = 0;
	while (policy_choices.policy(live))
		live++;
	if (index < live)
		return policy_choices.policy(index);
	return offline_at(index - live) ? offline_at(index - live)->name : NULL;
}

static int add_run(struct request *request, const struct config *config, const char *policy,
		   struct error *error)
{
	const struct config_choices choices = { policy_name, policy_choices.eviction };
	if (request->run_count == MOST_RUNS)
		return error_set(error, -EINVAL, "--policy names more than %d policies; give fewer",
				 MOST_RUNS);
	struct run *run = &request->runs[request->run_count];
	if (config_copy(&run->config, config) < 0)
		return error_set(error, -ENOMEM, "out of memory");
	request->run_count++;
	return config_set(&run->config, "policy.name", policy, &choices, error);
}

static int add_runs(struct request *request, const struct config *config, struct error *error)
{
	char *list = strdup(request->policies ? request->policies : config->policy);
	if (!list)
		return error_set(error, -ENOMEM, "out of memory");
	int code = 0;
	for (char *rest = list; !code && rest;) {
		char *name = strsep(&rest, ",");
		code = add_run(request, config, name + strspn(name, " "), error);
	}
	free(list);
	return code;
}

static size_t warm_up_rows(struct warm_up warm_up, const struct trace *trace)
{
	if (warm_up.unit == WARM_UP_ROWS)
		return (size_t)warm_up.amount;
	if (warm_up.unit == WARM_UP_PART)
		return (size_t)round(warm_up.amount * trace->row_count);
	size_t rows = 0;
	while (rows < trace->row_count && trace->rows[rows].time < warm_up.amount)
		rows++;
	return rows;
}

static size_t period_count(const struct replay *replay)
{
	return replay->every ? divide_up(replay->trace->row_count - replay->warm_up, replay->every)
			     : 0;
}

static int check_replay(const struct replay *replay, struct error *error)
{
	const struct trace *trace = replay->trace;
	if (replay->warm_up && replay->warm_up >= trace->row_count)
		return error_set(
			error, -EINVAL,
			"--warm-up leaves none of the trace's %zu rows to count; shorten it",
			trace->row_count);
	if (period_count(replay) * trace->tenants.count > MOST_SERIES_POINTS)
		return error_set(
			error, -EINVAL,
			"--every gives more than %d points, tenants times periods; raise it",
			MOST_SERIES_POINTS);
	return 0;
}

static int perform(struct run *run, const struct replay *replay, struct error *error)
{
	size_t tenants = replay->trace->tenants.count;
	run->period_count = period_count(replay);
	run->totals = calloc(tenants + 1, sizeof *run->totals);
	run->series = calloc(run->period_count * tenants + 1, sizeof *run->series);
	if (!run->totals || !run->series)
		return error_set(error, -ENOMEM, "out of memory");
	const struct offline_policy *offline = offline_find(run->config.policy);
	return offline ? run_offline(run, replay, offline, error) : run_live(run, replay, error);
}

/* Returns the exit status. */
static int replay_all(struct request *request, const struct trace *trace)
{
	struct replay replay = { trace, warm_up_rows(request->warm_up, trace), request->every };
	struct error error;
	int code = check_replay(&replay, &error);
	for (size_t i = 0; !code && i < request->run_count; i++)
		code = perform(&request->runs[i], &replay, &error);
	if (!code && (request->json ? runs_print_json : runs_print_table)(
			     request->runs, request->run_count, &replay) < 0)
		code = error_set(&error, -ENOMEM, "out of memory");
	if (!code)
		return EXIT_SUCCESS;
	log_message(LOG_ERR, "%s", error.text);
	return code == -EINVAL || code == -E2BIG ? EXIT_USAGE : EXIT_FAILURE;
}

/* Returns the exit status. */
static int simulate(struct request *request, const struct config *config, const char *path)
{
	struct error error;
	struct trace trace = {};
	int code = add_runs(request, config, &error);
	if (!code)
		code = trace_read(&trace, path, config->block, &error);
	int status = code < 0 ? options_bad_input(code, &error) : replay_all(request, &trace);

	trace_finish(&trace);
	for (size_t i = 0; i < request->run_count; i++) {
		struct run *run = &request->runs[i];
		config_finish(&run->config);
		cache_report_finish(&run->report);
		free(run->totals);
		free(run->series);
	}
	return status;
}

int command_sim(int argc, char **argv)
{
	struct request request = {};
	const struct flag flags[] = {
		FLAG_JSON(&request.json),
		FLAG_CONFIG,
		FLAG_SIZE,
		FLAG_BLOCK,
		{ "policy", 0, "NAME[,NAME...]", "the policies to compare",
		  .value = &request.policies },
		FLAG_EVICTION,
		FLAG_FALLBACK,
		{ "warm-up", 0, "AMOUNT", "do not count the start: 20000 (rows), 50% or 10min",
		  .take = take_warm_up, .context = &request.warm_up },
		{ "every", 0, "ROWS", "with --json, also give figures for every ROWS rows",
		  .take = take_every, .context = &request.every },
		{},
	};
	const struct usage usage = {
		"sim",
		"TRACE.csv",
		"Replays a trace through the cache that a mount uses, on the trace's own clock.\n"
		"The trace is CSV, plain or gzipped, headed time,tenant,file,offset,length, as\n"
		"`fairfs record` writes it. Besides a mount's policies there are three\n"
		"yardsticks: belady, fractional and bound.",
		flags,
		1,
		1,
	};
	struct options options;
	if (!options_parse(&options, &usage, argc, argv))
		return options.status;
	if (request.every && !request.json)
		return options_refuse(&options, "--every needs --json");

	struct config config;
	int status = options_load(&options, &config);
	if (status)
		return status;
	status = simulate(&request, &config, options.operands[0]);
	config_finish(&config);
	return status;
}
