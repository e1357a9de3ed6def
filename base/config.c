#include "base/config.h"

#include <errno.h>
#include <search.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/config/keys.h"
#include "base/units.h"
#include "base/util.h"

const char *config_fallback_name(size_t fallback)
{
	static const char *const names[] = { "step-aside", "isolate" };
	return fallback < ARRAY_SIZE(names) ? names[fallback] : NULL;
}

const char *config_sharing_name(size_t sharing)
{
	static const char *const names[] = { "fair", "selfish" };
	return sharing < ARRAY_SIZE(names) ? names[sharing] : NULL;
}

const char *config_tenant_by_name(size_t tenant_by)
{
	static const char *const names[] = { "uid", "gid", "cgroup" };
	return tenant_by < ARRAY_SIZE(names) ? names[tenant_by] : NULL;
}

uint64_t config_part_of_memory(double part)
{
	double memory = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);
	return (uint64_t)(part * memory) / MIB * MIB;
}

void config_defaults(struct config *config)
{
	*config = (struct config){
		.size = config_part_of_memory(0.25),
		.block = 256 * KIB,
		.fast_lane = true,
		.policy = "opus",
		.eviction = "s3fifo",
		.fallback = FALLBACK_STEP_ASIDE,
		.sharing = SHARING_FAIR,
		.window = 20 * 60,
		.interval = 5,
		.bandwidth = -1,
		.latency = -1,
		.revalidate = 1,
		.timeout = 60,
		.tenant_by = TENANT_BY_UID,
	};
}

void config_clear_tenants(struct config *config)
{
	for (size_t i = 0; i < config->tenant_count; i++) {
		struct tenant_config *tenant = &config->tenants[i];
		for (size_t j = 0; j < tenant->user_count; j++)
			free(tenant->users[j]);
		free(tenant->users);
		free(tenant->name);
	}
	free(config->tenants);
	config->tenants = NULL;
	config->tenant_count = 0;
}

void config_finish(struct config *config)
{
	config_clear_tenants(config);
	free(config->metrics_listen);
	free(config->origin);
	config->metrics_listen = config->origin = NULL;
}

static bool copy_text(char **copy, const char *text)
{
	*copy = text ? strdup(text) : NULL;
	return *copy || !text;
}

/* Even a failure leaves the copy fit to be freed. */
static bool copy_tenant(struct tenant_config *copy, const struct tenant_config *tenant)
{
	*copy = *tenant;
	copy->user_count = 0;
	copy->users = calloc(tenant->user_count + 1, sizeof *copy->users);
	bool copied = copy_text(&copy->name, tenant->name) && copy->users;
	for (size_t i = 0; copied && i < tenant->user_count; i++)
		copied = copy_text(&copy->users[copy->user_count++], tenant->users[i]);
	return copied;
}

int config_copy(struct config *copy, const struct config *config)
{
	struct config draft = *config;
	draft.tenant_count = 0;
	draft.origin = NULL;
	draft.tenants = calloc(config->tenant_count + 1, sizeof *draft.tenants);
	bool copied = copy_text(&draft.metrics_listen, config->metrics_listen) &&
		      copy_text(&draft.origin, config->origin) && draft.tenants;
	for (size_t i = 0; copied && i < config->tenant_count; i++)
		copied = copy_tenant(&draft.tenants[draft.tenant_count++], &config->tenants[i]);
	if (!copied) {
		config_finish(&draft);
		return -ENOMEM;
	}
	*copy = draft;
	return 0;
}

int config_set(struct config *config, const char *key, const char *value,
	       const struct config_choices *choices, struct error *error)
{
	const struct key *found = key_find(config_keys, key);
	if (!found || !found->set)
		return key_refuse(config_keys, key, error);
	return found->set(&(struct assignment){ found, config, value, choices, error });
}

const struct tenant_config *config_tenant(const struct config *config, const char *name)
{
	for (size_t i = 0; i < config->tenant_count; i++)
		if (!strcmp(config->tenants[i].name, name))
			return &config->tenants[i];
	return NULL;
}

__attribute__((format(printf, 4, 5))) static int refuse(const struct config *config,
							const struct tenant_config *tenant,
							struct error *error, const char *format,
							...)
{
	struct error reason;
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(reason.text, sizeof reason.text, format, arguments);
	va_end(arguments);
	if (!config->origin)
		return error_set(error, -EINVAL, "tenant \"%s\" %s", tenant->name, reason.text);
	return error_set(error, -EINVAL, "%s:%u: tenant \"%s\" %s", config->origin, tenant->line,
			 tenant->name, reason.text);
}

static int check_tenant(const struct config *config, const struct tenant_config *tenant,
			struct error *error)
{
	if (config_tenant(config, tenant->name) != tenant)
		return refuse(config, tenant, error, "is listed twice; join the two or rename one");
	if (tenant->limit && tenant->reserve > tenant->limit)
		return refuse(config, tenant, error,
			      "has a reserve of %s, above its limit of %s; "
			      "lower the reserve or raise the limit",
			      format_exact_size(tenant->reserve).text,
			      format_exact_size(tenant->limit).text);
	if (tenant->soft_target > 0 && tenant->hard_target > tenant->soft_target)
		return refuse(config, tenant, error,
			      "has a hard target of %g, above its soft target of %g; swap them",
			      tenant->hard_target, tenant->soft_target);
	if (tenant->reserve_auto && tenant->hard_target == 0)
		return refuse(config, tenant, error,
			      "has reserve = \"auto\" and no hard target to size it for; "
			      "add target = { hard = ...; };");
	return 0;
}

static int compare_names(const void *a, const void *b)
{
	return strcmp(a, b);
}

static bool lists_user(const struct tenant_config *tenant, const char *user)
{
	for (size_t i = 0; i < tenant->user_count; i++)
		if (tenant->users[i] == user)
			return true;
	return false;
}

/* `seen` is a tsearch() tree of the users of the tenants before this one. */
static int check_users(const struct config *config, const struct tenant_config *tenant, void **seen,
		       struct error *error)
{
	for (size_t i = 0; i < tenant->user_count; i++) {
		const char **first = tsearch(tenant->users[i], seen, compare_names);
		if (!first)
			return error_set(error, -ENOMEM, "out of memory for the settings");
		if (*first == tenant->users[i])
			continue;
		const struct tenant_config *other = config->tenants;
		while (!lists_user(other, *first))
			other++;
		if (other != tenant)
			return refuse(config, tenant, error,
				      "lists \"%s\", who is in tenant \"%s\" too; keep one of them",
				      *first, other->name);
	}
	return 0;
}

static void keep_name(void *name)
{
}

int config_check(const struct config *config, struct error *error)
{
	void *users = NULL;
	uint64_t reserved = 0;
	int result = 0;
	for (size_t i = 0; !result && i < config->tenant_count; i++) {
		const struct tenant_config *tenant = &config->tenants[i];
		result = check_tenant(config, tenant, error)
				 ?: check_users(config, tenant, &users, error);
		reserved += tenant->reserve;
		if (!result && reserved > config->size)
			result = refuse(config, tenant, error,
					"takes the reserves to %s, above the cache's size of %s; "
					"lower a reserve or raise cache.size",
					format_exact_size(reserved).text,
					format_exact_size(config->size).text);
	}
	tdestroy(users, keep_name);
	return result;
}
