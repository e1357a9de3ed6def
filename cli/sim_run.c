/* The counting that live and offline runs share. */
#include <stdlib.h>
#include <string.h>

#include "cli/sim.h"

void tally_add(struct tally *sum, const struct tally *part)
{
	sum->requests += part->requests;
	sum->misses += part->misses;
	sum->read_bytes += part->read_bytes;
	sum->hit_bytes += part->hit_bytes;
	sum->blocked_bytes += part->blocked_bytes;
	sum->charged_bytes += part->charged_bytes;
	sum->reserve_bytes += part->reserve_bytes;
}

void run_count(struct run *run, const struct replay *replay, size_t row, const struct tally *read)
{
	if (row < replay->warm_up)
		return;
	size_t tenant = replay->trace->rows[row].tenant;
	tally_add(&run->totals[tenant], read);
	if (replay->every) {
		size_t period = (row - replay->warm_up) / replay->every;
		tally_add(&run->series[period * replay->trace->tenants.count + tenant], read);
	}
}

size_t replay_period_end(const struct replay *replay, size_t period)
{
	return MIN(replay->warm_up + (period + 1) * replay->every, replay->trace->row_count);
}

static int compare_with_report(const void *name, const void *report)
{
	return strcmp(name, ((const struct tenant_report *)report)->name);
}

const struct tenant_report *run_tenant_report(const struct run *run, const char *name)
{
	if (!run->report.tenant_count)
		return NULL;
	return bsearch(name, run->report.tenants, run->report.tenant_count,
		       sizeof *run->report.tenants, compare_with_report);
}
