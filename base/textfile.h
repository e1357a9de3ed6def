/*
 * A window that slides over a text file, which is where the way it was saved stops mattering:
 * gzip is unpacked, UTF-16 and UTF-32 become UTF-8, and a byte-order mark is dropped. Other bytes
 * pass as they are, since file names need not be in any encoding.
 */
#pragma once

#include <iconv.h>
#include <stdbool.h>
#include <stddef.h>
#include <zlib.h>

#include "base/error.h"

struct text_file {
	const char *name; /* for messages */
	/* What is read and not yet consumed. The caller advances `next`; `*end` is a NUL. */
	const char *next, *end;
	bool complete; /* nothing follows `end` */

	gzFile stream;
	char *window;
	size_t reach;

	/* For a file that is not in UTF-8 already. */
	const char *encoding;
	iconv_t converter;
	char *raw;
	size_t raw_length;
};

/* "-" is standard input. `reach` is how far ahead the caller needs to see. Fills the window. */
int text_file_open(struct text_file *file, const char *path, size_t reach, struct error *error);
void text_file_close(struct text_file *file);

/* Makes the window hold `reach` bytes or more, or else all that is left. */
int text_file_fill(struct text_file *file, struct error *error);

/* The length of the line ending at `text`: LF, CRLF or CR. 0 if there is none. */
static inline size_t line_ending(const char *text)
{
	if (text[0] == '\r')
		return text[1] == '\n' ? 2 : 1;
	return text[0] == '\n';
}

/* Text pasted from a web page or a word processor has these, in two bytes. */
static inline bool is_no_break_space(const char *text)
{
	return text[0] == '\xc2' && text[1] == '\xa0';
}
