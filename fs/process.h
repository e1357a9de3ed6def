/* What /proc says about a calling thread. Nothing here waits for the thread or for the storage. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* The text of /proc/PID/NAME, for free(). NULL if it cannot be read, as for pid 0. */
char *process_read(pid_t pid, const char *name);

/* Whether the thread has this name, and `uid` as a filesystem uid of its own. */
bool process_is(pid_t pid, uid_t uid, const char *name);

/*
 * The supplementary groups, for free(), and their count. None if the thread is gone, is out of
 * sight (pid 0), or is not acting as `uid`: fewer groups only ever mean fewer rights.
 */
size_t process_groups(pid_t pid, uid_t uid, gid_t **groups);

/* Whether a signal is pending that will end the thread as soon as its call is answered. */
bool process_is_dying(pid_t pid);
