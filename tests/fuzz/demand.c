/* A demand file that is accepted is one that a planner can index and divide by. */
#include <math.h>

#include "base/config.h"
#include "cli/plan/workload.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/memory_file.h"

static void check_tenant(const struct demand *demand, const struct demand_tenant *tenant)
{
	require(tenant->weight > 0 && isfinite(tenant->weight));
	for (size_t i = 0; i < tenant->want_count; i++) {
		const struct want *want = &tenant->wants[i];
		require(want->item < demand->item_count && isfinite(want->rate));
		require(want->rate == 0 || demand->item_sizes[want->item] > 0);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct config config;
	struct workload workload;
	struct error error;
	config_defaults(&config);
	if (workload_read(&workload, memory_file(data, size), &config, &error))
		return 0;
	for (size_t i = 0; i < workload.demand.tenant_count; i++)
		check_tenant(&workload.demand, &workload.demand.tenants[i]);
	workload_finish(&workload);
	return 0;
}
