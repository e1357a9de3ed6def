#include "fs/tenants/names.h"

#include <errno.h>
#include <grp.h>
#include <pthread.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "backing/thread.h"
#include "base/clock.h"
#include "base/hash.h"
#include "base/list.h"
#include "base/table.h"

enum { MOST_NAMES = 4096, MOST_LOOKUPS = 32 };
enum { NAME_SECONDS = 300, RETRY_SECONDS = 10 };
/* A group's entry lists its members. */
enum { SMALLEST_ENTRY = 4 << 10, LARGEST_ENTRY = 16 << 20 };

struct name {
	struct table_link link;
	struct list recency; /* in no list during a look-up, so that it is not evicted */
	struct names *names;
	enum id_kind kind;
	id_t id;
	bool asking, answered;
	double asked_at, stale_at;
	char text[ID_NAME_SIZE]; /* "": none */
};

struct names {
	struct names_options options;
	pthread_mutex_t lock;
	pthread_cond_t answer;
	struct table table;
	struct list recency;
	unsigned lookups;
	bool destroyed; /* the last look-up frees it */
};

/* By `name`, or by `id` where that is empty. Fills in the other. */
struct query {
	enum id_kind kind;
	id_t id;
	char name[ID_NAME_SIZE];
};

static int take_answer(struct query *query, id_t id, const char *name)
{
	query->id = id;
	snprintf(query->name, sizeof query->name, "%s", name);
	return 0;
}

static int ask_user(struct query *query, char *buffer, size_t size)
{
	struct passwd entry, *found = NULL;
	int code = *query->name ? getpwnam_r(query->name, &entry, buffer, size, &found)
				: getpwuid_r(query->id, &entry, buffer, size, &found);
	if (!found)
		return code ? -code : -ENOENT;
	return take_answer(query, found->pw_uid, found->pw_name);
}

static int ask_group(struct query *query, char *buffer, size_t size)
{
	struct group entry, *found = NULL;
	int code = *query->name ? getgrnam_r(query->name, &entry, buffer, size, &found)
				: getgrgid_r(query->id, &entry, buffer, size, &found);
	if (!found)
		return code ? -code : -ENOENT;
	return take_answer(query, found->gr_gid, found->gr_name);
}

static int ask(struct query *query)
{
	int code = -ERANGE;
	for (size_t size = SMALLEST_ENTRY; code == -ERANGE && size <= LARGEST_ENTRY; size *= 4) {
		char *buffer = malloc(size);
		if (!buffer)
			return -ENOMEM;
		code = (query->kind == ID_USER ? ask_user : ask_group)(query, buffer, size);
		free(buffer);
	}
	return code;
}

int id_to_name(enum id_kind kind, id_t id, char name[ID_NAME_SIZE])
{
	struct query query = { .kind = kind, .id = id };
	int code = ask(&query);
	if (!code)
		memcpy(name, query.name, ID_NAME_SIZE);
	return code;
}

int name_to_id(enum id_kind kind, const char *name, id_t *id)
{
	struct query query = { .kind = kind };
	if (!*name || snprintf(query.name, sizeof query.name, "%s", name) >= ID_NAME_SIZE)
		return -ENOENT;
	int code = ask(&query);
	if (!code)
		*id = query.id;
	return code;
}

struct names *names_create(const struct names_options *options)
{
	struct names *names = calloc(1, sizeof *names);
	if (!names)
		return NULL;
	names->options = *options;
	pthread_mutex_init(&names->lock, NULL);
	pthread_cond_init(&names->answer, NULL);
	list_init(&names->recency);
	return names;
}

static void unlock_or_free(struct names *names)
{
	bool unused = names->destroyed && !names->lookups;
	pthread_mutex_unlock(&names->lock);
	if (!unused)
		return;
	table_for_each(link, &names->table)
		free(container_of(link, struct name, link));
	table_finish(&names->table);
	pthread_cond_destroy(&names->answer);
	pthread_mutex_destroy(&names->lock);
	free(names);
}

void names_destroy(struct names *names)
{
	if (!names)
		return;
	pthread_mutex_lock(&names->lock);
	names->destroyed = true;
	unlock_or_free(names);
}

static void *look_up(void *argument)
{
	struct name *name = argument;
	struct names *names = name->names;
	char text[ID_NAME_SIZE] = "";
	int code = names->options.look_up(name->kind, name->id, text);

	pthread_mutex_lock(&names->lock);
	/* An outage can look like a missing entry, and must not rename a tenant. */
	if (!code)
		memcpy(name->text, text, sizeof text);
	name->stale_at = clock_now(&system_clock) + (code ? RETRY_SECONDS : NAME_SECONDS);
	name->asking = false;
	name->answered = true;
	list_append(&names->recency, &name->recency);
	names->lookups--;
	pthread_cond_broadcast(&names->answer);
	unlock_or_free(names);
	return NULL;
}

static void refresh(struct names *names, struct name *name)
{
	double now = clock_now(&system_clock);
	pthread_t thread;
	list_move_last(&names->recency, &name->recency);
	if (now < name->stale_at || names->lookups == MOST_LOOKUPS ||
	    thread_start(&thread, "fairfs-names", look_up, name))
		return;
	pthread_detach(thread);
	list_remove(&name->recency);
	name->asking = true;
	name->asked_at = now;
	names->lookups++;
}

static struct name *find(struct names *names, enum id_kind kind, id_t id)
{
	struct table_link *link = table_find(&names->table, hash_pair(kind, id));
	for (; link; link = table_find_next(link)) {
		struct name *name = container_of(link, struct name, link);
		if (name->kind == kind && name->id == id)
			return name;
	}
	return NULL;
}

static struct name *add(struct names *names, enum id_kind kind, id_t id)
{
	if (names->table.count == MOST_NAMES) {
		struct name *oldest = container_of(names->recency.next, struct name, recency);
		list_remove(&oldest->recency);
		table_remove(&names->table, &oldest->link);
		free(oldest);
	}
	struct name *name = malloc(sizeof *name);
	if (!name)
		return NULL;
	*name = (struct name){ .names = names, .kind = kind, .id = id };
	list_init(&name->recency);
	table_insert(&names->table, &name->link, hash_pair(kind, id));
	return name;
}

static struct name *request(struct names *names, enum id_kind kind, id_t id)
{
	struct name *name = find(names, kind, id) ?: add(names, kind, id);
	if (name && !name->asking)
		refresh(names, name);
	return name;
}

static bool worth_waiting_for(const struct names *names, const struct name *name)
{
	return name && name->asking && !name->answered &&
	       clock_now(&system_clock) < name->asked_at + names->options.patience;
}

bool names_pending(struct names *names, enum id_kind kind, id_t id)
{
	pthread_mutex_lock(&names->lock);
	bool pending = worth_waiting_for(names, request(names, kind, id));
	pthread_mutex_unlock(&names->lock);
	return pending;
}

bool names_get(struct names *names, enum id_kind kind, id_t id, char text[ID_NAME_SIZE])
{
	pthread_mutex_lock(&names->lock);
	struct name *name = request(names, kind, id);
	for (; worth_waiting_for(names, name); name = find(names, kind, id))
		thread_wait_until(&names->answer, &names->lock,
				  name->asked_at + names->options.patience);
	bool named = name && *name->text;
	if (named)
		memcpy(text, name->text, ID_NAME_SIZE);
	pthread_mutex_unlock(&names->lock);
	return named;
}
