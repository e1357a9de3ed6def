/* A progress bar on standard error. It shows only on a terminal, and only once work proves long. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum progress_unit { PROGRESS_BYTES, PROGRESS_COUNT };

struct progress {
	const char *label;
	enum progress_unit unit;
	bool on_terminal, visible;
	double started, next_draw;
};

void progress_start(struct progress *progress, const char *label, enum progress_unit unit);
/* A total of 0 is unknown, and shows the amount and the speed alone. Costs a read of the clock. */
void progress_update(struct progress *progress, uint64_t done, uint64_t total);
/* Erases the bar: at the end, and before any other output. A later update brings it back. */
void progress_clear(struct progress *progress);
