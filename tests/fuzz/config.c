/* A refusal names the file. What is accepted prints as a file that gives the same settings. */
#include <string.h>

#include "base/config.h"
#include "policy/policy.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/memory_file.h"

static char *reprint(const void *data, size_t size)
{
	const char *path = memory_file(data, size);
	struct config config;
	struct error error;
	char *text = NULL;
	config_defaults(&config);
	if (config_load(&config, path, &policy_choices, &error) || config_check(&config, &error)) {
		require(!strncmp(error.text, path, strlen(path)));
	} else {
		FILE *out = open_memstream(&text, &size);
		config_print(&config, out);
		fclose(out);
	}
	config_finish(&config);
	return text;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *first = reprint(data, size);
	char *second = first ? reprint(first, strlen(first)) : NULL;
	require(!first || (second && !strcmp(first, second)));
	free(first);
	free(second);
	return 0;
}
