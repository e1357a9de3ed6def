#include "fs/tenants/rules.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/util.h"
#include "fs/tenants/names.h"

struct rule {
	const char *tenant;
	const char *member; /* a login, a group, a number or a cgroup */
	bool has_id;
	id_t id;
};

struct tenant_rules {
	struct config config; /* owns the strings */
	struct rule *rules;   /* the first match counts */
	size_t count;
};

static bool parse_id(const char *text, id_t *id)
{
	if (!*text || text[strspn(text, "0123456789")])
		return false;
	unsigned long long number = strtoull(text, NULL, 10);
	*id = (id_t)number;
	return number < UINT_MAX;
}

/* Finding the id now lets a listed user keep their tenant when the name service is down. */
static struct rule *add_rule(struct tenant_rules *rules, const char *tenant, const char *member)
{
	enum tenant_by by = rules->config.tenant_by;
	struct rule *rule = &rules->rules[rules->count++];
	*rule = (struct rule){ .tenant = tenant, .member = member };
	if (by != TENANT_BY_CGROUP)
		rule->has_id =
			parse_id(member, &rule->id) ||
			!name_to_id(by == TENANT_BY_GID ? ID_GROUP : ID_USER, member, &rule->id);
	return rule;
}

static void add_members(struct tenant_rules *rules, const struct tenant_config *tenant)
{
	enum tenant_by by = rules->config.tenant_by;
	for (size_t i = 0; i < tenant->user_count; i++)
		if (!add_rule(rules, tenant->name, tenant->users[i])->has_id &&
		    by != TENANT_BY_CGROUP)
			log_message(LOG_WARNING,
				    "tenant \"%s\" lists \"%s\", which is not a known %s yet",
				    tenant->name, tenant->users[i],
				    by == TENANT_BY_GID ? "group" : "user");
}

struct tenant_rules *tenant_rules_create(const struct config *config)
{
	struct tenant_rules *rules = calloc(1, sizeof *rules);
	if (!rules || config_copy(&rules->config, config)) {
		free(rules);
		return NULL;
	}
	const struct tenant_config *tenants = rules->config.tenants;
	size_t most = 1;
	for (size_t i = 0; i < config->tenant_count; i++)
		most += MAX(tenants[i].user_count, 1);
	rules->rules = calloc(most, sizeof *rules->rules);
	if (!rules->rules) {
		tenant_rules_destroy(rules);
		return NULL;
	}
	for (size_t i = 0; i < config->tenant_count; i++)
		add_members(rules, &tenants[i]);
	for (size_t i = 0; i < config->tenant_count; i++)
		if (!tenants[i].user_count)
			add_rule(rules, tenants[i].name, tenants[i].name);
	return rules;
}

void tenant_rules_destroy(struct tenant_rules *rules)
{
	if (!rules)
		return;
	config_finish(&rules->config);
	free(rules->rules);
	free(rules);
}

enum tenant_by tenant_rules_kind(const struct tenant_rules *rules)
{
	return rules->config.tenant_by;
}

/* Whoever matched no rule must not get a listed tenant's share by bearing its name. */
static const char *unlisted(const struct tenant_rules *rules, char name[TENANT_NAME_SIZE])
{
	size_t length = strlen(name);
	for (; config_tenant(&rules->config, name) && length + 1 < TENANT_NAME_SIZE; length++)
		memcpy(name + length, "+", sizeof "+");
	return name;
}

const char *tenant_rules_match_id(const struct tenant_rules *rules, id_t id, const char *login,
				  char buffer[TENANT_NAME_SIZE])
{
	for (const struct rule *rule = rules->rules; rule < rules->rules + rules->count; rule++)
		if (rule->has_id ? rule->id == id : login && !strcmp(rule->member, login))
			return rule->tenant;
	if (login && !config_tenant(&rules->config, login))
		return login;
	snprintf(buffer, TENANT_NAME_SIZE, "%u", id);
	return unlisted(rules, buffer);
}

/* One more than the length of `ancestor` if `path` is at or below it, or else 0. */
static size_t covers(const char *ancestor, const char *path)
{
	ancestor += strspn(ancestor, "/");
	path += strspn(path, "/");
	size_t length = strlen(ancestor);
	while (length && ancestor[length - 1] == '/')
		length--;
	bool below = !strncmp(ancestor, path, length) && (!path[length] || path[length] == '/');
	return below || !length ? length + 1 : 0;
}

/* Where version 1 is mounted a process is in many hierarchies. The lowest rank names it. */
static int hierarchy_rank(const char *controllers, const char *path)
{
	static const char *const preferred[] = { "", "cpu", "cpu,cpuacct", "name=systemd" };
	int count = ARRAY_SIZE(preferred);
	if (!strcmp(path, "/"))
		return count + 2;
	for (int rank = 0; rank < count; rank++)
		if (!strcmp(controllers, preferred[rank]))
			return rank;
	return count + !strcmp(controllers, "memory");
}

const char *tenant_rules_match_cgroup(const struct tenant_rules *rules, char *cgroups,
				      char buffer[TENANT_NAME_SIZE])
{
	const char *listed = NULL;
	size_t deepest = 0;
	int best = INT_MAX;
	for (char *line; (line = strsep(&cgroups, "\n"));) {
		strsep(&line, ":");
		const char *controllers = strsep(&line, ":"), *path = line;
		if (!path)
			continue;
		for (size_t i = 0; i < rules->count; i++) {
			size_t depth = covers(rules->rules[i].member, path);
			if (depth > deepest) {
				deepest = depth;
				listed = rules->rules[i].tenant;
			}
		}
		int rank = hierarchy_rank(controllers, path);
		if (rank < best) {
			best = rank;
			snprintf(buffer, TENANT_NAME_SIZE, "%s", path);
		}
	}
	if (listed)
		return listed;
	return best == INT_MAX ? NULL : unlisted(rules, buffer);
}
