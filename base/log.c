#include "base/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>

#include "base/escape.h"

static atomic_bool to_system;

void log_to_system(void)
{
	openlog("fairfs", LOG_PID, LOG_DAEMON);
	to_system = true;
}

void log_message(int priority, const char *format, ...)
{
	int saved_errno = errno;
	char line[2048], safe[2 * sizeof line];
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(line, sizeof line, format, arguments);
	va_end(arguments);

	escape_terminal(safe, sizeof safe, line);
	if (to_system)
		syslog(priority, "%s", safe);
	else
		fprintf(stderr, "fairfs: %s\n", safe);
	errno = saved_errno;
}
