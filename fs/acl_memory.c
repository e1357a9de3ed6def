#include "fs/acl_memory.h"

#include "base/clock.h"

/* Set in a node's stamp, which is otherwise twice its settled_stamp(). */
enum { ABSENT = 1 };

void acl_observe(struct node *node, const struct stat *attributes)
{
	uint64_t stamp = settled_stamp(attributes->st_ctim) << 1;
	if (node->acl_stamp != (stamp | ABSENT))
		node->acl_stamp = stamp;
}

bool acl_known_absent(struct node *node, uint64_t *stamp)
{
	*stamp = node->acl_stamp;
	return *stamp & ABSENT;
}

void acl_note_absent(struct node *node, uint64_t stamp)
{
	if (stamp)
		atomic_compare_exchange_strong(&node->acl_stamp, &stamp, stamp | ABSENT);
}

void acl_forget(struct node *node)
{
	node->acl_stamp = 0;
}
