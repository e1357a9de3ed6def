/* Serves one page, /metrics, over HTTP, on one thread. */
#pragma once

#include "base/error.h"

struct listener;

/* `render` returns the page, for free(), or NULL. Nothing listens yet. NULL: no memory. */
struct listener *listener_create(char *(*render)(void *context), void *context);
/* Takes NULL. */
void listener_destroy(struct listener *listener);

/*
 * `address` is HOST:PORT, [IPV6]:PORT, :PORT for every interface, or NULL to stop. A failure
 * leaves it where it was. One thread at a time.
 */
int listener_move(struct listener *listener, const char *address, struct error *error);
