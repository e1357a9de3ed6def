/* What /proc says about a thread that is waiting for the filesystem's answer. */
#pragma once

#include <sys/types.h>

/* The text of /proc/PID/NAME, for free(). NULL if it cannot be read, as for pid 0. */
char *process_read(pid_t pid, const char *name);
