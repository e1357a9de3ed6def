/* The numerical core of welfare.c. */
#pragma once

#include "policy/plan/welfare.h"

/* For problems as large as `most`. NULL, or unusable, if the scratch has failed. */
struct proximal *proximal_create(const struct welfare *most, const struct deadline *deadline,
				 struct scratch *scratch);

/*
 * Improves a point whose fractions fill the room, until its gap is at most `gap` or rounding stops
 * it. `threshold` is about the worth at which lots are cached. In the first step, a lot worth 1%
 * more than that gains `reach` percent of its size. Leaves the point's value and gap unset.
 */
int proximal_solve(struct proximal *proximal, const struct welfare *welfare,
		   struct welfare_point *point, double threshold, double reach, double gap);
