/* One thread that does brief things at given times, so that no other has to sleep. */
#pragma once

#include <stdbool.h>

#include "base/heap.h"

struct timers;

struct timer {
	void (*fire)(struct timer *timer); /* with no lock held; must not wait for the storage */

	/* The timers' own, zeroed at first. */
	struct heap_node node;
	bool armed;
};

int timers_create(struct timers **created);
/* Fires every timer now, and each later one at once on its setter's thread. */
void timers_stop(struct timers *timers);
void timers_destroy(struct timers *timers);

/* Arms a timer that is not armed. `when` is by system_clock. */
void timers_set(struct timers *timers, struct timer *timer, double when);
/* Moves the timer, if it is armed for some later time. */
void timers_hasten(struct timers *timers, struct timer *timer, double when);
