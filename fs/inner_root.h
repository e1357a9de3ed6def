/*
 * Mounting with a root that the kernel treats like any other directory.
 *
 * The kernel makes a FUSE root before it knows that the daemon has ACLs, and recent versions then
 * never cache that directory's ACL. Every path that someone other than its owner walks costs a
 * request, which makes stat(2) ten times slower. So the filesystem is first mounted out of sight,
 * in a namespace of its own, where its root shows itself again under a name. That inner directory
 * is what is then bound to the mount point.
 */
#pragma once

#include "base/error.h"

/* findmnt(8) shows it after the source. */
#define INNER_ROOT_NAME "cached"

struct fs;

/* Calls session_start() within a new namespace, and returns a descriptor of that, or a negative
 * errno. */
int inner_root_mount_aside(struct fs *fs, struct error *error);
/* Once requests are served: binds the inner root to the mount point, and closes `namespace`. */
int inner_root_attach(struct fs *fs, int namespace);
