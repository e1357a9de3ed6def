/*
 * The threads that serve requests. A few are always receiving. What may wait for the storage is a
 * job of some user: a receiver that takes one on is replaced first, and a user who has too many
 * running gets a backlog, which only that user's own threads work off. So however many calls of
 * one user stall, everyone else finds a thread.
 */
#pragma once

#include "fs/serve/users.h"

struct workers;

struct job {
	struct user *user; /* the submitter keeps a reference until `run` */
	enum job_kind kind;
	void (*run)(struct job *job);
	bool large; /* it holds a large buffer while it runs */
	struct list link;
};

/* Receives and serves one request on the calling thread. False when no more will come. */
typedef bool workers_receiver(void *context);

int workers_create(workers_receiver *receive, void *context, struct workers **created);
int workers_start(struct workers *workers);
/* Stops receiving, and waits for the jobs. False if some are still running at `deadline`. */
bool workers_stop(struct workers *workers, double deadline);
void workers_destroy(struct workers *workers);

/* Has the job run on some worker, never on this thread. */
void workers_submit(struct workers *workers, struct job *job);
/* For a receiver: runs the job here and now, or returns false if it would have to wait. */
bool workers_run_here(struct workers *workers, struct job *job);
