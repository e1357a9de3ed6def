/*
 * One tenant's hit ratio at every size of cache. It runs the tenant's own eviction order in a
 * ladder of miniature caches, each on a sample of the blocks (Waldspurger et al., ATC 2017), since
 * stack distances would describe LRU alone. It takes at most about 1.5 MiB.
 */
#pragma once

#include "policy/order.h"

struct curve;

struct curve_point {
	double size, hit;
};

/* Covers 1/256 of `size` to 16 times it. NULL when out of memory. */
struct curve *curve_create(const struct order_type *type, uint64_t size);
void curve_destroy(struct curve *curve);
bool curve_is_for(const struct curve *curve, const struct order_type *type, uint64_t size);
/* 0 for NULL. */
uint64_t curve_memory(const struct curve *curve);

void curve_observe(struct curve *curve, uint64_t key, uint32_t size);

/*
 * The least size that gives this hit ratio, or 0 if none does. Near `measured`, which is what the
 * real cache gives, that corrects the error of sampling; one with no size is ignored.
 */
uint64_t curve_size_for(const struct curve *curve, double hit, struct curve_point measured);
