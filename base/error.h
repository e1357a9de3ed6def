/* The one line that tells a user what went wrong and what to do about it. */
#pragma once

#include <stdarg.h>
#include <stdint.h>

struct error {
	char text[1024];
};

/* Fills in the line and returns `code`, a negative errno, so that a caller can return the call. */
__attribute__((format(printf, 3, 4))) int error_set(struct error *error, int code,
						    const char *format, ...);
/* The same for a fault in a file: the line starts "FILE:LINE: ". */
__attribute__((format(printf, 4, 0))) void error_vset_at(struct error *error, const char *file,
							 uint64_t line, const char *format,
							 va_list arguments);
