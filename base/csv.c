#include "base/csv.h"

#include <ctype.h>
#include <errno.h>
#include <float.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/escape.h"
#include "base/log.h"
#include "base/notation.h"
#include "base/suggest.h"
#include "base/textfile.h"
#include "base/units.h"
#include "base/util.h"

enum { LONGEST_ROW = 64 << 10, MOST_FIELDS = 1024, MOST_TITLE_LINES = 1000 };
enum { ABSENT = MOST_FIELDS };

static const char delimiters[] = ",;\t|";

/* The row at the front of the window. */
struct row {
	const char *fields[MOST_FIELDS];
	size_t count;	 /* up to the last field that is not empty */
	const char *end; /* in the window, past the line ending */
	unsigned lines;
	bool bare; /* nothing in it needed interpreting */
	char text[LONGEST_ROW + 1];
};

struct csv {
	struct text_file file;
	struct notation *notation; /* learns from each number, even through a const reader */
	char delimiter;
	bool warned_of_encoding;
	uint64_t line;
	struct row row;

	const struct csv_column *columns;
	size_t column_count, header_width;
	size_t positions[]; /* of each column among the fields */
};

/* One field on its way from the window to the row's text. */
struct cursor {
	const char *in, *limit;
	char *out;
	char delimiter;
};

static bool ends_field(char c, char delimiter)
{
	return c == delimiter || c == '\n' || c == '\r' || !c;
}

static void skip_blanks(struct cursor *cursor)
{
	while (cursor->in < cursor->limit && *cursor->in != cursor->delimiter) {
		if (*cursor->in == ' ' || *cursor->in == '\t')
			cursor->in++;
		else if (is_no_break_space(cursor->in))
			cursor->in += 2;
		else
			break;
	}
}

static void copy_plain(struct cursor *cursor)
{
	const char *in = cursor->in, *limit = cursor->limit, *start = cursor->out;
	char *out = cursor->out, delimiter = cursor->delimiter;
	while (in < limit && !ends_field(*in, delimiter))
		*out++ = *in++;
	while (out > start) {
		if (out[-1] == ' ' || out[-1] == '\t')
			out--;
		else if (out - start >= 2 && is_no_break_space(out - 2))
			out -= 2;
		else
			break;
	}
	cursor->in = in;
	cursor->out = out;
}

/* Like the functions below it, returns what is wrong, or NULL. */
static const char *copy_quoted(struct cursor *cursor, unsigned *lines)
{
	for (cursor->in++; cursor->in < cursor->limit && *cursor->in; cursor->in++) {
		if (*cursor->in == '"' && *++cursor->in != '"') {
			skip_blanks(cursor);
			if (ends_field(*cursor->in, cursor->delimiter))
				return NULL;
			return "text follows a closing quote; double each quote inside a field";
		}
		*lines += line_ending(cursor->in) == 1;
		*cursor->out++ = *cursor->in;
	}
	return "a quote is never closed; add the closing one";
}

/* Most rows are short and in ASCII, with no blank, quote or apostrophe. False for any other. */
static bool split_bare_row(struct row *row, const char *in, char delimiter)
{
	size_t count = 0, start = 0, at = 0;
	for (size_t index = 0;; index++, start = ++at) {
		for (char c; at < MOST_FIELDS && (c = in[at]) != delimiter &&
			     (unsigned char)(c - '(') <= '~' - '(';
		     at++)
			row->text[at] = c;
		if (at >= MOST_FIELDS)
			return false;
		row->text[at] = '\0';
		row->fields[index] = row->text + start;
		count = at > start ? index + 1 : count;
		if (in[at] != delimiter)
			break;
	}
	if (!line_ending(in + at))
		return false;
	row->count = count;
	row->end = in + at + line_ending(in + at);
	return true;
}

static const char *split_row(struct row *row, const struct text_file *file, char delimiter)
{
	row->lines = 1;
	row->bare = split_bare_row(row, file->next, delimiter);
	if (row->bare)
		return NULL;
	size_t length = MIN(file->end - file->next, LONGEST_ROW);
	struct cursor cursor = { file->next, file->next + length, row->text, delimiter };
	row->count = 0;
	for (size_t index = 0;; index++, cursor.in++) {
		if (index == MOST_FIELDS)
			return "the row has over 1024 fields; remove the unused columns";
		const char *field = cursor.out, *problem = NULL;
		skip_blanks(&cursor);
		if (*cursor.in == '"')
			problem = copy_quoted(&cursor, &row->lines);
		else
			copy_plain(&cursor);
		if (problem)
			return problem;
		if (cursor.in - file->next >= LONGEST_ROW)
			return "the row is over 64 KiB long; check that the file is CSV";
		*cursor.out++ = '\0';
		row->fields[index] = field + (*field == '\'' && looks_like_formula(field));
		if (*field)
			row->count = index + 1;
		if (*cursor.in != delimiter)
			break;
	}
	if (!*cursor.in && cursor.in < file->end)
		return "there is a NUL byte; check that the file is text";
	row->end = cursor.in + line_ending(cursor.in);
	return NULL;
}

int csv_refuse(const struct csv *csv, struct error *error, const char *format, ...)
{
	va_list arguments;
	va_start(arguments, format);
	error_vset_at(error, csv->file.name, csv->line, format, arguments);
	va_end(arguments);
	return -EINVAL;
}

/* Joined files leave a byte-order mark in front of a header, and some tools write a "#". */
static const char *title_at(const struct row *row, size_t position)
{
	const char *title = row->fields[position];
	if (!strncmp(title, "\ufeff", strlen("\ufeff")))
		title += strlen("\ufeff");
	return title + strspn(title, "# ");
}

static size_t find_title(const struct row *row, const char *name, size_t from)
{
	for (size_t position = from; position < row->count; position++)
		if (!strcasecmp(title_at(row, position), name))
			return position;
	return ABSENT;
}

/* Takes the row for the header, and counts the columns that it names. */
static size_t place_columns(struct csv *csv)
{
	size_t found = 0;
	for (size_t i = 0; i < csv->column_count; i++) {
		csv->positions[i] = find_title(&csv->row, csv->columns[i].name, 0);
		found += csv->positions[i] != ABSENT;
	}
	csv->header_width = csv->row.count;
	return found;
}

static const char *missing_column(const struct csv *csv)
{
	for (size_t i = 0; i < csv->column_count; i++)
		if (!csv->columns[i].optional && csv->positions[i] == ABSENT)
			return csv->columns[i].name;
	return NULL;
}

static bool is_placed(const struct csv *csv, size_t position)
{
	for (size_t i = 0; i < csv->column_count; i++)
		if (csv->positions[i] == position)
			return true;
	return false;
}

/* A misspelt optional column would otherwise be skipped without a word. */
static int check_titles(const struct csv *csv, struct error *error)
{
	for (size_t i = 0; i < csv->column_count; i++) {
		const char *name = csv->columns[i].name;
		if (csv->positions[i] != ABSENT) {
			if (find_title(&csv->row, name, csv->positions[i] + 1) == ABSENT)
				continue;
			return csv_refuse(csv, error, "two columns are named \"%s\"; remove one",
					  name);
		}
		for (size_t position = 0; position < csv->row.count; position++) {
			struct suggestion suggestion = { .word = title_at(&csv->row, position) };
			suggestion_offer(&suggestion, name);
			if (suggestion.nearest && !is_placed(csv, position))
				return csv_refuse(csv, error, "unknown column \"%s\"; %s",
						  suggestion.word,
						  suggestion_remedy(&suggestion).text);
		}
	}
	return 0;
}

static int refuse_header(const struct csv *csv, const char *missing, struct error *error)
{
	char header[256] = "";
	for (size_t i = 0, used = 0; i < csv->column_count && used < sizeof header; i++)
		if (!csv->columns[i].optional)
			used += snprintf(header + used, sizeof header - used, "%s%s",
					 used ? "," : "", csv->columns[i].name);
	if (missing)
		return csv_refuse(csv, error, "the header has no column \"%s\"; it needs %s",
				  missing, header);
	return csv_refuse(csv, error, "%s; start it with the line %s",
			  csv->file.next == csv->file.end ? "the file is empty"
							  : "the file has no header",
			  header);
}

/* Tries each delimiter on one line. `error` keeps the complaint about the best line so far. */
static bool is_header(struct csv *csv, size_t *most_found, struct error *error)
{
	for (const char *delimiter = delimiters; *delimiter; delimiter++) {
		if (split_row(&csv->row, &csv->file, *delimiter))
			continue;
		size_t found = place_columns(csv);
		const char *missing = missing_column(csv);
		if (!missing) {
			csv->delimiter = *delimiter;
			return true;
		}
		if (found > *most_found) {
			*most_found = found;
			if (!check_titles(csv, error))
				refuse_header(csv, missing, error);
		}
	}
	return false;
}

static int find_header(struct csv *csv, struct error *error)
{
	struct text_file *file = &csv->file;
	size_t most_found = 0;
	csv->line = 1;
	refuse_header(csv, NULL, error);
	for (; csv->line <= MOST_TITLE_LINES && file->next < file->end; csv->line++) {
		if (is_header(csv, &most_found, error))
			return check_titles(csv, error);
		size_t length = strcspn(file->next, "\r\n");
		if (length >= LONGEST_ROW || !file->next[length])
			break;
		file->next += length + line_ending(file->next + length);
		int result = text_file_fill(file, error);
		if (result)
			return result;
	}
	return -EINVAL;
}

int csv_open(struct csv **opened, const char *path, const struct csv_column *columns, size_t count,
	     struct error *error)
{
	struct csv *csv = calloc(1, sizeof *csv + count * sizeof csv->positions[0]);
	struct notation *notation = calloc(1, sizeof *notation);
	if (!csv || !notation) {
		free(csv);
		free(notation);
		return error_set(error, -ENOMEM, "out of memory for reading %s", path);
	}
	csv->notation = notation;
	csv->columns = columns;
	csv->column_count = count;
	/* The reach leaves room to see that a CR at a row's very end has an LF after it. */
	int result =
		text_file_open(&csv->file, path, LONGEST_ROW + 2, error) ?: find_header(csv, error);
	if (result)
		csv_close(csv);
	else
		*opened = csv;
	return result;
}

void csv_close(struct csv *csv)
{
	if (!csv)
		return;
	text_file_close(&csv->file);
	free(csv->notation);
	free(csv);
}

const char *csv_text(const struct csv *csv, size_t column)
{
	size_t position = csv->positions[column];
	return position < csv->row.count ? csv->row.fields[position] : "";
}

static bool repeats_header(const struct csv *csv)
{
	if (isdigit((unsigned char)*csv_text(csv, 0)))
		return false;
	for (size_t i = 0; i < csv->column_count; i++) {
		size_t position = csv->positions[i];
		if (position == ABSENT)
			continue;
		if (position >= csv->row.count ||
		    strcasecmp(title_at(&csv->row, position), csv->columns[i].name) != 0)
			return false;
	}
	return true;
}

/* A row that starts with "#" and has every field is data: a name may start so. */
static bool holds_no_data(const struct csv *csv)
{
	const struct row *row = &csv->row;
	bool comment = *csv->file.next == '#' && row->count < csv->header_width;
	bool dos_end = row->count == 1 && !strcmp(row->fields[0], "\x1a");
	return !row->count || comment || dos_end || repeats_header(csv);
}

static int check_row(const struct csv *csv, struct error *error)
{
	if (csv->row.count > csv->header_width)
		return csv_refuse(csv, error,
				  "the row has %zu fields and the header %zu; "
				  "put quotes around a value that has \"%c\" in it",
				  csv->row.count, csv->header_width, csv->delimiter);
	for (size_t i = 0; i < csv->column_count; i++)
		if (!csv->columns[i].optional && !*csv_text(csv, i))
			return csv_refuse(csv, error, "the row has no %s; add it or remove the row",
					  csv->columns[i].name);
	return 0;
}

/* No error, since a file's name is any bytes. But such a tenant matches none that is listed. */
static void warn_of_encoding(struct csv *csv)
{
	for (size_t i = 0; i < csv->column_count && !csv->warned_of_encoding; i++) {
		csv->warned_of_encoding = !is_utf8(csv_text(csv, i));
		if (csv->warned_of_encoding)
			log_message(LOG_WARNING,
				    "%s:%" PRIu64 ": warning: %s \"%.80s\" is not UTF-8, and is "
				    "taken as bytes; if it is text, save the file as UTF-8",
				    csv->file.name, csv->line, csv->columns[i].name,
				    csv_text(csv, i));
	}
}

int csv_next(struct csv *csv, struct error *error)
{
	do {
		csv->file.next = csv->row.end;
		int result = text_file_fill(&csv->file, error);
		csv->row.end = csv->file.next;
		if (result || csv->file.next == csv->file.end)
			return result;
		csv->line += csv->row.lines;
		const char *problem = split_row(&csv->row, &csv->file, csv->delimiter);
		if (problem)
			return csv_refuse(csv, error, "%s", problem);
	} while (holds_no_data(csv));
	if (!csv->row.bare)
		warn_of_encoding(csv);
	return check_row(csv, error) ?: 1;
}

const char *csv_name(const struct csv *csv)
{
	return csv->file.name;
}

uint64_t csv_line(const struct csv *csv)
{
	return csv->line;
}

/* One kind of value. It has one of the two parsers. */
struct kind {
	int (*parse_real)(const char *text, double *value);
	int (*parse_bytes)(const char *text, uint64_t *value);
	const char *example;
};

/* Most of a long trace's time goes on numbers like 4096 and 1.5, which need no interpreting. */
static inline bool read_plain(const struct csv *csv, const char *text, const struct kind *kind,
			      void *value)
{
	const char *end = text;
	uint64_t digits = 0, divisor = 1;
	for (; *end >= '0' && *end <= '9'; end++)
		digits = digits * 10 + (*end - '0');
	if (*end == '.' && end > text && kind->parse_real && csv->notation->decimal_mark == '.')
		for (end++; *end >= '0' && *end <= '9'; end++, divisor *= 10)
			digits = digits * 10 + (*end - '0');
	if (*end || end - text > DBL_DIG)
		return false;
	if (kind->parse_real)
		*(double *)value = (double)digits / (double)divisor;
	else
		*(uint64_t *)value = digits;
	return true;
}

static int interpret(const struct csv *csv, size_t column, const struct kind *kind, void *value,
		     struct error *error)
{
	const char *name = csv->columns[column].name, *written = csv_text(csv, column);
	char buffer[NOTATION_LONGEST];
	const char *text = written;
	switch (notation_normalise(csv->notation, &text, kind->parse_bytes, buffer)) {
	case NOTATION_AMBIGUOUS:
		return csv_refuse(csv, error,
				  "%s \"%s\" is ambiguous: the mark may be for decimals or "
				  "thousands; write numbers like 1234 or 1.5",
				  name, written);
	case NOTATION_MIXED:
		return csv_refuse(csv, error,
				  "%s \"%s\" has another decimal mark than the numbers before it; "
				  "write numbers like 1234 or 1.5",
				  name, written);
	case NOTATION_OK:
		break;
	}
	int result = -EINVAL;
	if (kind->parse_real)
		result = kind->parse_real(text, value);
	else if (kind->parse_bytes)
		result = kind->parse_bytes(text, value);
	if (!result)
		return 0;
	const char *fault = *written == '-' ? "is negative" : "is not valid";
	return csv_refuse(csv, error, "%s \"%.80s\" %s; write %s", name, written,
			  result == -ERANGE ? "is too large" : fault, kind->example);
}

static inline int read_value(const struct csv *csv, size_t column, const struct kind *kind,
			     void *value, struct error *error)
{
	const char *written = csv_text(csv, column);
	if (!*written || read_plain(csv, written, kind, value))
		return 0;
	return interpret(csv, column, kind, value, error);
}

int csv_number(const struct csv *csv, size_t column, double *number, struct error *error)
{
	static const struct kind kind = { parse_number, NULL, "a number, such as 2 or 0.5" };
	return read_value(csv, column, &kind, number, error);
}

int csv_size(const struct csv *csv, size_t column, uint64_t *bytes, struct error *error)
{
	static const struct kind kind = { NULL, parse_size, "whole bytes, or a size such as 4MiB" };
	return read_value(csv, column, &kind, bytes, error);
}

int csv_rate(const struct csv *csv, size_t column, double *bytes_per_second, struct error *error)
{
	static const struct kind kind = { parse_rate, NULL,
					  "bytes per second, or a rate such as 20MB/s" };
	return read_value(csv, column, &kind, bytes_per_second, error);
}

int csv_time(const struct csv *csv, size_t column, double *seconds, struct error *error)
{
	static const struct kind kind = { parse_time, NULL, "seconds, or a time such as 5ms" };
	return read_value(csv, column, &kind, seconds, error);
}
