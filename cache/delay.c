/* Expected delay: a hit with blocking f waits f times what the miss would have taken. */
#include <math.h>

#include "cache/internal.h"

/* Shorter delays add up as debt, since a timer would overshoot them. */
#define SHORTEST_DELAY 100e-6
/* In a run, the reader's own time between reads counts as waiting, as it does with read-ahead. */
#define OVERLAP 2e-3

bool cache_delays_hits(const struct cache *cache)
{
	return cache->contended && cache->policy->blocking;
}

static double because(enum delay_reason *out, enum delay_reason reason, double blocking)
{
	if (out)
		*out = reason;
	return blocking;
}

double delay_blocking(const struct cache_tenant *tenant, const struct block *block,
		      const struct hold *hold, enum delay_reason *reason)
{
	const struct policy *policy = tenant->cache->policy;
	if (!policy->blocking)
		return because(reason, DELAY_NONE_POLICY, 0);
	if (!tenant->cache->contended)
		return because(reason, DELAY_NONE_UNCONTENDED, 0);
	if (hold ? hold->reserved || tenant->reserve_room >= 0
		 : tenant->reserve_room >= block->size)
		return because(reason, DELAY_NONE_RESERVE, 0);

	unsigned owners = block->owners;
	struct visit visit = { .owner = hold != NULL, .owners = MAX(owners, 1) };
	double blocking = policy->blocking(&tenant->account, visit);
	enum standing standing = tenant->account.standing;
	if (blocking <= 0)
		return because(reason, DELAY_NONE_OWNER, 0);
	if (standing == STANDING_UNPLANNED)
		return because(reason, DELAY_FREE_RIDE, blocking);
	return because(reason, standing == STANDING_SHARING ? DELAY_TAX : DELAY_PRIVATE_SHARE,
		       blocking);
}

/* Bytes run on the tenant's one clock, as on a link. Latencies overlap, as those of misses do. */
static void owe(struct cache_read *read, double blocking, uint64_t bytes)
{
	struct cache_tenant *tenant = read->tenant;
	struct read_progress *progress = &read->progress;
	struct fetcher *fetcher = tenant->cache->fetcher;
	struct link_cost cost = fetcher->ops->cost(fetcher);
	double transfer = blocking * (double)bytes / cost.bandwidth;
	double latency = progress->sequential || read->due ? 0 : blocking * cost.latency;
	double start = progress->started_at - (progress->sequential ? OVERLAP : 0);

	pthread_mutex_lock(&tenant->lock);
	tenant->tally.delay_seconds += transfer + latency;
	if (tenant->delay_debt + transfer + latency < SHORTEST_DELAY) {
		tenant->delay_debt += transfer + latency;
	} else {
		tenant->delay_clock =
			fmax(tenant->delay_clock, start) + tenant->delay_debt + transfer;
		tenant->delay_debt = 0;
		progress->latency += latency;
		read->due = fmax(read->due, tenant->delay_clock + progress->latency);
	}
	pthread_mutex_unlock(&tenant->lock);
}

void delay_hit(struct cache_read *read, const struct block *block, const struct hold *hold,
	       struct use *use)
{
	struct read_progress *progress = &read->progress;
	/* Or one thread could join, and be killed, while the others read on for nothing. */
	if (hold && hold->paid_at > progress->started_at)
		read->due = fmax(read->due, hold->paid_at);
	if (progress->prepaid > 0) {
		use->blocking = (float)progress->prepaid;
		return;
	}
	double blocking = delay_blocking(read->tenant, block, hold, NULL);
	if (blocking <= 0)
		return;
	use->blocking = (float)blocking;
	/* Where owning makes the rest of the block free, it is paid for first. */
	bool buys = !hold && use->anew && read->tenant->account.standing != STANDING_SHARING;
	progress->prepaid = buys ? blocking : 0;
	owe(read, blocking, buys ? block->length : use->bytes);
}
