/*
 * The paper's Algorithm 2. To make room, the evicted part x of every block grows at the rate
 * x + 1/k, except where the owner is down to its reserve. So x = (exp(age) - 1) / k, with ages on a
 * clock for each owner, and one sum of exp(age) for each owner stands for all its blocks.
 */
#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "base/list.h"
#include "policy/offline/offline.h"

/* Rounding errors in a sum grow as its terms do, so it is recounted at this step of the clock. */
static const double recount_step = 3;
/* In bytes. */
static const double negligible = 1e-6;

struct fragment {
	struct list link;
	double read_at, size;
	bool cached; /* some of it is */
};

struct owner {
	struct list fragments; /* oldest first */
	double clock, counted_at;
	double bytes;	/* the sum of the fragments' sizes */
	double growth;	/* the sum of size * exp(age) */
	double serving; /* the size of the block being read, which stays whole meanwhile */
	double reserve;
	bool yielding;
};

struct fractional {
	struct fragment *fragments; /* by block */
	struct owner *owners;
	double *held; /* by owner */
	size_t owner_count;
	double size, k;
};

static struct fragment *oldest(const struct owner *owner)
{
	return container_of(owner->fragments.next, struct fragment, link);
}

static double grown(const struct owner *owner, const struct fragment *fragment)
{
	return exp(owner->clock - fragment->read_at);
}

static void recount(struct owner *owner)
{
	owner->growth = 0;
	list_for_each(link, &owner->fragments) {
		struct fragment *fragment = container_of(link, struct fragment, link);
		owner->growth += fragment->size * grown(owner, fragment);
	}
	owner->counted_at = owner->clock;
}

static void take_out(struct owner *owner, struct fragment *fragment)
{
	list_remove(&fragment->link);
	fragment->cached = false;
	owner->bytes -= fragment->size;
	owner->growth -= fragment->size * grown(owner, fragment);
}

static void put_in(struct owner *owner, struct fragment *fragment)
{
	list_append(&owner->fragments, &fragment->link);
	fragment->cached = true;
	fragment->read_at = owner->clock;
	owner->bytes += fragment->size;
	owner->growth += fragment->size;
}

/* Brings `held` and `yielding` up to date, and returns by how much the cache is too full. */
static double survey(struct fractional *cache)
{
	double excess = -cache->size;
	for (size_t i = 0; i < cache->owner_count; i++) {
		struct owner *owner = &cache->owners[i];
		cache->held[i] =
			owner->serving + owner->bytes - (owner->growth - owner->bytes) / cache->k;
		owner->yielding = owner->bytes > 0 && cache->held[i] > owner->reserve + negligible;
		excess += cache->held[i];
	}
	return excess;
}

/* How far the clocks run until there is room, a block is gone or an owner is at its reserve. */
static double next_event(const struct fractional *cache, double excess)
{
	double step = INFINITY, growth = 0;
	for (size_t i = 0; i < cache->owner_count; i++) {
		const struct owner *owner = &cache->owners[i];
		if (!owner->yielding)
			continue;
		growth += owner->growth;
		step = fmin(step, log1p(cache->k) - (owner->clock - oldest(owner)->read_at));
		step = fmin(step,
			    log1p((cache->held[i] - owner->reserve) * cache->k / owner->growth));
	}
	return growth > 0 ? fmin(step, log1p(excess * cache->k / growth)) : INFINITY;
}

static void age(struct owner *owner, double step, double lifetime)
{
	owner->clock += step;
	owner->growth *= exp(step);
	while (owner->bytes > 0 && owner->clock - oldest(owner)->read_at >= lifetime * (1 - 1e-9))
		take_out(owner, oldest(owner));
	if (owner->clock - owner->counted_at > recount_step || owner->bytes == 0)
		recount(owner);
}

/* False if the reserves leave no room. */
static bool make_room(struct fractional *cache)
{
	for (double excess; (excess = survey(cache)) > negligible + cache->size * 1e-12;) {
		double step = next_event(cache, excess);
		if (isinf(step))
			return false;
		/* A step too small to change a sum would never end the loop. */
		step = fmax(step, 1e-15);
		for (size_t i = 0; i < cache->owner_count; i++)
			if (cache->owners[i].yielding)
				age(&cache->owners[i], step, log1p(cache->k));
	}
	return true;
}

/* Returns the part of the block that had to be fetched. */
static double serve(struct fractional *cache, struct fragment *fragment, struct offline_block block)
{
	struct owner *owner = &cache->owners[block.owner];
	double missed = 1;
	if (fragment->cached) {
		missed = fmin(1, (grown(owner, fragment) - 1) / cache->k);
		take_out(owner, fragment);
	}
	owner->serving = fragment->size = block.size;
	if (make_room(cache))
		put_in(owner, fragment);
	else
		cache->held[block.owner] -= block.size;
	owner->serving = 0;
	return missed;
}

static int fractional_run(const struct offline_problem *problem, float *missed)
{
	struct fractional cache = {
		.fragments = calloc(problem->block_count + 1, sizeof *cache.fragments),
		.owners = calloc(problem->owner_count, sizeof *cache.owners),
		.held = calloc(problem->owner_count, sizeof *cache.held),
		.owner_count = problem->owner_count,
		.size = problem->size,
		.k = fmax(1, (double)problem->size / problem->block_size),
	};
	bool ready = cache.fragments && cache.owners && cache.held;

	for (size_t i = 0; ready && i < problem->owner_count; i++) {
		list_init(&cache.owners[i].fragments);
		cache.owners[i].reserve = problem->reserves[i];
	}
	for (size_t i = 0; ready && i < problem->request_count; i++) {
		uint32_t block = problem->requests[i];
		missed[i] = serve(&cache, &cache.fragments[block], problem->blocks[block]);
		offline_served(problem, i, cache.held);
	}
	free(cache.fragments);
	free(cache.owners);
	free(cache.held);
	return ready ? 0 : -ENOMEM;
}

const struct offline_policy offline_fractional = { "fractional", fractional_run };
