#include "backing/nfs/reach.h"

#include <errno.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/hash.h"

/* Seconds for which a permit stands. The opened file's own check is never skipped. */
static const double permit_life = 1;

static uint64_t permit_key(const struct remote_node *directory, const struct caller *caller)
{
	uint64_t key =
		hash_pair(directory->base.id.generation, (uint64_t)caller->uid << 32 | caller->gid);
	for (size_t i = 0; i < caller->group_count; i++)
		key = hash_pair(key, caller->groups[i]);
	return key;
}

void reach_note(const struct remote_node *directory, const struct caller *caller)
{
	struct export *export = export_of(directory);
	struct permit permit = { permit_key(directory, caller),
				 clock_now(&system_clock) + permit_life };
	pthread_mutex_lock(&export->lock);
	export->permits[permit.key % ARRAY_SIZE(export->permits)] = permit;
	pthread_mutex_unlock(&export->lock);
}

static bool has_permit(const struct remote_node *directory, const struct caller *caller)
{
	struct export *export = export_of(directory);
	uint64_t key = permit_key(directory, caller);
	pthread_mutex_lock(&export->lock);
	struct permit permit = export->permits[key % ARRAY_SIZE(export->permits)];
	pthread_mutex_unlock(&export->lock);
	return permit.key == key && permit.expires_at > clock_now(&system_clock);
}

static bool mode_lets_search(const struct stat *directory, const struct identity *who)
{
	if (who->uid == 0)
		return true;
	if (who->uid == directory->st_uid)
		return directory->st_mode & S_IXUSR;
	return directory->st_mode &
	       (identity_has_group(who, directory->st_gid) ? S_IXGRP : S_IXOTH);
}

static int check_directory(struct remote_node *directory, const struct caller *caller)
{
	if (has_permit(directory, caller))
		return 0;
	struct identity who = node_identity(directory, caller);
	int result = node_access(directory, &who, X_OK, NULL);

	/* If the mode forbids it too, they came another way, such as from a working directory. */
	struct stat attributes;
	if (result == -EACCES && node_getattr(directory, &who, &attributes) == 0 &&
	    !mode_lets_search(&attributes, &who))
		result = 0;
	if (result == 0)
		reach_note(directory, caller);
	return result == -ESTALE ? 0 : result;
}

int reach_check(struct remote_node *node, const struct caller *caller)
{
	int result = 0;
	struct remote_node *directory = node_parent(node);
	while (directory) {
		result = check_directory(directory, caller);
		struct remote_node *above = result == 0 ? node_parent(directory) : NULL;
		remote_put(&directory->base);
		directory = above;
	}
	return result;
}

int reach_check_named(struct remote_node *node, const struct caller *caller)
{
	int result = reach_check(node, caller);
	if (result != -EACCES || S_ISDIR(node->type))
		return result;
	struct identity who = node_identity(node, caller);
	struct stat attributes;
	return node_getattr(node, &who, &attributes) == 0 && attributes.st_nlink > 1 ? -ESTALE
										     : result;
}
