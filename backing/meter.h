/*
 * Measures the link to the storage from the reads that cross it, and sends none of its own.
 *
 * A read of b bytes is answered at max(sent + latency, the previous answer) + b / bandwidth. So one
 * that was queued behind another shows the bandwidth, in the gap between their answers, and one
 * sent to an idle link shows the latency. Both are medians, which a hiccup does not move.
 */
#pragma once

#include "backing/fetch.h"

enum { METER_GAPS = 72, METER_TRIPS = 11 };

struct meter_sample {
	double bytes, seconds;
};

/* How things stood when a read was sent. */
struct meter_mark {
	double sent_at;
	bool link_idle;
	uint64_t answers, answered_bytes;
};

struct meter {
	struct link_cost cost;
	bool knows_bandwidth; /* or else it is a guess that fits the trips seen */
	bool surprised; /* the last trip did not fit the estimate: the link may have changed */

	uint64_t answers, answered_bytes;
	double answered_at, trip_ended_at;
	size_t largest_read;
	struct meter_sample gaps[METER_GAPS], trips[METER_TRIPS]; /* rings of the latest */
	size_t gap_count, trip_count;
};

void meter_init(struct meter *meter);
struct meter_mark meter_sent(const struct meter *meter, bool link_idle, double now);
/* For reads that succeeded. */
void meter_answered(struct meter *meter, const struct meter_mark *mark, size_t bytes, double now);
