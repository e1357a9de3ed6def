/*
 * Aligned tables for people. Cells are added left to right, and a full row starts the next.
 * Their text is escaped here, so callers may pass users' text.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

enum alignment { ALIGN_LEFT, ALIGN_RIGHT };

struct text_column {
	const char *title;
	enum alignment alignment;
};

struct text_table {
	const struct text_column *columns;
	size_t column_count;
	char **cells;
	size_t cell_count, capacity;
	bool out_of_memory;
};

/* `columns` must outlast the table. */
void text_table_init(struct text_table *table, const struct text_column *columns, size_t count);
void text_table_finish(struct text_table *table);

__attribute__((format(printf, 2, 3))) void text_table_add(struct text_table *table,
							  const char *format, ...);
/* -ENOMEM, with nothing printed, if a cell could not be kept. */
int text_table_print(const struct text_table *table, FILE *out);
