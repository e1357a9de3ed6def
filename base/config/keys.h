/* The keys that take one value, and how each is read, whether from a file or from a flag. */
#pragma once

#include "base/config.h"

struct assignment;

struct key {
	const char *path; /* "cache.size" */
	int (*set)(const struct assignment *assignment);
	size_t offset; /* of the field that it fills, in the struct that its table describes */
};

struct assignment {
	const struct key *key;
	void *target; /* a struct config or a struct tenant_config */
	const char *value;
	const struct config_choices *choices;
	struct error *error; /* gets a reason that names the key, and no file */
};

/* Each ends with an empty key. The lists, "tenants" and a tenant's "users", have no `set`. */
extern const struct key config_keys[], tenant_keys[];

/* NULL for an unknown path. */
const struct key *key_find(const struct key *keys, const char *path);
/* Whether the path names a group, as "cache" does. */
bool key_is_group(const struct key *keys, const char *path);
/* Says that a path is unknown, and what may have been meant. Returns -EINVAL. */
int key_refuse(const struct key *keys, const char *path, struct error *error);
