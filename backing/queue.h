/*
 * The fair queue: the fetcher of a mount. It shares the link to the storage by the flows' weights,
 * fails fetches that the storage does not answer, and measures what a miss costs.
 */
#pragma once

#include "backing/fetch.h"
#include "base/config.h"

struct queue;

/* Starts a thread. Of the configuration it takes `block` and the `backing` group. */
int queue_create(const struct config *config, struct queue **created);
/* Applies the `backing` group, to fetches under way too. */
void queue_configure(struct queue *queue, const struct config *config);
struct fetcher *queue_fetcher(struct queue *queue);

/*
 * Fails every fetch, now and from now on, with -ESHUTDOWN, and gives the storage a moment to hand
 * back the buffers. False if it still has some: then nothing more is called back, and the process
 * should exit without destroying the queue, the cache or the backing.
 */
bool queue_stop(struct queue *queue);
/* After a queue_stop() that returned true, and after every flow is destroyed. */
void queue_destroy(struct queue *queue);
