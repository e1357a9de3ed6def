#include "base/error.h"

#include <inttypes.h>
#include <stdio.h>

int error_set(struct error *error, int code, const char *format, ...)
{
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(error->text, sizeof error->text, format, arguments);
	va_end(arguments);
	return code;
}

void error_vset_at(struct error *error, const char *file, uint64_t line, const char *format,
		   va_list arguments)
{
	struct error reason;
	vsnprintf(reason.text, sizeof reason.text, format, arguments);
	error_set(error, 0, "%s:%" PRIu64 ": %s", file, line, reason.text);
}
