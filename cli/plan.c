/* fairfs plan: what a policy would cache, and what each tenant would get, for a given demand. */
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/units.h"
#include "cli/commands.h"
#include "cli/options.h"
#include "cli/plan/show.h"
#include "policy/policy.h"

enum { MOST_SERVERS = 1024 };

struct request {
	bool json, all_files;
	size_t servers;
	double server_bandwidth;
};

static int take_servers(void *request, const char *argument, struct error *error)
{
	double count = 0;

	if (parse_number(argument, &count) < 0 || count != floor(count) || count < 1 ||
	    count > MOST_SERVERS)
		return error_set(error, -EINVAL,
				 "--servers: \"%s\" is no whole number from 1 to %d", argument,
				 MOST_SERVERS);
	((struct request *)request)->servers = (size_t)count;
	return 0;
}

static int take_server_bandwidth(void *request, const char *argument, struct error *error)
{
	double rate = 0;

	if (parse_rate(argument, &rate) < 0 || rate == 0)
		return error_set(error, -EINVAL,
				 "--server-bandwidth: \"%s\" is no rate above 0, such as 600MB/s",
				 argument);
	((struct request *)request)->server_bandwidth = rate;
	return 0;
}

static int check_request(const struct options *options, const struct request *request,
			 const struct config *config, const struct policy *policy)
{
	if (!policy->plan) {
		log_message(
			LOG_ERR,
			"%s has no plan, since it depends on the order of reads; replay a trace "
			"with \"fairfs sim --policy %s\"",
			policy->name, policy->name);
		return EXIT_USAGE;
	}
	if (request->servers == 0 && request->server_bandwidth == 0)
		return 0;
	if (policy != &policy_lacs)
		return options_refuse(options, "only --policy lacs places files on servers");
	if (request->servers == 0 || request->server_bandwidth == 0 || config->bandwidth <= 0)
		return options_refuse(options,
				      "a cluster needs all of --servers, --server-bandwidth "
				      "and --backing-bandwidth");
	return 0;
}

static int show(const struct request *request, const struct planned *planned)
{
	if (planned->plan->improvised)
		log_message(LOG_WARNING,
			    "warning: GLPK found no optimum; this plan gives everyone "
			    "their isolated hit ratio, but may not have the most hits");
	return request->json ? show_plan_json(planned, stdout)
			     : show_plan_table(planned, request->all_files, stdout);
}

static int solve_and_show(const struct request *request, const struct policy *policy,
			  const struct workload *workload)
{
	struct plan plan = { 0 }, round_robin = { 0 };
	struct planned planned = { policy->name, workload, &plan,
				   policy == &policy_lacs ? &round_robin : NULL };
	int result = policy->plan(&workload->demand, &plan);

	if (result == 0 && planned.round_robin)
		result = plan_round_robin(&workload->demand, &round_robin);
	if (result == 0)
		result = show(request, &planned);
	plan_finish(&plan);
	plan_finish(&round_robin);
	if (result == -EDOM)
		log_message(LOG_ERR,
			    "cannot plan to the needed precision; bring the weights, or the "
			    "sizes, closer together");
	else if (result < 0)
		log_message(LOG_ERR, "cannot plan: %s", strerror(-result));
	return result < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int run(const struct options *options, const struct request *request,
	       const struct config *config)
{
	const struct policy *policy = policy_find(config->policy);
	int status = check_request(options, request, config, policy);
	struct workload workload;
	struct error error;

	if (status != 0)
		return status;

	int result = workload_read(&workload, options->operands[0], config, &error);

	if (result < 0)
		return options_bad_input(result, &error);
	workload.demand.size = (double)config->size;
	workload.demand.fallback = config->fallback;
	workload.demand.miss_latency = fmax(config->latency, 0);
	workload.demand.miss_bandwidth = fmax(config->bandwidth, 0);
	workload.demand.servers = request->servers;
	workload.demand.server_bandwidth = request->server_bandwidth;
	status = solve_and_show(request, policy, &workload);
	workload_finish(&workload);
	return status;
}

int command_plan(int argc, char **argv)
{
	struct request request = { 0 };
	const struct flag flags[] = {
		FLAG_JSON(&request.json),
		{ "files", 0, NULL, "list the files, however many", .given = &request.all_files },
		FLAG_CONFIG,
		FLAG_SIZE,
		FLAG_POLICY,
		FLAG_FALLBACK,
		{ "servers", 0, "N", "for lacs: spread the cache over N servers",
		  .take = take_servers, .context = &request },
		{ "server-bandwidth", 0, "RATE", "of each server, such as 600MB/s",
		  .take = take_server_bandwidth, .context = &request },
		{ "backing-bandwidth", 0, "RATE", "at which the storage serves misses",
		  .key = "backing.bandwidth" },
		{},
	};
	const struct usage usage = {
		"plan",
		"DEMAND.csv",
		"Shows what a policy would cache for a steady demand, and what each tenant would\n"
		"get. DEMAND.csv has the columns tenant, file, size, rate (bytes read per second)\n"
		"and perhaps weight. \"-\" is standard input.",
		flags,
		.fewest = 1,
		.most = 1,
	};
	struct options options;
	struct config config;

	if (!options_parse(&options, &usage, argc, argv))
		return options.status;

	int status = options_load(&options, &config);

	if (status != 0)
		return status;
	status = run(&options, &request, &config);
	config_finish(&config);
	return status;
}
