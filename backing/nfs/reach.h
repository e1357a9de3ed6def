/*
 * The right to get to a file. The server checks a directory when a name is looked up in it, but the
 * kernel keeps names for all users and judges the next one by mode bits, which know nothing of
 * root_squash or the server's own ACLs. So before a name is looked up or changed, or a file is
 * opened or changed, the server is asked about each directory above.
 */
#pragma once

#include "backing/nfs/export.h"

/* The server has just let the caller search this directory. */
void reach_note(const struct remote_node *directory, const struct caller *caller);
/* -EACCES if the caller got to the node only because the kernel misjudged a directory above it. */
int reach_check(struct remote_node *node, const struct caller *caller);
/* The same, but -ESTALE for a file with other names, by one of which a new lookup may find it. */
int reach_check_named(struct remote_node *node, const struct caller *caller);
