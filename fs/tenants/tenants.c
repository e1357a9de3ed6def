/*
 * A small set-associative memory of recent answers, in front of the rules. Every tick empties it,
 * which is how moves between cgroups, reused pids and late answers of the name service are noticed.
 *
 * Lock order: `rules_lock`, then the cache's. A set's lock is taken alone.
 */
#include "fs/tenants.h"

#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "base/hash.h"
#include "fs/process.h"
#include "fs/tenants/names.h"
#include "fs/tenants/rules.h"

enum { SETS = 512, WAYS = 4, CACHE_LINE = 64 };
static const double NAME_SERVICE_PATIENCE = 1;

struct answer {
	uint64_t key;
	struct cache_tenant *tenant; /* a reference; NULL: the way is free */
};

struct set {
	alignas(CACHE_LINE) pthread_mutex_t lock;
	struct answer ways[WAYS];
	unsigned next;
};

struct tenants {
	struct cache *cache;
	struct names *names;
	_Atomic enum tenant_by by;
	atomic_uint reloads; /* an answer from before the last one is not remembered */

	pthread_rwlock_t rules_lock;
	struct tenant_rules *rules;

	struct set sets[SETS];
};

struct tenants *tenants_create(struct cache *cache, struct tenant_rules *rules)
{
	const struct names_options options = { id_to_name, NAME_SERVICE_PATIENCE };
	struct names *names = names_create(&options);
	struct tenants *tenants = aligned_alloc(CACHE_LINE, sizeof *tenants);
	if (!rules || !names || !tenants) {
		tenant_rules_destroy(rules);
		names_destroy(names);
		free(tenants);
		return NULL;
	}
	memset(tenants, 0, sizeof *tenants);
	tenants->cache = cache;
	tenants->names = names;
	tenants->by = tenant_rules_kind(rules);
	tenants->rules = rules;
	pthread_rwlock_init(&tenants->rules_lock, NULL);
	for (size_t i = 0; i < SETS; i++)
		pthread_mutex_init(&tenants->sets[i].lock, NULL);
	return tenants;
}

void tenants_destroy(struct tenants *tenants)
{
	if (!tenants)
		return;
	tenants_tick(tenants);
	for (size_t i = 0; i < SETS; i++)
		pthread_mutex_destroy(&tenants->sets[i].lock);
	pthread_rwlock_destroy(&tenants->rules_lock);
	tenant_rules_destroy(tenants->rules);
	names_destroy(tenants->names);
	free(tenants);
}

void tenants_configure(struct tenants *tenants, struct tenant_rules *rules)
{
	pthread_rwlock_wrlock(&tenants->rules_lock);
	struct tenant_rules *old = tenants->rules;
	tenants->rules = rules;
	tenants->by = tenant_rules_kind(rules);
	tenants->reloads++;
	pthread_rwlock_unlock(&tenants->rules_lock);
	tenant_rules_destroy(old);
	tenants_tick(tenants);
}

static void empty(struct set *set)
{
	struct answer ways[WAYS];
	pthread_mutex_lock(&set->lock);
	memcpy(ways, set->ways, sizeof ways);
	memset(set->ways, 0, sizeof ways);
	pthread_mutex_unlock(&set->lock);
	for (size_t i = 0; i < WAYS; i++)
		if (ways[i].tenant)
			cache_tenant_put(ways[i].tenant);
}

void tenants_tick(struct tenants *tenants)
{
	for (size_t i = 0; i < SETS; i++)
		empty(&tenants->sets[i]);
}

static struct cache_tenant *recall(struct set *set, uint64_t key)
{
	struct cache_tenant *tenant = NULL;
	pthread_mutex_lock(&set->lock);
	for (size_t i = 0; i < WAYS && !tenant; i++)
		if (set->ways[i].tenant && set->ways[i].key == key)
			tenant = cache_tenant_retain(set->ways[i].tenant);
	pthread_mutex_unlock(&set->lock);
	return tenant;
}

static void remember(struct tenants *tenants, struct set *set, struct answer answer,
		     unsigned reloads)
{
	struct cache_tenant *displaced = NULL;
	pthread_mutex_lock(&set->lock);
	if (reloads == tenants->reloads) {
		struct answer *way = &set->ways[set->next++ % WAYS];
		displaced = way->tenant;
		*way = (struct answer){ answer.key, cache_tenant_retain(answer.tenant) };
	}
	pthread_mutex_unlock(&set->lock);
	if (displaced)
		cache_tenant_put(displaced);
}

/* A process whose cgroup cannot be read is charged by its uid. */
static struct cache_tenant *resolve(struct tenants *tenants, enum tenant_by by, id_t id, pid_t pid,
				    bool may_wait)
{
	char login[ID_NAME_SIZE], buffer[TENANT_NAME_SIZE];
	char *cgroups = by == TENANT_BY_CGROUP ? process_read(pid, "cgroup") : NULL;
	enum id_kind kind = by == TENANT_BY_GID ? ID_GROUP : ID_USER;
	if (!cgroups && !may_wait && names_pending(tenants->names, kind, id))
		return NULL;
	bool named = !cgroups && names_get(tenants->names, kind, id, login);

	pthread_rwlock_rdlock(&tenants->rules_lock);
	const char *name = tenant_rules_match_cgroup(tenants->rules, cgroups, buffer);
	if (!name)
		name = tenant_rules_match_id(tenants->rules, id, named ? login : NULL, buffer);
	struct cache_tenant *tenant = cache_tenant_get(tenants->cache, name);
	pthread_rwlock_unlock(&tenants->rules_lock);
	free(cgroups);
	return tenant;
}

static struct cache_tenant *get(struct tenants *tenants, uid_t uid, gid_t gid, pid_t pid,
				bool may_wait)
{
	for (;;) {
		unsigned reloads = tenants->reloads;
		enum tenant_by by = tenants->by;
		id_t id = by == TENANT_BY_GID ? gid : uid;
		uint64_t key = by == TENANT_BY_CGROUP ? (uint64_t)pid << 32 | id : id;
		struct set *set = &tenants->sets[hash_pair(0, key) % SETS];

		struct cache_tenant *tenant = recall(set, key);
		if (!tenant && (tenant = resolve(tenants, by, id, pid, may_wait)))
			remember(tenants, set, (struct answer){ key, tenant }, reloads);
		/* The new rules may take another kind of id than the one that was looked up. */
		if (!tenant || reloads == tenants->reloads)
			return tenant;
		cache_tenant_put(tenant);
	}
}

struct cache_tenant *tenants_get(struct tenants *tenants, uid_t uid, gid_t gid, pid_t pid)
{
	return get(tenants, uid, gid, pid, true);
}

struct cache_tenant *tenants_get_nowait(struct tenants *tenants, uid_t uid, gid_t gid, pid_t pid)
{
	return get(tenants, uid, gid, pid, false);
}
