/* fairfs status: what each tenant holds and gets. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/escape.h"
#include "base/log.h"
#include "base/units.h"
#include "base/util.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/options.h"
#include "cli/table.h"

static struct quantity size_at(const json_t *object, const char *key)
{
	return format_size(count_at(object, key));
}

static void print_text(const char *before, const json_t *object, const char *key)
{
	fputs(before, stdout);
	escape_print(stdout, text_at(object, key));
}

static void print_summary(const json_t *status)
{
	print_text("Mount      ", status, "source");
	print_text(" on ", status, "mountpoint");
	printf("\nCache      %s of %s used; %s\n", size_at(status, "used").text,
	       size_at(status, "size").text,
	       flag_at(status, "contended") ? "what is read does not all fit"
					    : "all that is read fits, so nobody is delayed");
	print_text("Policy     ", status, "policy");
	if (*text_at(status, "plan_error"))
		print_text("; planning failed, so the last good plan stands: ", status,
			   "plan_error");
	printf("\nStorage    %s fetched; a miss costs %s at %s",
	       size_at(status, "fetched_bytes").text,
	       format_time(figure_at(status, "latency")).text,
	       format_rate(figure_at(status, "bandwidth")).text);
	if (count_at(status, "fetch_errors"))
		printf("; failed fetches: %" PRIu64, count_at(status, "fetch_errors"));
	if (flag_at(status, "fast_lane"))
		printf("\nFast lane  on; opens: %" PRIu64 "; holds %s",
		       count_at(status, "fast_lane_opens"),
		       size_at(status, "fast_lane_bytes").text);
	else
		print_text("\nFast lane  off: ", status, "fast_lane_obstacle");
	puts("\n");
}

static void add_row(struct text_table *table, const json_t *tenant)
{
	static const char *const sizes[] = { "charged_bytes", "reserve_bytes", "share_bytes",
					     "read_bytes" };
	static const char *const ratios[] = { "hit", "blocking", "effective" };
	text_table_add(table, "%s", text_at(tenant, "name"));
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
		text_table_add(table, "%s", size_at(tenant, sizes[i]).text);
	for (size_t i = 0; i < ARRAY_SIZE(ratios); i++)
		text_table_add(table, "%s",
			       count_at(tenant, "read_bytes")
				       ? format_percent(figure_at(tenant, ratios[i])).text
				       : "-");
}

static int print_table(const json_t *tenants)
{
	static const struct text_column columns[] = {
		{ "TENANT", ALIGN_LEFT },    { "CHARGE", ALIGN_RIGHT },
		{ "RESERVE", ALIGN_RIGHT },  { "SHARE", ALIGN_RIGHT },
		{ "READ", ALIGN_RIGHT },     { "HIT", ALIGN_RIGHT },
		{ "BLOCKING", ALIGN_RIGHT }, { "EFFECTIVE", ALIGN_RIGHT },
	};
	struct text_table table;
	text_table_init(&table, columns, ARRAY_SIZE(columns));
	for (size_t i = 0; i < json_array_size(tenants); i++)
		add_row(&table, json_array_get(tenants, i));
	int code = text_table_print(&table, stdout);
	text_table_finish(&table);
	return code;
}

/* Sentences about single tenants, under the table. */
struct remarks {
	const json_t *tenant;
	bool any;
};

static void begin_remark(struct remarks *remarks)
{
	print_text(remarks->any ? "" : "\n", remarks->tenant, "name");
	remarks->any = true;
}

static void remark_on_target(struct remarks *remarks, const char *kind)
{
	const json_t *targets = json_object_get(remarks->tenant, "target");
	const json_t *target = json_object_get(targets, kind);
	if (!json_is_boolean(json_object_get(target, "met")))
		return;
	begin_remark(remarks);
	printf(" %s its %s target of %s, at %s", flag_at(target, "met") ? "meets" : "misses", kind,
	       format_percent(figure_at(target, "ratio")).text,
	       format_percent(figure_at(targets, "hit")).text);
	if (count_at(target, "needs_bytes"))
		printf("; the target needs about %s", size_at(target, "needs_bytes").text);
	puts(".");
}

static void remark_on_tenant(struct remarks *remarks)
{
	const json_t *tenant = remarks->tenant;
	double throttle = figure_at(tenant, "throttle"),
	       held = figure_at(tenant, "throttled_seconds");
	if (figure_at(tenant, "delay_seconds") > 0) {
		begin_remark(remarks);
		printf(" has had its hits delayed by %s in all.\n",
		       format_time(figure_at(tenant, "delay_seconds")).text);
	}
	if (throttle > 0 || held > 0) {
		begin_remark(remarks);
		if (throttle > 0)
			printf(" is throttled to %s;", format_rate(throttle).text);
		else
			fputs(" is no longer throttled;", stdout);
		printf(" its misses have waited %s for that.\n", format_time(held).text);
	}
	if (count_at(tenant, "pinned_bytes")) {
		begin_remark(remarks);
		printf(" has pinned %s.\n", size_at(tenant, "pinned_bytes").text);
	}
	remark_on_target(remarks, "hard");
	remark_on_target(remarks, "soft");
}

static int print_status(const json_t *status)
{
	const json_t *tenants = json_object_get(status, "tenants");
	print_summary(status);
	if (!json_array_size(tenants)) {
		puts("Nobody has read anything yet.");
		return EXIT_SUCCESS;
	}
	if (print_table(tenants)) {
		log_message(LOG_ERR, "out of memory");
		return EXIT_FAILURE;
	}
	struct remarks remarks = {};
	for (size_t i = 0; (remarks.tenant = json_array_get(tenants, i)); i++)
		remark_on_tenant(&remarks);
	return EXIT_SUCCESS;
}

int command_status(int argc, char **argv)
{
	bool json = false;
	const struct flag flags[] = { FLAG_JSON(&json), {} };
	const struct usage usage = {
		"status",
		"MOUNTPOINT",
		"Shows the state of a mount, and what each tenant holds and gets.",
		flags,
		.fewest = 1,
		.most = 1,
	};
	struct options options;
	if (!options_parse(&options, &usage, argc, argv))
		return options.status;

	json_auto_t *status = NULL;
	struct error error;
	int code = client_call(options.operands[0], "status", NULL, &status, &error);
	if (code)
		return client_failure(code, &error);
	return json ? client_print_json(status) : print_status(status);
}
