/* Two ways to fill a cache with parts of items, each in linear expected time. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct knapsack {
	const double *sizes;
	size_t count;
	double room;
	uint32_t *undecided; /* scratch, `count` long */
};

/* The worth per byte of the item at which taking the best first runs out of room; 0 if all fit. */
double knapsack_threshold(const struct knapsack *knapsack, const double *worth);

/* The amount to take off every level so that the levels, held between 0 and 1, fill the room. */
double knapsack_shift(const struct knapsack *knapsack, const double *levels);

/* The value if `keep`, else 0. Compilers turn the plain forms into unpredictable branches. */
static inline double only_if(bool keep, double value)
{
	union {
		double real;
		uint64_t bits;
	} word = { value };

	word.bits &= -(uint64_t)keep;
	return word.real;
}

static inline double clamp_fraction(double level)
{
	return only_if((level > 0) & (level < 1), level) + only_if(level >= 1, 1);
}
