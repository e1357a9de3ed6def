/* From a URL to a server's port and an export's root, by the portmapper and the mount protocol. */
#pragma once

#include "backing/nfs/connection.h"
#include "backing/nfs/url.h"

struct handshake {
	struct url url;
	double timeout; /* for each call */

	/* What handshake_begin() finds. */
	struct endpoint mount, nfs;
	struct handle root;
	fattr3 root_attributes;
	FSINFO3resok limits;
};

/* Tries once. The error's line says whether the host, the export or the mount is at fault. */
int handshake_begin(struct handshake *handshake, struct error *error);
/* Takes this machine off the server's list of clients, if the server answers soon. */
void handshake_end(struct handshake *handshake);
