/*
 * POSIX locks and flock(2), taken on the storage so that its other users see them. Where it has no
 * locks they are taken on an empty memfd that stands for the file. The kernel's own would not do:
 * it keeps them by node, and the fast lane can give one file two.
 */
#pragma once

#include "fs/handles.h"

struct lock_request {
	struct handle *handle;
	uint64_t owner;
	int flock_operation; /* LOCK_SH, LOCK_EX or LOCK_UN; 0 for a POSIX lock */
	struct flock range;
};

/* None of these waits for a lock, but each may for the storage. */

/* -EAGAIN: another is in the way. */
int locks_try(const struct lock_request *request);
/* Replaces the range by a lock that is in its way, or sets its type to F_UNLCK. */
int locks_test(struct lock_request *request);
/* The owner has closed a descriptor of the file, which ends all its POSIX locks there. */
void locks_forget_owner(struct content *content, uint64_t owner);
/* Ends the locks of the owners that last used this handle. */
void locks_forget_handle(struct handle *handle);

/* Never waits. */
bool locks_in_use(const struct content *content);
