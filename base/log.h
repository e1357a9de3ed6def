/* One-line messages. Control characters are escaped here, so callers may pass users' text. */
#pragma once

#include <syslog.h> /* LOG_ERR, LOG_WARNING, LOG_INFO */

/* Writes "fairfs: MESSAGE" to standard error, or to the system log after log_to_system(). */
__attribute__((format(printf, 2, 3))) void log_message(int priority, const char *format, ...);

/* For a daemon that has left its terminal. */
void log_to_system(void);
