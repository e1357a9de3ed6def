#include "cli/top_frame.h"

#include <limits.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "base/escape.h"
#include "base/units.h"
#include "base/util.h"

/* The figures after the name and the bar: a space, and then these widths. */
enum { BYTES_WIDTH = 8, RATIO_WIDTH = 4, WORD_WIDTH = 5, RATE_WIDTH = 9 };
enum { FIGURES_WIDTH = BYTES_WIDTH + 2 * RATIO_WIDTH + 2 * WORD_WIDTH + 2 * RATE_WIDTH + 7 };
enum { NARROWEST_NAME = 8, NARROWEST_BAR = 14, WIDEST_BAR = 50 };
/* Lines that are neither tenants nor files, and the lines that files get before tenants do. */
enum { FIXED_LINES = 7, FEWEST_FILES = 5, FILES_IN_A_PIPE = 10 };

enum cell { CELL_RESERVE, CELL_SHARE, CELL_BORROWED, CELL_FREE_RESERVE, CELL_FREE_SHARE, CELLS };

/* Each differs in shape too, for terminals without colour. */
static const struct glyph {
	const char *unicode, *ascii, *meaning;
	enum ink ink;
} glyphs[CELLS] = {
	[CELL_RESERVE] = { "█", "#", "reserve", INK_RESERVE },
	[CELL_SHARE] = { "▓", "=", "share", INK_SHARE },
	[CELL_BORROWED] = { "▒", "+", "borrowed", INK_BORROWED },
	[CELL_FREE_RESERVE] = { "_", "_", "free reserve", INK_RESERVE },
	[CELL_FREE_SHARE] = { "·", ".", "free share", INK_FAINT },
};

static const struct order {
	const char *name, *key; /* the largest first; no key leaves them sorted by name */
} orders[TOP_ORDERS] = {
	[TOP_BY_CHARGE] = { "charge", "charged_bytes" },
	[TOP_BY_RATE] = { "read", "read_rate" },
	[TOP_BY_DELAY] = { "delay", "blocking" },
	[TOP_BY_NAME] = { "name", NULL },
};

struct pen {
	const struct canvas *canvas;
	size_t column;
	size_t name_width, bar_width;
	double bytes_per_cell;
};

static const char *next_character(const char *text)
{
	do
		text++;
	while ((*text & 0xc0) == 0x80);
	return text;
}

/* Writes as much as the line has room for. */
__attribute__((format(printf, 3, 4))) static void put(struct pen *pen, enum ink ink,
						      const char *format, ...)
{
	char text[PATH_MAX], safe[PATH_MAX];
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(text, sizeof text, format, arguments);
	va_end(arguments);
	escape_terminal(safe, sizeof safe, text);
	for (size_t size = strlen(safe); pen->column + escape_width(safe) > pen->canvas->width;)
		escape_terminal(safe, size--, text);
	pen->canvas->write(ink, safe);
	pen->column += escape_width(safe);
}

static void end_line(struct pen *pen)
{
	pen->canvas->end_line();
	pen->column = 0;
}

/* A long name keeps its end, which is what tells paths and cgroups apart. Returns its width. */
static size_t put_end_of(struct pen *pen, const char *name, size_t width)
{
	char safe[4 * PATH_MAX];
	const char *rest = escape_terminal(safe, sizeof safe, name);
	size_t start = pen->column;
	if (escape_width(rest) > width) {
		put(pen, INK_FAINT, "%s", pen->canvas->unicode ? "…" : "<");
		while (*rest && escape_width(rest) >= width)
			rest = next_character(rest);
	}
	put(pen, INK_PLAIN, "%s", rest);
	return pen->column - start;
}

static void put_cell(struct pen *pen, enum cell cell)
{
	const struct glyph *glyph = &glyphs[cell];
	put(pen, glyph->ink, "%s", pen->canvas->unicode ? glyph->unicode : glyph->ascii);
}

static void put_bar(struct pen *pen, const json_t *tenant)
{
	double charge = figure_at(tenant, "charged_bytes");
	double reserve = figure_at(tenant, "reserve_bytes");
	double due = reserve + figure_at(tenant, "share_bytes");
	for (size_t i = 0; i < pen->bar_width; i++) {
		/* The first cell shows any charge at all. */
		double at = i ? ((double)i + 0.5) * pen->bytes_per_cell : 0;
		if (at < reserve)
			put_cell(pen, at < charge ? CELL_RESERVE : CELL_FREE_RESERVE);
		else if (at < due)
			put_cell(pen, at < charge ? CELL_SHARE : CELL_FREE_SHARE);
		else if (at < charge)
			put_cell(pen, CELL_BORROWED);
		else
			put(pen, INK_PLAIN, " ");
	}
}

static void put_ratio(struct pen *pen, enum ink ink, int width, double ratio, bool known)
{
	if (known)
		put(pen, ink, " %*.0f%%", width - 1, 100 * ratio);
	else
		put(pen, INK_FAINT, " %*s", width, "-");
}

static void put_rate(struct pen *pen, enum ink ink, double rate)
{
	put(pen, rate >= 1 ? ink : INK_FAINT, " %*s", RATE_WIDTH,
	    rate >= 1 ? format_rate(rate).text : "-");
}

static void put_tenant(struct pen *pen, const json_t *tenant)
{
	bool read = count_at(tenant, "read_bytes");
	double blocking = figure_at(tenant, "blocking");
	size_t width = put_end_of(pen, text_at(tenant, "name"), pen->name_width);
	put(pen, INK_PLAIN, "%*s", (int)(pen->name_width + 1 - width), "");
	put_bar(pen, tenant);
	put(pen, INK_PLAIN, " %*s", BYTES_WIDTH,
	    format_size(count_at(tenant, "charged_bytes")).text);
	put_ratio(pen, INK_PLAIN, RATIO_WIDTH, figure_at(tenant, "hit"), read);
	put_ratio(pen, INK_PLAIN, RATIO_WIDTH, figure_at(tenant, "effective"), read);
	put_ratio(pen, INK_PLAIN, WORD_WIDTH, figure_at(tenant, "alone"), read);
	put_rate(pen, INK_PLAIN, figure_at(tenant, "read_rate"));
	put_ratio(pen, INK_ALERT, WORD_WIDTH, blocking, blocking > 0);
	put_rate(pen, INK_ALERT, figure_at(tenant, "throttle"));
	end_line(pen);
}

/* All bars have one scale, and names get the room that they need before the bars grow. */
static void lay_out(struct pen *pen, const json_t *tenants)
{
	size_t i, widest = NARROWEST_NAME;
	double longest = 1;
	const json_t *tenant;
	json_array_foreach(tenants, i, tenant) {
		char safe[PATH_MAX];
		double due = figure_at(tenant, "reserve_bytes") + figure_at(tenant, "share_bytes");
		longest = fmax(longest, fmax(due, figure_at(tenant, "charged_bytes")));
		escape_terminal(safe, sizeof safe, text_at(tenant, "name"));
		widest = MAX(widest, escape_width(safe));
	}
	size_t least = NARROWEST_NAME + NARROWEST_BAR + 1 + FIGURES_WIDTH;
	size_t room = MAX(pen->canvas->width, least) - 1 - FIGURES_WIDTH;
	pen->name_width = MIN(widest, room - NARROWEST_BAR);
	pen->bar_width = MIN(room - pen->name_width, WIDEST_BAR);
	pen->bytes_per_cell = longest / (double)pen->bar_width;
}

struct row {
	const json_t *tenant;
	double rank;
};

static int compare_rows(const void *first, const void *second)
{
	const struct row *one = first, *other = second;
	if (one->rank != other->rank)
		return one->rank > other->rank ? -1 : 1;
	return strcmp(text_at(one->tenant, "name"), text_at(other->tenant, "name"));
}

static void put_tenants(struct pen *pen, const struct top_view *view, size_t shown)
{
	const json_t *tenants = json_object_get(view->status, "tenants");
	size_t count = json_array_size(tenants);
	lay_out(pen, tenants);
	put(pen, INK_HEADING, "%-*s %-*s %*s %*s %*s %*s %*s %*s %*s", (int)pen->name_width,
	    "TENANT", (int)pen->bar_width, "MEMORY", BYTES_WIDTH, "CHARGE", RATIO_WIDTH, "HIT",
	    RATIO_WIDTH, "EFF", WORD_WIDTH, "ALONE", RATE_WIDTH, "READ", WORD_WIDTH, "DELAY",
	    RATE_WIDTH, "THROTTLE");
	end_line(pen);

	struct row *rows = calloc(count + 1, sizeof *rows);
	if (!rows)
		return;
	for (size_t i = 0; i < count; i++) {
		rows[i].tenant = json_array_get(tenants, i);
		rows[i].rank = figure_at(rows[i].tenant, orders[view->order].key);
	}
	qsort(rows, count, sizeof *rows, compare_rows);
	for (size_t i = 0; i < shown; i++)
		put_tenant(pen, rows[view->scroll + i].tenant);
	free(rows);
}

static void put_summary(struct pen *pen, const json_t *status)
{
	put(pen, INK_PLAIN, "fairfs on ");
	put_end_of(pen, text_at(status, "mountpoint"), MAX(pen->canvas->width / 2, NARROWEST_NAME));
	put(pen, INK_PLAIN, ", policy %s", text_at(status, "policy"));
	if (*text_at(status, "plan_error"))
		put(pen, INK_ALERT, ", plan failed");
	end_line(pen);
	put(pen, INK_PLAIN, "%s of %s used, ", format_size(count_at(status, "used")).text,
	    format_size(count_at(status, "size")).text);
	bool contended = flag_at(status, "contended");
	put(pen, contended ? INK_BORROWED : INK_PLAIN, contended ? "contended" : "all fits");
	put(pen, INK_PLAIN, "; a miss costs %s at %s",
	    format_time(figure_at(status, "latency")).text,
	    format_rate(figure_at(status, "bandwidth")).text);
	end_line(pen);
	end_line(pen);
}

static void put_legend(struct pen *pen)
{
	for (enum cell cell = 0; cell < CELLS; cell++) {
		put(pen, INK_PLAIN, "%s", cell ? "  " : "");
		put_cell(pen, cell);
		put(pen, INK_FAINT, " %s", glyphs[cell].meaning);
	}
	end_line(pen);
}

/* Returns the lines that the files took. */
static size_t put_files(struct pen *pen, const json_t *hot, size_t most)
{
	const json_t *files = json_object_get(hot, "files");
	size_t count = MIN(json_array_size(files), most);
	put(pen, INK_HEADING, " %*s %*s %*s  HOTTEST FILES", RATE_WIDTH, "READ", BYTES_WIDTH,
	    "SIZE", WORD_WIDTH + 1, "CACHED");
	/* On a screen the heading is a band, as long as the one above. */
	while (pen->canvas->height &&
	       pen->column < MIN(pen->name_width + 1 + pen->bar_width + FIGURES_WIDTH,
				 pen->canvas->width))
		put(pen, INK_HEADING, " ");
	end_line(pen);
	if (!hot && most) {
		put(pen, INK_FAINT, "Waiting for the storage.");
		end_line(pen);
		return 1;
	}
	for (size_t i = 0; i < count; i++) {
		const json_t *file = json_array_get(files, i);
		double size = figure_at(file, "size");
		put_rate(pen, INK_PLAIN, figure_at(file, "read_rate"));
		put(pen, INK_PLAIN, " %*s", BYTES_WIDTH, format_size(count_at(file, "size")).text);
		put_ratio(pen, INK_PLAIN, WORD_WIDTH + 1,
			  fmin(figure_at(file, "cached_bytes") / fmax(size, 1), 1), size > 0);
		put(pen, INK_PLAIN, "  ");
		put_end_of(pen, text_at(file, "name"), pen->canvas->width - pen->column);
		end_line(pen);
	}
	return count;
}

static void put_keys(struct pen *pen, const struct top_view *view, size_t shown, size_t count)
{
	put(pen, INK_FAINT, "q quits   s sorts (by %s)", orders[view->order].name);
	if (shown < count)
		put(pen, INK_FAINT, "   arrows scroll (%zu to %zu of %zu)", view->scroll + 1,
		    view->scroll + shown, count);
	end_line(pen);
}

void top_draw(const struct canvas *canvas, struct top_view *view)
{
	struct pen pen = { .canvas = canvas };
	size_t count = json_array_size(json_object_get(view->status, "tenants"));
	size_t shown = count, files = FILES_IN_A_PIPE;
	if (canvas->height) {
		size_t lines = MAX(canvas->height, FIXED_LINES + 2) - FIXED_LINES - 1;
		shown = MIN(count, lines - MIN(FEWEST_FILES, lines / 2));
		files = lines - shown;
	}
	view->scroll = MIN(view->scroll, count - shown);

	put_summary(&pen, view->status);
	put_tenants(&pen, view, shown);
	put_legend(&pen);
	end_line(&pen);
	files -= put_files(&pen, view->hot, files);
	if (!canvas->height)
		return;
	while (files--)
		end_line(&pen);
	put_keys(&pen, view, shown, count);
}
