/* A plan as tables. */
#include <math.h>

#include "base/units.h"
#include "base/util.h"
#include "cli/plan/show.h"
#include "cli/table.h"

static struct quantity bytes(double size)
{
	return format_size((uint64_t)round(size));
}

static int print_and_finish(struct text_table *table, FILE *out)
{
	int result;

	fputc('\n', out);
	result = text_table_print(table, out);
	text_table_finish(table);
	return result;
}

static void add_percent(struct text_table *table, double ratio)
{
	text_table_add(table, "%s", format_percent(ratio).text);
}

static void add_latency(struct text_table *table, double latency)
{
	text_table_add(table, "%s", isfinite(latency) ? format_time(latency).text : "overloaded");
}

static void print_summary(const struct planned *planned, FILE *out)
{
	struct plan_tenant overall = planned_overall(planned);

	fprintf(out, "%s in %s: %s hits, %s effective", planned->policy,
		bytes(planned->workload->demand.size).text, format_percent(overall.hit).text,
		format_percent(overall.effective).text);
	if (planned->round_robin)
		fprintf(out, ", phase %s", planned_phase(planned));
	fputc('\n', out);
}

static int print_tenants(const struct planned *planned, FILE *out)
{
	static const struct text_column columns[] = {
		{ "TENANT", ALIGN_LEFT },    { "RATE", ALIGN_RIGHT },
		{ "SHARE", ALIGN_RIGHT },    { "HIT", ALIGN_RIGHT },
		{ "BLOCKING", ALIGN_RIGHT }, { "EFFECTIVE", ALIGN_RIGHT },
		{ "ISOLATED", ALIGN_RIGHT }, { "CACHE", ALIGN_LEFT },
	};
	struct text_table table;

	text_table_init(&table, columns, ARRAY_SIZE(columns));
	for (size_t i = 0; i < planned->plan->tenant_count; i++) {
		const struct plan_tenant *tenant = &planned->plan->tenants[i];
		double rate = workload_rate(planned->workload, i);

		text_table_add(&table, "%s", planned->workload->tenant_names[i]);
		text_table_add(&table, "%s", format_rate(rate).text);
		text_table_add(&table, "%s", bytes(tenant->share).text);
		add_percent(&table, tenant->hit);
		add_percent(&table, planned_blocking(tenant));
		add_percent(&table, tenant->effective);
		add_percent(&table, tenant->isolated);
		text_table_add(&table, "%s",
			       rate == 0       ? "-"
			       : tenant->aside ? "private"
					       : "shared");
	}
	return print_and_finish(&table, out);
}

static int print_latencies(const struct planned *planned, FILE *out)
{
	static const struct text_column columns[] = {
		{ "TENANT", ALIGN_LEFT },	 { "LATENCY", ALIGN_RIGHT },
		{ "ISOLATED", ALIGN_RIGHT },	 { "MAX-MIN", ALIGN_RIGHT },
		{ "THROTTLED TO", ALIGN_RIGHT },
	};
	struct text_table table;

	if (!planned_has_latency(planned)) {
		fputs("\nFor latencies and throttles, give --backing-bandwidth.\n", out);
		return 0;
	}
	text_table_init(&table, columns, ARRAY_SIZE(columns));
	for (size_t i = 0; i < planned->plan->tenant_count; i++) {
		const struct plan_tenant *tenant = &planned->plan->tenants[i];

		text_table_add(&table, "%s", planned->workload->tenant_names[i]);
		add_latency(&table, tenant->latency);
		add_latency(&table, tenant->isolated_latency);
		add_latency(&table, planned->round_robin->tenants[i].latency);
		text_table_add(&table, "%s",
			       tenant->throttle > 0 ? format_rate(tenant->throttle).text : "-");
	}
	return print_and_finish(&table, out);
}

static int print_files(const struct planned *planned, FILE *out)
{
	static const struct text_column columns[] = {
		{ "FILE", ALIGN_LEFT },
		{ "SIZE", ALIGN_RIGHT },
		{ "CACHED", ALIGN_RIGHT },
		{ "SERVER", ALIGN_RIGHT },
	};
	const struct demand *demand = &planned->workload->demand;
	const struct plan *plan = planned->plan;
	struct text_table table;

	text_table_init(&table, columns, ARRAY_SIZE(columns) - !plan->servers);
	for (size_t j = 0; j < demand->item_count; j++) {
		text_table_add(&table, "%s", planned->workload->file_names[j]);
		text_table_add(&table, "%s", bytes(demand->item_sizes[j]).text);
		add_percent(&table, plan->cached[j]);
		if (plan->servers)
			text_table_add(&table, "%u", plan->servers[j]);
	}
	return print_and_finish(&table, out);
}

static void count_files(const struct planned *planned, FILE *out)
{
	const double dust = 1e-6;
	size_t count = planned->workload->demand.item_count, whole = 0, some = 0;

	for (size_t j = 0; j < count; j++) {
		whole += planned->plan->cached[j] > 1 - dust;
		some += planned->plan->cached[j] > dust;
	}
	fprintf(out,
		"\nFiles cached: %zu whole, %zu in part, %zu not at all. --files lists them.\n",
		whole, some - whole, count - some);
}

int show_plan_table(const struct planned *planned, bool all_files, FILE *out)
{
	enum { FEW_FILES = 20 };
	int result;

	print_summary(planned, out);
	result = print_tenants(planned, out);
	if (result == 0 && planned->round_robin)
		result = print_latencies(planned, out);
	if (result < 0)
		return result;
	if (all_files || planned->workload->demand.item_count <= FEW_FILES)
		return print_files(planned, out);
	count_files(planned, out);
	return 0;
}
