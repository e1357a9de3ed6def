/* A plan as JSON, written a file and a tenant to a line, so that no large tree is ever built. */
#include <errno.h>
#include <jansson.h>
#include <math.h>
#include <stdlib.h>

#include "base/escape.h"
#include "cli/plan/show.h"

static json_t *text(const char *bytes)
{
	char *valid = escape_utf8(bytes);
	json_t *string = valid ? json_string(valid) : NULL;

	free(valid);
	return string;
}

/* The digits beyond these are rounding error, and would show 0 as 1e-16. */
static double ratio(double value)
{
	return round(value * 1e12) / 1e12;
}

static json_t *seconds(const struct planned *planned, double latency)
{
	return planned_has_latency(planned) && isfinite(latency) ? json_real(latency) : json_null();
}

static json_t *merge(json_t *object, json_t *more)
{
	if (json_object_update_new(object, more) == 0)
		return object;
	json_decref(object);
	return NULL;
}

static json_t *describe_whole(const struct planned *planned)
{
	struct plan_tenant overall = planned_overall(planned);

	return json_pack("{s:i, s:s, s:I, s:f, s:f, s:s*}", "version", 1, "policy", planned->policy,
			 "size",
			 (json_int_t)fmin(planned->workload->demand.size, nextafter(0x1p63, 0)),
			 "hit", ratio(overall.hit), "effective", ratio(overall.effective), "phase",
			 planned->round_robin ? planned_phase(planned) : NULL);
}

static json_t *describe_file(const struct planned *planned, size_t j)
{
	const struct plan *plan = planned->plan;
	json_t *file = json_pack("{s:o, s:f}", "file", text(planned->workload->file_names[j]),
				 "cached", ratio(plan->cached[j]));

	if (!planned->round_robin)
		return file;
	return merge(file, json_pack("{s:i}", "server", plan->servers ? (int)plan->servers[j] : 0));
}

static json_t *describe_latency(const struct planned *planned, size_t i)
{
	const struct plan_tenant *tenant = &planned->plan->tenants[i];

	return json_pack("{s:o, s:o, s:o, s:b, s:f}", "latency", seconds(planned, tenant->latency),
			 "isolated_latency", seconds(planned, tenant->isolated_latency),
			 "maxmin_latency",
			 seconds(planned, planned->round_robin->tenants[i].latency), "throttled",
			 tenant->throttle > 0, "throttle", tenant->throttle);
}

static json_t *describe_tenant(const struct planned *planned, size_t i)
{
	const struct plan_tenant *tenant = &planned->plan->tenants[i];
	json_t *common = json_pack("{s:o, s:f, s:f, s:f, s:f, s:I, s:b}", "name",
				   text(planned->workload->tenant_names[i]), "hit",
				   ratio(tenant->hit), "blocking", ratio(planned_blocking(tenant)),
				   "effective", ratio(tenant->effective), "isolated",
				   ratio(tenant->isolated), "share_bytes",
				   (json_int_t)llround(tenant->share), "aside", tenant->aside);

	return planned->round_robin ? merge(common, describe_latency(planned, i)) : common;
}

/* Takes the value. Whoever closes the stream learns of a failure to write. */
static int dump(json_t *value, size_t flags, FILE *out)
{
	int failed = !value || json_dumpf(value, out, flags | JSON_REAL_PRECISION(12)) < 0;

	json_decref(value);
	return failed && !ferror(out) ? -ENOMEM : 0;
}

static int dump_list(const struct planned *planned, const char *key, size_t count,
		     json_t *(*describe)(const struct planned *planned, size_t index), FILE *out)
{
	int result = 0;

	fprintf(out, ",\n \"%s\": [", key);
	for (size_t k = 0; k < count && result == 0; k++) {
		fputs(k > 0 ? ",\n  " : "\n  ", out);
		result = dump(describe(planned, k), 0, out);
	}
	fputs("]", out);
	return result;
}

int show_plan_json(const struct planned *planned, FILE *out)
{
	const struct demand *demand = &planned->workload->demand;

	fputs("{", out);

	int result = dump(describe_whole(planned), JSON_EMBED, out) ?:
			dump_list(planned, "files", demand->item_count, describe_file, out) ?:
			dump_list(planned, "tenants", demand->tenant_count, describe_tenant, out);

	fputs("}\n", out);
	return result;
}
