/* All that the cache knows of the storage: it hands over fetches and asks what one costs. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "base/list.h"

struct backing_file; /* an open file, carrying its opener's rights */
struct flow;	     /* one tenant's part of the link */

struct fetch {
	struct backing_file *file;
	struct flow *flow;
	uint64_t offset; /* a multiple of 4 KiB */
	size_t length;	 /* the bytes that the file is believed to have there */
	void *buffer;	 /* aligned to 4 KiB, with room for `length` rounded up to it */
	bool ahead;	 /* nobody waits for it yet */

	/*
	 * Each is called once, in this order, with none of the fetcher's locks held. `result` is a
	 * negative errno, or the bytes read: fewer than `length` only if the storage had no more.
	 * After -ETIMEDOUT the storage may go on writing to the buffer until `released`.
	 */
	void (*done)(struct fetch *fetch, ssize_t result);
	void (*released)(struct fetch *fetch);

	/* The fetcher's own, zeroed by the submitter. */
	struct list link;
	void *state;
	double queued_at;
	struct flow *promoted_by;
};

struct link_cost {
	double latency;	  /* seconds */
	double bandwidth; /* bytes per second, above 0 */
};

struct fetcher;

/* Only `submit` may call back, and none may block. */
struct fetcher_ops {
	/* Takes the fetch, and keeps its file open until `released`. Failures come by `done`. */
	void (*submit)(struct fetcher *fetcher, struct fetch *fetch);
	/*
	 * A reader in `flow` now waits for the fetch: stop treating it as
	 * read-ahead, and move it to that flow if that serves it sooner. May come at any time
	 * before `done` returns, even before `submit`.
	 */
	void (*promote)(struct fetcher *fetcher, struct fetch *fetch, struct flow *flow);
	/* As configured, or else as measured. Takes no lock: delayed hits call it. */
	struct link_cost (*cost)(struct fetcher *fetcher);

	/* NULL when out of memory. */
	struct flow *(*flow_create)(struct fetcher *fetcher);
	/* `bandwidth` is the rate of the flow's token bucket; 0 lifts it. */
	void (*flow_set)(struct fetcher *fetcher, struct flow *flow, double weight,
			 double bandwidth);
	/* Seconds for which the bucket has held this flow back. */
	double (*flow_throttled)(struct fetcher *fetcher, struct flow *flow);
	/* The flow lives on until fetches that are still in it are released. */
	void (*flow_destroy)(struct fetcher *fetcher, struct flow *flow);
};

struct fetcher {
	const struct fetcher_ops *ops;
};
