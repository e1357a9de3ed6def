/* The results of `fairfs sim`, for people and for scripts. */
#include <errno.h>
#include <jansson.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/escape.h"
#include "base/units.h"
#include "cli/sim.h"
#include "cli/table.h"

static double hit_of(const struct tally *tally)
{
	return tally->read_bytes > 0 ? tally->hit_bytes / tally->read_bytes : 0;
}

static double effective_of(const struct tally *tally)
{
	return tally->read_bytes > 0
		       ? fmax(0, tally->hit_bytes - tally->blocked_bytes) / tally->read_bytes
		       : 0;
}

static struct tally sum_of(const struct tally *tallies, size_t count)
{
	struct tally sum = {};
	for (size_t i = 0; i < count; i++)
		tally_add(&sum, &tallies[i]);
	return sum;
}

static int compare_names(const void *first, const void *second)
{
	return strcmp((*(struct trace_name *const *)first)->text,
		      (*(struct trace_name *const *)second)->text);
}

/* Ends with NULL. For free(); NULL when out of memory. */
static struct trace_name **sorted_tenants(const struct trace *trace)
{
	struct trace_name **sorted = calloc(trace->tenants.count + 1, sizeof(struct trace_name *));
	if (!sorted)
		return NULL;
	for (size_t i = 0; i < trace->tenants.count; i++)
		sorted[i] = trace->tenants.all[i];
	qsort(sorted, trace->tenants.count, sizeof(struct trace_name *), compare_names);
	return sorted;
}

/* These take over their arguments, and give NULL if any is NULL or memory runs out. */

static json_t *merged(json_t *object, json_t *more)
{
	if (!json_object_update_new(object, more))
		return object;
	json_decref(object);
	return NULL;
}

static json_t *appended(json_t *array, json_t *value)
{
	if (!json_array_append_new(array, value))
		return array;
	json_decref(array);
	return NULL;
}

static json_t *tally_json(const struct tally *tally)
{
	double misses = round(tally->misses * 1e4) / 1e4;
	return json_pack("{sI so sf sf}", "requests", (json_int_t)tally->requests, "misses",
			 misses == floor(misses) ? json_integer((json_int_t)misses)
						 : json_real(misses),
			 "hit", hit_of(tally), "effective", effective_of(tally));
}

static json_t *tenant_json(const struct run *run, const char *name, const struct tally *tally)
{
	char *safe = escape_utf8(name);
	json_t *tenant = merged(json_pack("{ss}", "name", safe), tally_json(tally));
	free(safe);
	if (offline_find(run->config.policy))
		return tenant;
	return merged(tenant,
		      json_pack("{sI sI}", "charged_bytes", (json_int_t)tally->charged_bytes,
				"reserve_bytes", (json_int_t)tally->reserve_bytes));
}

static json_t *aim_json(double ratio, bool met, uint64_t needs)
{
	if (ratio <= 0)
		return json_null();
	return json_pack("{sf sb so}", "ratio", ratio, "met", met, "needs_bytes",
			 needs ? json_integer((json_int_t)needs) : json_null());
}

/* As `fairfs status` gives it. */
static json_t *target_json(const struct tenant_report *tenant)
{
	const struct target_report *target = &tenant->target;
	return json_pack("{s{sf so so}}", "target", "hit", target->hit, "hard",
			 aim_json(tenant->hard_target, target->hard_met, target->hard_needs),
			 "soft",
			 aim_json(tenant->soft_target, target->soft_met, target->soft_needs));
}

static json_t *tallies_json(const struct run *run, struct trace_name *const *names,
			    const struct tally *tallies)
{
	json_t *tenants = json_array();
	size_t count = 0;
	for (; names[count]; count++) {
		const struct trace_name *name = names[count];
		const struct tenant_report *report = run_tenant_report(run, name->text);
		json_t *tenant = tenant_json(run, name->text, &tallies[name->index]);
		if (tallies == run->totals && report && report->has_target_report)
			tenant = merged(tenant, target_json(report));
		tenants = appended(tenants, tenant);
	}
	struct tally sum = sum_of(tallies, count);
	return merged(tally_json(&sum), json_pack("{so}", "tenants", tenants));
}

static json_t *run_json(const struct run *run, const struct replay *replay,
			struct trace_name *const *names)
{
	const struct trace *trace = replay->trace;
	json_t *object = merged(json_pack("{ss}", "policy", run->config.policy),
				tallies_json(run, names, run->totals));
	if (!replay->every)
		return object;

	json_t *series = json_array();
	for (size_t i = 0; i < run->period_count; i++) {
		size_t end = replay_period_end(replay, i);
		json_t *period = json_pack("{sI sf}", "row", (json_int_t)end, "time",
					   trace->rows[end - 1].time);
		series = appended(
			series,
			merged(period,
			       tallies_json(run, names, &run->series[i * trace->tenants.count])));
	}
	return merged(object, json_pack("{so}", "series", series));
}

int runs_print_json(const struct run *runs, size_t count, const struct replay *replay)
{
	struct trace_name **names = sorted_tenants(replay->trace);
	if (!names)
		return -ENOMEM;
	json_t *array = json_array();
	for (size_t i = 0; i < count; i++)
		array = appended(array, run_json(&runs[i], replay, names));
	free(names);

	json_t *root =
		json_pack("{si sI sI so}", "version", 1, "size", (json_int_t)runs->config.size,
			  "block", (json_int_t)runs->config.block, "runs", array);
	if (!root)
		return -ENOMEM;
	json_dumpf(root, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(12));
	putchar('\n');
	json_decref(root);
	return 0;
}

static void add_row(struct text_table *table, const char *tenant, const struct run *run,
		    const struct tally *tally)
{
	text_table_add(table, "%s", tenant);
	text_table_add(table, "%s", run->config.policy);
	text_table_add(table, "%llu", (unsigned long long)tally->requests);
	text_table_add(table, "%.0f", tally->misses);
	text_table_add(table, "%s", format_percent(hit_of(tally)).text);
	text_table_add(table, "%s", format_percent(effective_of(tally)).text);
	text_table_add(table, "%s",
		       offline_find(run->config.policy) ? "-"
							: format_size(tally->charged_bytes).text);
}

int runs_print_table(const struct run *runs, size_t count, const struct replay *replay)
{
	static const struct text_column columns[] = {
		{ "TENANT", ALIGN_LEFT },   { "POLICY", ALIGN_LEFT }, { "REQUESTS", ALIGN_RIGHT },
		{ "MISSES", ALIGN_RIGHT },  { "HIT", ALIGN_RIGHT },   { "EFFECTIVE", ALIGN_RIGHT },
		{ "CHARGED", ALIGN_RIGHT },
	};
	struct trace_name **names = sorted_tenants(replay->trace);
	if (!names)
		return -ENOMEM;
	struct text_table table;
	text_table_init(&table, columns, ARRAY_SIZE(columns));

	size_t tenant_count = replay->trace->tenants.count;
	for (size_t i = 0; tenant_count != 1 && i < count; i++) {
		struct tally sum = sum_of(runs[i].totals, tenant_count);
		add_row(&table, i ? "" : "(all)", &runs[i], &sum);
	}
	for (struct trace_name **name = names; *name; name++)
		for (size_t i = 0; i < count; i++)
			add_row(&table, i ? "" : (*name)->text, &runs[i],
				&runs[i].totals[(*name)->index]);

	printf("%s of cache in blocks of %s; %zu of %zu rows counted\n\n",
	       format_size(runs->config.size).text, format_size(runs->config.block).text,
	       replay->trace->row_count - replay->warm_up, replay->trace->row_count);
	int code = text_table_print(&table, stdout);
	text_table_finish(&table);
	free(names);
	return code;
}
