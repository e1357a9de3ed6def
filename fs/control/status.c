#include "fs/control/status.h"

#include <errno.h>

#include "fs/control/call.h"

enum { STATUS_VERSION = 1, HOT_FILES = 32 };

static json_t *describe_target(double ratio, bool known, bool met, uint64_t needs)
{
	if (ratio <= 0)
		return json_null();
	const struct json_member members[] = {
		{ "ratio", json_figure(ratio) },
		{ "met", known ? json_boolean(met) : json_null() },
		{ "needs_bytes", known && needs ? json_count(needs) : json_null() },
	};
	return json_of(members, ARRAY_SIZE(members));
}

static json_t *describe_targets(const struct tenant_report *tenant)
{
	if (tenant->hard_target <= 0 && tenant->soft_target <= 0)
		return json_null();
	/* Only some policies follow targets. Under the others, all that is known is the outcome. */
	struct target_report report = tenant->target;
	if (!tenant->has_target_report)
		report = (struct target_report){ .hit = tenant->hit,
						 .hard_met = tenant->hit >= tenant->hard_target,
						 .soft_met = tenant->hit >= tenant->soft_target };
	bool known = tenant->read_bytes > 0;
	const struct json_member members[] = {
		{ "hit", json_figure(report.hit) },
		{ "hard",
		  describe_target(tenant->hard_target, known, report.hard_met, report.hard_needs) },
		{ "soft",
		  describe_target(tenant->soft_target, known, report.soft_met, report.soft_needs) },
	};
	return json_of(members, ARRAY_SIZE(members));
}

static json_t *describe_tenant(const struct tenant_report *tenant)
{
	static const char *const standings[] = { [STANDING_UNPLANNED] = "unplanned",
						 [STANDING_SHARING] = "sharing",
						 [STANDING_ASIDE] = "aside" };
	const struct json_member members[] = {
		{ "name", json_text(tenant->name) },
		{ "weight", json_figure(tenant->weight) },
		{ "active", json_boolean(tenant->active) },
		{ "standing", json_string(standings[tenant->standing]) },
		{ "read_bytes", json_count(tenant->read_bytes) },
		{ "hit_bytes", json_count(tenant->hit_bytes) },
		{ "miss_bytes", json_count(tenant->miss_bytes) },
		{ "delay_seconds", json_figure(tenant->delay_seconds) },
		{ "charged_bytes", json_count(tenant->charged_bytes) },
		{ "reserve_bytes", json_count(tenant->reserve_bytes) },
		{ "share_bytes", json_count(tenant->share_bytes) },
		{ "limit_bytes", json_count(tenant->limit_bytes) },
		{ "pinned_bytes", json_count(tenant->pinned_bytes) },
		{ "hit", json_figure(tenant->hit) },
		{ "blocking", json_figure(tenant->blocking) },
		{ "blocked_bytes", json_figure(tenant->blocked_bytes) },
		{ "effective", json_figure(tenant->effective) },
		{ "alone", json_figure(tenant->alone) },
		{ "read_rate", json_figure(tenant->read_rate) },
		{ "throttle", json_figure(tenant->throttle) },
		{ "throttled_seconds", json_figure(tenant->throttled_seconds) },
		{ "fast_lane_opens", json_count(tenant->lease_opens) },
		{ "fast_lane_bytes", json_count(tenant->leased_bytes) },
		{ "fast_lane_estimated_bytes", json_count(tenant->lease_estimated_bytes) },
		{ "target", describe_targets(tenant) },
	};
	return json_of(members, ARRAY_SIZE(members));
}

static json_t *describe_tenants(const struct cache_report *report)
{
	json_auto_t *tenants = json_array();
	for (size_t i = 0; i < report->tenant_count; i++)
		if (json_array_append_new(tenants, describe_tenant(&report->tenants[i])))
			return NULL;
	return json_incref(tenants);
}

json_t *status_describe(struct fs *fs, const struct cache_report *report)
{
	const char *obstacle = fs_fast_lane_obstacle(fs);
	uint64_t lease_opens = 0;
	for (size_t i = 0; i < report->tenant_count; i++)
		lease_opens += report->tenants[i].lease_opens;
	const struct json_member members[] = {
		{ "version", json_integer(STATUS_VERSION) },
		{ "source", json_text(fs_source(fs)) },
		{ "mountpoint", json_text(fs_mountpoint(fs)) },
		{ "policy", json_text(report->policy) },
		{ "size", json_count(report->size) },
		{ "used", json_count(report->used) },
		{ "block", json_count(report->block) },
		{ "files", json_count(report->files) },
		{ "blocks", json_count(report->blocks) },
		{ "contended", json_boolean(report->contended) },
		{ "transit_bytes", json_count(report->transit_bytes) },
		{ "metadata_bytes", json_count(report->metadata_bytes) },
		{ "fetched_bytes", json_count(report->fetched_bytes) },
		{ "fetch_errors", json_count(report->fetch_errors) },
		{ "evicted_bytes", json_count(report->evicted_bytes) },
		{ "latency", json_figure(report->cost.latency) },
		{ "bandwidth", json_figure(report->cost.bandwidth) },
		{ "plans", json_count(report->plans) },
		{ "failed_plans", json_count(report->failed_plans) },
		{ "plan_error",
		  json_text(report->plan_error ? strerror(-report->plan_error) : NULL) },
		{ "plan_seconds", json_figure(report->plan_seconds) },
		{ "fast_lane", json_boolean(!obstacle) },
		{ "fast_lane_obstacle", json_text(obstacle) },
		{ "fast_lane_opens", json_count(lease_opens) },
		{ "fast_lane_bytes", json_count(report->leased_bytes) },
		{ "fast_lane_limit_bytes", json_count(report->lease_cap) },
		{ "tenants", describe_tenants(report) },
	};
	return json_of(members, ARRAY_SIZE(members));
}

int serve_status(struct call *call)
{
	struct cache_report report;
	int code = cache_report(fs_cache(call->fs), &report);
	if (code)
		return code;
	code = call_answer(call, status_describe(call->fs, &report));
	cache_report_finish(&report);
	return code;
}

/* A file that the caller could not list is left out, since even its size may say what it is. */
int serve_hot_files(struct call *call)
{
	struct hot_file hot[HOT_FILES];
	size_t count = cache_hot_files(fs_cache(call->fs), hot, HOT_FILES);
	json_auto_t *files = json_array();
	for (size_t i = 0; i < count && !call->job.abandoned; i++) {
		json_t *name = call_file_name(call, hot[i].id);
		if (!name)
			continue;
		const struct json_member members[] = {
			{ "name", name },
			{ "size", json_count(hot[i].size) },
			{ "cached_bytes", json_count(hot[i].cached_bytes) },
			{ "read_rate", json_figure(hot[i].read_rate) },
		};
		if (json_array_append_new(files, json_of(members, ARRAY_SIZE(members))))
			return -ENOMEM;
	}
	return call_answer(call, json_pack("{s:O}", "files", files));
}
