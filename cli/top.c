/* fairfs top: the tenants and the hottest files, kept up to date. */
#include <curses.h>
#include <errno.h>
#include <langinfo.h>
#include <locale.h>
#include <math.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/units.h"
#include "base/util.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/options.h"
#include "cli/top_frame.h"

enum { PIPE_WIDTH = 80, PAGE_OF_TENANTS = 10 };
static const double SHORTEST_DELAY = 0.1, LONGEST_DELAY = 3600;
/* In a pipe a frame is printed once, so it waits this long for the files' names. */
static const double PIPE_PATIENCE = 2;

struct top {
	const char *mountpoint;
	double delay, frames;
	struct top_view view;
	/* Apart from the status, and never waited for, because it needs the storage. */
	struct exchange hot;
	struct error error;
};

static int refresh_view(struct top *top, double patience)
{
	json_t *status = NULL, *hot = NULL;
	int result = client_call(top->mountpoint, "status", NULL, &status, &top->error);
	if (result)
		return result;
	json_decref(top->view.status);
	top->view.status = status;

	double end = clock_now(&system_clock) + patience;
	do
		result = exchange_step(&top->hot, &hot, &top->error);
	while (!result && clock_now(&system_clock) < end);
	if (hot) {
		json_decref(top->view.hot);
		top->view.hot = hot;
	}
	return 0;
}

static void print_text(enum ink ink, const char *text)
{
	fputs(text, stdout);
}

static void print_newline(void)
{
	putchar('\n');
}

static int print_frames(struct top *top)
{
	const struct canvas canvas = { print_text, print_newline, .width = PIPE_WIDTH };
	for (;;) {
		int code = refresh_view(top, PIPE_PATIENCE);
		if (code)
			return code;
		top_draw(&canvas, &top->view);
		if (fflush(stdout))
			return error_set(&top->error, -errno, "cannot write to standard output: %s",
					 strerror(errno));
		if (--top->frames <= 0)
			return 0;
		usleep((useconds_t)(top->delay * 1e6));
		print_newline();
	}
}

static void start_colours(void)
{
	const char *refused = getenv("NO_COLOR");
	if ((refused && *refused) || !has_colors() || start_color() == ERR ||
	    use_default_colors() == ERR)
		return;
	init_pair(INK_RESERVE, COLOR_CYAN, -1);
	init_pair(INK_SHARE, COLOR_GREEN, -1);
	init_pair(INK_BORROWED, COLOR_YELLOW, -1);
	init_pair(INK_ALERT, COLOR_RED, -1);
}

static void show_text(enum ink ink, const char *text)
{
	attr_t look = ink == INK_HEADING ? A_REVERSE : ink == INK_FAINT ? A_DIM : A_NORMAL;
	bool coloured = ink >= INK_RESERVE && COLOR_PAIRS > 0;
	attr_set(look, coloured ? (short)ink : 0, NULL);
	addstr(text);
}

/* A full line has already moved the cursor on, so lines are counted here. */
static int screen_line;

static void show_newline(void)
{
	move(++screen_line, 0);
}

static void show_frame(struct top *top)
{
	const struct canvas canvas = { show_text, show_newline, (size_t)COLS, (size_t)LINES,
				       !strcmp(nl_langinfo(CODESET), "UTF-8") };
	erase();
	screen_line = 0;
	top_draw(&canvas, &top->view);
	refresh();
}

/* False for a key that quits. */
static bool obey(struct top_view *view, int key)
{
	size_t step = key == KEY_NPAGE || key == KEY_PPAGE ? PAGE_OF_TENANTS : 1;
	if (key == 's')
		view->order = (view->order + 1) % TOP_ORDERS;
	else if (key == KEY_DOWN || key == KEY_NPAGE || key == 'j')
		view->scroll += step;
	else if (key == KEY_UP || key == KEY_PPAGE || key == 'k')
		view->scroll -= MIN(step, view->scroll);
	return key != 'q' && key != 'Q';
}

static bool terminal_hung_up(void)
{
	struct pollfd terminal = { .fd = STDOUT_FILENO };
	return poll(&terminal, 1, 0) > 0;
}

/* Takes keys until the next frame is due. False to quit. */
static bool take_keys(struct top *top)
{
	double end = clock_now(&system_clock) + top->delay;
	for (double left; (left = end - clock_now(&system_clock)) > 0;) {
		timeout((int)ceil(left * 1000));
		int key = getch();
		if (!obey(&top->view, key) || terminal_hung_up())
			return false;
		if (key != ERR)
			show_frame(top);
		else if (!isatty(STDIN_FILENO))
			napms((int)(SHORTEST_DELAY * 1000)); /* at its end, getch() does not wait */
	}
	return true;
}

static int show_frames(struct top *top)
{
	int code = 0;
	top->frames = top->frames > 0 ? top->frames : INFINITY;
	cbreak();
	noecho();
	curs_set(0);
	keypad(stdscr, true);
	start_colours();
	do
		show_frame(top);
	while (take_keys(top) && --top->frames > 0 && !(code = refresh_view(top, 0)));
	return code;
}

/* NULL for a pipe, or a terminal that cannot move its cursor. */
static SCREEN *open_screen(void)
{
	SCREEN *screen = isatty(STDOUT_FILENO) ? newterm(NULL, stdout, stdin) : NULL;
	if (!screen || tigetstr("cup"))
		return screen;
	endwin();
	delscreen(screen);
	return NULL;
}

/* Returns the exit status. */
static int watch(struct top *top)
{
	setlocale(LC_CTYPE, "");
	/* A wrong path is reported before the screen is taken over. */
	int code = exchange_init(&top->hot, top->mountpoint, "hot", NULL, &top->error)
			   ?: refresh_view(top, 0);
	if (code)
		return client_failure(code, &top->error);
	SCREEN *screen = open_screen();
	code = screen ? show_frames(top) : print_frames(top);
	if (screen) {
		endwin();
		delscreen(screen);
	}
	return client_stopped(top->mountpoint, code, &top->error);
}

int command_top(int argc, char **argv)
{
	const char *delay = "1s", *frames = NULL;
	const struct flag flags[] = {
		{ "delay", 'd', "SECONDS", "the time between frames (1)", .value = &delay },
		{ "iterations", 'n', "N", "stop after N frames (in a pipe, 1)", .value = &frames },
		{},
	};
	const struct usage usage = {
		"top",
		"MOUNTPOINT",
		"Watches each tenant's charge against its reserve and share, its hit ratio (HIT),\n"
		"the same less delays (EFF) and in a private cache (ALONE), and the hottest files\n"
		"that you may list. q quits, s changes the order, and the arrows scroll.",
		flags,
		.fewest = 1,
		.most = 1,
	};
	struct options options;
	if (!options_parse(&options, &usage, argc, argv))
		return options.status;
	struct top top = { .mountpoint = options.operands[0] };
	if (parse_time(delay, &top.delay) || top.delay < SHORTEST_DELAY ||
	    top.delay > LONGEST_DELAY)
		return options_refuse(&options, "\"%s\" is not a delay from 0.1s to 1h", delay);
	if (frames && (parse_number(frames, &top.frames) || top.frames < 1 || fmod(top.frames, 1)))
		return options_refuse(&options, "\"%s\" is not a number of frames", frames);

	int status = watch(&top);
	exchange_finish(&top.hot);
	json_decref(top.view.status);
	json_decref(top.view.hot);
	return status;
}
