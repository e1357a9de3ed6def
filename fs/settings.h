/* A mount's settings. The rest of this module's functions are in fs.h. */
#pragma once

#include "fs/fs.h"

/* Makes these the settings in force, and leaves the old ones in their place. */
void settings_exchange(struct fs *fs, struct config *config);
