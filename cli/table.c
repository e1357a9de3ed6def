#include "cli/table.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "base/escape.h"
#include "base/util.h"

enum { GAP = 2 };

void text_table_init(struct text_table *table, const struct text_column *columns, size_t count)
{
	*table = (struct text_table){ .columns = columns, .column_count = count };
	for (size_t i = 0; i < count; i++)
		text_table_add(table, "%s", columns[i].title);
}

void text_table_finish(struct text_table *table)
{
	for (size_t i = 0; i < table->cell_count; i++)
		free(table->cells[i]);
	free(table->cells);
	*table = (struct text_table){};
}

static bool make_room(struct text_table *table)
{
	if (table->cell_count < table->capacity)
		return true;
	size_t capacity = MAX(2 * table->capacity, 64);
	char **cells = reallocarray(table->cells, capacity, sizeof *cells);
	if (!cells)
		return false;
	table->cells = cells;
	table->capacity = capacity;
	return true;
}

void text_table_add(struct text_table *table, const char *format, ...)
{
	char *text, *cell = NULL;
	va_list arguments;
	va_start(arguments, format);
	int length = vasprintf(&text, format, arguments);
	va_end(arguments);
	if (length >= 0) {
		size_t size = 4 * (size_t)length + 1;
		cell = make_room(table) ? malloc(size) : NULL;
		if (cell)
			table->cells[table->cell_count++] = escape_terminal(cell, size, text);
		free(text);
	}
	table->out_of_memory |= !cell;
}

/* Padding is printed only once text follows it, so that no line ends in spaces. */
static void print_row(const struct text_table *table, size_t first, const size_t *widths, FILE *out)
{
	size_t owed = 0;
	for (size_t i = 0; i < table->column_count && first + i < table->cell_count; i++) {
		const char *cell = table->cells[first + i];
		size_t padding = widths[i] - escape_width(cell);
		bool right = table->columns[i].alignment == ALIGN_RIGHT;
		owed += right ? padding : 0;
		if (*cell) {
			fprintf(out, "%*s%s", (int)owed, "", cell);
			owed = 0;
		}
		owed += GAP + (right ? 0 : padding);
	}
	putc('\n', out);
}

int text_table_print(const struct text_table *table, FILE *out)
{
	size_t *widths = table->out_of_memory ? NULL : calloc(table->column_count, sizeof *widths);
	if (!widths)
		return -ENOMEM;
	for (size_t i = 0; i < table->cell_count; i++) {
		size_t width = escape_width(table->cells[i]), column = i % table->column_count;
		widths[column] = MAX(widths[column], width);
	}
	for (size_t first = 0; first < table->cell_count; first += table->column_count)
		print_row(table, first, widths, out);
	free(widths);
	return 0;
}
