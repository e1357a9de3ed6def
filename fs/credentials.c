#include "fs/credentials.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "fs/process.h"

enum { MEMORIES = 16, MOST_REMEMBERED_GROUPS = 48 };
static const double memory_seconds = 0.1;

/* Each worker has its own, so that recalling takes no lock. */
static _Thread_local struct memory {
	pid_t pid;
	uid_t uid;
	gid_t gid;
	double expires;
	size_t group_count;
	gid_t groups[MOST_REMEMBERED_GROUPS];
} memories[MEMORIES];

static void read_groups(struct credentials *credentials)
{
	struct caller *caller = &credentials->caller;
	caller->group_count =
		process_groups(credentials->pid, caller->uid, &credentials->owned_groups);
	caller->groups = credentials->owned_groups;
	credentials->recalled = false;
	if (caller->group_count > MOST_REMEMBERED_GROUPS)
		return;
	struct memory *memory = &memories[credentials->pid % MEMORIES];
	*memory = (struct memory){ .pid = credentials->pid,
				   .uid = caller->uid,
				   .gid = caller->gid,
				   .expires = clock_now(&system_clock) + memory_seconds,
				   .group_count = caller->group_count };
	if (caller->groups)
		memcpy(memory->groups, caller->groups, caller->group_count * sizeof(gid_t));
}

static bool recall_groups(struct credentials *credentials)
{
	struct caller *caller = &credentials->caller;
	const struct memory *memory = &memories[credentials->pid % MEMORIES];
	if (memory->pid != credentials->pid || memory->uid != caller->uid ||
	    memory->gid != caller->gid || memory->expires < clock_now(&system_clock))
		return false;
	caller->groups = memory->groups;
	caller->group_count = memory->group_count;
	return credentials->recalled = true;
}

static struct credentials credentials_of(fuse_req_t request, bool may_recall)
{
	const struct fuse_ctx *context = fuse_req_ctx(request);
	struct credentials credentials = {
		.caller = { .uid = context->uid, .gid = context->gid, .umask = context->umask },
		.pid = context->pid,
	};
	/* Root needs no groups. */
	if (context->uid != 0 && !(may_recall && recall_groups(&credentials)))
		read_groups(&credentials);
	return credentials;
}

struct credentials credentials_read(fuse_req_t request)
{
	return credentials_of(request, false);
}

struct credentials credentials_recall(fuse_req_t request)
{
	return credentials_of(request, true);
}

bool credentials_retry(struct credentials *credentials, int result)
{
	if (!credentials->recalled || (result != -EACCES && result != -EPERM))
		return false;
	read_groups(credentials);
	return true;
}

void credentials_finish(struct credentials *credentials)
{
	free(credentials->owned_groups);
}
