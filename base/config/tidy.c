#include "base/config/tidy.h"

#include <ctype.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/util.h"

enum { DEEPEST = 8, LONGEST_QUOTE = 40 };

struct tidier {
	const char *name, *in;
	unsigned line;
	FILE *out;
	struct error *error;

	/* What was last written: a bracket, '=', ',', ';', NAME or VALUE. */
	char previous;
	bool comma_owed; /* in a list, a comma is written only once an element follows it */
	struct bracket {
		char opening;
		unsigned line;
	} open[DEEPEST + 1]; /* the first stands for the file, which is a group */
	size_t depth;
};

enum { NAME = 'n', VALUE = 'v' };

__attribute__((format(printf, 3, 4))) static int refuse(const struct tidier *tidier, unsigned line,
							const char *format, ...)
{
	va_list arguments;
	va_start(arguments, format);
	error_vset_at(tidier->error, tidier->name, line, format, arguments);
	va_end(arguments);
	return -EINVAL;
}

static int refuse_here(const struct tidier *tidier, const char *remedy)
{
	int length = MIN(strcspn(tidier->in, "\r\n"), LONGEST_QUOTE);
	return refuse(tidier, tidier->line, "syntax error at `%.*s`; %s", length, tidier->in,
		      remedy);
}

static bool starts_with(const char *text, const char *prefix)
{
	return !strncmp(text, prefix, strlen(prefix));
}

static bool take_newline(struct tidier *tidier)
{
	size_t length = line_ending(tidier->in);
	if (length) {
		putc('\n', tidier->out);
		tidier->in += length;
		tidier->line++;
	}
	return length;
}

/* A second opening means that the first lost its end, unless it is part of a path's pattern. */
static int skip_block_comment(struct tidier *tidier)
{
	unsigned line = tidier->line;
	for (tidier->in += 2; !starts_with(tidier->in, "*/");) {
		bool reopened = starts_with(tidier->in, "/*") && strchr(" \t\r\n;", tidier->in[-1]);
		if (!*tidier->in || reopened)
			return refuse(tidier, line, "the comment is never closed; end it with */");
		if (!take_newline(tidier))
			tidier->in++;
	}
	tidier->in += 2;
	return 0;
}

static size_t blank_length(const char *text)
{
	if (is_no_break_space(text))
		return 2;
	if (starts_with(text, "\ufeff")) /* where two files were joined */
		return strlen("\ufeff");
	return *text && strchr(" \t\f\v\x1a", *text);
}

static int skip_blanks_and_comments(struct tidier *tidier)
{
	int result = 0;
	while (!result) {
		if (blank_length(tidier->in))
			tidier->in += blank_length(tidier->in);
		else if (*tidier->in == '#' || starts_with(tidier->in, "//"))
			tidier->in += strcspn(tidier->in, "\r\n");
		else if (starts_with(tidier->in, "/*"))
			result = skip_block_comment(tidier);
		else if (!take_newline(tidier))
			break;
	}
	return result;
}

static bool in_list(const struct tidier *tidier)
{
	return tidier->open[tidier->depth].opening != '{';
}

static bool expects_value(const struct tidier *tidier)
{
	return in_list(tidier) ? tidier->previous != VALUE : tidier->previous == '=';
}

static void put(struct tidier *tidier, char token)
{
	putc(token, tidier->out);
	tidier->previous = token;
	tidier->in++;
}

static int open_bracket(struct tidier *tidier)
{
	if (tidier->depth == DEEPEST)
		return refuse_here(tidier, "no setting is nested so deep");
	tidier->open[++tidier->depth] = (struct bracket){ *tidier->in, tidier->line };
	put(tidier, *tidier->in == '{' ? '{' : '(');
	return 0;
}

static int refuse_unclosed(const struct tidier *tidier)
{
	const struct bracket *bracket = &tidier->open[tidier->depth];
	return refuse(tidier, bracket->line, "a \"%c\" is never closed; add its \"%c\"",
		      bracket->opening, strchr("{}()[]", bracket->opening)[1]);
}

static int close_bracket(struct tidier *tidier)
{
	if (!tidier->depth)
		return refuse_here(tidier, "this bracket closes nothing, so remove it");
	if (*tidier->in != strchr("{}()[]", tidier->open[tidier->depth].opening)[1])
		return refuse_unclosed(tidier);
	tidier->depth--;
	tidier->comma_owed = false;
	put(tidier, *tidier->in == '}' ? '}' : ')');
	tidier->previous = VALUE;
	return 0;
}

static int copy_string(struct tidier *tidier)
{
	const char *end = tidier->in + 1;
	for (; *end != '"'; end++) {
		if (starts_with(end, "\\x00") || starts_with(end, "\\X00"))
			return refuse_here(tidier, "a value cannot hold a NUL");
		end += *end == '\\';
		if (!*end || line_ending(end))
			return refuse(tidier, tidier->line,
				      "the quote is never closed; end the value with \"");
	}
	fwrite(tidier->in, 1, end + 1 - tidier->in, tidier->out);
	tidier->in = end + 1;
	return 0;
}

/* Outside a list, strings in a row make one, as libconfig has it. */
static int copy_strings(struct tidier *tidier)
{
	int result;
	do
		result = copy_string(tidier) ?: skip_blanks_and_comments(tidier);
	while (!result && *tidier->in == '"' && !in_list(tidier));
	return result;
}

static size_t word_length(const char *text, const char *punctuation)
{
	size_t length = 0;
	while (text[length] && !starts_with(text + length, "//") &&
	       !starts_with(text + length, "/*") &&
	       (isalnum((unsigned char)text[length]) || strchr(punctuation, text[length])))
		length++;
	return length;
}

/* The length of the unit in `4 GiB`, with its spaces; 0 where the word is the next key. */
static size_t unit_length(const char *text)
{
	size_t spaces = strspn(text, " "), length = word_length(text + spaces, "_/%");
	const char *next = text + spaces + length;
	next += strspn(next, " \t");
	if (!length || isdigit((unsigned char)text[spaces]) || *next == '=' || *next == ':')
		return 0;
	return spaces + length;
}

/* libconfig's own forms of an integer: 0x1000, 4096L. */
static bool put_integer(FILE *out, const char *text, size_t length)
{
	char *end;
	errno = 0;
	unsigned long long value = strtoull(text, &end, strncasecmp(text, "0x", 2) ? 10 : 16);
	if (errno || end + strspn(end, "L") != text + length)
		return false;
	fprintf(out, "\"%llu\"", value);
	return true;
}

static int quote_bare_value(struct tidier *tidier)
{
	const char *text = tidier->in;
	size_t length = word_length(text, "+-._:/%");
	if (!length && (*text == '\'' || *text & 0x80))
		return refuse_here(tidier, "put the value in straight double quotes");
	if (!length)
		return refuse_here(tidier, "a value is missing before it");
	bool number = isdigit((unsigned char)*text);
	if (number && !in_list(tidier))
		length += unit_length(text + length);
	if (!number || !put_integer(tidier->out, text, length))
		fprintf(tidier->out, "\"%.*s\"", (int)length, text);
	tidier->in += length;
	return 0;
}

static int take_value(struct tidier *tidier)
{
	if (tidier->comma_owed)
		putc(',', tidier->out);
	tidier->comma_owed = false;
	if (strchr("{([", *tidier->in))
		return open_bracket(tidier);
	tidier->previous = VALUE;
	return *tidier->in == '"' ? copy_strings(tidier) : quote_bare_value(tidier);
}

static int take_name(struct tidier *tidier)
{
	const char *text = tidier->in;
	if (starts_with(text, "@include"))
		return refuse(tidier, tidier->line,
			      "@include is not supported; put the settings in this file");
	if (!isalpha((unsigned char)*text))
		return refuse_here(tidier, "write each setting as key = \"value\";");
	int length = word_length(text, "_-");
	if (text[length] == '.')
		return refuse(tidier, tidier->line,
			      "a key has no dot; write %.*s = { %.*s = ...; };", length, text,
			      (int)word_length(text + length + 1, "_-"), text + length + 1);
	fprintf(tidier->out, " %.*s", length, text);
	tidier->in += length;
	tidier->previous = NAME;
	return 0;
}

static int take_separator(struct tidier *tidier)
{
	if (in_list(tidier) && *tidier->in != ',')
		return refuse_here(tidier, "put commas between a list's items, and close the list");
	if (in_list(tidier))
		tidier->comma_owed = true;
	else if (tidier->previous == VALUE)
		putc(';', tidier->out);
	tidier->previous = *tidier->in++;
	return 0;
}

static int take_token(struct tidier *tidier)
{
	char c = *tidier->in;
	if (tidier->previous == NAME) {
		if (c != '=' && c != ':')
			return refuse_here(tidier, "put \"=\" between a key and its value");
		put(tidier, '=');
		return 0;
	}
	if (strchr("})]", c) && tidier->previous != '=')
		return close_bracket(tidier);
	if (expects_value(tidier))
		return take_value(tidier);
	if (c == ',' || c == ';' || in_list(tidier))
		return take_separator(tidier);
	return take_name(tidier);
}

static int take_all(struct tidier *tidier, const char *end)
{
	int result = skip_blanks_and_comments(tidier);
	unsigned last_line = tidier->line;
	while (!result && *tidier->in) {
		last_line = tidier->line;
		result = take_token(tidier) ?: skip_blanks_and_comments(tidier);
	}
	if (result)
		return result;
	if (tidier->in != end)
		return refuse(tidier, tidier->line,
			      "there is a NUL byte; check that the file is text");
	if (tidier->depth)
		return refuse_unclosed(tidier);
	if (tidier->previous == NAME || tidier->previous == '=')
		return refuse(tidier, last_line, "the last key has no value; give it one");
	return 0;
}

int config_tidy(const struct text_file *file, char **tidy, struct error *error)
{
	char *text = NULL;
	size_t length;
	struct tidier tidier = {
		.name = file->name,
		.in = file->next,
		.line = 1,
		.out = open_memstream(&text, &length),
		.error = error,
		.previous = '{',
		.open = { { '{', 1 } },
	};
	int result = tidier.out ? take_all(&tidier, file->end) : 0;
	if (!tidier.out || (ferror(tidier.out) | fclose(tidier.out)))
		result = error_set(error, -ENOMEM, "out of memory for reading %s", file->name);
	if (result)
		free(text);
	else
		*tidy = text;
	return result;
}
