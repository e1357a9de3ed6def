#include "base/config/keys.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/escape.h"
#include "base/suggest.h"
#include "base/units.h"
#include "base/util.h"

#define SHORTEST_PERIOD 1e-3
#define LONGEST_TIME (365 * 86400.0)
#define LIGHTEST_WEIGHT 1e-6
#define HEAVIEST_WEIGHT 1e6
enum { LONGEST_NAME = 255 };

static void *field(const struct assignment *assignment)
{
	return (char *)assignment->target + assignment->key->offset;
}

static bool says(const struct assignment *assignment, const char *word)
{
	const char *value = assignment->value + strspn(assignment->value, " ");
	size_t length = strlen(word);
	return !strncasecmp(value, word, length) && !value[length + strspn(value + length, " ")];
}

/* Takes a parser's result, or -ERANGE for a value that is out of the key's own range. */
static int refuse(const struct assignment *assignment, int result, const char *remedy)
{
	bool out_of_range = result == -ERANGE || assignment->value[0] == '-';
	return error_set(assignment->error, -EINVAL, "%s = \"%.80s\" is %s; %s",
			 assignment->key->path, assignment->value,
			 out_of_range ? "out of range" : "not valid", remedy);
}

static int set_real(const struct assignment *assignment, int (*parse)(const char *, double *),
		    double least, double most, const char *remedy)
{
	double value;
	int result = parse(assignment->value, &value);
	if (result || value < least || value > most)
		return refuse(assignment, result ?: -ERANGE, remedy);
	*(double *)field(assignment) = value;
	return 0;
}

static int set_bytes(const struct assignment *assignment, const char *remedy)
{
	int result = parse_size(assignment->value, field(assignment));
	return result ? refuse(assignment, result, remedy) : 0;
}

static int set_text(const struct assignment *assignment, const char *prefix, const char *text)
{
	char *copy = NULL, **place = field(assignment);
	if (text && asprintf(&copy, "%s%s", prefix, text) < 0)
		return error_set(assignment->error, -ENOMEM, "out of memory for the settings");
	free(*place);
	*place = copy;
	return 0;
}

/* Returns the index of the choice. */
static int choose(const struct assignment *assignment, const char *(*choice)(size_t index))
{
	struct suggestion suggestion = { .word = assignment->value };
	for (int i = 0; choice(i); i++) {
		if (says(assignment, choice(i)))
			return i;
		suggestion_offer(&suggestion, choice(i));
	}
	return refuse(assignment, -EINVAL, suggestion_remedy(&suggestion).text);
}

static int set_choice_name(const struct assignment *assignment, const char *(*choice)(size_t))
{
	int index = choose(assignment, choice);
	if (index >= 0)
		snprintf(field(assignment), CONFIG_NAME_SIZE, "%s", choice(index));
	return MIN(index, 0);
}

/* Every enumeration in the settings has the size of an unsigned int. */
static int set_choice_index(const struct assignment *assignment, const char *(*choice)(size_t))
{
	int index = choose(assignment, choice);
	if (index >= 0)
		*(unsigned *)field(assignment) = index;
	return MIN(index, 0);
}

static int set_cache_size(const struct assignment *assignment)
{
	uint64_t size = 0;
	double part = 0;
	int result = strchr(assignment->value, '%') ? parse_ratio(assignment->value, &part)
						    : parse_size(assignment->value, &size);
	if (part > 0)
		size = config_part_of_memory(part);
	if (result || !size)
		return refuse(assignment, result ?: -ERANGE,
			      "write a size such as \"8GiB\", or a part of RAM such as \"25%\"");
	*(uint64_t *)field(assignment) = size;
	return 0;
}

static int set_block(const struct assignment *assignment)
{
	uint64_t block;
	int result = parse_size(assignment->value, &block);
	if (result || !block || block % CONFIG_PAGE || block > CONFIG_LARGEST_BLOCK)
		return refuse(assignment, result,
			      "write a multiple of 4KiB up to 4MiB, such as \"256KiB\"");
	*(uint64_t *)field(assignment) = block;
	return 0;
}

static int set_switch(const struct assignment *assignment)
{
	static const char *const words[] = { "false", "true", "no", "yes", "off", "on", "0", "1" };
	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		if (says(assignment, words[i])) {
			*(bool *)field(assignment) = i % 2;
			return 0;
		}
	}
	return refuse(assignment, -EINVAL, "write true or false");
}

static int set_policy(const struct assignment *assignment)
{
	return set_choice_name(assignment, assignment->choices->policy);
}

static int set_eviction(const struct assignment *assignment)
{
	return set_choice_name(assignment, assignment->choices->eviction);
}

static int set_fallback(const struct assignment *assignment)
{
	return set_choice_index(assignment, config_fallback_name);
}

static int set_sharing(const struct assignment *assignment)
{
	return set_choice_index(assignment, config_sharing_name);
}

static int set_tenant_by(const struct assignment *assignment)
{
	return set_choice_index(assignment, config_tenant_by_name);
}

static int set_period(const struct assignment *assignment)
{
	return set_real(assignment, parse_time, SHORTEST_PERIOD, LONGEST_TIME,
			"write a time from 1ms to 365d, such as \"5s\" or \"20min\"");
}

static int set_revalidate(const struct assignment *assignment)
{
	return set_real(assignment, parse_time, 0, LONGEST_TIME,
			"write a time up to 365d, such as \"1s\", or 0 to ask every time");
}

static bool set_measured(const struct assignment *assignment)
{
	if (!says(assignment, "auto"))
		return false;
	*(double *)field(assignment) = -1;
	return true;
}

static int set_latency(const struct assignment *assignment)
{
	if (set_measured(assignment))
		return 0;
	return set_real(assignment, parse_time, 0, 3600,
			"write a time up to 1h, such as \"5ms\", or \"auto\"");
}

static int set_backing_bandwidth(const struct assignment *assignment)
{
	if (set_measured(assignment))
		return 0;
	return set_real(assignment, parse_rate, 1, 1e18,
			"write a rate such as \"200MB/s\" or \"10Gbit/s\", or \"auto\"");
}

static bool is_port(const char *text)
{
	long port = strtol(text, NULL, 10);
	return !text[strspn(text, "0123456789")] && port >= 1 && port <= UINT16_MAX;
}

static bool is_host(const char *text, size_t length)
{
	if (length > 2 && text[0] == '[' && text[length - 1] == ']')
		return strcspn(text + 1, "[] /") == length - 2;
	return strcspn(text, ":[] /") == length;
}

static int set_listen(const struct assignment *assignment)
{
	const char *value = assignment->value, *colon = strrchr(value, ':');
	if (!*value || says(assignment, "off"))
		return set_text(assignment, "", NULL);
	if (is_port(value))
		return set_text(assignment, "127.0.0.1:", value);
	if (colon && is_host(value, colon - value) && is_port(colon + 1))
		return set_text(assignment, "", value);
	return refuse(assignment, -EINVAL,
		      "write an address and a port, such as \"127.0.0.1:9747\" or \"[::1]:9747\"");
}

static int set_tenant_name(const struct assignment *assignment)
{
	if (!*assignment->value || strlen(assignment->value) > LONGEST_NAME)
		return refuse(assignment, -EINVAL, "write a name of 1 to 255 bytes");
	if (!is_utf8(assignment->value))
		return refuse(assignment, -EINVAL, "save the file as UTF-8");
	return set_text(assignment, "", assignment->value);
}

static int set_weight(const struct assignment *assignment)
{
	return set_real(assignment, parse_number, LIGHTEST_WEIGHT, HEAVIEST_WEIGHT,
			"write a number from 0.000001 to 1000000, such as 2 or 0.5");
}

static int set_reserve(const struct assignment *assignment)
{
	struct tenant_config *tenant = assignment->target;
	tenant->reserve_auto = says(assignment, "auto");
	if (tenant->reserve_auto)
		return 0;
	return set_bytes(assignment, "write a size such as \"1GiB\", or \"auto\"");
}

static int set_limit(const struct assignment *assignment)
{
	if (says(assignment, "none"))
		return 0;
	return set_bytes(assignment, "write a size such as \"4GiB\", or \"none\"");
}

static int set_tenant_bandwidth(const struct assignment *assignment)
{
	if (says(assignment, "none"))
		return 0;
	return set_real(assignment, parse_rate, 0, 1e18,
			"write a rate such as \"200MB/s\" or \"1Gbit/s\", or \"none\"");
}

static int set_target(const struct assignment *assignment)
{
	return set_real(assignment, parse_ratio, 0, 1,
			"write a hit ratio from 0 to 1, such as 0.6 or \"60%\"");
}

const struct key config_keys[] = {
	{ "cache.size", set_cache_size, offsetof(struct config, size) },
	{ "cache.block", set_block, offsetof(struct config, block) },
	{ "cache.fast_lane", set_switch, offsetof(struct config, fast_lane) },
	{ "cache.preallocate", set_switch, offsetof(struct config, preallocate) },
	{ "policy.name", set_policy, offsetof(struct config, policy) },
	{ "policy.fallback", set_fallback, offsetof(struct config, fallback) },
	{ "policy.sharing", set_sharing, offsetof(struct config, sharing) },
	{ "policy.eviction", set_eviction, offsetof(struct config, eviction) },
	{ "policy.window", set_period, offsetof(struct config, window) },
	{ "policy.interval", set_period, offsetof(struct config, interval) },
	{ "backing.bandwidth", set_backing_bandwidth, offsetof(struct config, bandwidth) },
	{ "backing.latency", set_latency, offsetof(struct config, latency) },
	{ "backing.revalidate", set_revalidate, offsetof(struct config, revalidate) },
	{ "backing.timeout", set_period, offsetof(struct config, timeout) },
	{ "tenant_by", set_tenant_by, offsetof(struct config, tenant_by) },
	{ "tenants", NULL, 0 },
	{ "metrics.listen", set_listen, offsetof(struct config, metrics_listen) },
	{},
};

const struct key tenant_keys[] = {
	{ "name", set_tenant_name, offsetof(struct tenant_config, name) },
	{ "users", NULL, 0 },
	{ "weight", set_weight, offsetof(struct tenant_config, weight) },
	{ "reserve", set_reserve, offsetof(struct tenant_config, reserve) },
	{ "limit", set_limit, offsetof(struct tenant_config, limit) },
	{ "eviction", set_eviction, offsetof(struct tenant_config, eviction) },
	{ "bandwidth", set_tenant_bandwidth, offsetof(struct tenant_config, bandwidth) },
	{ "target.hard", set_target, offsetof(struct tenant_config, hard_target) },
	{ "target.soft", set_target, offsetof(struct tenant_config, soft_target) },
	{},
};

const struct key *key_find(const struct key *keys, const char *path)
{
	for (; keys->path; keys++)
		if (!strcmp(keys->path, path))
			return keys;
	return NULL;
}

bool key_is_group(const struct key *keys, const char *path)
{
	size_t length = strlen(path);
	for (; keys->path; keys++)
		if (!strncmp(keys->path, path, length) && keys->path[length] == '.')
			return true;
	return false;
}

static const char *last_name(const char *path)
{
	const char *dot = strrchr(path, '.');
	return dot ? dot + 1 : path;
}

static const struct key *find_elsewhere(const struct key *keys, const char *name)
{
	for (; keys->path; keys++)
		if (!strcmp(last_name(keys->path), name))
			return keys;
	return NULL;
}

static int refuse_misplaced(const struct key *keys, const char *path, struct error *error)
{
	const char *name = last_name(path);
	const struct key *key = find_elsewhere(keys, name);
	if (key && strchr(key->path, '.'))
		return error_set(error, -EINVAL, "unknown key \"%s\"; put it in %.*s = { ... };",
				 path, (int)strcspn(key->path, "."), key->path);
	if (key)
		return error_set(error, -EINVAL, "unknown key \"%s\"; put it outside the braces",
				 path);
	if (keys != tenant_keys && find_elsewhere(tenant_keys, name))
		return error_set(error, -EINVAL,
				 "unknown key \"%s\"; put it in one of tenants = ( { ... } );",
				 path);
	return 0;
}

int key_refuse(const struct key *keys, const char *path, struct error *error)
{
	char names[MAX(ARRAY_SIZE(config_keys), ARRAY_SIZE(tenant_keys))][CONFIG_NAME_SIZE];
	struct suggestion suggestion = { .word = last_name(path) };
	size_t group_length = suggestion.word - path, count = 0;
	for (const struct key *key = keys; key->path; key++) {
		if (strncmp(key->path, path, group_length) != 0)
			continue;
		const char *name = key->path + group_length;
		snprintf(names[count], sizeof names[count], "%.*s", (int)strcspn(name, "."), name);
		if (!count || strcmp(names[count], names[count - 1]) != 0)
			suggestion_offer(&suggestion, names[count++]);
	}
	if (!suggestion.nearest && refuse_misplaced(keys, path, error))
		return -EINVAL;
	return error_set(error, -EINVAL, "unknown key \"%s\"; %s", path,
			 suggestion_remedy(&suggestion).text);
}
