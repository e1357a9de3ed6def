/*
 * The FUSE device itself, for what libfuse cannot do: answers with no allocation or lock, and the
 * parts of the protocol that are newer than libfuse 3.14 and its kernel headers.
 */
#pragma once

#include <linux/fuse.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/uio.h>

/* parts[0] is for the header. -ENOENT if the request has been answered already. */
int device_reply(int device, uint64_t unique, struct iovec *parts, int count);
void device_fail(int device, uint64_t unique, int error);

/* Asks, in libfuse's answer to INIT, for what it leaves out. True if passthrough is among that. */
bool device_amend_init(const struct fuse_init_in *offer, struct fuse_init_out *answer,
		       bool with_passthrough);

/* Registers a file for the kernel to read in place of ours, and returns its id, above 0. */
int device_open_passthrough(int device, int descriptor);
void device_close_passthrough(int device, int id);

struct open_mode {
	int passthrough_id; /* 0: none */
	bool direct;	    /* reads and writes come to the daemon */
	bool keep_pages, no_flush;
};

/* The body of the answer to OPEN. */
struct fuse_open_out device_open_answer(uint64_t handle, struct open_mode mode);
