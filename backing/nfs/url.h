/* nfs://HOST[:PORT]/EXPORT[?OPTION=VALUE[&...]] */
#pragma once

#include <netdb.h>
#include <stdint.h>

#include "base/error.h"

enum { URL_LONGEST_PATH = 1024 }; /* the mount protocol's limit */

struct url {
	char host[NI_MAXHOST];
	char path[URL_LONGEST_PATH + 1]; /* decoded, with no slash at its end but the root's */
	uint16_t nfs_port, mount_port;	 /* 0: ask the portmapper */
};

/* Fails with -EINVAL. */
int url_parse(const char *source, struct url *url, struct error *error);
