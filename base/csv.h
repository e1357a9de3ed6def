/*
 * Streams the rows of a CSV file, however it was saved: gzipped or plain, UTF-8 or UTF-16, with
 * commas, semicolons or tabs, any line ending, blank rows, a title above the header, and columns in
 * any order and letter case. Columns that were not asked for are skipped.
 *
 * Every failure is a negative errno with a line in `error` that starts "FILE:LINE: ".
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

struct csv;

struct csv_column {
	const char *name;
	bool optional; /* may be missing from the header, or empty in a row */
};

/* Reads up to the header. "-" is standard input. `path` and `columns` must outlast the reader. */
int csv_open(struct csv **opened, const char *path, const struct csv_column *columns, size_t count,
	     struct error *error);
void csv_close(struct csv *csv);

/* 1 for a row, in which every column that is not optional has a value, and 0 at the end. */
int csv_next(struct csv *csv, struct error *error);

/* `column` indexes the array given to csv_open(). Lasts until the next row; "" if left out. */
const char *csv_text(const struct csv *csv, size_t column);

/* As in base/units.h. An optional value that was left out gives 0 and leaves the output alone. */
int csv_number(const struct csv *csv, size_t column, double *number, struct error *error);
int csv_size(const struct csv *csv, size_t column, uint64_t *bytes, struct error *error);
int csv_rate(const struct csv *csv, size_t column, double *bytes_per_second, struct error *error);
int csv_time(const struct csv *csv, size_t column, double *seconds, struct error *error);

/* The file's name for messages, and the line on which the current row starts. */
const char *csv_name(const struct csv *csv);
uint64_t csv_line(const struct csv *csv);
/* Refuses the current row for a reason of the caller's own. Returns -EINVAL. */
__attribute__((format(printf, 3, 4))) int csv_refuse(const struct csv *csv, struct error *error,
						     const char *format, ...);
