/* From a file to the settings, by way of libconfig's tree. */
#include "base/config.h"

#include <errno.h>
#include <libconfig.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "base/config/keys.h"
#include "base/config/tidy.h"
#include "base/textfile.h"

enum { LARGEST_FILE = 1 << 20, LONGEST_PATH = 128 };

struct loader {
	struct config *config;
	const struct config_choices *choices;
	struct error *error;
};

/* The settings as a whole, or one tenant. */
struct scope {
	const struct key *keys;
	void *target;
	int (*load_list)(struct loader *loader, const config_setting_t *list, void *target);
};

__attribute__((format(printf, 3, 4))) static int
refuse(struct loader *loader, const config_setting_t *setting, const char *format, ...)
{
	va_list arguments;
	va_start(arguments, format);
	error_vset_at(loader->error, loader->config->origin, config_setting_source_line(setting),
		      format, arguments);
	va_end(arguments);
	return -EINVAL;
}

static int out_of_memory(struct error *error)
{
	return error_set(error, -ENOMEM, "out of memory for the settings");
}

static int load_value(struct loader *loader, const config_setting_t *setting, const struct key *key,
		      void *target)
{
	const char *value = config_setting_get_string(setting);
	if (!value)
		return refuse(loader, setting, "%s takes one value; remove the brackets",
			      key->path);
	struct error reason;
	int result = key->set(&(struct assignment){ key, target, value, loader->choices, &reason });
	if (result)
		refuse(loader, setting, "%s", reason.text);
	return result;
}

static int load_group(struct loader *loader, const struct scope *scope,
		      const config_setting_t *group, const char *prefix);

static int load_setting(struct loader *loader, const struct scope *scope,
			const config_setting_t *setting, const char *prefix)
{
	char path[LONGEST_PATH];
	snprintf(path, sizeof path, "%s%s%s", prefix, *prefix ? "." : "",
		 config_setting_name(setting));
	const struct key *key = key_find(scope->keys, path);
	if (key && key->set)
		return load_value(loader, setting, key, scope->target);
	if (key)
		return scope->load_list(loader, setting, scope->target);
	if (!key_is_group(scope->keys, path)) {
		struct error reason;
		key_refuse(scope->keys, path, &reason);
		return refuse(loader, setting, "%s", reason.text);
	}
	if (config_setting_is_group(setting))
		return load_group(loader, scope, setting, path);

	for (key = scope->keys; strncmp(key->path, path, strlen(path)) != 0;)
		key++;
	return refuse(loader, setting, "%s is a group; write %s = { %s = ...; };", path, path,
		      key->path + strlen(path) + 1);
}

static int load_group(struct loader *loader, const struct scope *scope,
		      const config_setting_t *group, const char *prefix)
{
	int result = 0;
	for (int i = 0; !result && i < config_setting_length(group); i++)
		result = load_setting(loader, scope, config_setting_get_elem(group, i), prefix);
	return result;
}

/* One item needs no brackets around it. */
static size_t item_count(const config_setting_t *list)
{
	return config_setting_is_list(list) ? config_setting_length(list) : 1;
}

static const config_setting_t *item_at(const config_setting_t *list, size_t index)
{
	return config_setting_is_list(list) ? config_setting_get_elem(list, index) : list;
}

static bool is_impossible_id(const char *user)
{
	bool numeric = !user[strspn(user, "0123456789")];
	return *user == '-' || (numeric && strtoull(user, NULL, 10) >= UINT32_MAX);
}

static int load_users(struct loader *loader, const config_setting_t *list, void *target)
{
	struct tenant_config *tenant = target;
	tenant->users = calloc(item_count(list) + 1, sizeof *tenant->users);
	if (!tenant->users)
		return out_of_memory(loader->error);
	for (size_t i = 0; i < item_count(list); i++) {
		const char *user = config_setting_get_string(item_at(list, i));
		if (!user || !*user || (*user != '/' && strchr(user, ',')))
			return refuse(loader, list,
				      "users is a list of names; write [ \"alice\", 1007 ]");
		if (is_impossible_id(user))
			return refuse(loader, list,
				      "user %.80s is out of range; an id is from 0 to 4294967294",
				      user);
		tenant->users[i] = strdup(user);
		if (!tenant->users[i])
			return out_of_memory(loader->error);
		tenant->user_count++;
	}
	return 0;
}

static int load_tenant(struct loader *loader, const config_setting_t *group,
		       struct tenant_config *tenant)
{
	*tenant = (struct tenant_config){ .weight = 1, .line = config_setting_source_line(group) };
	if (!config_setting_is_group(group))
		return refuse(loader, group,
			      "a tenant is a group; write tenants = ( { name = \"etl\"; } );");
	int result =
		load_group(loader, &(struct scope){ tenant_keys, tenant, load_users }, group, "");
	if (result || tenant->name)
		return result;
	if (!tenant->user_count)
		return refuse(loader, group, "the tenant has no name and no users; give it either");
	tenant->name = strdup(tenant->users[0]);
	return tenant->name ? 0 : out_of_memory(loader->error);
}

static int load_tenants(struct loader *loader, const config_setting_t *list, void *target)
{
	struct config *config = target;
	size_t count = item_count(list);
	if (count > CONFIG_MOST_TENANTS)
		return refuse(loader, list,
			      "there are %zu tenants, and at most %d can be listed; "
			      "leave out those that keep the defaults",
			      count, CONFIG_MOST_TENANTS);
	config_clear_tenants(config);
	config->tenants = calloc(count + 1, sizeof *config->tenants);
	if (!config->tenants)
		return out_of_memory(loader->error);
	int result = 0;
	for (size_t i = 0; !result && i < count; i++)
		result = load_tenant(loader, item_at(list, i),
				     &config->tenants[config->tenant_count++]);
	return result;
}

static int refuse_syntax(struct loader *loader, const config_t *tree)
{
	const char *reason = config_error_text(tree) ?: "syntax error";
	return error_set(loader->error, -EINVAL, "%s:%d: %s; %s", loader->config->origin,
			 config_error_line(tree), reason,
			 strstr(reason, "duplicate") ? "give each key once"
						     : "write each setting as key = \"value\";");
}

static int load_text(struct loader *loader, const char *text)
{
	config_t tree;
	config_init(&tree);
	const struct scope scope = { config_keys, loader->config, load_tenants };
	int result = config_read_string(&tree, text)
			     ? load_group(loader, &scope, config_root_setting(&tree), "")
			     : refuse_syntax(loader, &tree);
	config_destroy(&tree);
	return result;
}

static int load_file(struct loader *loader, const struct text_file *file)
{
	if (!file->complete || file->end - file->next > LARGEST_FILE)
		return error_set(loader->error, -EFBIG,
				 "%s is over 1 MiB; check that it is the configuration",
				 file->name);
	free(loader->config->origin);
	loader->config->origin = strdup(file->name);
	if (!loader->config->origin)
		return out_of_memory(loader->error);
	char *text = NULL;
	int result = config_tidy(file, &text, loader->error) ?: load_text(loader, text);
	free(text);
	return result;
}

int config_load(struct config *config, const char *path, const struct config_choices *choices,
		struct error *error)
{
	struct config draft;
	if (config_copy(&draft, config))
		return out_of_memory(error);
	struct text_file file;
	int result = text_file_open(&file, path, LARGEST_FILE + 1, error);
	if (!result) {
		result = load_file(&(struct loader){ &draft, choices, error }, &file);
		text_file_close(&file);
	}
	config_finish(result ? &draft : config);
	if (!result)
		*config = draft;
	return result;
}
