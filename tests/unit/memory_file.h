/* A file with given contents, for readers that take a path. */
#pragma once

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* The path names these bytes until the next call. */
static inline const char *memory_file(const void *bytes, size_t length)
{
	static int descriptor = -1;
	static char path[32];
	if (descriptor < 0) {
		descriptor = memfd_create("input", MFD_CLOEXEC);
		snprintf(path, sizeof path, "/proc/self/fd/%d", descriptor);
	}
	if (ftruncate(descriptor, 0) || pwrite(descriptor, bytes, length, 0) != (ssize_t)length)
		abort();
	return path;
}
