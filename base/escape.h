/*
 * Users' text stays text. Names of files and tenants are any bytes; these make them safe to show.
 * A byte that cannot be shown as it is becomes \xNN.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

/*
 * For terminals and logs: escapes control characters, the marks that reorder or break a line, and
 * invalid UTF-8. Text that is already safe is unchanged. Cuts at a whole character to fit `size`,
 * and returns `buffer`. Four times the text's length, plus one, always fits.
 */
char *escape_terminal(char *buffer, size_t size, const char *text);
/* The same, of any length, to a stream. */
void escape_print(FILE *out, const char *text);
/* The columns that safe text takes on a terminal. */
size_t escape_width(const char *safe);

/* For JSON and metrics, which quote the rest themselves: escapes only invalid UTF-8. For free(). */
char *escape_utf8(const char *text);
bool is_utf8(const char *text);

/*
 * Writes one CSV field, from which base/csv.h reads back the same bytes. What a spreadsheet would
 * run as a formula gets an apostrophe in front, which the reader takes off again.
 */
void escape_csv(FILE *out, const char *text);
/* Starts with one of = + - @, after any apostrophes. */
bool looks_like_formula(const char *text);
