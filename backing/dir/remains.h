/*
 * Keeps files within reach for a moment after a rename has replaced them. An open that looked the
 * name up just before must get the old file or the new one, and the kernel looks again only once.
 */
#pragma once

#include <pthread.h>

#include "backing/backing.h"

enum { MOST_REMAINS = 32 };

struct remains {
	pthread_t sweeper;
	pthread_mutex_t lock;
	pthread_cond_t changed;
	bool running;
	size_t added, swept;
	struct {
		struct backing_file *file;
		double until;
	} ring[MOST_REMAINS];
};

int remains_init(struct remains *remains);
void remains_finish(struct remains *remains);
/* Takes over the reference. The oldest file makes way if need be. */
void remains_add(struct remains *remains, struct backing_file *file);
