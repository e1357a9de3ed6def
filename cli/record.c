/* fairfs record: a live mount's reads, as a trace for `fairfs sim`. */
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/escape.h"
#include "base/log.h"
#include "base/units.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/options.h"

enum { PAUSE_US = 20000 };
/* The parts of a read, as the daemon sends it. */
enum { TIME, TENANT, FILE_NUMBER, OFFSET, LENGTH, NAME };

struct recording {
	const char *mountpoint;
	json_t *recorder; /* the arguments of every call */
	json_t *names;	  /* by file number: a file keeps its first name through renames */
	json_t *taken;	  /* the set of those names */
	uint64_t written, passed;
};

static volatile sig_atomic_t interrupted;

static void interrupt(int number)
{
	interrupted = 1;
}

/* A second signal ends the process, in case the daemon is stuck. */
static void catch_signals(void)
{
	const struct sigaction action = { .sa_handler = interrupt,
					  .sa_flags = SA_RESTART | SA_RESETHAND };
	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
	sigaction(SIGHUP, &action, NULL);
	signal(SIGPIPE, SIG_IGN);
}

static uint64_t part_of(const json_t *read, size_t index)
{
	return (uint64_t)json_integer_value(json_array_get(read, index));
}

/* A file with no name to show, or one whose name another file had, gets "#" and its number. */
static const char *name_of(struct recording *recording, const json_t *read)
{
	char number[24];
	snprintf(number, sizeof number, "#%016" PRIx64, part_of(read, FILE_NUMBER));
	if (!json_object_get(recording->names, number)) {
		const char *given = json_string_value(json_array_get(read, NAME)) ?: "";
		bool unique = *given && !json_object_get(recording->taken, given);
		json_object_set_new(recording->names, number,
				    json_sprintf("%s%s", given, unique ? "" : number));
		json_object_set_new(recording->taken, given, json_true());
	}
	return text_at(recording->names, number);
}

/* A trace may well be shown on a terminal, so names are made safe for one. */
static void print_field(const char *text)
{
	char safe[4 * PATH_MAX];
	escape_csv(stdout, escape_terminal(safe, sizeof safe, text));
	putchar(',');
}

static void print_read(struct recording *recording, const json_t *read)
{
	printf("%.6f,", json_number_value(json_array_get(read, TIME)));
	print_field(json_string_value(json_array_get(read, TENANT)) ?: "");
	print_field(name_of(recording, read));
	printf("%" PRIu64 ",%" PRIu64 "\n", part_of(read, OFFSET), part_of(read, LENGTH));
	recording->written++;
}

/* Writes one batch. `latest` becomes the time of its last read if more wait, and else infinite. */
static int take(struct recording *recording, double *latest, struct error *error)
{
	json_auto_t *batch = NULL;
	int code = client_call(recording->mountpoint, "record-take", recording->recorder, &batch,
			       error);
	if (code)
		return code;
	size_t i;
	const json_t *read;
	json_array_foreach(json_object_get(batch, "reads"), i, read) {
		print_read(recording, read);
		*latest = json_number_value(json_array_get(read, TIME));
	}
	if (!flag_at(batch, "more"))
		*latest = INFINITY;
	recording->passed = count_at(batch, "passed");
	if (fflush(stdout))
		return error_set(error, -errno, "cannot write the trace: %s", strerror(errno));
	return 0;
}

/* Goes on until the reads from before the end have all been written. */
static int follow(struct recording *recording, double duration, struct error *error)
{
	double began = clock_now(&system_clock);
	for (;;) {
		double elapsed = clock_now(&system_clock) - began, latest = 0;
		if (interrupted)
			duration = fmin(duration, elapsed);
		int code = take(recording, &latest, error);
		if (code || (elapsed >= duration && latest > duration))
			return code;
		if (isinf(latest))
			usleep(PAUSE_US);
	}
}

static int record(struct recording *recording, double duration)
{
	struct error error;
	catch_signals();
	int code = client_call(recording->mountpoint, "record-start", NULL, &recording->recorder,
			       &error);
	if (code)
		return client_failure(code, &error);
	/* The header tells a script that reads are being recorded from now on. */
	puts("time,tenant,file,offset,length");
	fflush(stdout);
	code = follow(recording, duration, &error);

	struct error ignored;
	client_call(recording->mountpoint, "record-stop", recording->recorder, NULL, &ignored);
	if (recording->passed > recording->written)
		log_message(LOG_WARNING,
			    "%" PRIu64 " of %" PRIu64
			    " reads came too fast and are not in the trace",
			    recording->passed - recording->written, recording->passed);
	if (code == -EPIPE) {
		clearerr(stdout);
		return EXIT_SUCCESS;
	}
	return client_stopped(recording->mountpoint, code, &error);
}

int command_record(int argc, char **argv)
{
	const char *time = NULL;
	const struct flag flags[] = {
		{ "duration", 0, "TIME", "stop after this long, such as 10min", .value = &time },
		{},
	};
	const struct usage usage = {
		"record",
		"MOUNTPOINT",
		"Writes a mount's reads to standard output until it is interrupted, as a trace\n"
		"for `fairfs sim`. Root and the user who mounted it get everyone's reads, and\n"
		"any other user their own.",
		flags,
		.fewest = 1,
		.most = 1,
	};
	struct options options;
	if (!options_parse(&options, &usage, argc, argv))
		return options.status;
	double duration = INFINITY;
	if (time && parse_time(time, &duration))
		return options_refuse(&options, "\"%s\" is not a time, such as 10min", time);

	struct recording recording = { .mountpoint = options.operands[0],
				       .names = json_object(),
				       .taken = json_object() };
	int status = record(&recording, duration);
	json_decref(recording.recorder);
	json_decref(recording.names);
	json_decref(recording.taken);
	return status;
}
