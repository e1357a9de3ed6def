/* What a tenant may say about its own part of the cache. The caller has checked its rights. */
#pragma once

#include "cache/cache.h"

struct pin_room {
	uint64_t pinned;  /* by the tenant, leases included */
	uint64_t allowed; /* its reserve and share, within its limit */
};

struct pin_room cache_pin_room(struct cache_tenant *tenant);

/*
 * From now on the tenant gives up this validated file's blocks last, and only if its share shrinks
 * below its pins. Reading the file brings them in. -ENOSPC if it does not fit the room, -EMFILE if
 * the tenant has too many pins and preferences.
 */
int cache_pin(struct cache_file *file, struct cache_tenant *tenant);
/* -ENOENT if it was not pinned. */
int cache_unpin(struct cache_file *file, struct cache_tenant *tenant);

/*
 * States the file's weight among the tenant's preferences; 0 withdraws it. While a tenant states
 * any, plans use them in place of its reads. It gives up other files first, then the least weight
 * per byte. -EMFILE as for a pin.
 */
int cache_prefer(struct cache_file *file, struct cache_tenant *tenant, double weight);

/* Gives up the tenant's claims and pin, or with NULL everyone's. Returns the bytes given up. */
uint64_t cache_drop(struct cache_file *file, struct cache_tenant *tenant);
