/*
 * The fast lane: the kernel reads a leased file straight from the cache's memfd.
 *
 * The kernel gives an inode one mode at a time. While one open of a node is passed through, a
 * direct open of it fails with EIO, and direct handles from before cannot be mapped. So the two
 * never share a node:
 *
 * - A node with direct handles grants no lease.
 * - An open that cannot join a node's lane (a writer, a tenant who owes delay, a newer version)
 *   retires the node and is answered ESTALE. The kernel looks the name up again, gets a new node
 *   and opens that, unseen by the caller. The holders keep the old one.
 * - The kernel tries again only once, so a file grants no lease while a second try is awaited.
 */
#pragma once

#include <pthread.h>

#include "backing/backing.h"
#include "cache/cache.h"
#include "fs/serve/device.h"

struct content;
struct fs;
struct handle;

enum { MOST_RETRIES = 1024 };

/* An opener that was answered ESTALE. */
struct retry {
	pid_t pid;
	struct backing_id id;
	double expires;
};

struct lanes {
	const char *_Atomic obstacle; /* why the kernel passes nothing through; NULL if it does */

	pthread_mutex_t lock;
	struct retry retries[MOST_RETRIES];
	size_t retry_count;
};

void lanes_init(struct lanes *lanes);
void lanes_finish(struct lanes *lanes);
struct passthrough lanes_passthrough(struct fs *fs);

/* A hint, so that no file is moved into a memfd for a lease that could not be used. */
bool lanes_may_grant(struct handle *handle);
/*
 * Settles how the kernel is to open a handle that has its node and content. Takes the lease over;
 * NULL asks for the direct path. -ESTALE: the opener `pid` must look the name up again.
 */
int lanes_enter(struct handle *handle, struct cache_lease *lease, pid_t pid,
		struct open_mode *mode);
/* For a handle from CREATE, which is direct. False if its node is retired: try a new one. */
bool lanes_enter_created(struct handle *handle);
/* Harmless for a handle that never entered. */
void lanes_leave(struct handle *handle);
/* This opener is answered ESTALE for some other reason, which uses up its second try too. */
void lanes_await_retry(struct handle *handle, pid_t pid);
bool lanes_is_retry(struct handle *handle, pid_t pid);

/* Tells the holders' nodes of a change, which came by some other node. */
void lanes_expire_attributes(struct content *content);
