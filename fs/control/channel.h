/*
 * Runs each call on a thread of its own and hands the answer out by the page, so that a request
 * is never held for long, and no user can use up what another's calls need.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>

#include "fs/control/control.h"

/* A user's calls are limited lane by lane, so that stalled storage cannot lock out `status`. */
enum lane { LANE_MEMORY, LANE_STORAGE };

enum { CHANNEL_CALLS_PER_USER = 8, CHANNEL_MOST_CALLS = 128 };

struct channel;

struct job {
	/* Returns the answer, for free(), or NULL: no memory. May take any time. */
	char *(*run)(struct job *job);
	/* Called once, with no lock held, whether or not it ran. */
	void (*destroy)(struct job *job);
	enum lane lane;
	bool paced;	       /* it takes the cache's lock, so its user must rest after it */
	bool privileged;       /* it is let in even when other users fill the channel */
	atomic_bool abandoned; /* nobody will collect the answer */
};

struct channel_options {
	double hold;  /* seconds after which a request is answered with "ask again" */
	double grace; /* seconds for which an answer waits to be asked for */
};

int channel_create(const struct channel_options *options, struct channel **created);
/* Abandons the running jobs and waits for them. Takes NULL. */
void channel_destroy(struct channel *channel);

/* Neither waits, and each sees to it that the request is answered. The job is taken over. */
void channel_submit(struct channel *channel, const struct control_request *request,
		    struct job *job);
void channel_collect(struct channel *channel, const struct control_request *request,
		     uint64_t number);

/* Seconds that a thread should rest for the processor time that it has used since `*mark`. */
double channel_rest(double *mark);
/* A number that no other user can guess, and that is not 0. */
uint64_t channel_secret(void);
