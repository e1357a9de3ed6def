#include "fs/settings.h"

#include <errno.h>
#include <string.h>

#include "backing/queue.h"
#include "base/log.h"
#include "base/units.h"
#include "fs/control/control.h"
#include "fs/state.h"
#include "fs/tenants.h"
#include "policy/policy.h"

/* What `plan` and `sim` can do without. */
static int check_size(const struct config *config, struct error *error)
{
	if (config->size < config->block)
		return error_set(error, -EINVAL,
				 "cache.size (%s) is less than one block (%s); raise it, or lower "
				 "cache.block",
				 format_size(config->size).text, format_size(config->block).text);
	if (config->size > config_part_of_memory(1))
		return error_set(
			error, -EINVAL,
			"cache.size (%s) is more than this machine's memory (%s); lower it",
			format_size(config->size).text, format_size(config_part_of_memory(1)).text);
	return 0;
}

int config_source_load(const struct config_source *source, struct config *config,
		       struct error *error)
{
	config_defaults(config);
	int result = source->path ? config_load(config, source->path, &policy_choices, error) : 0;
	if (result == 0 && source->size)
		result = config_set(config, "cache.size", source->size, &policy_choices, error);
	if (result == 0 && source->policy)
		result = config_set(config, "policy.name", source->policy, &policy_choices, error);
	if (result == 0)
		result = config_check(config, error) ?: check_size(config, error);
	if (result < 0)
		config_finish(config);
	return result;
}

const struct config *fs_config_lock(struct fs *fs)
{
	pthread_mutex_lock(&fs->config_lock);
	return &fs->config;
}

void fs_config_unlock(struct fs *fs)
{
	pthread_mutex_unlock(&fs->config_lock);
}

void settings_exchange(struct fs *fs, struct config *config)
{
	fs->revalidate = config->revalidate;
	fs->timeout = config->timeout;
	fs->fast_lane = config->fast_lane;
	pthread_mutex_lock(&fs->config_lock);
	struct config old = fs->config;
	fs->config = *config;
	*config = old;
	pthread_mutex_unlock(&fs->config_lock);
}

static int configure_cache(struct fs *fs, const struct config *config, struct error *error)
{
	int result = cache_configure(fs->cache, config);
	if (result == 0)
		return 0;
	control_configure(fs->control, &fs->config, error);
	return error_set(error, result, "cannot apply the settings: %s", strerror(-result));
}

/* What can fail comes first. */
static int apply(struct fs *fs, struct config *config, struct error *error)
{
	if (config->block != fs->config.block)
		return error_set(
			error, -EINVAL,
			"cache.block cannot change while mounted; leave it at %s, or mount "
			"again",
			format_size(fs->config.block).text);
	struct tenant_rules *rules = tenant_rules_create(config);
	if (!rules)
		return error_set(error, -ENOMEM, "out of memory");
	int result =
		control_configure(fs->control, config, error) ?: configure_cache(fs, config, error);
	if (result < 0) {
		tenant_rules_destroy(rules);
		return result;
	}
	tenants_configure(fs->tenants, rules);
	queue_configure(fs->queue, config);
	fs->backing->timeout = config->timeout;
	settings_exchange(fs, config);
	return 0;
}

static int reload(struct fs *fs, struct error *error)
{
	const struct config_source *source = &fs->options->settings;
	if (source->path && strcmp(source->path, "-") == 0)
		return error_set(
			error, -EINVAL,
			"the settings came from standard input; to reload them, mount with "
			"-c FILE");
	struct config config;
	int result = config_source_load(source, &config, error);
	if (result < 0)
		return result;
	result = apply(fs, &config, error);
	config_finish(&config);
	return result;
}

int fs_reload(struct fs *fs, struct error *error)
{
	pthread_mutex_lock(&fs->reload_lock);
	int result = reload(fs, error);
	if (result < 0)
		log_message(LOG_ERR, "not reloaded: %s", error->text);
	else
		log_message(LOG_INFO, "reloaded: %s of cache, shared by %s",
			    format_size(fs->config.size).text, fs->config.policy);
	pthread_mutex_unlock(&fs->reload_lock);
	return result;
}
