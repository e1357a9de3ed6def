/* A solver's arrays, checked once and freed together. A zeroed scratch is empty. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct scratch {
	struct scratch_array *arrays;
	bool failed; /* some array could not be had */
};

/* Points `array` at `count` zeroed elements, or at NULL with `failed` set. */
#define scratch_array(scratch, array, count)                                                       \
	((array) = scratch_take(scratch, count, sizeof *(array)))

void *scratch_take(struct scratch *scratch, size_t count, size_t size);
void scratch_finish(struct scratch *scratch);
