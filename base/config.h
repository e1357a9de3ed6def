/* The settings in force. Sizes are bytes, rates bytes per second and times seconds. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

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
	unsigned line;			 /* in the config's file, for messages */
};

struct config {
	uint64_t size, block;
	bool fast_lane, preallocate;

	char policy[CONFIG_NAME_SIZE], eviction[CONFIG_NAME_SIZE];
	enum fallback fallback;
	enum sharing sharing;
	double window, interval;

	double bandwidth, latency; /* negative: measured */
	double revalidate, timeout;

	enum tenant_by tenant_by;
	struct tenant_config *tenants;
	size_t tenant_count;

	char *metrics_listen; /* HOST:PORT, [IPV6]:PORT or :PORT; NULL: off */

	char *origin; /* the file's name, for messages; NULL: none was read */
};

/* The names that policy/ knows, which base/ cannot. Each gives NULL past its last. */
struct config_choices {
	const char *(*policy)(size_t index);
	const char *(*eviction)(size_t index);
};

/* The names config_init() and config_read() are taken: libconfig exports them. */
void config_defaults(struct config *config);
void config_finish(struct config *config);
int config_copy(struct config *copy, const struct config *config);

/* Reads a file ("-": standard input) over an initialised config, which a failure leaves alone. */
int config_load(struct config *config, const char *path, const struct config_choices *choices,
		struct error *error);
/* Sets one key, such as "cache.size", from a flag or a mount option. */
int config_set(struct config *config, const char *key, const char *value,
	       const struct config_choices *choices, struct error *error);
/* Checks what spans keys, such as reserves against the size. Call it after the last change. */
int config_check(const struct config *config, struct error *error);
/* Writes every setting, as a file that config_load() reads back. */
void config_print(const struct config *config, FILE *out);

/* NULL for a tenant that is not listed. */
const struct tenant_config *config_tenant(const struct config *config, const char *name);
void config_clear_tenants(struct config *config);

/* Each value's name in a file; NULL past the last. */
const char *config_fallback_name(size_t fallback);
const char *config_sharing_name(size_t sharing);
const char *config_tenant_by_name(size_t tenant_by);

/* A part of the machine's RAM, in whole MiB. */
uint64_t config_part_of_memory(double part);
