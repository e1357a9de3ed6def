#include "backing/meter.h"

#include <math.h>
#include <stdlib.h>

/* Answers come in bunches on a busy machine, so gaps are summed in groups before the median. */
enum { MOST_GROUPS = 9, LEAST_GROUP = 4 };
/* The gap before a read this many times smaller than the largest is mostly overhead. */
enum { SMALL_READ_RATIO = 8, SMALLEST_READ = 4 * KIB };
/* Trips closer in size than this differ by noise more than by bandwidth. */
enum { LEAST_SIZE_STEP = 32 * KIB };
/* A few reads sent together may race to the link. More pass one only where they do not queue. */
enum { MOST_RACERS = 3 };

static const struct link_cost first_guess = { .latency = 1e-3, .bandwidth = 250e6 };
static const double fastest_link = 50e9;
static const double surprise_ratio = 1.5, surprise_seconds = 1e-3;

void meter_init(struct meter *meter)
{
	*meter = (struct meter){
		.cost = first_guess,
		.answered_at = -INFINITY,
		.trip_ended_at = -INFINITY,
	};
}

struct meter_mark meter_sent(const struct meter *meter, bool link_idle, double now)
{
	return (struct meter_mark){ now, link_idle, meter->answers, meter->answered_bytes };
}

static int compare_doubles(const void *first, const void *second)
{
	double a = *(const double *)first, b = *(const double *)second;
	return (a > b) - (a < b);
}

/* Of two in the middle, the lower: noise only ever adds time. */
static double median(double *values, size_t count)
{
	qsort(values, count, sizeof *values, compare_doubles);
	return values[(count - 1) / 2];
}

/* Seconds per byte. */
static double pace_of_gaps(const struct meter *meter)
{
	size_t count = MIN(meter->gap_count, METER_GAPS), oldest = meter->gap_count - count;
	size_t groups = count < 3 * LEAST_GROUP ? 1 : MIN(count / LEAST_GROUP, MOST_GROUPS);
	struct meter_sample sums[MOST_GROUPS] = { 0 };
	double paces[MOST_GROUPS];
	for (size_t i = 0; i < count; i++) {
		const struct meter_sample *gap = &meter->gaps[(oldest + i) % METER_GAPS];
		sums[i * groups / count].bytes += gap->bytes;
		sums[i * groups / count].seconds += gap->seconds;
	}
	for (size_t group = 0; group < groups; group++)
		paces[group] = sums[group].seconds / sums[group].bytes;
	return median(paces, groups);
}

/*
 * For when no two reads have overlapped: the median slope between trips of different sizes. If all
 * are of one size, any split of their time prices that size rightly.
 */
static double pace_of_trips(const struct meter *meter)
{
	size_t count = MIN(meter->trip_count, METER_TRIPS), slope_count = 0;
	double slopes[METER_TRIPS * METER_TRIPS], slowest = INFINITY;
	for (const struct meter_sample *a = meter->trips; a < meter->trips + count; a++) {
		slowest = MIN(slowest, a->seconds / a->bytes);
		for (const struct meter_sample *b = meter->trips; b < meter->trips + count; b++)
			if (a->bytes - b->bytes >= LEAST_SIZE_STEP)
				slopes[slope_count++] =
					(a->seconds - b->seconds) / (a->bytes - b->bytes);
	}
	if (slope_count > 0)
		return MIN(median(slopes, slope_count), slowest);
	return MIN(1 / first_guess.bandwidth, slowest / 2);
}

static double latency_of(const struct meter *meter, struct meter_sample trip)
{
	return MAX(trip.seconds - trip.bytes / meter->cost.bandwidth, 0);
}

static void estimate(struct meter *meter)
{
	meter->knows_bandwidth = meter->gap_count > 0;
	double pace = meter->knows_bandwidth ? pace_of_gaps(meter) : pace_of_trips(meter);
	meter->cost.bandwidth = 1 / MAX(pace, 1 / fastest_link);

	size_t count = MIN(meter->trip_count, METER_TRIPS);
	double latencies[METER_TRIPS];
	for (size_t i = 0; i < count; i++)
		latencies[i] = latency_of(meter, meter->trips[i]);
	if (count > 0)
		meter->cost.latency = median(latencies, count);
}

static bool was_queued(const struct meter *meter, const struct meter_mark *mark)
{
	return mark->sent_at + meter->cost.latency <= meter->answered_at;
}

static bool is_trip(const struct meter *meter, const struct meter_mark *mark)
{
	/* Reads that sat out one stall together count once. */
	if (mark->sent_at < meter->trip_ended_at)
		return false;
	/* First reads pay for cold threads and memory: take any others that seem not to queue. */
	return mark->link_idle || (meter->trip_count < METER_TRIPS / 2 && !was_queued(meter, mark));
}

static void note_trip(struct meter *meter, const struct meter_mark *mark, size_t bytes, double now)
{
	if (!is_trip(meter, mark))
		return;
	if (mark->link_idle && meter->answers - mark->answers <= MOST_RACERS)
		bytes += meter->answered_bytes - mark->answered_bytes;
	struct meter_sample trip = { bytes, now - mark->sent_at };
	double seen = latency_of(meter, trip), expected = meter->cost.latency;
	meter->surprised =
		meter->trip_count > 0 &&
		MAX(seen, expected) > surprise_ratio * MIN(seen, expected) + surprise_seconds;
	meter->trips[meter->trip_count++ % METER_TRIPS] = trip;
	meter->trip_ended_at = now;
}

static void note_gap(struct meter *meter, const struct meter_mark *mark, size_t bytes, double now)
{
	if (bytes > meter->largest_read * SMALL_READ_RATIO)
		meter->gap_count = 0;
	meter->largest_read = MAX(meter->largest_read, bytes);
	if (was_queued(meter, mark) &&
	    bytes >= MAX(meter->largest_read / SMALL_READ_RATIO, SMALLEST_READ))
		meter->gaps[meter->gap_count++ % METER_GAPS] =
			(struct meter_sample){ bytes, now - meter->answered_at };
}

void meter_answered(struct meter *meter, const struct meter_mark *mark, size_t bytes, double now)
{
	if (bytes == 0)
		return;
	note_gap(meter, mark, bytes, now);
	note_trip(meter, mark, bytes, now);
	meter->answers++;
	meter->answered_bytes += bytes;
	meter->answered_at = now;
	estimate(meter);
}
