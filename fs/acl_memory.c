#include "fs/acl_memory.h"

#include "base/clock.h"
#include "base/hash.h"

/* A stamp is a hash of the ctime with this bit clear, or 0 for a ctime that cannot be trusted. */
enum { ABSENT = 1 };

/* A second change within the same tick of the storage's clock would leave the ctime as it is. */
static bool has_settled(struct timespec ctime)
{
	struct timespec now;
	clock_gettime(CLOCK_REALTIME_COARSE, &now);
	return timespec_to_seconds(now) - timespec_to_seconds(ctime) > (ctime.tv_nsec ? 0.05 : 2);
}

void acl_observe(struct node *node, const struct stat *attributes)
{
	struct timespec ctime = attributes->st_ctim;
	uint64_t stamp = has_settled(ctime) ? hash_pair(ctime.tv_sec, ctime.tv_nsec) << 1 : 0;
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
