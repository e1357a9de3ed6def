/* The rights of a request's caller. The kernel sends no supplementary groups: /proc has them. */
#pragma once

#include <fuse_lowlevel.h>

#include "backing/backing.h"

struct credentials {
	struct caller caller;
	pid_t pid;
	gid_t *owned_groups;
	bool recalled;
};

/* Declares credentials that are finished when their scope ends. */
#define scoped_credentials __attribute__((cleanup(credentials_finish))) struct credentials

struct credentials credentials_read(fuse_req_t request);
/*
 * For frequent calls that change nothing: may use the groups that the same thread had a moment
 * ago, which grants nothing, since the kernel has checked the call against the real ones.
 */
struct credentials credentials_recall(fuse_req_t request);
/* True if recalled groups may be why the call was refused. It has the present ones now. */
bool credentials_retry(struct credentials *credentials, int result);
void credentials_finish(struct credentials *credentials);
