/*
 * What `life` and `lfu-f` have in common (PACMan: Ananthanarayanan et al., NSDI 2012). A job waits
 * for its slowest task, so a file is worth little until all of it is cached. Blocks go first from
 * files that are no longer read, then from incomplete files, and only then from whole ones.
 */
#pragma once

#include "policy/order.h"

struct file_facts {
	uint64_t size;
	uint32_t rereads; /* of its most read block */
};

/* Among files that are equally complete, the least `worth` goes first. It is a whole number. */
struct order *whole_files_create(const struct order_type *type, double (*worth)(struct file_facts));
void whole_files_destroy(struct order *order);
void whole_files_insert(struct order *order, struct rank *rank, uint64_t file_size);
void whole_files_touch(struct order *order, struct rank *rank);
struct rank *whole_files_victim(struct order *order);
void whole_files_remove(struct order *order, struct rank *rank, bool evicted);
