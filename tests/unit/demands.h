/* Small demands for the solvers' tests, written out or drawn at random. */
#pragma once

#include "policy/plan.h"

enum { SAMPLE_TENANTS = 12, SAMPLE_ITEMS = 100 };

/* Fill in the table, then call sample_demand(). A size or a weight of 0 stands for 1. */
struct sample {
	double size;
	size_t tenant_count, item_count;
	double sizes[SAMPLE_ITEMS];
	double rates[SAMPLE_TENANTS][SAMPLE_ITEMS];
	struct demand_tenant tenants[SAMPLE_TENANTS];

	struct want wants[SAMPLE_TENANTS][SAMPLE_ITEMS];
	struct demand demand;
};

/* Every tenant wants every item, if only at a rate of 0, so a want's index is its item. */
struct demand *sample_demand(struct sample *sample);

/* Mixes plain cases with awkward ones: ties, near ties, twins, idle tenants, vast ranges. */
void sample_draw(struct sample *sample, uint64_t *seed, size_t most_tenants, size_t most_items);
void sample_draw_rates(struct sample *sample, size_t tenant, uint64_t *seed);
void sample_draw_reserves(struct sample *sample, uint64_t *seed);
void sample_draw_limits(struct sample *sample, uint64_t *seed);

/* A tenant's hit ratio when these fractions are cached. */
double sample_hit(const struct sample *sample, size_t tenant, const double *cached);
/* Sets the fractions that a tenant would keep in a private cache of this size. */
void sample_fill(const struct sample *sample, size_t tenant, double bytes, double *cached);
