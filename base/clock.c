#include "base/clock.h"

#include "base/util.h"

double timespec_to_seconds(struct timespec time)
{
	return (double)time.tv_sec + (double)time.tv_nsec * 1e-9;
}

struct timespec seconds_to_timespec(double seconds)
{
	time_t whole = (time_t)seconds;
	return (struct timespec){ whole, MIN((long)((seconds - (double)whole) * 1e9), 999999999) };
}

static double system_now(const struct clock *clock)
{
	struct timespec now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return timespec_to_seconds(now);
}

const struct clock system_clock = { system_now };

static double manual_now(const struct clock *clock)
{
	return container_of(clock, struct manual_clock, clock)->time;
}

void manual_clock_init(struct manual_clock *manual, double time)
{
	manual->clock.now = manual_now;
	manual->time = time;
}

uint64_t settled_stamp(struct timespec ctime)
{
	struct timespec now;
	clock_gettime(CLOCK_REALTIME_COARSE, &now);
	if (timespec_to_seconds(now) - timespec_to_seconds(ctime) <= (ctime.tv_nsec ? 0.05 : 2))
		return 0;
	return (uint64_t)ctime.tv_sec * 1000000000 + ctime.tv_nsec;
}
