/* The mount as the kernel has it: making it, agreeing on features, and ending it. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

struct fs;

/* Mounts, and answers INIT. Other requests wait in the kernel until there are workers. */
int session_start(struct fs *fs, struct error *error);
/* Takes the mount away and fails its callers, as far as this user may with the device open. */
void session_abort(struct fs *fs);
/* Unmounts, if that is still to do, and closes the device. */
void session_close(struct fs *fs);

/* Has the kernel forget the mount's files that nobody is using. Only root can. It may wait. */
void session_forget_unused(struct fs *fs);
