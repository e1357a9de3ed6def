/* fairfs reload: has a live mount read its configuration again. */
#include <stdlib.h>

#include "cli/client.h"
#include "cli/commands.h"
#include "cli/options.h"

int command_reload(int argc, char **argv)
{
	static const struct usage usage = {
		"reload",
		"MOUNTPOINT",
		"Makes a live mount read its configuration file again, keeping what is cached.\n"
		"A bad file changes nothing. Only root and the user who mounted it may.",
		.fewest = 1,
		.most = 1,
	};
	struct options options;
	if (!options_parse(&options, &usage, argc, argv))
		return options.status;

	struct error error;
	int code = client_call(options.operands[0], "reload", NULL, NULL, &error);
	return code ? client_failure(code, &error) : EXIT_SUCCESS;
}
