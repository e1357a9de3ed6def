/* The one line that tells a user what went wrong and what to do about it. */
#pragma once

struct error {
	char text[1024];
};

/* Fills in the line and returns `code`, a negative errno, so that a caller can return the call. */
__attribute__((format(printf, 3, 4))) int error_set(struct error *error, int code,
						    const char *format, ...);
