/* Calls to the daemon that serves a path. fs/control/protocol.h describes the wire. */
#pragma once

#include "base/error.h"
#include "fs/control/json.h"
#include "fs/control/protocol.h"

// clang-format off
#define FLAG_TENANT(pointer) \
	{ "tenant", 0, "NAME", "act as this tenant (root and the mounter)", .value = (pointer) }
// clang-format on

struct exchange {
	const char *path;
	char request[XATTR_NAME_MAX + 1];
	uint64_t ticket; /* 0: the request is yet to be made */
	unsigned refusals;
	char *text;
	size_t length;
};

/* `arguments` is an object or NULL. `path` must outlast the exchange. */
int exchange_init(struct exchange *exchange, const char *path, const char *verb,
		  const json_t *arguments, struct error *error);
void exchange_finish(struct exchange *exchange);
/*
 * Waits a fraction of a second at most. 1 with the answer, after which a further step asks afresh;
 * 0 if there is none yet; or a negative errno, with a line that starts with the path.
 */
int exchange_step(struct exchange *exchange, json_t **answer, struct error *error);

/* The whole exchange. `answer` may be NULL. */
int client_call(const char *path, const char *verb, const json_t *arguments, json_t **answer,
		struct error *error);
/* Logs a failed call, and returns the exit status for it. */
int client_failure(int code, const struct error *error);
/* The same for a command that was watching a mount, which ends well with 0 or with an unmount. */
int client_stopped(const char *path, int code, const struct error *error);

/* Indented, and with nothing in it that a terminal would act on. Returns the exit status. */
int client_print_json(const json_t *json);
