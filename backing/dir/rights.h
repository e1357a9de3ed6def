/*
 * Lends one thread a caller's identity, so that the storage decides what the caller may do, owns
 * what they make, and charges their quota. Every other thread keeps the daemon's.
 */
#pragma once

#include <linux/capability.h>

#include "backing/backing.h"

/* The daemon's own, to come back to. */
struct rights {
	uid_t uid;
	gid_t gid;
	gid_t *groups;
	size_t group_count;
	struct __user_cap_data_struct capabilities[_LINUX_CAPABILITY_U32S_3];
	bool may_borrow; /* false for an unprivileged mounter, who serves only itself */
	bool may_look;	 /* another fsuid is enough to take its rights over files away */
};

int rights_init(struct rights *own);
void rights_finish(struct rights *own);

/* Does not nest. After a failure the thread has its own rights. */
int rights_borrow(const struct rights *own, const struct caller *caller);
/* Harmless if nothing is borrowed. */
void rights_return(const struct rights *own);
/*
 * A loan at a third of the cost, good only for finding and reading files on a local filesystem:
 * the thread keeps the capabilities that have no say in those. Once returned it is root again, but
 * keeps the caller's groups until other ones are needed. False: use rights_borrow().
 */
bool rights_borrow_to_look(const struct rights *own, const struct caller *caller);

/* For a new thread, which inherits whatever its creator had borrowed. */
void rights_reset(const struct rights *own);

/* Gives this thread the caller's umask until rights_return(). Returns the mode to create with. */
mode_t rights_mask_mode(const struct caller *caller, mode_t mode);
