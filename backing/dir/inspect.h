/* Finds out which file a descriptor is, and what state it is in. */
#pragma once

#include "backing/dir/store.h"

struct sighting {
	struct stat attributes;
	enum volume volume;
	uint64_t birthmark, stamp;
	bool mounts_on_entry; /* an automount point, or an export within an NFS export */
};

/* `near` is a node that is probably on the same filesystem, or NULL. */
int inspect(int descriptor, const struct dir_node *near, struct sighting *sighting);
/* For a name in a local directory, in one call. Leaves the volume and the birthmark unset. */
int inspect_name(int directory, const char *name, struct sighting *sighting);
/* -ESTALE unless the descriptor is of this node. It asks no server, so `attributes` may be old. */
int inspect_identity(int descriptor, const struct dir_node *node, struct stat *attributes);
/* The attributes as the storage has them now. */
int inspect_attributes(int descriptor, const struct dir_node *node, struct stat *attributes);

/* Each fills in its half of a change, which may be NULL. A failure leaves that half unset. */
void inspect_before(int descriptor, const struct dir_node *node, struct backing_change *change);
int inspect_after(int descriptor, const struct dir_node *node, struct backing_change *change);
