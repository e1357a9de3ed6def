#include "demands.h"

#include <math.h>
#include <string.h>

#include "base/hash.h"
#include "base/util.h"

struct demand *sample_demand(struct sample *sample)
{
	for (size_t j = 0; j < sample->item_count; j++)
		sample->sizes[j] = sample->sizes[j] ?: 1;
	for (size_t i = 0; i < sample->tenant_count; i++) {
		for (size_t j = 0; j < sample->item_count; j++)
			sample->wants[i][j] = (struct want){ j, sample->rates[i][j] };
		sample->tenants[i].weight = sample->tenants[i].weight ?: 1;
		sample->tenants[i].wants = sample->wants[i];
		sample->tenants[i].want_count = sample->item_count;
	}
	sample->demand.size = sample->size;
	sample->demand.item_sizes = sample->sizes;
	sample->demand.item_count = sample->item_count;
	sample->demand.tenants = sample->tenants;
	sample->demand.tenant_count = sample->tenant_count;
	return &sample->demand;
}

static size_t below(uint64_t *seed, size_t count)
{
	return random_next(seed) % count;
}

static double draw_amount(uint64_t *seed, size_t style)
{
	switch (style) {
	case 0:
		return 1;
	case 1:
		return (double)(1 + below(seed, 3));
	case 2:
		return 1 + 1e-6 * random_unit(seed);
	case 3:
		return pow(1e6, random_unit(seed));
	default:
		return pow(30, random_unit(seed));
	}
}

enum { STYLES = 6 };

void sample_draw_rates(struct sample *sample, size_t tenant, uint64_t *seed)
{
	double breadth = random_unit(seed) * 1.5;
	size_t style = below(seed, STYLES);

	for (size_t j = 0; j < sample->item_count; j++)
		sample->rates[tenant][j] =
			random_unit(seed) < breadth ? draw_amount(seed, style) : 0;
}

void sample_draw(struct sample *sample, uint64_t *seed, size_t most_tenants, size_t most_items)
{
	size_t size_style = below(seed, STYLES), weight_style = below(seed, STYLES);
	double total = 0;

	*sample = (struct sample){ .tenant_count = 1 + below(seed, most_tenants),
				   .item_count = 1 + below(seed, most_items) };
	for (size_t j = 0; j < sample->item_count; j++)
		total += sample->sizes[j] = 4096 * draw_amount(seed, size_style);
	for (size_t i = 0; i < sample->tenant_count; i++) {
		sample->tenants[i].weight = draw_amount(seed, weight_style);
		sample_draw_rates(sample, i, seed);
		if (i > 0 && below(seed, 8) == 0)
			memcpy(sample->rates[i], sample->rates[i - 1], sizeof sample->rates[i]);
	}
	sample->size = total * 1.1 * pow(random_unit(seed), below(seed, 8) ? 1 : 8);
	if (below(seed, 2))
		sample->size = 4096 * ceil(sample->size / 4096);
}

void sample_draw_reserves(struct sample *sample, uint64_t *seed)
{
	double left = sample->size;

	for (size_t i = 0; i < sample->tenant_count; i++)
		if (below(seed, 2))
			left -= sample->tenants[i].reserve =
				left * fmin(1.1 * random_unit(seed), 1);
}

void sample_draw_limits(struct sample *sample, uint64_t *seed)
{
	for (size_t i = 0; i < sample->tenant_count; i++)
		if (below(seed, 2))
			sample->tenants[i].limit =
				sample->tenants[i].reserve +
				sample->size * random_unit(seed) * (double)below(seed, 2);
}

double sample_hit(const struct sample *sample, size_t tenant, const double *cached)
{
	double hits = 0, reads = 0;

	for (size_t j = 0; j < sample->item_count; j++) {
		hits += sample->rates[tenant][j] * cached[j];
		reads += sample->rates[tenant][j];
	}
	return reads > 0 ? hits / reads : 0;
}

void sample_fill(const struct sample *sample, size_t tenant, double bytes, double *cached)
{
	memset(cached, 0, sample->item_count * sizeof *cached);
	while (bytes > 0) {
		double most = 0;
		size_t best = 0;

		for (size_t j = 0; j < sample->item_count; j++) {
			if (cached[j] == 0 && sample->rates[tenant][j] / sample->sizes[j] > most) {
				most = sample->rates[tenant][j] / sample->sizes[j];
				best = j;
			}
		}
		if (most == 0)
			return;
		cached[best] = MIN(bytes / sample->sizes[best], 1);
		bytes -= sample->sizes[best];
	}
}
