/* The solver's innermost loops, in groups that a compiler turns into vector instructions at -O2. */
#pragma once

#include <stddef.h>

enum { VECTOR_LANES = 4 };

static inline double vector_dot(const double *left, const double *right, size_t count)
{
	double sums[VECTOR_LANES] = { 0 };
	size_t i = 0;

	for (; i + VECTOR_LANES <= count; i += VECTOR_LANES)
#pragma GCC unroll 4
		for (size_t lane = 0; lane < VECTOR_LANES; lane++)
			sums[lane] += left[i + lane] * right[i + lane];
	for (; i < count; i++)
		sums[0] += left[i] * right[i];
	return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

/* to += factor x from */
static inline void vector_add(double *restrict to, double factor, const double *restrict from,
			      size_t count)
{
	size_t i = 0;

	for (; i + VECTOR_LANES <= count; i += VECTOR_LANES)
#pragma GCC unroll 4
		for (size_t lane = 0; lane < VECTOR_LANES; lane++)
			to[i + lane] += factor * from[i + lane];
	for (; i < count; i++)
		to[i] += factor * from[i];
}
