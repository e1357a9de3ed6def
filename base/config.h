/* The settings in force. Sizes are bytes, rates bytes per second and times seconds. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

enum { CONFIG_NAME_SIZE = 32 };
/* A block is a multiple of the first, and at most the second. */
enum { CONFIG_PAGE = 4096, CONFIG_LARGEST_BLOCK = 4 << 20 };
enum { CONFIG_MOST_TENANTS = 1024 };

enum fallback { FALLBACK_STEP_ASIDE, FALLBACK_ISOLATE };
enum sharing { SHARING_FAIR, SHARING_SELFISH };
enum tenant_by { TENANT_BY_UID, TENANT_BY_GID, TENANT_BY_CGROUP };

struct tenant_config {
	char *name;
	char **users; /* logins or uids, groups or gids, or cgroup paths, as tenant_by says */
	size_t user_count;
	double weight;
	uint64_t reserve;
	bool reserve_auto;
	uint64_t limit;			 /* 0: none */
	char eviction[CONFIG_NAME_SIZE]; /* "": the policy's */
	double bandwidth;		 /* 0: none */
	double hard_target, soft_target; /* 0: none */
};

struct config {
	uint64_t size, block;
	bool fast_lane;

	char policy[CONFIG_NAME_SIZE], eviction[CONFIG_NAME_SIZE];
	enum fallback fallback;
	enum sharing sharing;
	double window, interval;

	double bandwidth, latency; /* negative: measured */
	double revalidate, timeout;

	enum tenant_by tenant_by;
	struct tenant_config *tenants;
	size_t tenant_count;

	char *metrics_listen; /* NULL: off */
};

/* The names that policy/ knows, which base/ cannot. Each gives NULL past its last. */
struct config_choices {
	const char *(*policy)(size_t index);
	const char *(*eviction)(size_t index);
};

/* The defaults. */
void config_init(struct config *config);
void config_finish(struct config *config);
int config_copy(struct config *copy, const struct config *config);

/* Reads a file ("-": standard input) over an initialised config, which a failure leaves alone. */
int config_read(struct config *config, const char *path, const struct config_choices *choices,
		struct error *error);
/* Sets one key, such as "cache.size", from a flag or a mount option. */
int config_set(struct config *config, const char *key, const char *value,
	       const struct config_choices *choices, struct error *error);
/* Checks what spans keys, such as reserves against the size. Call it after the last change. */
int config_check(const struct config *config, struct error *error);

/* NULL for a tenant that is not listed. */
const struct tenant_config *config_tenant(const struct config *config, const char *name);
