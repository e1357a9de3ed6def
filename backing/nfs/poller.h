/* Waits for one socket or a nudge: by io_uring where that is allowed, and by poll(2) elsewhere. */
#pragma once

#include <liburing.h>
#include <stdbool.h>

struct poller {
	int nudges; /* an eventfd */
	bool has_ring;

	/* The ring keeps a poll from one wait to the next. */
	struct io_uring ring;
	bool awaits_nudge;
	int awaited_events;	/* of the socket: POLLIN and POLLOUT have a poll each */
	uint64_t socket_number; /* tells this socket's polls from those of the ones before it */
};

/* Failing to get a ring is no failure: see `has_ring`. */
int poller_init(struct poller *poller, bool try_ring);
void poller_finish(struct poller *poller);

/* Ends the current wait, or the next. This alone may be called by any thread. */
void poller_nudge(struct poller *poller);
/*
 * Gives the socket's events, as poll(2) does, or 0 after a nudge or the timeout. A negative socket
 * is none, and negative seconds are for ever. Readiness may be reported that has since passed.
 */
int poller_wait(struct poller *poller, int socket, int events, double seconds);
/* Call it before the socket is closed, which a poll in the ring would otherwise keep open. */
void poller_forget_socket(struct poller *poller);
