/* fairfs check: reads a configuration as a mount would, and prints what it comes to. */
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/units.h"
#include "cli/commands.h"
#include "cli/options.h"
#include "policy/policy.h"

static bool is_known(enum tenant_by tenant_by, const char *user)
{
	if (tenant_by == TENANT_BY_CGROUP || !user[strspn(user, "0123456789")])
		return true;
	return tenant_by == TENANT_BY_UID ? getpwnam(user) != NULL : getgrnam(user) != NULL;
}

/* These are no errors, since the file may be meant for another machine or for a trace. */
static void warn_about_mounting(const struct config *config)
{
	if (config->size < config->block)
		log_message(LOG_WARNING,
			    "warning: cache.size is %s, and a mount needs at least one block",
			    format_size(config->size).text);
	if (config->size > config_part_of_memory(1))
		log_message(LOG_WARNING, "warning: cache.size is above this machine's %s of RAM",
			    format_size(config_part_of_memory(1)).text);
	for (size_t i = 0; i < config->tenant_count; i++) {
		const struct tenant_config *tenant = &config->tenants[i];
		for (size_t j = 0; j < tenant->user_count; j++)
			if (!is_known(config->tenant_by, tenant->users[j]))
				log_message(LOG_WARNING, "warning: this machine has no %s \"%s\"",
					    config->tenant_by == TENANT_BY_UID ? "user" : "group",
					    tenant->users[j]);
	}
}

int command_check(int argc, char **argv)
{
	static const struct usage usage = {
		"check",
		"FILE",
		"Checks a configuration, and prints the settings in force with the defaults\n"
		"filled in. The output is itself a configuration. \"-\" is standard input.",
		.fewest = 1,
		.most = 1,
	};
	struct options options;
	if (!options_parse(&options, &usage, argc, argv))
		return options.status;

	struct config config;
	struct error error;
	config_defaults(&config);
	int result = config_load(&config, options.operands[0], &policy_choices, &error)
			     ?: config_check(&config, &error);
	if (!result) {
		config_print(&config, stdout);
		warn_about_mounting(&config);
	}
	config_finish(&config);
	return result ? options_bad_input(result, &error) : EXIT_SUCCESS;
}
