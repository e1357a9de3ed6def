#include "fs/tenants/process.h"

#include <stdio.h>
#include <stdlib.h>

char *process_read(pid_t pid, const char *name)
{
	char path[64], *text = NULL;
	size_t size = 0;
	snprintf(path, sizeof path, "/proc/%d/%s", pid, name);
	FILE *file = fopen(path, "re");
	if (!file)
		return NULL;
	if (getdelim(&text, &size, '\0', file) < 0 || ferror(file)) {
		free(text);
		text = NULL;
	}
	fclose(file);
	return text;
}
