#include "cli/progress.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/escape.h"
#include "base/units.h"
#include "base/util.h"

#define FIRST_DRAW 0.5
#define DRAW_INTERVAL 0.1
#define ERASE_REST "\033[K"

static const char full_bar[] = "####################";

void progress_start(struct progress *progress, const char *label, enum progress_unit unit)
{
	const char *terminal = getenv("TERM");
	double now = clock_now(&system_clock);
	*progress = (struct progress){
		.label = label,
		.unit = unit,
		.on_terminal = isatty(STDERR_FILENO) && !(terminal && !strcmp(terminal, "dumb")),
		.started = now,
		.next_draw = now + FIRST_DRAW,
	};
}

static struct quantity format_amount(const struct progress *progress, uint64_t amount)
{
	if (progress->unit == PROGRESS_BYTES)
		return format_size(amount);
	struct quantity count;
	snprintf(count.text, sizeof count.text, "%" PRIu64, amount);
	return count;
}

/* A line that wraps could not be drawn over. */
static size_t terminal_width(void)
{
	struct winsize size;
	return !ioctl(STDERR_FILENO, TIOCGWINSZ, &size) && size.ws_col ? size.ws_col : 80;
}

static void draw(const struct progress *progress, uint64_t done, uint64_t total, double elapsed)
{
	char line[256], safe[sizeof line];
	double speed = (double)done / elapsed;
	if (total && done) {
		double part = MIN((double)done / (double)total, 1);
		int width = sizeof full_bar - 1;
		snprintf(line, sizeof line, "%s [%-*.*s] %3.0f%%  %s of %s, %s left",
			 progress->label, width, (int)(part * width), full_bar, floor(100 * part),
			 format_amount(progress, done).text, format_amount(progress, total).text,
			 format_time(ceil(elapsed / part - elapsed)).text);
	} else {
		snprintf(line, sizeof line, "%s %s, %s/s", progress->label,
			 format_amount(progress, done).text,
			 format_amount(progress, (uint64_t)speed).text);
	}
	fprintf(stderr, "\r%s" ERASE_REST,
		escape_terminal(safe, MIN(sizeof safe, terminal_width()), line));
}

void progress_update(struct progress *progress, uint64_t done, uint64_t total)
{
	if (!progress->on_terminal)
		return;
	double now = clock_now(&system_clock);
	if (now < progress->next_draw)
		return;
	progress->next_draw = now + DRAW_INTERVAL;
	progress->visible = true;
	draw(progress, done, total, now - progress->started);
}

void progress_clear(struct progress *progress)
{
	if (progress->visible)
		fputs("\r" ERASE_REST, stderr);
	progress->visible = false;
}
