/* Time, as seconds in a double, from a source that tests and the simulator can move. */
#pragma once

#include <stdint.h>
#include <time.h>

struct clock {
	double (*now)(const struct clock *clock);
};

/* CLOCK_MONOTONIC. */
extern const struct clock system_clock;

/* Stands still until its owner sets `time`. */
struct manual_clock {
	struct clock clock;
	_Atomic double time;
};

void manual_clock_init(struct manual_clock *manual, double time);

static inline double clock_now(const struct clock *clock)
{
	return clock->now(clock);
}

double timespec_to_seconds(struct timespec time);
struct timespec seconds_to_timespec(double seconds);

/*
 * A file's ctime as one number, which any later change will move. 0 if the ctime is so recent that
 * a second change, in the same tick of the storage's clock, could leave it as it is.
 */
uint64_t settled_stamp(struct timespec ctime);
