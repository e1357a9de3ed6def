/* When a solver must give up. */
#pragma once

#include <errno.h>
#include <math.h>

#include "base/clock.h"
#include "policy/plan.h"

struct deadline {
	double time; /* on the system clock, since it bounds real work; infinite if there is none */
	const _Atomic bool *abandon;
};

static inline struct deadline deadline_start(const struct demand *demand)
{
	double limit = demand->time_limit;

	return (struct deadline){ limit > 0 ? clock_now(&system_clock) + limit : INFINITY,
				  demand->abandon };
}

static inline double deadline_left(const struct deadline *deadline)
{
	return isinf(deadline->time) ? INFINITY : deadline->time - clock_now(&system_clock);
}

/* 0, -ECANCELED or -ETIMEDOUT. */
static inline int deadline_check(const struct deadline *deadline)
{
	if (deadline->abandon && *deadline->abandon)
		return -ECANCELED;
	return deadline_left(deadline) > 0 ? 0 : -ETIMEDOUT;
}
