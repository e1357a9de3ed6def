/*
 * What each uid has under way in the daemon. Bounds on threads, descriptors and waiting replies go
 * by uid, whatever the tenants are: a user can make cgroups and may have many groups.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/types.h>

#include "base/list.h"
#include "base/table.h"

/* A job may wait, through the kernel, for one of a later kind. So each kind has its own line. */
enum job_kind {
	JOB_CALL,
	JOB_UPKEEP,
	JOB_TRANSFER, /* for a read, or the writing back of mapped pages */
	JOB_KINDS
};

struct job_line {
	unsigned running;
	struct list backlog;
};

struct user {
	struct users *users;
	uid_t uid;

	atomic_uint open_directories;

	/* Guarded by the users' lock. */
	struct table_link link;
	unsigned references;
	size_t descriptors;

	/* Guarded by the workers' lock. */
	struct job_line lines[JOB_KINDS];

	/* Guarded by the calls' lock. */
	unsigned calls;

	pthread_mutex_t lock;	   /* guards the rest */
	atomic_uint waiting_reads; /* may be read, and raised, without it */
	struct list queued_reads;
	struct pages *pages; /* NULL while the kernel holds none that this user read */
};

struct users {
	pthread_mutex_t lock;
	struct table table;
	size_t free_descriptors;
};

void users_init(struct users *users, size_t descriptors);
void users_finish(struct users *users);

/* A reference. NULL: no memory. */
struct user *user_get(struct users *users, uid_t uid);
struct user *user_retain(struct user *user);
void user_put(struct user *user);

/* False if the user has so many that others would go short. */
bool user_take_descriptor(struct user *user);
void user_return_descriptor(struct user *user);
