/* A directory of this machine as the storage. */
#pragma once

#include "backing/backing.h"

int dir_backing_open(const char *source, const struct backing_options *options,
		     struct backing **backing, struct error *error);
