/*
 * Yardsticks from "Caching with Reserves" (Ibrahimpur et al., 2022) that no mount can run: they
 * know the future, or cache fractions of blocks. As in a mount, a reserve that its tenant has not
 * filled is lent. The paper has no shared blocks, so a block counts for its first reader.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { OFFLINE_MOST_REQUESTS = 100000000, BOUND_MOST_REQUESTS = 20000 };

struct offline_block {
	uint32_t size;
	uint32_t owner; /* indexes `reserves` */
};

struct offline_problem {
	uint64_t size, block_size;
	uint64_t *reserves; /* multiples of `block_size`, which sum to at most `size` */
	size_t owner_count;
	struct offline_block *blocks;
	size_t block_count;
	uint32_t *requests; /* indexes `blocks` */
	size_t request_count;
	size_t warm_up; /* requests whose misses will not be counted */

	/* If given, told now and then how far the run is. A total of 0 is unknown. */
	void (*progress)(void *context, uint64_t done, uint64_t total);
	void *context;
	/* For tests: if given, told after each request how many bytes each owner holds. */
	void (*watch)(const struct offline_problem *problem, size_t request, const double *held);
};

struct offline_policy {
	const char *name;
	/* Sets `missed[i]` to the part of request i's block that was not cached, from 0 to 1. */
	int (*run)(const struct offline_problem *problem, float *missed);
};

/* `bound` gives -E2BIG for a problem that is too large, and -ETIMEDOUT. */
extern const struct offline_policy offline_belady, offline_fractional, offline_bound;

/* NULL past the last. */
const struct offline_policy *offline_at(size_t index);
/* NULL for an unknown name. */
const struct offline_policy *offline_find(const char *name);

/* Tells `progress` and `watch` that a request has been served. */
void offline_served(const struct offline_problem *problem, size_t request, const double *held);
/* Each request's next for the same block, or `request_count`. For free(); NULL: no memory. */
uint32_t *offline_next_requests(const struct offline_problem *problem);
