/*
 * Files that are removed while they are open. The server knows nothing of opens, so such a file
 * keeps a name, .nfs and some digits, until its last close ("silly rename"). This mount neither
 * lists that name nor counts it as a link.
 */
#pragma once

#include "backing/nfs/export.h"

void hidden_init(struct export *export);
bool hidden_any(struct export *export);
bool hidden_is_ours(const struct export *export, const char *name);
/* Tries to clear a directory, which is about to be removed, of hidden names. */
void hidden_vacate(const struct identity *who, struct place directory);

/* These need the node's name_lock. */

int hide_by_rename(struct remote_node *node, const struct identity *who, struct place from);
int hide_by_link(struct remote_node *node, const struct identity *who, struct remote_node *parent);
void hidden_remove(struct remote_node *node);
void hidden_restore(struct remote_node *node, struct place to);
