#include "base/units.h"

#include <errno.h>
#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/util.h"

#define NANOSECONDS 1e9 /* times are scaled in these, so that every unit is a whole number */

struct unit {
	const char *name;
	double scale;
};

/* What is printed, each from its smallest. */
static const struct unit binary_units[] = {
	{ "B", 1 },	   { "KiB", 0x1p10 }, { "MiB", 0x1p20 }, { "GiB", 0x1p30 },
	{ "TiB", 0x1p40 }, { "PiB", 0x1p50 }, { "EiB", 0x1p60 }, {},
};
static const struct unit decimal_units[] = {
	{ "B", 1 }, { "KB", 1e3 }, { "MB", 1e6 }, { "GB", 1e9 }, { "TB", 1e12 }, { "PB", 1e15 }, {},
};
static const struct unit time_units[] = {
	{ "ns", 1 },	 { "us", 1e3 },	  { "ms", 1e6 },    { "s", 1e9 },
	{ "min", 60e9 }, { "h", 3600e9 }, { "d", 86400e9 }, {},
};

/* What is only read. */
static const struct unit size_aliases[] = {
	{ "K", 0x1p10 },  { "M", 0x1p20 },  { "G", 0x1p30 },  { "T", 0x1p40 },
	{ "Ki", 0x1p10 }, { "Mi", 0x1p20 }, { "Gi", 0x1p30 }, { "Ti", 0x1p40 },
	{ "", 1 },	  { "byte", 1 },    { "bytes", 1 },   {},
};
static const struct unit bit_units[] = {
	{ "Kbit", 1e3 / 8 }, { "Mbit", 1e6 / 8 }, { "Gbit", 1e9 / 8 }, {}
};
static const struct unit time_aliases[] = {
	{ "\u00b5s", 1e3 },
	{ "\u03bcs", 1e3 },
	{ "msec", 1e6 },
	{ "sec", 1e9 },
	{ "secs", 1e9 },
	{ "second", 1e9 },
	{ "seconds", 1e9 },
	{ "m", 60e9 },
	{ "mins", 60e9 },
	{ "minute", 60e9 },
	{ "minutes", 60e9 },
	{ "hr", 3600e9 },
	{ "hour", 3600e9 },
	{ "hours", 3600e9 },
	{ "day", 86400e9 },
	{ "days", 86400e9 },
	{},
};

/* A number and the word after it. */
struct term {
	double value;
	uint64_t whole; /* the same without rounding, if is_whole */
	bool is_whole;
	const char *unit;
	size_t unit_length;
	const char *rest;
};

static bool is_digit(char c)
{
	return c >= '0' && c <= '9';
}

static const char *skip_spaces(const char *text)
{
	for (;;) {
		if (*text == ' ' || *text == '\t')
			text++;
		else if (text[0] == '\xc2' && text[1] == '\xa0') /* a no-break space */
			text += 2;
		else
			return text;
	}
}

/* Returns the end of the number, or NULL. strtod() is left for rare forms, since it is slow. */
static const char *scan_number(const char *text, struct term *term)
{
	const char *end = text;
	uint64_t mantissa = 0;
	size_t digits = 0;
	double divisor = 1;
	for (; is_digit(*end); end++, digits++)
		mantissa = mantissa * 10 + (*end - '0');
	if (*end == '.')
		for (end++; is_digit(*end); end++, digits++, divisor *= 10)
			mantissa = mantissa * 10 + (*end - '0');
	if (!digits)
		return NULL;

	bool exponent =
		(*end == 'e' || *end == 'E') && is_digit(end[1 + (end[1] == '+' || end[1] == '-')]);
	term->is_whole = !exponent && divisor == 1 && digits <= 19;
	term->whole = mantissa;
	if (term->is_whole || (!exponent && digits <= DBL_DIG)) {
		term->value = (double)mantissa / divisor;
		return end;
	}
	term->value = strtod(text, (char **)&end);
	return end;
}

static int scan_term(const char *text, struct term *term)
{
	text = skip_spaces(text);
	const char *end = scan_number(text + (*text == '+'), term);
	if (!end)
		return -EINVAL;
	term->unit = end = skip_spaces(end);
	while (*end && *end != '/' && *end != '.' && !is_digit(*end) && skip_spaces(end) == end)
		end++;
	term->unit_length = end - term->unit;
	term->rest = skip_spaces(end);
	return isfinite(term->value) ? 0 : -ERANGE;
}

/* 0 for a unit that is not among these. */
static double scale_in(const struct unit *units, const struct term *term)
{
	for (; units->name; units++)
		if (strlen(units->name) == term->unit_length &&
		    !strncasecmp(units->name, term->unit, term->unit_length))
			return units->scale;
	return 0;
}

static double size_scale(const struct term *term)
{
	if (!term->unit_length)
		return 1;
	return scale_in(binary_units, term) ?: scale_in(decimal_units, term) ?: scale_in(size_aliases, term);
}

int parse_number(const char *text, double *number)
{
	struct term term;
	int result = scan_term(text, &term);
	if (result)
		return result;
	if (term.unit_length || *term.rest)
		return -EINVAL;
	*number = term.value;
	return 0;
}

int parse_size(const char *text, uint64_t *bytes)
{
	struct term term;
	int result = scan_term(text, &term);
	if (result)
		return result;
	double scale = size_scale(&term);
	if (scale == 0 || *term.rest)
		return -EINVAL;
	if (term.is_whole) {
		int64_t product;
		if (__builtin_mul_overflow(term.whole, (uint64_t)scale, &product))
			return -ERANGE;
		*bytes = product;
		return 0;
	}
	/* A part of a byte is a forgotten unit, or a point that was meant to mark thousands. */
	if (scale == 1 && term.value != floor(term.value))
		return -EINVAL;
	if (term.value * scale >= 0x1p63)
		return -ERANGE;
	*bytes = llround(term.value * scale);
	return 0;
}

/* "Gb/s" is bits to some and bytes to others. "gb/s" only shows that case was not minded. */
static bool may_mean_bits(const struct term *term)
{
	return term->unit_length == 2 && strchr("KMGT", term->unit[0]) && term->unit[1] == 'b';
}

static bool is_per_second(const char *text)
{
	if (*text != '/')
		return false;
	text = skip_spaces(text + 1);
	size_t length = strncasecmp(text, "sec", 3) ? 1 : 3;
	return !strncasecmp(text, "sec", length) && !*skip_spaces(text + length);
}

int parse_rate(const char *text, double *bytes_per_second)
{
	struct term term;
	int result = scan_term(text, &term);
	if (result)
		return result;
	double scale = size_scale(&term) ?: scale_in(bit_units, &term);
	if (scale == 0 || may_mean_bits(&term) || (*term.rest && !is_per_second(term.rest)))
		return -EINVAL;
	if (!isfinite(term.value * scale))
		return -ERANGE;
	*bytes_per_second = term.value * scale;
	return 0;
}

static double to_seconds(double value, double scale)
{
	return scale < NANOSECONDS ? value / (NANOSECONDS / scale) : value * (scale / NANOSECONDS);
}

int parse_time(const char *text, double *seconds)
{
	if (!parse_number(text, seconds))
		return 0;
	double total = 0, larger = INFINITY;
	do {
		struct term term;
		int result = scan_term(text, &term);
		if (result)
			return result;
		double scale = scale_in(time_units, &term) ?: scale_in(time_aliases, &term);
		if (scale == 0 || scale >= larger)
			return -EINVAL;
		total += to_seconds(term.value, scale);
		larger = scale;
		text = term.rest;
	} while (*text);
	if (!isfinite(total))
		return -ERANGE;
	*seconds = total;
	return 0;
}

int parse_ratio(const char *text, double *ratio)
{
	struct term term;
	int result = scan_term(text, &term);
	if (result)
		return result;
	bool percent = term.unit_length == 1 && *term.unit == '%';
	if ((term.unit_length && !percent) || *term.rest)
		return -EINVAL;
	double value = percent ? term.value / 100 : term.value;
	if (value > 1)
		return -ERANGE;
	*ratio = value;
	return 0;
}

static struct quantity format_rounded(double value, const struct unit *unit, const char *suffix)
{
	/* The margin keeps what would round up to "1024 KiB" for "1 MiB". */
	while (unit[1].name && fabs(value) >= unit[1].scale * 0.9995)
		unit++;
	struct quantity quantity;
	value /= unit->scale;
	snprintf(quantity.text, sizeof quantity.text, "%.*g %s%s", fabs(value) < 999.5 ? 3 : 4,
		 value, unit->name, suffix);
	return quantity;
}

struct quantity format_size(uint64_t bytes)
{
	return format_rounded((double)bytes, binary_units, "");
}

struct quantity format_rate(double bytes_per_second)
{
	return format_rounded(round(bytes_per_second), decimal_units, "/s");
}

struct quantity format_time(double seconds)
{
	double nanoseconds = round(seconds * NANOSECONDS);
	if (nanoseconds == 0)
		return (struct quantity){ "0 s" };
	return format_rounded(nanoseconds, time_units, "");
}

struct quantity format_percent(double ratio)
{
	struct quantity quantity;
	/* Adding zero turns the -0 that a solver's rounding leaves into 0. */
	snprintf(quantity.text, sizeof quantity.text, "%.1f%%", round(ratio * 1000) / 10 + 0.0);
	return quantity;
}

static struct quantity format_exact(double value, const char *unit, const char *suffix)
{
	struct quantity quantity;
	int digits = DBL_DIG;
	do
		snprintf(quantity.text, sizeof quantity.text, "%.*g%s%s", digits, value, unit,
			 suffix);
	while (strtod(quantity.text, NULL) != value && ++digits <= DBL_DECIMAL_DIG);
	return quantity;
}

struct quantity format_exact_number(double number)
{
	return format_exact(number, "", "");
}

static const struct unit *largest_divisor(const struct unit *unit, uint64_t value)
{
	while (value && unit[1].name && value % (uint64_t)unit[1].scale == 0)
		unit++;
	return unit;
}

static const struct unit *exact_size_unit(uint64_t bytes)
{
	const struct unit *binary = largest_divisor(binary_units, bytes);
	const struct unit *decimal = largest_divisor(decimal_units, bytes);
	return decimal->scale > binary->scale ? decimal : binary;
}

struct quantity format_exact_size(uint64_t bytes)
{
	const struct unit *unit = exact_size_unit(bytes);
	struct quantity quantity;
	snprintf(quantity.text, sizeof quantity.text, "%" PRIu64 "%s",
		 bytes / (uint64_t)unit->scale, unit->name);
	return quantity;
}

static bool is_exact_integer(double value)
{
	return value > 0 && value < 0x1p53 && value == floor(value);
}

struct quantity format_exact_rate(double bytes_per_second)
{
	const struct unit *unit = decimal_units;
	if (is_exact_integer(bytes_per_second))
		unit = exact_size_unit((uint64_t)bytes_per_second);
	return format_exact(bytes_per_second / unit->scale, unit->name, "/s");
}

struct quantity format_exact_time(double seconds)
{
	double nanoseconds = round(seconds * NANOSECONDS);
	if (is_exact_integer(nanoseconds)) {
		const struct unit *unit = largest_divisor(time_units, (uint64_t)nanoseconds);
		if (to_seconds(nanoseconds / unit->scale, unit->scale) == seconds)
			return format_exact(nanoseconds / unit->scale, unit->name, "");
	}
	return format_exact(seconds, "s", "");
}
