/*
 * Takes replies off a socket in libnfs's place, so that a READ's data goes straight to its buffers.
 * libnfs 4 would gather each reply in memory of its own, and copying from there is a tenth of a
 * fast read's cost. It still decodes every reply, but gets a READ's without the data.
 */
#pragma once

#include "backing/nfs/protocol.h"

/* A READ's reply up to its data, in the usual form: with no verifier, and with attributes. */
enum { INTAKE_HEAD_WORDS = 33 };

/* Zeroed but for the first two fields, it is at the start of a connection. */
struct intake {
	/* The arguments of the READ that awaits this reply, or NULL. */
	struct read_arguments *(*find_read)(struct intake *intake, uint32_t xid);
	/* Is given each fragment, with its marker in front. */
	int (*process)(struct intake *intake, char *fragment, size_t size);

	uint32_t head[INTAKE_HEAD_WORDS];
	size_t received; /* of this fragment */
	bool continues;	 /* the fragment before did not end its reply */
	/* Once the head is there, the rest goes to one of these. */
	struct read_arguments *read;
	char *whole;
	bool holds_back; /* the socket is not readable until the rest is there */
};

/* Goes on until a fragment is complete or the socket is empty. After a failure, start again. */
int intake_receive(struct intake *intake, int socket);
/* Forgets the connection, and any READ that was being filled. */
void intake_reset(struct intake *intake);
