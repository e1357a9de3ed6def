/* The names of users and groups, from a name service that may be slow or may never answer. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

enum { ID_NAME_SIZE = 256 };
enum id_kind { ID_USER, ID_GROUP };

/* These ask the name service, for as long as it takes. -ENOENT: it has no such entry. */
int id_to_name(enum id_kind kind, id_t id, char name[ID_NAME_SIZE]);
int name_to_id(enum id_kind kind, const char *name, id_t *id);

struct names;

struct names_options {
	int (*look_up)(enum id_kind kind, id_t id, char name[ID_NAME_SIZE]);
	double patience; /* seconds that callers wait for the first answer about an id */
};

struct names *names_create(const struct names_options *options);
/* Does not wait for look-ups that are stuck. Takes NULL. */
void names_destroy(struct names *names);

/* Starts any look-up that is due, and tells whether names_get() would wait for it. */
bool names_pending(struct names *names, enum id_kind kind, id_t id);
/* False if the id has no name, or none yet. A slow answer holds up only those who need it. */
bool names_get(struct names *names, enum id_kind kind, id_t id, char text[ID_NAME_SIZE]);
