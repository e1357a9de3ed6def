/* Takes requests from the device, and decides where each is served. */
#pragma once

#include <stdbool.h>

#include "fs/serve/calls.h"

enum { LONGEST_WRITE = 1 << 20 };

/* A workers_receiver, whose context is the struct fs. */
bool dispatch_next(void *context);

/* For a handler in ops/: the call that it is serving. */
struct call *dispatch_current_call(void);
