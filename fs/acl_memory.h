/*
 * Remembers that a file has no ACL. The kernel asks again each time it renews a file's attributes,
 * which would double the calls to the storage. Setting an ACL moves the ctime, so the answer holds
 * for as long as the attributes show the same one.
 */
#pragma once

#include "fs/nodes.h"

/* These attributes are about to go to the kernel. */
void acl_observe(struct node *node, const struct stat *attributes);
/* If not, ask the storage, and pass `stamp` on if it finds none. */
bool acl_known_absent(struct node *node, uint64_t *stamp);
void acl_note_absent(struct node *node, uint64_t stamp);
void acl_forget(struct node *node);
