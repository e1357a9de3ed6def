#include "fs/serve/users.h"

#include <stdlib.h>

#include "base/hash.h"

/* A user may hold this many times what is still free, so each leaves some for the next. */
enum { DESCRIPTORS_PER_FREE_ONE = 4 };

void users_init(struct users *users, size_t descriptors)
{
	*users = (struct users){ .free_descriptors = descriptors };
	pthread_mutex_init(&users->lock, NULL);
}

void users_finish(struct users *users)
{
	table_finish(&users->table);
	pthread_mutex_destroy(&users->lock);
}

static struct user *find_user(struct users *users, uid_t uid)
{
	struct table_link *link = table_find(&users->table, hash_pair(0, uid));
	while (link && container_of(link, struct user, link)->uid != uid)
		link = table_find_next(link);
	return link ? container_of(link, struct user, link) : NULL;
}

static struct user *add_user(struct users *users, uid_t uid)
{
	struct user *user = malloc(sizeof *user);
	if (!user)
		return NULL;
	*user = (struct user){ .users = users, .uid = uid };
	for (size_t kind = 0; kind < JOB_KINDS; kind++)
		list_init(&user->lines[kind].backlog);
	list_init(&user->queued_reads);
	pthread_mutex_init(&user->lock, NULL);
	table_insert(&users->table, &user->link, hash_pair(0, uid));
	return user;
}

struct user *user_get(struct users *users, uid_t uid)
{
	pthread_mutex_lock(&users->lock);
	struct user *user = find_user(users, uid);
	if (!user)
		user = add_user(users, uid);
	if (user)
		user->references++;
	pthread_mutex_unlock(&users->lock);
	return user;
}

struct user *user_retain(struct user *user)
{
	pthread_mutex_lock(&user->users->lock);
	user->references++;
	pthread_mutex_unlock(&user->users->lock);
	return user;
}

void user_put(struct user *user)
{
	struct users *users = user->users;
	pthread_mutex_lock(&users->lock);
	bool last = --user->references == 0;
	if (last)
		table_remove(&users->table, &user->link);
	pthread_mutex_unlock(&users->lock);
	if (last) {
		pthread_mutex_destroy(&user->lock);
		free(user);
	}
}

bool user_take_descriptor(struct user *user)
{
	struct users *users = user->users;
	pthread_mutex_lock(&users->lock);
	bool allowed = user->descriptors < DESCRIPTORS_PER_FREE_ONE * users->free_descriptors;
	if (allowed) {
		user->descriptors++;
		users->free_descriptors--;
	}
	pthread_mutex_unlock(&users->lock);
	return allowed;
}

void user_return_descriptor(struct user *user)
{
	pthread_mutex_lock(&user->users->lock);
	user->descriptors--;
	user->users->free_descriptors++;
	pthread_mutex_unlock(&user->users->lock);
}
