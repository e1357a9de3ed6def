/*
 * Remote calls over one TCP connection, many at a time, from any thread.
 *
 * A libnfs context belongs to one thread and cannot be trusted to reconnect or to withdraw a call.
 * So a connection has a thread of its own, and meets every trouble in one way: it destroys the
 * context, makes another, and sends again each call that is unanswered and still has time.
 */
#pragma once

#include <net/if.h>
#include <netinet/in.h>

#include "backing/nfs/protocol.h"
#include "base/list.h"

struct connection;

struct endpoint {
	char address[INET6_ADDRSTRLEN + IF_NAMESIZE]; /* numeric, so that no call waits for DNS */
	uint16_t port;
};

struct call {
	const struct procedure *procedure;
	void *arguments;
	struct identity identity;
	/* If not NULL, fills in the arguments at the last moment, each time the call is sent. */
	void (*prepare)(struct call *call);

	/*
	 * Where a successful reply goes. It is copied, with pointers that dangle; or, if there is a
	 * `take`, that is given it on the connection's thread and returns the call's result.
	 */
	void *reply;
	int (*take)(void *reply, const void *wire);

	/*
	 * For connection_start(): called once, on the connection's thread, with no lock held.
	 * -ETIMEDOUT: no answer in time. -EPROTONOSUPPORT: the server lacks the procedure.
	 * -EMSGSIZE: the arguments are too long.
	 */
	void (*done)(struct call *call, int result);

	bool repeated; /* set if the server may have carried it out more than once */

	/* The connection's own. */
	struct list link;
	struct connection *connection;
	uint32_t xid;
	double started_at, due_at;
	int rejection;
};

struct connection_options {
	struct endpoint endpoint;
	const _Atomic double *timeout; /* seconds that a call may take */
	unsigned most_in_flight;
	bool no_io_uring;
	bool carries_reads;
	/* Reconnect, with back-off. Otherwise a lost connection fails its calls with the cause. */
	bool persistent;
	/* If not NULL, goes up each time the connection is made, before any reply comes over it. */
	_Atomic uint64_t *connects;
};

/* Connects when there is first a call to send. */
int connection_create(const struct connection_options *options, struct connection **created);
/* No call may be under way. Takes NULL too. */
void connection_destroy(struct connection *connection);
bool connection_uses_io_uring(const struct connection *connection);

/* Never blocks. The call and its arguments must last until it is done. */
void connection_start(struct connection *connection, struct call *call);
/* Waits for the call's result. */
int connection_call(struct connection *connection, struct call *call);
