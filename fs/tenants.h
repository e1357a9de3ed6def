/* Who is charged for a request: from the ids that the kernel gives to a tenant of the cache. */
#pragma once

#include <sys/types.h>

#include "cache/cache.h"

struct tenants;
struct tenant_rules;

/*
 * What a configuration says about who is which tenant. Asks the name service, so hold no lock
 * that a read needs. NULL: no memory.
 */
struct tenant_rules *tenant_rules_create(const struct config *config);
/* Only for rules that were not handed over. Takes NULL. */
void tenant_rules_destroy(struct tenant_rules *rules);

/* Takes the rules over, even if it fails. NULL: no memory. */
struct tenants *tenants_create(struct cache *cache, struct tenant_rules *rules);
/* Gives back its references, so call it before cache_destroy(). Takes NULL. */
void tenants_destroy(struct tenants *tenants);
/* Takes the rules over and cannot fail, so it comes last in a reload. */
void tenants_configure(struct tenants *tenants, struct tenant_rules *rules);
/* Due about once a second: notices moves between cgroups, and lets idle tenants go. Brief. */
void tenants_tick(struct tenants *tenants);

/*
 * A reference, for cache_tenant_put(). `pid` is the calling thread, or 0 if it is not known.
 * Usually takes one of many locks and allocates nothing. A user's first call waits a moment for
 * the name service, and goes on under their number if that is slow. NULL: no memory.
 */
struct cache_tenant *tenants_get(struct tenants *tenants, uid_t uid, gid_t gid, pid_t pid);
/* For a thread that others wait behind. NULL also where tenants_get() would wait. */
struct cache_tenant *tenants_get_nowait(struct tenants *tenants, uid_t uid, gid_t gid, pid_t pid);
