/* The list after -o, as people, fstab and mount(8) give it. */
#pragma once

#include "fs/fs.h"

struct mount_options {
	struct config_source settings;
	char *kernel; /* those that go on to the kernel, with commas between; or NULL */
	bool read_only, no_io_uring;
	bool cover; /* mount even if something else is mounted there */
};

/* Adds one list to options that start zeroed. Of two that disagree, the later wins. */
int mount_options_add(struct mount_options *options, const char *list, struct error *error);
/* The configuration file. It is made absolute, since the daemon leaves its directory. */
int mount_options_set_file(struct mount_options *options, const char *path, struct error *error);
void mount_options_finish(struct mount_options *options);
