/* The settings as a file that gives the same settings when it is read. */
#include "base/config.h"

#include <string.h>

#include "base/escape.h"
#include "base/units.h"

/* libconfig reads \xNN as the byte, so what is safe for a terminal is also exact. */
static void print_string(FILE *out, const char *text)
{
	putc('"', out);
	while (*text) {
		char run[64] = "";
		size_t length = strcspn(text, "\"\\");
		if (!length) {
			fprintf(out, "\\%c", *text++);
			continue;
		}
		/* A character that is cut between two runs is escaped, and still reads back. */
		length = length < sizeof run ? length : sizeof run - 1;
		escape_print(out, memcpy(run, text, length));
		text += length;
	}
	putc('"', out);
}

static void print_key(FILE *out, const char *indent, const char *key, const char *value)
{
	fprintf(out, "%s%s = ", indent, key);
	print_string(out, value);
	fputs(";\n", out);
}

static void print_users(FILE *out, const struct tenant_config *tenant)
{
	fputs("    users = [ ", out);
	for (size_t i = 0; i < tenant->user_count; i++) {
		fputs(i ? ", " : "", out);
		print_string(out, tenant->users[i]);
	}
	fputs(" ];\n", out);
}

static void print_targets(FILE *out, const struct tenant_config *tenant)
{
	fputs("    target = {", out);
	if (tenant->hard_target > 0)
		fprintf(out, " hard = %s;", format_exact_number(tenant->hard_target).text);
	if (tenant->soft_target > 0)
		fprintf(out, " soft = %s;", format_exact_number(tenant->soft_target).text);
	fputs(" };\n", out);
}

static void print_tenant(FILE *out, const struct tenant_config *tenant)
{
	const char *indent = "    ";
	print_key(out, indent, "name", tenant->name);
	if (tenant->user_count)
		print_users(out, tenant);
	fprintf(out, "%sweight = %s;\n", indent, format_exact_number(tenant->weight).text);
	if (tenant->reserve_auto)
		print_key(out, indent, "reserve", "auto");
	else if (tenant->reserve)
		print_key(out, indent, "reserve", format_exact_size(tenant->reserve).text);
	if (tenant->limit)
		print_key(out, indent, "limit", format_exact_size(tenant->limit).text);
	if (*tenant->eviction)
		print_key(out, indent, "eviction", tenant->eviction);
	if (tenant->bandwidth > 0)
		print_key(out, indent, "bandwidth", format_exact_rate(tenant->bandwidth).text);
	if (tenant->hard_target > 0 || tenant->soft_target > 0)
		print_targets(out, tenant);
}

static void print_tenants(FILE *out, const struct config *config)
{
	print_key(out, "", "tenant_by", config_tenant_by_name(config->tenant_by));
	fputs("tenants = (", out);
	for (size_t i = 0; i < config->tenant_count; i++) {
		fputs(i ? ",\n  {\n" : "\n  {\n", out);
		print_tenant(out, &config->tenants[i]);
		fputs("  }", out);
	}
	fputs(config->tenant_count ? "\n);\n" : ");\n", out);
}

static void print_switch(FILE *out, const char *indent, const char *key, bool on)
{
	fprintf(out, "%s%s = %s;\n", indent, key, on ? "true" : "false");
}

void config_print(const struct config *config, FILE *out)
{
	const char *indent = "  ";
	fputs("cache = {\n", out);
	print_key(out, indent, "size", format_exact_size(config->size).text);
	print_key(out, indent, "block", format_exact_size(config->block).text);
	print_switch(out, indent, "fast_lane", config->fast_lane);
	print_switch(out, indent, "preallocate", config->preallocate);

	fputs("};\npolicy = {\n", out);
	print_key(out, indent, "name", config->policy);
	print_key(out, indent, "fallback", config_fallback_name(config->fallback));
	print_key(out, indent, "sharing", config_sharing_name(config->sharing));
	print_key(out, indent, "eviction", config->eviction);
	print_key(out, indent, "window", format_exact_time(config->window).text);
	print_key(out, indent, "interval", format_exact_time(config->interval).text);

	fputs("};\nbacking = {\n", out);
	print_key(out, indent, "bandwidth",
		  config->bandwidth < 0 ? "auto" : format_exact_rate(config->bandwidth).text);
	print_key(out, indent, "latency",
		  config->latency < 0 ? "auto" : format_exact_time(config->latency).text);
	print_key(out, indent, "revalidate", format_exact_time(config->revalidate).text);
	print_key(out, indent, "timeout", format_exact_time(config->timeout).text);
	fputs("};\n", out);

	print_tenants(out, config);
	fputs("metrics = {\n", out);
	print_key(out, indent, "listen", config->metrics_listen ?: "off");
	fputs("};\n", out);
}
