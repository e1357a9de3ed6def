/* The paths of a mount, checked before anything is mounted. Each result is for free(). */
#pragma once

#include <stdbool.h>

#include "base/error.h"

/* A directory as an absolute path with no symbolic links; a URL as it is. */
int mount_resolve_source(const char *given, char **source, struct error *error);
/* The same. It asks nothing of what is mounted there, which may be dead. */
int mount_resolve_point(const char *given, char **mountpoint, struct error *error);

/* Takes away any fairfs there whose daemon is dead. -EBUSY if one is alive. */
int mount_clear_dead(const char *mountpoint, struct error *error);
/* With `cover`, it does not matter if another filesystem is mounted there. */
int mount_check_point(const char *source, const char *mountpoint, bool cover, struct error *error);
int mount_check_fuse(struct error *error);
