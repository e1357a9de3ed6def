#include "fs/control/metrics.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fs/control/json.h"
#include "fs/control/status.h"
#include "fs/fs.h"

/* A name that ends in "_total" is a counter, and any other a gauge. */
struct metric {
	const char *name;
	const char *key; /* in the JSON of `status` */
	const char *help;
};

static const struct metric mount_metrics[] = {
	{ "size_bytes", "size", "The cache's size." },
	{ "used_bytes", "used", "Memory that holds cached blocks." },
	{ "transit_bytes", "transit_bytes", "Memory of blocks that are being fetched or sent." },
	{ "metadata_bytes", "metadata_bytes", "Memory of the cache's own records." },
	{ "files", "files", "Files that the cache knows." },
	{ "blocks", "blocks", "Cached blocks." },
	{ "contended", "contended", "1 while what is read does not all fit." },
	{ "fetched_bytes_total", "fetched_bytes", "Bytes fetched from the storage." },
	{ "fetch_errors_total", "fetch_errors", "Fetches that failed." },
	{ "evicted_bytes_total", "evicted_bytes", "Bytes evicted from the cache." },
	{ "storage_latency_seconds", "latency", "The latency that a miss is taken to cost." },
	{ "storage_bandwidth_bytes_per_second", "bandwidth", "The bandwidth of misses." },
	{ "plans_total", "plans", "Plans made." },
	{ "failed_plans_total", "failed_plans", "Plans that failed." },
	{ "plan_duration_seconds", "plan_seconds", "How long the last plan took." },
	{ "fast_lane_enabled", "fast_lane", "1 while opens may take the fast lane." },
	{ "fast_lane_bytes", "fast_lane_bytes", "Memory of files in the fast lane." },
};

static const struct metric tenant_metrics[] = {
	{ "tenant_read_bytes_total", "read_bytes", "Bytes that the tenant read." },
	{ "tenant_hit_bytes_total", "hit_bytes", "Bytes read that were in the cache." },
	{ "tenant_miss_bytes_total", "miss_bytes", "Bytes read that had to be fetched." },
	{ "tenant_blocked_bytes_total", "blocked_bytes",
	  "Hit bytes, each weighted by its blocking." },
	{ "tenant_delay_seconds_total", "delay_seconds", "Delay added to the tenant's hits." },
	{ "tenant_throttled_seconds_total", "throttled_seconds",
	  "Time that its misses were held back." },
	{ "tenant_fast_lane_opens_total", "fast_lane_opens", "Opens that took the fast lane." },
	{ "tenant_charged_bytes", "charged_bytes", "The tenant's part of the cache." },
	{ "tenant_reserve_bytes", "reserve_bytes", "The tenant's reserve." },
	{ "tenant_share_bytes", "share_bytes", "Its weighted part of what the reserves leave." },
	{ "tenant_limit_bytes", "limit_bytes", "The cap on its charge; 0 for none." },
	{ "tenant_pinned_bytes", "pinned_bytes", "Bytes of files that it has pinned." },
	{ "tenant_weight", "weight", "The tenant's weight." },
	{ "tenant_active", "active", "1 if it read within the window." },
	{ "tenant_blocking_ratio", "blocking",
	  "The part of a miss's time that its hits are delayed by." },
	{ "tenant_effective_ratio", "effective",
	  "Its hit ratio since it first read, less blocking." },
	{ "tenant_alone_ratio", "alone",
	  "Its hit ratio in a private cache of its reserve and share." },
	{ "tenant_throttle_bytes_per_second", "throttle", "The cap on its misses; 0 for none." },
};

/* These have a sample for each of a tenant's targets. */
static const struct metric target_metrics[] = {
	{ "tenant_target_ratio", "ratio", "The hit ratio that the tenant should get." },
	{ "tenant_target_met", "met", "1 if the tenant meets the target." },
	{ "tenant_target_needs_bytes", "needs_bytes", "The cache that the target would take." },
};

static void print_heading(FILE *out, const struct metric *metric)
{
	const char *ending = strrchr(metric->name, '_');
	bool counter = ending && !strcmp(ending, "_total");
	fprintf(out, "# HELP fairfs_%s %s\n# TYPE fairfs_%s %s\n", metric->name, metric->help,
		metric->name, counter ? "counter" : "gauge");
}

static void print_label(FILE *out, const char *opening, const char *text)
{
	fprintf(out, "%s=\"", opening);
	for (; *text; text++) {
		if (strchr("\\\"\n", *text))
			fputc('\\', out);
		fputc(*text == '\n' ? 'n' : *text, out);
	}
	fputc('"', out);
}

/* `tenant` and `target` are NULL where the metric has no such label. */
static void print_sample(FILE *out, const struct metric *metric, const json_t *object,
			 const json_t *tenant, const char *target)
{
	const json_t *value = json_object_get(object, metric->key);
	if (!json_is_number(value) && !json_is_boolean(value))
		return;
	fprintf(out, "fairfs_%s", metric->name);
	if (tenant)
		print_label(out, "{tenant", text_at(tenant, "name"));
	if (target)
		print_label(out, ",target", target);
	fprintf(out, "%s %.16g\n", tenant ? "}" : "",
		json_is_true(value) ? 1 : json_number_value(value));
}

static void print_mount(FILE *out, const json_t *status)
{
	print_heading(out, &(struct metric){ "info", NULL, "The mount and its policy." });
	print_label(out, "fairfs_info{mountpoint", text_at(status, "mountpoint"));
	print_label(out, ",policy", text_at(status, "policy"));
	fputs(",version=\"" FAIRFS_VERSION "\"} 1\n", out);
	for (size_t i = 0; i < ARRAY_SIZE(mount_metrics); i++) {
		print_heading(out, &mount_metrics[i]);
		print_sample(out, &mount_metrics[i], status, NULL, NULL);
	}
}

static void print_tenants(FILE *out, const json_t *tenants, const struct metric *metric)
{
	size_t i;
	const json_t *tenant;
	print_heading(out, metric);
	json_array_foreach(tenants, i, tenant)
		print_sample(out, metric, tenant, tenant, NULL);
}

static void print_targets(FILE *out, const json_t *tenants, const struct metric *metric)
{
	size_t i;
	const json_t *tenant;
	print_heading(out, metric);
	json_array_foreach(tenants, i, tenant) {
		const json_t *targets = json_object_get(tenant, "target");
		print_sample(out, metric, json_object_get(targets, "hard"), tenant, "hard");
		print_sample(out, metric, json_object_get(targets, "soft"), tenant, "soft");
	}
}

static void print_series(FILE *out, const char *suffix, const char *tenant, const char *result)
{
	fprintf(out, "fairfs_read_duration_seconds_%s", suffix);
	print_label(out, "{tenant", tenant);
	print_label(out, ",result", result);
}

static void print_histogram(FILE *out, const char *tenant, const char *result,
			    const struct latency_histogram *histogram)
{
	uint64_t count = 0;
	for (int i = 0; i < LATENCY_BUCKETS; i++) {
		count += histogram->counts[i];
		print_series(out, "bucket", tenant, result);
		if (i < LATENCY_BUCKETS - 1)
			fprintf(out, ",le=\"%.9g\"", (double)(1ULL << 2 * i) / 1e6);
		else
			fputs(",le=\"+Inf\"", out);
		fprintf(out, "} %" PRIu64 "\n", count);
	}
	print_series(out, "sum", tenant, result);
	fprintf(out, "} %.16g\n", histogram->seconds);
	print_series(out, "count", tenant, result);
	fprintf(out, "} %" PRIu64 "\n", count);
}

static void print_all(FILE *out, const json_t *status, const struct cache_report *report)
{
	const json_t *tenants = json_object_get(status, "tenants");
	print_mount(out, status);
	for (size_t i = 0; i < ARRAY_SIZE(tenant_metrics); i++)
		print_tenants(out, tenants, &tenant_metrics[i]);
	for (size_t i = 0; i < ARRAY_SIZE(target_metrics); i++)
		print_targets(out, tenants, &target_metrics[i]);
	fputs("# HELP fairfs_read_duration_seconds The time that reads took, delay included.\n"
	      "# TYPE fairfs_read_duration_seconds histogram\n",
	      out);
	for (size_t i = 0; i < report->tenant_count; i++) {
		const char *name = text_at(json_array_get(tenants, i), "name");
		print_histogram(out, name, "hit", &report->tenants[i].hit_latency);
		print_histogram(out, name, "miss", &report->tenants[i].miss_latency);
	}
}

char *metrics_render(struct fs *fs)
{
	struct cache_report report;
	if (cache_report(fs_cache(fs), &report))
		return NULL;
	json_auto_t *status = status_describe(fs, &report);
	char *text = NULL;
	size_t length;
	FILE *out = status ? open_memstream(&text, &length) : NULL;
	if (out) {
		print_all(out, status, &report);
		if (ferror(out) | fclose(out)) {
			free(text);
			text = NULL;
		}
	}
	cache_report_finish(&report);
	return text;
}
