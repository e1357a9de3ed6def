/* From an id or a process's cgroups to the name of a tenant. Rules never change once made. */
#pragma once

#include "fs/tenants.h"

/* A cgroup whose path is longer shares the tenant of those that begin the same. */
enum { TENANT_NAME_SIZE = 1024 };

enum tenant_by tenant_rules_kind(const struct tenant_rules *rules);

/*
 * A name that these return lasts as long as the rules and the arguments do. `login` is the id's
 * name, or NULL if it has none.
 */
const char *tenant_rules_match_id(const struct tenant_rules *rules, id_t id, const char *login,
				  char buffer[TENANT_NAME_SIZE]);
/* `cgroups` is the text of /proc/PID/cgroup, and is cut up. NULL if it names no cgroup. */
const char *tenant_rules_match_cgroup(const struct tenant_rules *rules, char *cgroups,
				      char buffer[TENANT_NAME_SIZE]);
