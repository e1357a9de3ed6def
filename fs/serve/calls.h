/*
 * The requests that are waiting for something. A caller cannot die until it is answered, so a
 * thread watches over them and answers early for one that is being killed, or whose time is up.
 * The work behind the call goes on regardless, and the kernel refuses its late answer.
 *
 * The kernel reports only a caller's first signal, and harmless ones too. A JVM gets those all the
 * time and does not survive EINTR, so a report only makes the watcher look at the caller's signals.
 */
#pragma once

#include "fs/serve/users.h"

struct calls;

struct call {
	uint64_t unique;
	pid_t pid;
	struct user *user;
	bool abandonable;	 /* it changes nothing, so it may be answered early */
	_Atomic double deadline; /* by system_clock; 0: none */

	/* Set by the calls, and zeroed at first. */
	atomic_bool interrupted, abandoned;
	struct table_link link;
};

/* Early answers go to the FUSE descriptor `device`. */
int calls_create(int device, struct calls **created);
void calls_destroy(struct calls *calls);

/* -EAGAIN if the call is abandonable, and its user has too many. */
int calls_add(struct calls *calls, struct call *call);
void calls_remove(struct calls *calls, struct call *call);
/* The caller got a signal. Its call may be over, or not added yet. */
void calls_interrupt(struct calls *calls, uint64_t unique);
